"""The options of `empirical`, and the reduction of observations to a few spatial patterns."""

from dataclasses import replace

import numpy as np
import scipy
from pydantic import Field

from catmod import (
    Array,
    CatmodError,
    Dependence,
    Hazard,
    ObservationSource,
    Probabilities,
    warn,
)
from catmod_gpd_t.clustering import (
    USUAL_EVENT_DAYS,
    Clustering,
    constant_share,
    season_shares,
)
from catmod_gpd_t.empirical.principal_components import MOST_COEFFICIENTS, PrincipalComponents

_FEWEST_VALUES = 100
_MOST_SITES_IN_FULL = 1500
_TAIL = 0.02  # of the scores, whose seasonal counts give the clustering
_MOST_ROUNDS = 60
_SETTLED = 2e-3  # the largest change of any correlation in a round
_RIDGE = 1e-3


class Empirical(Dependence):
    """A Gaussian field with the observed multi-day correlation, interpolated to the sites.

    Youngman and Stephenson's (2016) reanalysis residual model. It assumes neither stationarity
    nor a form for the correlation, but takes it from all values, not the tail alone, and is
    smoother than reality between the observed sites.
    """

    name = "empirical"
    fitted = PrincipalComponents

    observations: ObservationSource | None = None
    """Fit to these, such as a reanalysis, and not to the recipe's. A table with the keys of
    [observations]; it is cut to the same months."""
    rank: int = Field(default=200, ge=1, le=1000)
    """The most spatial patterns to keep. The variance that they miss becomes a nugget."""
    days: int = Field(default=7, ge=1, le=31)
    """The longest event that the fit will be asked for."""
    clustering: Clustering = True
    """Fit the season's share of the variance, or give it. `false` is the paper's model."""

    def fit(self, data: Probabilities) -> PrincipalComponents:
        return self._patterns(self._other(data.observations.hazard) if self.observations else data)

    def given(self, hazard: Hazard) -> PrincipalComponents:
        return self._patterns(self._other(hazard)) if self.observations else super().given(hazard)  # type: ignore[return-value]

    def refit(self, fitted: PrincipalComponents, data: Probabilities) -> PrincipalComponents:
        return fitted if self.observations else self.fit(data)

    def _other(self, hazard: Hazard) -> Probabilities:
        """The other observations, which have no marginal and so are ranked."""
        assert self.observations
        other = self.observations.model_copy(update={"months": hazard.season.months}).read()
        theirs, ours = other.hazard.season.step_hours, hazard.season.step_hours
        if theirs != ours or len(other.values) > 1:
            raise CatmodError(
                f"[dependence.observations]: these have {len(other.values)} variable(s) every "
                f"{theirs:g} hours, where one every {ours:g} is needed. Set `variables`, or "
                f'`step_hours = {ours:g}` with `resample = "max"`.'
            )
        unknown = np.broadcast_to(np.nan, other.values.shape)
        return Probabilities(other, unknown, unknown, whole=False)

    def _patterns(self, data: Probabilities) -> PrincipalComponents:
        scores = data.normal_scores()[0]
        used = _usable_sites(scores)
        observations, scores = data.observations.at_sites(used), scores[:, used]
        present = np.isfinite(scores).any(axis=1)
        steps_per_day = observations.hazard.season.steps_per_day
        rank = min(self.rank, MOST_COEFFICIENTS // (USUAL_EVENT_DAYS * steps_per_day))
        standard = (scores[present] - np.nanmean(scores, axis=0)) / np.nanstd(scores, axis=0)
        loadings, amounts = _principal_components(standard, max(rank, 1))
        series = np.zeros((present.size, amounts.shape[1]))
        series[present] = amounts
        lagged = []
        for lag in range(1, self.days * steps_per_day):
            rows = observations.rows_with_lag(lag)
            count = (present[rows] & present[rows + lag]).sum()
            if count < _FEWEST_VALUES // 2:
                break
            lagged.append(series[rows + lag].T @ series[rows] / count)
        shares = constant_share(self.clustering)
        if self.clustering is True:
            tail = replace(
                data,
                observations=observations,
                exceedance=scipy.special.ndtr(-scores[None]),
                rate=np.broadcast_to(_TAIL, scores[None].shape),
            )
            shares = season_shares(tail, lambda sites: loadings[sites] @ loadings[sites].T, None)
        return PrincipalComponents(
            sites=observations.sites.model_copy(update={"covariates": {}}),
            loadings=loadings.astype(np.float32),
            lagged=np.array(lagged, np.float32).reshape(-1, series.shape[1], series.shape[1]),
            clustering=shares,
        )


def _usable_sites(scores: Array) -> Array:
    present = np.isfinite(scores)
    varied = np.fmax.reduce(scores, axis=0) > np.fmin.reduce(scores, axis=0)
    used = varied & (present.sum(axis=0) >= _FEWEST_VALUES)
    reason = f"under {_FEWEST_VALUES} values or no variation"
    if used.sum() > _MOST_SITES_IN_FULL:
        used &= present[present.any(axis=1)].all(axis=0)
        reason += f", or gaps, which are filled only among up to {_MOST_SITES_IN_FULL} sites"
    if not used.any():
        raise CatmodError(f"[dependence]: every site has {reason}. Use other observations.")
    if not used.all():
        warn(f"The empirical correlation leaves out {(~used).sum()} site(s) that have {reason}.")
    return used


def _principal_components(scores: Array, rank: int) -> tuple[Array, Array]:
    """Loadings (site, pattern) and unit-variance amounts (time, pattern), largest first."""
    times, sites = scores.shape
    if sites <= _MOST_SITES_IN_FULL:
        scores, correlation = fill_gaps(scores)
        variances, vectors = np.linalg.eigh(correlation)
    else:
        # A randomised range finder (Halko, Martinsson and Tropp 2011).
        basis = np.random.default_rng(0).standard_normal((sites, min(rank + 20, times)))
        for _ in range(3):
            basis = np.linalg.qr(scores.T @ (scores @ basis))[0]
        reduced = scores @ basis
        variances, rotation = np.linalg.eigh(reduced.T @ reduced / times)
        vectors = basis @ rotation
    kept = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1][:rank]
    sd = np.sqrt(variances[kept])
    return vectors[:, kept] * sd, scores @ vectors[:, kept] / sd


