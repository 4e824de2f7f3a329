"""Exceedance curves and averages of annual values, with the error of a finite catalogue."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import bdtr, ndtri

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.store.eventset.pool import Pool
from catmod.toolkit.return_periods import return_level

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 500, 1000, 10_000)
COLUMNS = ("return_period", "level", "lower", "upper", "tvar", "tvar_lower", "tvar_upper")


def exceedance_curve(
    annual: ArrayLike,
    periods: Sequence[float] = RETURN_PERIODS,
    confidence: float = 0.95,
    *,
    pool: Pool | None = None,
) -> pd.DataFrame:
    """Return levels and TVaR from one value for every year, empty years included.

    The levels are those of `return_level`, and the TVaR of the k-th worst year is the mean of the k
    worst. Periods longer than the catalogue are left out. The bounds
    cover sampling error alone, and an upper bound is infinite where the years are too few.
    They allow for the `pool` of a pooled set, for which `annual` must be in the order of its years.
    """
    annual = np.asarray(annual, dtype=float)
    ascending = np.sort(annual)
    if any(not period >= 1 for period in periods):
        raise CatmodError("A return period is a number of years from 1. Check the periods.")
    years = ascending.size
    rows = []
    for period in (period for period in periods if period <= years):
        plain = pool.confidence(confidence, annual, period) if pool else confidence
        lower, upper = _quantile_bounds(ascending, 1 / period, plain)
        # TVaR is the quantile plus `period` times the mean excess over it. To first order an error
        # in the quantile cancels, which leaves the sampling error of a mean.
        quantile = ascending[-int(np.ceil(years / period - 1e-9))]
        excess = mean_interval(np.maximum(annual - quantile, 0), confidence, pool=pool)
        tvar, tvar_lower, tvar_upper = quantile + period * np.array(excess)
        level = float(return_level(ascending, period))
        rows.append(
            (period, level, lower, upper, tvar, max(tvar_lower, lower), max(tvar_upper, upper))
        )
    return pd.DataFrame(rows, columns=list(COLUMNS))


def exceedance_curves(
    largest: ArrayLike,
    total: ArrayLike,
    periods: Sequence[float] = RETURN_PERIODS,
    confidence: float = 0.95,
    *,
    pool: Pool | None = None,
) -> pd.DataFrame:
    """The `occurrence` curve of each year's largest value, then the `aggregate` of its total."""
    curves = {
        "occurrence": exceedance_curve(largest, periods, confidence, pool=pool),
        "aggregate": exceedance_curve(total, periods, confidence, pool=pool),
    }
    return pd.concat(curves, names=["curve"]).reset_index("curve").reset_index(drop=True)


def mean_interval(
    values: ArrayLike, confidence: float = 0.95, *, pool: Pool | None = None
) -> tuple[float, float, float]:
    """The mean with its lower and upper bound, which allow for skewness and any `pool`.

    Annual losses are so skewed that a symmetric interval is too low. This one inverts the cubic
    transformation of Hall (1992, J. R. Stat. Soc. B 54), which takes the skewness out of the
    studentised mean.
    """
    values = np.asarray(values, dtype=float)
    mean, spread = float(values.mean()), float(values.std())
    if values.size < 2:
        return mean, -np.inf, np.inf
    if spread == 0:
        return mean, mean, mean
    confidence = pool.confidence(confidence, values) if pool else confidence
    skew = float((((values - mean) / spread) ** 3).mean() / np.sqrt(values.size))
    shifted = ndtri((1 + confidence) / 2) * np.array([1, -1]) - skew / 6
    root = np.cbrt(1 + skew * shifted)
    pivot = 3 * shifted / (root * root + root + 1)  # 3 (root - 1) / skew, safe at no skew
    lower, upper = mean - pivot * spread / np.sqrt(values.size - 1)
    return mean, float(lower), float(upper)


def _quantile_bounds(ascending: Array, chance: float, confidence: float) -> tuple[float, float]:
    """Order statistics: the number of years above the true level is binomial."""
    years = ascending.size
    reach = min(years, int(years * chance + 10 * np.sqrt(years * chance) + 10))
    cumulative = bdtr(np.arange(reach + 1), years, chance)
    fewest, most = np.searchsorted(cumulative, [(1 - confidence) / 2, (1 + confidence) / 2])
    lower = ascending[years - most - 1] if most < years else min(ascending[0], 0.0)
    return float(lower), float(ascending[years - fewest]) if fewest else np.inf
