"""Stormy and calm years: the share of the variance that stays the same all season.

The time scales are filtered out of each season on its own, so they miss what differs from one
year to the next. That matters to aggregate losses, and is told from the spread of yearly totals.
"""

import numpy as np
from scipy import stats

from catmod import Array, Observations
from catmod.toolkit.storm_peaks import gaussian_upcrossing_chance
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.distribution import MID_MONTH, HybridDistribution, month_index

_FEWEST_SEASONS = 8
_MOST_SHARE = 0.1
_LAGS = 60


def yearly_share(
    field: WindField, observations: Observations, latent: Array, chance: Array
) -> float:
    """The share that makes up the observed variance of the yearly steps above a level, beyond
    what `field` gives it. The level is exceeded with `chance`, of shape (month, site)."""
    sites, month = np.arange(latent.shape[1]), month_index(observations.day)
    distribution = HybridDistribution(field.count, field.theta, sites)
    levels = distribution.level(chance, sites, MID_MONTH[:, None])
    starts = np.flatnonzero(np.diff(observations.year * 12 + month, prepend=-1))
    steps, above = np.zeros((2, observations.years, 12, sites.size))
    for start, block in zip(starts, np.split(latent, starts[1:]), strict=True):
        cell = observations.year[start], month[start]
        steps[cell] += np.isfinite(block).sum(axis=0)
        above[cell] += (block > levels[month[start]]).sum(axis=0)
    observed, expected = above.sum(axis=1), (steps * chance).sum(axis=1)
    seasons = expected.sum(axis=0) / expected.max(axis=0).clip(min=1e-9)
    if not (long := seasons >= _FEWEST_SEASONS - 0.5).any():
        return 0.0
    steps, observed, expected = steps[..., long], observed[:, long], expected[:, long]
    scatter = (observed - expected * observed.sum(axis=0) / expected.sum(axis=0)) ** 2
    scatter = scatter.sum(axis=0) @ (seasons[long] / (seasons[long] - 1))
    explained = (steps * _variance_per_step(field, observations, chance)[:, long]).sum()
    # A shift of the whole season moves its total by the density at the level.
    sensitivity = (steps * stats.norm.pdf(stats.norm.isf(chance[:, long]))).sum(axis=1)
    return float(np.clip((scatter - explained) / (sensitivity**2).sum(), 0, _MOST_SHARE))


def _variance_per_step(field: WindField, observations: Observations, chance: Array) -> Array:
    """What each step adds to the variance of a season's total, as in a Gaussian process with
    the field's correlation."""
    season = observations.hazard.season
    gaussian = (1 + field.theta) ** -field.count
    shares = np.concatenate([field.share * gaussian, 1 - gaussian[None]])
    durations = kernel.extents(np.concatenate([field.kernels, field.anomaly_kernels[None]]))[..., 0]
    lags = np.unique(np.geomspace(1, season.steps_per_year, _LAGS).round())
    level, covariances = stats.norm.isf(chance), []
    for lag in lags:
        decay = np.exp(-((np.pi * lag * season.step_hours / durations) ** 2) / 2)
        apart = gaussian_upcrossing_chance(level, (shares * decay).sum(axis=0).clip(max=1))
        covariances.append((chance - apart - chance**2) * (1 - lag / season.steps_per_year))
    return chance * (1 - chance) + covariances[0] + 2 * np.trapezoid(covariances, lags, axis=0)
