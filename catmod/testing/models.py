"""The contracts of marginals, dependences and simulators."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.random import default_rng
from scipy.special import ndtr, ndtri

from catmod.core.data.event import Event
from catmod.core.data.hazard import Season
from catmod.core.data.observations import Observations
from catmod.core.data.probabilities import Probabilities
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.component import ModelPart
from catmod.core.interfaces.dependence import Dependence, FieldSampler, FittedDependence
from catmod.core.interfaces.marginal import FittedMarginal, Marginal, Margins
from catmod.core.interfaces.simulator import Simulator, Stage
from catmod.core.interfaces.tags import get_tags
from catmod.engine.placement import simulation_sites
from catmod.engine.windows import season_windows
from catmod.store.eventset.sites import make_setting
from catmod.store.model import Model
from catmod.testing.rules import Contract
from catmod.testing.samples import sample_observations
from catmod.toolkit.distributions import StandardNormal

_CHANCES = np.array([1e-2, 3e-3, 1e-3, 1e-4, 1e-6, 1e-8, 1e-12])[:, None]
_INVERSE_TOLERANCE = 0.02
_STANDARD_ERRORS = 5.0  # a sound component fails about one comparison in a million
_ROUGHLY = 3.0  # a factor that a poor choice of family keeps within, and a faulty fit does not
_RATE = 0.02
_YEARS_SIMULATED = 6
_LATENT_CHANCES = np.array([0.5, 0.1, _RATE, 1e-3, 1e-4])
_YEARS_IN_TAIL = 64  # which give the rarest rate a standard error of about 15%
_MOST_WINDOWS = 200_000  # 20 of them pass its level, even if all of a window's values are equal


def check_marginal(marginal: Marginal, observations: Observations | None = None) -> None:
    """Check that a marginal keeps the contract of its interface.

    The fit must be storable. Its two functions must be inverses far into the tail, and must
    broadcast. A site's margin must not depend on the other sites, and its rates must be near those
    of the data.

    Args:
        marginal: The component, with its options set.
        observations: The data to fit it to. By default they are `sample_observations`.

    Example:
        ```python
        def test_the_marginal():
            catmod.testing.check_marginal(Weibull(shape=2.2))
        ```
    """
    contract = Contract(marginal, Marginal)
    observations = _or_sample(observations, marginal)
    sites, season = observations.sites, observations.hazard.season
    before = observations.values.copy()
    fitted = marginal.fit(observations)
    untouched = np.array_equal(before, observations.values, equal_nan=True)
    contract.require(untouched, "`fit` must not change the observations")
    margins, stored = fitted.at(sites, season), contract.stored(fitted)
    contract.require(np.shape(margins.threshold) == (len(sites),), "it needs a threshold a site")
    contract.require(np.isfinite(margins.threshold), "its thresholds must be finite")
    for name, values in margins.parameters().items():
        contract.require(np.shape(values) == (len(sites),), f"'{name}' needs one value a site")
    for variable, day in product(range(len(before)), season.days[[0, season.days.size // 2]]):
        _check_tail(contract, margins, np.asarray(day), variable)
    levels = _levels(margins)
    contract.require(_levels(stored.at(sites, season)) == levels, "storing must not change a fit")
    some = np.arange(len(sites))[::-2]
    apart = np.isclose(_levels(fitted.at(sites.take(some), season)), levels[:, some], rtol=1e-6)
    contract.require(apart, "a site's margin must not depend on which other sites are simulated")
    _check_elsewhere(contract, fitted, sites, season)
    _check_probabilities(contract, fitted.probabilities(observations), before)
    contract.stored(marginal.refit(fitted, observations.of_years(range(observations.years)[::-1])))


def _or_sample(observations: Observations | None, part: ModelPart) -> Observations:
    return observations or sample_observations(min(get_tags(part).variable_counts))


def _levels(margins: Margins, day: Array | None = None, variable: int = 0) -> Array:
    site = np.arange(len(margins.sites))
    day = np.asarray(margins.season.days[0]) if day is None else day
    return np.broadcast_to(margins.level(_CHANCES, site, day, variable), (_CHANCES.size, site.size))


def _check_tail(contract: Contract, margins: Margins, day: Array, variable: int) -> None:
    site = np.arange(len(margins.sites))
    levels = _levels(margins, day, variable)
    contract.require(np.isfinite(levels), "`level` must be finite down to a probability of 1e-12")
    contract.require(np.diff(levels, axis=0) >= 0, "`level` must rise as the probability falls")
    back = margins.exceedance(levels, site, day, variable)
    inverse = np.isclose(back, _CHANCES, rtol=_INVERSE_TOLERANCE, atol=0)
    # A level may rest on the end of a bounded distribution, or on a tail model's threshold.
    resting = np.isclose(levels, levels[-1], rtol=1e-6) | ((back < _CHANCES) & (not margins.whole))
    resting[-1] = np.isclose(levels[-2], levels[-1], rtol=1e-6) | (back[-1] <= _CHANCES[-2])
    contract.require(inverse | resting, "`exceedance` and `level` must be inverses in the tail")
    beyond = margins.exceedance(levels[-1] + 1e3 * np.ptp(levels, axis=0) + 1, site, day, variable)
    contract.require((beyond >= 0) & (beyond < 1e-6), "`exceedance` must fall to 0, and not to NaN")
    rows = np.broadcast_arrays(levels, site, day)
    flat = margins.exceedance(rows[0].ravel(), rows[1].ravel(), rows[2].ravel(), variable)
    same = np.allclose(flat, np.ravel(back), rtol=1e-9, atol=0)
    contract.require(same, "`exceedance` must work element by element, whatever the shapes")


def _check_elsewhere(
    contract: Contract, fitted: FittedMarginal, sites: Sites, season: Season
) -> None:
    moved = Sites(
        name=np.char.add("near ", sites.name),
        lon=sites.lon + 0.01,
        lat=sites.lat,
        covariates={name: sites.covariates[name] for name in fitted.covariates()},
    )
    with suppress(CatmodError):
        finite = np.isfinite(_levels(fitted.at(moved, season)))
        contract.require(finite, "at new sites it must give finite levels, or raise CatmodError")


def _check_probabilities(contract: Contract, data: Probabilities, values: Array) -> None:
    gaps = np.isnan(values)
    contract.require(np.isnan(data.exceedance) == gaps, "probabilities must be NaN in gaps alone")
    known = data.exceedance[~gaps]
    contract.require((known >= 0) & (known <= 1), "probabilities must lie between 0 and 1")
    chance = 0.1 if data.whole else float(data.rate[0].min()) / 2
    share = (data.exceedance[0][~gaps[0]] < chance).mean()
    contract.require(
        1 / _ROUGHLY < share / chance < _ROUGHLY,
        f"{share:.2%} of the data are above the level that {chance:.2%} should exceed",
    )


def _near(shares: Array, chance: float) -> bool:
    """Whether independent years' shares have this mean, to within their own sampling error."""
    mean, error = shares.mean(), shares.std(ddof=1) / np.sqrt(shares.size)
    # On the log scale, since the mean of a rare event's shares is skewed.
    return bool(mean > 0 and abs(np.log(mean / chance)) <= _STANDARD_ERRORS * error / mean)


