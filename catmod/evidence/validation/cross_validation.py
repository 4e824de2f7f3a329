"""Prediction at left-out stations: what the margins are worth where nobody has measured."""

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, silently, unwarned
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.catalogue import marginal_of
from catmod.evidence.validation.evidence import PartEvidence
from catmod.evidence.validation.formatting import percentile
from catmod.evidence.validation.network import Network
from catmod.evidence.validation.records import margins_of, network_of
from catmod.toolkit.neighbours import inverse_distance_weights
from catmod.toolkit.significance import RatioTest

_FOLDS = 4
_FEWEST_SITES = 8
_FEWEST_ABOVE = 3
_RARER = 5
_RESAMPLES = 40
_TOLERANCE = 1.05


def left_out_stations(evidence: Evidence, name: str) -> Check:
    """Refit the marginal without a quarter of the sites at a time, and predict two quantiles there.

    A station's exposure cannot be predicted, so errors are expected, and are reported. The check
    fails if they lean one way, or are larger than those of weighting the neighbours by distance.
    """
    network, model = network_of(evidence), evidence.event_set.model
    assert model is not None
    if model.sites is None:
        raise NotApplicable("The marginal was given outright, not fitted.")
    margins = model.marginal.at(network.sites, network.season)
    common = float(np.median(margins.season_exceedance(margins.threshold))) / 2
    counts = network.reports.sum(axis=0)
    if (enough := (counts * common >= _FEWEST_ABOVE).sum()) < _FEWEST_SITES:
        raise NotApplicable(
            f"It takes {_FEWEST_SITES} sites with {_FEWEST_ABOVE / common:,.0f} values, and the "
            f"record has {enough}."
        )
    reach = min(np.median(counts), np.sort(counts)[-_FEWEST_SITES])
    rare = np.clip(_FEWEST_ABOVE / (0.9 * reach), common / _RARER, common)
    chances, scored = np.array([common, rare]), counts * rare >= _FEWEST_ABOVE
    fold = _folds(evidence)
    try:
        predicted = np.array([_left_out(evidence, chance) for chance in chances])[:, scored]
    except CatmodError as cause:
        raise NotApplicable(
            f"The marginal cannot be refitted without some sites: {cause}"
        ) from None
    observed, shared_variance = _observed(network, scored, chances)
    error = predicted - observed
    neighbours = _by_distance(network, scored, fold, observed)
    leaning = 2 * _upper_tail(error, shared_variance, either_way=True)
    worse = _upper_tail(np.abs(error) - np.abs(neighbours - observed), 0.0)
    table = pd.DataFrame(
        {
            "site": np.tile(network.sites.name[scored], chances.size),
            "percentile": np.repeat(100 * (1 - chances), scored.sum()),
            "observed": observed.ravel(),
            "predicted": predicted.ravel(),
            "by_distance": neighbours.ravel(),
        }
    )
    detail = (
        f"Predicting the {percentile(chances[-1])} at {scored.sum()} left-out "
        f"sites, in {evidence.event_set.hazard.units[0]}: bias {error[-1].mean():+.2g}, mean "
        f"absolute error {np.abs(error[-1]).mean():.2g}, against "
        f"{np.abs(neighbours - observed)[-1].mean():.2g} by inverse distance"
    )
    tails = np.append(leaning, worse)
    reach = stdtrit(error.shape[1] - 1, 0.975) * _standard_error(error, shared_variance)[-1]
    ratios = (predicted[-1].mean() + reach * np.array([0, -1, 1])) / observed[-1].mean()
    test = RatioTest(ratios[0], ratios.min(), ratios.max(), min(tails.min() * tails.size, 1))
    return Check.from_test(name, detail, test, tolerance=_TOLERANCE, table=table)


def _folds(evidence: Evidence) -> Array:
    if isinstance(evidence, PartEvidence):
        return _folds(evidence.whole)[evidence.stations]
    count = len(network_of(evidence).sites)
    return np.argsort(np.random.default_rng(0).permutation(count)) % _FOLDS


def _left_out(evidence: Evidence, chance: float) -> Array:
    """Each site's level from the fit without its fold, in the climate of its own record."""
    if isinstance(evidence, PartEvidence):
        return _left_out(evidence.whole, chance)[evidence.stations]
    network, fold, model = network_of(evidence), _folds(evidence), evidence.event_set.model
    assert model is not None
    levels = np.empty(fold.size)
    if _left_out not in evidence.shared:
        log.info("Refitting the marginal %d times, with sites left out", _FOLDS)
        with silently():
            marginal = marginal_of(evidence.event_set)
            evidence.shared[_left_out] = [
                marginal.fit(network.observations.at_sites(fold != each)).at(
                    network.sites.take(fold == each), network.season
                )
                for each in range(_FOLDS)
            ]
    with unwarned():
        for each, margins in enumerate(evidence.shared[_left_out]):
            levels[fold == each] = margins.season_level(chance)
        stated = model.marginal.at(network.sites, network.season).season_level(chance)
    return levels + margins_of(evidence).season_level(chance) - stated


def _observed(network: Network, scored: Array, chances: Array) -> tuple[Array, Array]:
    """The sites' quantiles, and the variance of their mean over resampled seasons: the part of
    the error that shared storms keep from averaging out."""
    observations = network.observations.at_sites(scored)

    def levels(values: Array) -> Array:
        ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
        # Hazen's plotting position, whose quantiles of a near-exponential tail are unbiased.
        rank = ((1 - chances[:, None]) * count - 0.5).clip(0, np.maximum(count - 1, 0))
        low, high = (
            np.take_along_axis(ordered, side(rank).astype(int), axis=0)
            for side in (np.floor, np.ceil)
        )
        return low + (high - low) * (rank % 1)

    observed = levels(observations.values[0])
    picks = np.random.default_rng(1).integers(network.seasons, size=(_RESAMPLES, network.seasons))
    shifts = [levels(observations.of_years(pick).values[0]) - observed for pick in picks]
    return observed, np.nanmean(shifts, axis=2).var(axis=0)


def _by_distance(network: Network, scored: Array, fold: Array, observed: Array) -> Array:
    """The mean of the other folds' quantiles, weighted by inverse squared distance."""
    sites, fold, levels = network.sites.take(scored), fold[scored], np.empty_like(observed)
    for out in (fold == each for each in np.unique(fold)):
        place, count = (sites.lon[out], sites.lat[out]), int((~out).sum())
        weights = inverse_distance_weights(sites.take(~out), *place, count, softening_km=1)
        levels[:, out] = observed[:, ~out] @ weights.T
    return levels


def _standard_error(differences: Array, shared_variance: Array | float) -> Array:
    """That of each row's mean."""
    return np.sqrt(differences.var(axis=1, ddof=1) / differences.shape[1] + shared_variance)


def _upper_tail(
    differences: Array, shared_variance: Array | float, either_way: bool = False
) -> Array:
    """For each row, the t-test's chance of a mean so far above zero, or so far from it."""
    count, mean = differences.shape[1], differences.mean(axis=1)
    error = _standard_error(differences, shared_variance)
    return stdtr(count - 1, -(np.abs(mean) if either_way else mean) / np.maximum(error, 1e-12))
