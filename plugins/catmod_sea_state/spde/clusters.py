"""How the steps above a level gather into storms, in a record and in a Gaussian process.

A count of storms has no closed form. It is estimated from paths that are drawn given that one step
is above the level, so none is wasted on calm weather. The draws are fixed, and so is the result.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from catmod import Array
from catmod.toolkit.storm_peaks import SEPARATION_HOURS
from catmod_sea_state.spde.correlogram import Exceedances, Lags

Correlation = Callable[[Array], Array]
"""A process's correlation after each positive lag, in hours."""

_MOST_STEPS = 96  # looked at within the time that parts two storms
_PATHS, _MOST_EXCEEDANCES = 8192, 50_000
_PLAUSIBLE = 0.2  # the prior standard deviation of a log ratio of storm counts
_SCORES = np.arange(-1.0, 9.0)


class Openings:
    """The share of a record's exceedances that come after a calm: the runs estimator of the
    extremal index, for calms from one step up to two days, which are `hours` long."""

    def __init__(self, lags: Lags, storms: Exceedances) -> None:
        steps, above, rate = _steps_within_a_storm(lags.step_hours), storms.above, storms.rate
        self.hours, rng = lags.step_hours * steps, np.random.default_rng(0)
        row, site = rng.permutation(np.argwhere(above))[:_MOST_EXCEEDANCES].T
        starts = np.array([rows.start for rows in lags.seasons])
        first = starts[np.searchsorted(starts, row, side="right") - 1, None]
        earlier = np.maximum(row[:, None] - steps, first), site[:, None]
        present = (row[:, None] - steps >= first) & np.isfinite(rate[earlier])
        self._observed = _after_calms(above[earlier] & present)
        count = self._observed * above.sum(axis=0).max()
        self._trust = count / (count + _PLAUSIBLE**-2)
        # Paths have the gaps of the observed exceedances, and the seasons of the modelled ones.
        self._present = present[np.arange(_PATHS) * row.size // _PATHS]
        chances = rate[np.isfinite(rate)].astype(float)
        self._chance = rng.choice(chances, _PATHS, p=chances / chances.sum())

    def shortfall(self, correlation: Correlation) -> Array:
        """The log of the record's share over a Gaussian process's, for each length of calm,
        drawn towards 0 where storms are few."""
        above = _Paths(correlation, self.hours).above(self._chance)
        modelled = _after_calms(above & self._present)
        return self._trust * np.log((self._observed + 1 / _PATHS) / (modelled + 1 / _PATHS))


def storms_per_step(correlation: Correlation, step_hours: float, chance: Array) -> Array:
    """The rate of a Gaussian process's storms that pass a level which a step exceeds by `chance`.

    Each step above the level counts as 1/n of a storm, if n are so within two days of it.
    """
    steps = _steps_within_a_storm(step_hours)
    paths = _Paths(correlation, step_hours * np.r_[-steps, steps])
    weights = np.tile(np.diff(steps, prepend=0), 2)
    shares = [np.mean(1 / (1 + paths.above(each) @ weights)) for each in ndtr(-_SCORES)]
    return chance * np.interp(-ndtri(chance), _SCORES, shares)


class _Paths:
    """A Gaussian process at some `hours` from a time at which it is above a level."""

    def __init__(self, correlation: Correlation, hours: Array) -> None:
        times = np.r_[0, hours]
        lags, place = np.unique(np.abs(times[:, None] - times), return_inverse=True)
        root = np.linalg.cholesky(np.r_[1 + 1e-9, correlation(lags[1:])][place])
        self._pull = root[1:, 0]
        self._rest = np.random.default_rng(1).normal(size=(_PATHS, hours.size)) @ root[1:, 1:].T
        self._depth = (np.arange(_PATHS) + 0.5) * (5**0.5 - 1) / 2 % 1

    def above(self, chance: Array) -> Array:
        """Whether it is above the level that has this chance, with shape (path, hour)."""
        value, level = -ndtri(chance * self._depth), -ndtri(chance)
        return np.outer(value, self._pull) + self._rest > np.reshape(level, (-1, 1))


def _steps_within_a_storm(step_hours: float) -> Array:
    last = max(round(SEPARATION_HOURS / step_hours), 1)
    return np.linspace(1, last, min(last, _MOST_STEPS)).round().astype(int)


def _after_calms(above: Array) -> Array:
    return 1 - np.logical_or.accumulate(above, axis=1).mean(axis=0)
