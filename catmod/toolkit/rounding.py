"""The steps to which records were rounded, as their ties reveal them."""

import numpy as np

from catmod.core.data.record import Array

__all__ = ["find_steps"]

_FEWEST_VALUES = 20
_LEAST_SHARE_TIED = 0.1


def find_steps(values: Array, year: Array) -> Array:
    """Find the step to which each site's values were rounded in each season.

    It is the usual gap between neighbouring distinct values. A season with too few values to tell
    gets the median of the site's others, or failing that of all sites.

    Args:
        values: Observations with shape (time, site), and NaN in gaps.
        year: The season of each time, counted from 0.

    Returns:
        The steps, in the values' units, with shape (season, site). A step is 0 where there are few
        ties.
    """
    steps = np.full((year[-1] + 1, values.shape[1]), np.nan)
    for season in np.unique(year):
        block = values[year == season]
        if len(block) < _FEWEST_VALUES:
            continue
        ordered = np.sort(np.where(block == 0, np.nan, block), axis=0)
        gaps = np.diff(ordered, axis=0)
        tied = gaps <= 1e-6 * np.abs(ordered[1:])
        count = np.isfinite(gaps).sum(axis=0)
        gaps = np.sort(np.where(tied, np.nan, gaps), axis=0)
        quartile = np.take_along_axis(gaps, (count - tied.sum(axis=0))[None] // 4, axis=0)
        # Whole knots stored to 0.1 m/s are 0.5 or 0.6 apart, so average the gaps that are alike.
        alike = (gaps > 0.6 * quartile) & (gaps < 1.6 * quartile)
        step = np.where(alike, gaps, 0).sum(axis=0) / np.maximum(alike.sum(axis=0), 1)
        rounded = tied.sum(axis=0) > _LEAST_SHARE_TIED * count
        sure = (count + 1 >= _FEWEST_VALUES) & (~rounded | (alike.sum(axis=0) >= 3))
        steps[season, sure] = np.where(rounded, step, 0)[sure]
    known = np.ma.masked_invalid(steps)
    overall = np.ma.median(known) if known.count() else 0.0
    return np.where(np.isnan(steps), np.ma.median(known, axis=0).filled(overall), steps)