def check_dependence(dependence: Dependence, observations: Observations | None = None) -> None:
    """Check that a dependence keeps the contract of its interface.

    The fit must be storable. Its fields must have the right shape and depend on the random
    generator alone, and `latent` must be their true distribution down to a probability of 1e-4.

    Args:
        dependence: The component, with its options set.
        observations: The data to fit it to. By default they are `sample_observations`.
    """
    contract = Contract(dependence, Dependence)
    observations = _or_sample(observations, dependence)
    sites, season = observations.sites, observations.hazard.season
    data = _by_rank(observations)
    fitted = dependence.fit(data)
    steps = 3 * season.steps_per_day
    windows = [range(steps), range(steps, 2 * steps), range(4 * steps, 4 * steps + 1)]
    sampler = fitted.sampler(sites, season, steps)
    first = _drawn(sampler, 0, windows)
    shapes = [(len(data.exceedance), len(window), len(sites)) for window in windows]
    shaped = [field.shape for field in first] == shapes
    contract.require(shaped, "`draw` must give a field (variable, step, site) for each window")
    contract.require(np.isfinite(np.hstack(first)), "its fields must be finite")
    differs = np.hstack(_drawn(sampler, 1, windows)) != np.hstack(first)
    contract.require(differs.any(), "its fields must come from `rng`")
    again = np.hstack(_drawn(sampler, 0, windows))
    contract.require(again == np.hstack(first), "a year must depend on `rng` alone")
    stored = contract.stored(fitted).sampler(sites, season, steps)
    contract.require(
        np.hstack(_drawn(stored, 0, windows)) == again, "storing must not change a fit"
    )
    _check_latent(contract, sampler, season, steps, first[0].shape)
    contract.stored(dependence.refit(fitted, data))


