"""Statistics of series with gaps."""

import numpy as np

from catmod import Array


def correlation(one: Array, other: Array) -> Array:
    """Pearson's correlation along the first axis, over the rows where neither has a gap.

    It is NaN where fewer than three rows remain, or where either side is constant.
    """
    both = np.isfinite(one) & np.isfinite(other)
    count = both.sum(axis=0)
    one, other = (np.where(both, series, 0.0) for series in (one, other))
    with np.errstate(invalid="ignore", divide="ignore"):
        one, other = (both * (series - series.sum(axis=0) / count) for series in (one, other))
        found = (one * other).sum(axis=0) / np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0))
    return np.where(count >= 3, found, np.nan)


def independent_count(series: Array) -> float:
    """How many independent values a series of anomalies is worth for its variance, if AR(1).

    Further axes hold more series of the same kind, and NaN marks gaps.
    """
    count = float(np.median(np.isfinite(series).sum(axis=0)))
    products = series[1:] * series[:-1]
    if np.isfinite(products).any() and np.nanmax(np.abs(series)) > 0:
        lagged = min(abs(np.nanmean(products) / np.nanmean(series**2)), 1.0)
        count *= (1 - lagged**2) / (1 + lagged**2)
    return max(count, 1.0)