def fill_gaps(scores: Array) -> tuple[Array, Array]:
    """The scores with each gap's conditional mean, and their correlation matrix, by EM.

    The matrix includes the variance that those means lack. Unlike correlations taken pair by
    pair it is positive definite, and speaks for sites whose records never overlap.
    """
    missing = np.isnan(scores)
    filled = np.where(missing, 0.0, scores)
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    groups = [(np.flatnonzero(p), np.flatnonzero(pattern_of == i)) for i, p in enumerate(patterns)]
    correlation = _normalised(filled.T @ filled)
    for _ in range(_MOST_ROUNDS):
        precision = np.linalg.inv(correlation + _RIDGE * np.eye(len(correlation)))
        pull = np.where(missing, 0.0, scores) @ precision
        unexplained = np.zeros_like(correlation)
        for gaps, rows in groups:
            if gaps.size:
                block = np.ix_(gaps, gaps)
                factor = scipy.linalg.cho_factor(precision[block], check_finite=False)
                covariance = scipy.linalg.cho_solve(factor, np.eye(gaps.size), check_finite=False)
                filled[np.ix_(rows, gaps)] = -pull[np.ix_(rows, gaps)] @ covariance
                unexplained[block] += rows.size * covariance
        before, correlation = correlation, _normalised(filled.T @ filled + unexplained)
        if np.abs(correlation - before).max() < _SETTLED:
            break
    else:
        warn(
            "The empirical correlation did not converge, as some sites have very few data. "
            "Leave those sites out."
        )
    apart = (~missing).T.astype(np.float32) @ ~missing == 0
    return filled, _bridged(correlation, apart)


def _bridged(correlation: Array, apart: Array) -> Array:
    """Sites that are never observed together get just the correlation that the others imply.

    The data say nothing about such a pair, so the rounds leave it near where it started.
    """
    bridged = correlation + _RIDGE * np.eye(len(correlation))
    precision = np.linalg.inv(bridged)
    for site in np.flatnonzero(apart.any(axis=1)):
        others = np.flatnonzero(apart[site])
        group = np.r_[site, others]
        before = precision[np.ix_(group, group)]
        conditional = np.linalg.inv(before)
        residuals = conditional @ precision[group]
        bridged[site, others] -= conditional[0, 1:]
        bridged[others, site] -= conditional[0, 1:]
        conditional[0, 1:] = conditional[1:, 0] = 0
        precision += residuals.T @ (np.linalg.inv(conditional) - before) @ residuals
    return _normalised(bridged) if apart.any() else correlation


def _normalised(covariance: Array) -> Array:
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)
