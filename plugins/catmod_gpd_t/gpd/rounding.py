"""Undoing the rounding of records, whose step may change from site to site and year to year.

A gust recorded as 21 m/s stands for one between 20.5 and 21.5. Taken at face value, such ties
bias the threshold, the rate and the scale. Here the ties of a site are spread evenly through
their step, along the slope of its tail.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from catmod import Array, Observations, warn
from catmod.toolkit.rounding import find_steps

_TAIL_SHARE = 0.05
_NEGLIGIBLE_STEP = 0.05
"""Steps under this share of a site's mean excess change nothing, and are left as they are."""
_MISCOUNT_NOTED, _MISCOUNT_CORRECTED = 0.01, 0.05


@dataclass(frozen=True, eq=False)
class Unrounded:
    """Values with shape (time, site), as `recorded` and as `spread` through their steps.

    `steps` has shape (season, site), and `year` gives the season of each row.
    """

    recorded: Array
    spread: Array
    steps: Array
    year: Array

    @classmethod
    def of(cls, recorded: Array, year: Array, step: float | None = None) -> Self:
        """Spread values that were rounded to `step`, or to whatever steps their ties reveal."""
        shape = (year[-1] + 1, recorded.shape[1])
        steps = find_steps(recorded, year) if step is None else np.full(shape, step)
        spread = recorded.copy()
        rng = np.random.default_rng(0)
        for site in np.flatnonzero(steps.max(axis=0) > 0):
            # A zero is exact, as on a dry or calm day, and no value is spread across it.
            rows = np.flatnonzero(np.isfinite(recorded[:, site]) & (recorded[:, site] != 0))
            scale = mean_excess(recorded[rows, site], _TAIL_SHARE)
            rows = rng.permutation(rows[steps[year[rows], site] > _NEGLIGIBLE_STEP * scale])
            if scale > 0 and rows.size:
                values = recorded[rows, site]
                widths = np.minimum(steps[year[rows], site], np.abs(values))
                spread[rows, site] += _offsets(values, widths, scale)
        return cls(recorded, spread, steps, year)

    @classmethod
    def variable(cls, observations: Observations, variable: int, step: float | None = None) -> Self:
        """One variable. Its censored values are ties at a limit, not rounding, and stay there."""
        recorded, calm = observations.values[variable], observations.censored
        if calm is None or variable:
            return cls.of(recorded, observations.year, step)
        rest = cls.of(np.where(calm, np.nan, recorded), observations.year, step)
        return cls(recorded, np.where(calm, recorded, rest.spread), rest.steps, rest.year)

    def filled(self, infilled: Array | None) -> Array:
        """The spread values, with any `infilled` ones in their gaps."""
        gaps = np.isnan(self.spread)
        return self.spread if infilled is None else np.where(gaps, infilled, self.spread)

    def over(self, factor: Array) -> Self:
        """With each site's values divided by its factor."""
        if (factor == 1).all():
            return self
        recorded, spread, steps = (x / factor for x in (self.recorded, self.spread, self.steps))
        return type(self)(recorded, spread, steps, self.year)

    def between_steps(self, threshold: Array) -> Array:
        """Each site's threshold moved, by under a step, to where rounding does not cross it.

        There the recorded values exceed it as often as the true ones did.
        """
        moved = threshold.copy()
        for site, level in enumerate(threshold):
            recorded, half = self.recorded[:, site], self.steps[self.year, site] / 2
            astride = np.abs(recorded - level) < half
            if not astride.any():
                continue
            edges = np.unique(recorded[astride] + np.array([[-1], [1]]) * half[astride])
            near = recorded > level - 4 * half.max()
            spread = self.spread[near, site]
            wanted = np.sum(spread > level)
            as_recorded = np.sum(recorded[near] > edges[:, None], axis=1)
            as_spread = np.sum(spread > edges[:, None], axis=1)
            misfit = np.abs(as_recorded - wanted) + np.abs(as_recorded - as_spread)
            moved[site] = edges[np.lexsort((np.abs(edges - level), misfit))[0]]
        return moved


def face_value_suffices(unrounded: Unrounded, threshold: float) -> bool:
    """Whether rounding hardly changes how many values exceed a fixed threshold."""
    values = unrounded.recorded
    miscount = (np.sum(values > threshold) + 1) / (np.sum(unrounded.spread > threshold) + 1) - 1
    if _MISCOUNT_NOTED < abs(miscount) <= _MISCOUNT_CORRECTED:
        warn(
            f"[marginal] threshold: the records are taken at face value, but some are rounded to "
            f"steps of up to {np.median(unrounded.steps, axis=0).max():.2g}, which changes the "
            f"number of exceedances by {miscount:+.0%} and may bias the shape. To allow for that, "
            'set `resolution = "auto"`.'
        )
    return bool(abs(miscount) <= _MISCOUNT_CORRECTED)


def mean_excess(values: Array, share: float) -> float:
    """The mean excess of the largest `share` of values over the next; 0 if they are too few."""
    count = max(int(share * values.size), 5)
    if values.size <= count:
        return 0.0
    top = np.partition(values, -count - 1)[-count - 1 :]
    return float(top[1:].mean() - top[0])


def _offsets(values: Array, steps: Array, scale: float) -> Array:
    """For each run of ties, evenly spaced quantiles of an exponential density within the step."""
    kind = np.round(np.log2(steps) * 2)
    order = np.lexsort((kind, values))
    new = np.r_[True, (np.diff(values[order]) != 0) | (np.diff(kind[order]) != 0)]
    first, run = np.flatnonzero(new), np.cumsum(new) - 1
    share = np.empty(values.size)
    share[order] = (np.arange(values.size) - first[run] + 0.5) / np.bincount(run)[run]
    return -steps / 2 - scale * np.log1p(share * np.expm1(-steps / scale))
