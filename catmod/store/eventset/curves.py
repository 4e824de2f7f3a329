"""Exceedance curves and averages of annual values, with the error of a finite catalogue."""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
    runs: int = 1,
) -> pd.DataFrame:
    """Return levels and TVaR from one value for every year, empty years included.

    The levels are those of `return_level`, and the TVaR of the k-th worst year is the mean of the k
    worst. Periods longer than the catalogue are left out. The bounds
    cover sampling error alone, and an upper bound is infinite where the years are too few.
    They allow for the `pool` of a pooled set, and for several `runs` of one record, which count as
    one. For either, `annual` must be in the order of the set's years.
    """
    return pd.DataFrame(_rows(annual, periods, confidence, pool, runs), columns=list(COLUMNS))


def exceedance_curves(
    largest: ArrayLike,
    total: ArrayLike,
    periods: Sequence[float] = RETURN_PERIODS,
    confidence: float = 0.95,
    *,
    pool: Pool | None = None,
    runs: int = 1,
) -> pd.DataFrame:
    """The `occurrence` curve of each year's largest value, then the `aggregate` of its total."""
    rows = [
        (curve, *row)
        for curve, annual in (("occurrence", largest), ("aggregate", total))
        for row in _rows(annual, periods, confidence, pool, runs)
    ]
    return pd.DataFrame(rows, columns=["curve", *COLUMNS])


def _rows(
    annual: ArrayLike, periods: Sequence[float], confidence: float, pool: Pool | None, runs: int
) -> list[tuple[float, ...]]:
    annual = np.asarray(annual, dtype=float)
    ascending = np.sort(annual)
    if any(not period >= 1 for period in periods):
        raise CatmodError("A return period is a number of years from 1. Check the periods.")
    one_run = ascending[runs // 2 :: runs]
    periods = [period for period in periods if period <= one_run.size]
    rows: list[tuple[float, ...]] = []
    for period, level in zip(periods, return_level(ascending, periods).tolist(), strict=True):
        plain = pool.confidence(confidence, annual, period) if pool else confidence
        lower, upper = _quantile_bounds(one_run, 1 / period, plain)
        # TVaR is the quantile plus `period` times the mean excess over it. To first order an error
        # in the quantile cancels, which leaves the sampling error of a mean.
        quantile = ascending[-int(np.ceil(annual.size / period - 1e-9))]
        excess = mean_interval(np.maximum(annual - quantile, 0), confidence, pool=pool, runs=runs)
        tvar, tvar_lower, tvar_upper = quantile + period * np.array(excess)
        rows.append(
            (period, level, lower, upper, tvar, max(tvar_lower, lower), max(tvar_upper, upper))
        )
    return rows


def percentile_table(
    values: ArrayLike,
    percentiles: Sequence[float],
    confidence: float = 0.95,
    *,
    pool: Pool | None = None,
) -> pd.DataFrame:
    """The `level` of each `percentile` of a sample, with its `lower` and `upper` sampling bounds.

    A percentile is left out unless at least one of the values is expected on either side of it.
    """
    values = np.asarray(values, dtype=float)
    ascending, rows = np.sort(values), []
    for each in (p for p in percentiles if min(p, 100 - p) * values.size >= 100 - 1e-9):
        chance = 1 - each / 100
        plain = pool.confidence(confidence, values, 1 / chance) if pool else confidence
        level = np.percentile(ascending, each)
        lower, upper = _quantile_bounds(ascending, chance, plain)
        rows.append((each, level, min(lower, level), max(upper, level)))
    return pd.DataFrame(rows, columns=["percentile", "level", "lower", "upper"])


def mean_interval(
    values: ArrayLike, confidence: float = 0.95, *, pool: Pool | None = None, runs: int = 1
) -> tuple[float, float, float]:
    """The mean with its lower and upper bound, which allow for skewness and any `pool`.

    Annual losses are so skewed that a symmetric interval is too low. This one inverts the cubic
    transformation of Hall (1992, J. R. Stat. Soc. B 54), which takes the skewness out of the
    studentised mean. With several `runs` of one record, a year's value is its mean over them.
    """
    values = np.asarray(values, dtype=float)
    values = values.reshape(runs, -1).mean(axis=0) if runs > 1 else values
    mean, spread = float(values.mean()), float(values.std())
    if values.size < 2:
        return mean, -np.inf, np.inf
    if spread == 0:
        return mean, mean, mean
    confidence = pool.confidence(confidence, values) if pool else confidence
    scores = (values - mean) / spread
    skew = float((scores * scores * scores).mean() / np.sqrt(values.size))
    reach = NormalDist().inv_cdf(min((1 + confidence) / 2, 1 - 1e-15))
    shifted = reach * np.array([1, -1]) - skew / 6
    root = np.cbrt(1 + skew * shifted)
    pivot = 3 * shifted / (root * root + root + 1)  # 3 (root - 1) / skew, safe at no skew
    lower, upper = mean - pivot * spread / np.sqrt(values.size - 1)
    return mean, float(lower), float(upper)


def _quantile_bounds(ascending: Array, chance: float, confidence: float) -> tuple[float, float]:
    """Order statistics: the number of years above the true level is binomial."""
    years = ascending.size
    fewest, most = _counts_above(years, chance, confidence)
    lower = ascending[years - most - 1] if most < years else min(ascending[0], 0.0)
    return float(lower), float(ascending[years - fewest]) if fewest else np.inf


@lru_cache(maxsize=256)  # every group of a portfolio asks for the same ones
def _counts_above(years: int, chance: float, confidence: float) -> tuple[int, int]:
    middle, reach = years * chance, 10 * np.sqrt(years * chance) + 10
    counts = np.arange(max(int(middle - reach), 0), min(years, int(middle + reach)) + 1)
    # Each binomial probability follows from the one before, and those beyond the reach are nil.
    steps = np.log((years - counts[:-1]) / counts[1:] * chance / max(1 - chance, 1e-300))
    logs = np.cumsum(np.r_[0, steps])
    below = np.cumsum(np.exp(logs - logs.max()))
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    fewest, most = counts[0] + np.searchsorted(below / below[-1], tails)
    return int(fewest), int(most)
