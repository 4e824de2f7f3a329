"""Filling the gaps of records that are missing not at random, from complete series.

A station that reports only on windy days seems to have a high 98th percentile. As in Youngman
and Stephenson (2016), its Box-Cox transformed values are regressed on complete covariates, and
the residuals of the gaps are drawn given those of the stations that did report.
"""

import numpy as np
import scipy

from catmod import Array, CatmodError, Observations, log, warn
from catmod.toolkit.neighbours import nearest

_FARTHEST_KM = 200.0
_WELL_RECORDED = 0.8
_VALUES_A_COEFFICIENT = 15
_MOST_FACTORS = 20
_LEAST_OWN_VARIANCE = 0.1
_WEAKEST_FIT = 0.25


def infill(
    observations: Observations, variable: int, predictors: Observations, power: float
) -> Array:
    """Simulated values with shape (time, site), for use in the gaps; NaN where none can be had."""
    from statsmodels.regression.linear_model import OLS

    values, names = observations.values[variable], observations.sites.name
    if observations.censored is not None:  # a reporting limit is no value to regress on
        values = np.where(observations.censored, np.nan, values)
    if np.nanmin(values) < 0:
        raise CatmodError(
            "[marginal] infill: the Box-Cox transform takes no negative values, and there is one "
            f"of {np.nanmin(values):g}. Correct it, or remove `infill`."
        )
    transformed = scipy.special.boxcox(values.astype(float), power)
    covariates = _aligned(predictors, observations)
    covered = np.isfinite(covariates).all(axis=0)
    usable, fewest = covered & np.isfinite(values), _VALUES_A_COEFFICIENT * (len(covariates) + 1)
    trusted = usable & _in_well_recorded_seasons(values, observations.year)
    # Values from a patchy season were picked for being high, and would bias the regression.
    usable = np.where(trusted.sum(axis=0) >= fewest, trusted, usable)
    enough = usable.sum(axis=0) >= fewest
    if not enough.any():
        raise CatmodError(
            f"[marginal] infill: no station shares {fewest} time steps with these series. Give "
            "series that cover the period of the observations."
        )
    mean = np.full(values.shape, np.nan)
    spread, explained = np.ones(len(names)), np.full(len(names), np.nan)
    for site in np.flatnonzero(enough):
        rows = usable[:, site]
        centred = covariates[:, :, site].T - covariates[:, rows, site].mean(axis=1)
        design = np.c_[np.ones(len(values)), centred]
        regression = OLS(transformed[rows, site], design[rows], hasconst=True).fit()
        mean[:, site] = design @ regression.params
        spread[site] = max(np.sqrt(regression.scale), 1e-9)
        explained[site] = regression.rsquared if regression.centered_tss else 0.0
    residuals = _conditional_draws((transformed - mean) / spread, usable & enough)
    filled = scipy.special.inv_boxcox(np.maximum(mean + spread * residuals, -1 / power), power)
    _report(np.isnan(values), filled, explained, names)
    return filled


def _aligned(predictors: Observations, observations: Observations) -> Array:
    """The series nearest each station, with shape (covariate, time, site).

    Series with a shorter step give two covariates each: their mean and their maximum.
    """
    sites = observations.sites
    present = np.flatnonzero(np.isfinite(predictors.values).all(axis=0).any(axis=0))
    if not present.size:
        raise CatmodError("[marginal] infill: no site has all of its variables. Check the files.")
    candidates = predictors.sites.take(present)
    index, distance_km = nearest(candidates, sites.lon, sites.lat)
    if distance_km.max() > _FARTHEST_KM:
        raise CatmodError(
            f"[marginal] infill: station {sites.name[distance_km.argmax()]} is "
            f"{distance_km.max():,.0f} km from the nearest of these series; the limit is "
            f"{_FARTHEST_KM:.0f} km. Give series that cover every station."
        )
    same = sites.index_in(candidates)
    column = present[np.where(same >= 0, same, index)]
    hours, own_hours = observations.hazard.season.step_hours, predictors.hazard.season.step_hours
    if own_hours > hours:
        raise CatmodError(
            f"[marginal] infill: these series have a step of {own_hours:g} hours, and the "
            f"observations one of {hours:g}. Give series with a step no longer than theirs."
        )
    wanted, known = (
        times.astype("datetime64[s]").astype(np.int64) // round(hours * 3600)
        for times in (observations.times, predictors.times)
    )
    steps, first, count = np.unique(known, return_index=True, return_counts=True)
    series = predictors.values[:, :, column].astype(float)
    if own_hours < hours:
        means = np.add.reduceat(series, first, axis=1) / count[:, None]
        series = np.concatenate([means, np.maximum.reduceat(series, first, axis=1)])
    row = np.searchsorted(steps, wanted).clip(max=steps.size - 1)
    return np.where((steps[row] == wanted)[:, None], series[:, row], np.nan)


def _in_well_recorded_seasons(values: Array, year: Array) -> Array:
    shares = np.zeros((year[-1] + 1, values.shape[1]))
    np.add.at(shares, year, np.isfinite(values) / np.bincount(year)[year, None])
    return shares[year] >= _WELL_RECORDED


def _conditional_draws(residuals: Array, trusted: Array) -> Array:
    """Standard normal residuals for every site and step, given those that are known.

    Their correlation is estimated from the `trusted` ones, as a few factors and a part of each
    site's own, so that a step costs one small solve whichever sites are missing.
    """
    filled, seen = np.where(trusted, residuals, 0.0), trusted.astype(float)
    correlation = filled.T @ filled / (seen.T @ seen + _VALUES_A_COEFFICIENT)
    sizes, axes = np.linalg.eigh(correlation)
    factors = min(_MOST_FACTORS, len(sizes) // 2)
    rest = len(sizes) - factors
    loadings = axes[:, rest:] * np.sqrt(np.maximum(sizes[rest:] - sizes[:rest].mean(), 0))
    shared = np.sum(loadings**2, axis=1)
    own = np.maximum(1 - shared, _LEAST_OWN_VARIANCE)
    loadings *= np.sqrt((1 - own) / np.maximum(shared, 1e-12))[:, None]
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((len(residuals), factors)) @ loadings.T
    draws += np.sqrt(own) * rng.standard_normal(residuals.shape)
    for draw, residual in zip(draws, residuals, strict=True):
        known = np.isfinite(residual)
        weighted = loadings[known].T / own[known]
        inner = weighted @ loadings[known] + np.eye(factors)
        draw += loadings @ np.linalg.solve(inner, weighted @ (residual - draw)[known])
    return draws


def _report(gaps: Array, filled: Array, explained: Array, names: Array) -> None:
    left = gaps & np.isnan(filled)
    typical = float(np.nanmedian(explained))
    log.info(
        "Filled %s gaps; the series explain %.0f%% of the variance at the median station",
        f"{gaps.sum() - left.sum():,}",
        100 * typical,
    )
    if left.sum() > 0.01 * gaps.sum():
        warn(
            f"[marginal] infill: {left.sum():,} of {gaps.sum():,} gaps stay open, most at station "
            f"{names[left.sum(axis=0).argmax()]}, for want of series there or of values to fit to."
        )
    if typical < _WEAKEST_FIT:
        warn(
            f"[marginal] infill: the series explain only {typical:.0%} of the variance at the "
            "median station, so they can correct little. Check their dates and positions."
        )