def _check_latent(
    contract: Contract, sampler: FieldSampler, season: Season, steps: int, shape: tuple[int, ...]
) -> None:
    """Draw seasons until enough of them have passed the highest level to judge its rate."""
    windows = season_windows(season, steps)
    site, day = np.arange(shape[2]), season.days[:, None]
    levels = np.empty((_LATENT_CHANCES.size, shape[0], day.size, site.size))
    for (row, chance), variable in product(enumerate(_LATENT_CHANCES), range(shape[0])):
        level = sampler.latent.level(np.full(levels.shape[2:], chance), site, day, variable)
        back = sampler.latent.exceedance(level, site, day, variable)
        inverse = np.isclose(back, chance, rtol=_INVERSE_TOLERANCE, atol=0)
        contract.require(inverse, "`latent.exceedance` and `latent.level` must be inverses")
        levels[row, variable] = level
    years: list[Array] = []
    reached = np.zeros(shape[0])
    while len(years) * len(windows) < _MOST_WINDOWS and reached.min() < _YEARS_IN_TAIL:
        fields = np.hstack(_drawn(sampler, len(years), windows))
        contract.require(np.isfinite(fields), "its fields must be finite")
        years.append((fields > levels).mean(axis=(2, 3)))
        reached += years[-1][-1] > 0
    for chance, by_variable in zip(_LATENT_CHANCES, np.stack(years, axis=2), strict=True):
        for shares in by_variable:
            contract.require(
                _near(shares, chance),
                f"{shares.mean():.2g} of its values exceed the level that `latent` gives a chance "
                f"of {chance:g}, so every simulated tail would be wrong",
            )


def _drawn(sampler: FieldSampler, seed: int, windows: Sequence[range]) -> list[Array]:
    return [field.copy() for field in sampler.draw(default_rng(seed), windows)]


def _by_rank(observations: Observations) -> Probabilities:
    rate = np.full(observations.values.shape, _RATE)
    scores = Probabilities(observations, rate, rate, whole=False).normal_scores()
    return Probabilities(observations, ndtr(-scores), rate, whole=True)


def check_simulator(simulator: Simulator, model: Model | None = None) -> None:
    """Check that a simulator keeps the contract of its interface.

    Its events must be well formed and in order, fit `max_events`, carry the stated `columns`, and
    depend on the random generator alone.

    Args:
        simulator: The component, with its options set.
        model: A model from `catmod.fit`. Without one, independent normal values are simulated.
    """
    contract = Contract(simulator, Simulator)
    stage = _stage(simulator, model)
    if simulator.fitted:
        stage = replace(stage, state=contract.stored(stage.state))
    simulation = simulator.prepare(stage)
    years = [list(simulation.year(default_rng(seed))) for seed in range(_YEARS_SIMULATED)]
    for events in years:
        contract.require(len(events) <= simulation.max_events, "a year is over `max_events`")
        in_order = np.diff([event.start for event in events]) >= 0
        contract.require(in_order, "a year's events must come in order of their start")
        for event in events:
            contract.footprint(event, stage)
            contract.require(set(event.columns) == set(simulator.columns), "`columns` must match")
            for name, table in event.tables.items():
                stated = set(table) == set(simulator.tables.get(name, ()))
                even = len({len(column) for column in table.values()}) == 1
                contract.require(stated and even, "`tables` must match, with columns of one length")
            one = get_tags(simulator).footprint == "steps" or event.steps == 1
            contract.require(one, "a footprint of peaks must have one step")
    contract.require(any(_facts(year) != _facts(years[0]) for year in years), "years must differ")
    for again in (simulation, simulator.prepare(stage)):
        same = _facts(again.year(default_rng(1))) == _facts(years[1])
        contract.require(same, "a year must depend on `rng` alone")
    rows = simulation.rows_per_year()
    contract.require(np.isfinite(rows) and rows >= 0, "`rows_per_year` must be a number from 0")


def _facts(events: Iterable[Event]) -> list[Any]:
    return [
        (e.start, e.steps, repr(e.columns), e.step.tobytes(), e.site.tobytes(), e.values.tobytes())
        for e in events
    ]


def _stage(simulator: Simulator, model: Model | None) -> Stage:
    margins: Margins
    dependence: FittedDependence
    if model is None:
        observations = _or_sample(None, simulator)
        hazard, state = observations.hazard, simulator.fit(observations, None)
        sites = simulation_sites(simulator, observations.sites, ())
        margins = _NormalMargins(sites, hazard.season)
        dependence = _Independent(variables=len(hazard.variables))
    else:
        hazard, state, dependence = model.hazard, model.simulator, model.dependence
        sites = simulation_sites(simulator, model.sites, model.marginal.covariates())
        margins = model.marginal.at(sites, hazard.season)
    setting = make_setting(
        simulator.hazard(hazard), sites, simulator.threshold(margins), "exceedances"
    )
    return Stage(**vars(setting), margins=margins, dependence=dependence, state=state)


class _NormalMargins(Margins):
    _MEAN, _SD = 15.0, 4.0

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return ndtr((self._MEAN - value) / self._SD)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._MEAN - self._SD * ndtri(probability)


class _Independent(FittedDependence):
    variables: int

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        return _Noise(self.variables, len(sites))


class _Noise(FieldSampler):
    latent = StandardNormal()

    def __init__(self, variables: int, sites: int) -> None:
        self._variables, self._sites = variables, sites

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        for window in windows:
            yield rng.standard_normal((self._variables, len(window), self._sites))
