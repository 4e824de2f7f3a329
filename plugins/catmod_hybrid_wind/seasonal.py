"""Seasonal regressions at many sites at once: (3) and (5) of Rychlik (2015), and their data."""

import calendar

import numpy as np

from catmod import Array, CatmodError, Observations, Season, warn
from catmod_hybrid_wind.distribution import month_index

_BLOCK_DAYS = 10
_FEWEST_MONTHS_FOR_A_CYCLE = 3
_FEWEST_DAYS = 25
_FEWEST_VALUES = 90


def regressors(day: Array, years: Array | float = 0.0) -> Array:
    """1, cos 2πt, sin 2πt and the years since the reference, on a new last axis."""
    angle = 2 * np.pi / 365 * np.asarray(day)
    return np.stack(np.broadcast_arrays(1.0, np.cos(angle), np.sin(angle), years), axis=-1)


def season_months(season: Season) -> Array:
    """The season's months, from 0."""
    return np.array(season.months) - 1


def month_weights(deviation: float) -> Array:
    """Gaussian weights (month, month) round the year, with a `deviation` in months."""
    apart = (np.arange(12)[:, None] - np.arange(12) + 6) % 12 - 6
    return np.exp(-((apart / deviation) ** 2) / 2)


def usable_months(observations: Observations) -> Array:
    """Whether each site has enough data in each calendar month: (month, site).

    A month of the season that no site can speak for is refused; one that some lack is noted.
    """
    season, sites = observations.hazard.season, observations.sites
    month, present = month_index(observations.day), np.isfinite(observations.values[0])
    counts = np.array([present[month == m].sum(axis=0) for m in range(12)])
    needed = max(_FEWEST_DAYS * season.steps_per_day, _FEWEST_VALUES)
    usable = counts >= needed
    for m in season_months(season):
        if not usable[m].any():
            raise CatmodError(
                f"{calendar.month_name[m + 1]} has at most {counts[m].max():,} values at a site, "
                f"and {needed:,} are needed at a step of {season.step_hours:g} hours. Add data, "
                "or leave the month out of [observations] `months`."
            )
    lacking = ~usable[season_months(season)].all(axis=0)
    if lacking.any():
        names = ", ".join(sites.name[lacking][:5]) + (", ..." if lacking.sum() > 5 else "")
        warn(
            f"{lacking.sum():,} site(s) have under {needed:,} values in some month ({names}). "
            "They take their neighbours' parameters."
        )
    return usable


class SeasonalRegression:
    """Regressions on one time axis. Series have shape (time, site) with NaN in gaps.

    `years` is each row's time for the trend, or 0 for none. A season of under three months
    has no annual cycle. Coefficients have shape (site, 4), and are 0 for terms left out.
    """

    def __init__(self, observations: Observations, years: Array | float = 0.0) -> None:
        self.design = regressors(observations.day, years)
        cycle = len(observations.hazard.season.months) >= _FEWEST_MONTHS_FOR_A_CYCLE
        self._terms = np.array([True, cycle, cycle, bool(np.any(years))])
        block = observations.year * 100 + observations.day // _BLOCK_DAYS
        self._starts = np.flatnonzero(np.diff(block, prepend=-1))
        rows = np.diff(self._starts, append=block.size)
        self._blocks = np.add.reduceat(self.design, self._starts) / rows[:, None]

    def mean(self, series: Array, trend: Array | bool = True) -> Array:
        """Least squares on the blocks' means, at the sites with a `trend` and those without."""
        count, mean = self._block_means(series)
        return self._solve(count, mean, trend)

    def log_variance(self, residuals: Array, trend: Array | bool = True) -> Array:
        """A gamma regression of the squares, which is free of the bias of their logarithms."""
        count, square = self._block_means(residuals**2)
        overall = (count * square).sum(axis=0) / count.sum(axis=0).clip(min=1)
        log = np.log(overall.clip(min=1e-30)) + np.zeros(count.shape)
        for _ in range(10):
            step = np.minimum(square * np.exp(-log) - 1, 50)
            coefficients = self._solve(count, log + step, trend)
            log = (self._blocks @ coefficients.T).clip(-70, 70)
        return coefficients

    def _block_means(self, series: Array) -> tuple[Array, Array]:
        present = np.isfinite(series)
        count = np.add.reduceat(present, self._starts, dtype=float)
        total = np.add.reduceat(np.where(present, series, 0), self._starts, dtype=float)
        return count, total / count.clip(min=1)

    def _solve(self, weight: Array, target: Array, trend: Array | bool) -> Array:
        used = np.tile(self._terms, (weight.shape[1], 1))
        used[:, 3] &= trend
        products = (self._blocks[:, :, None] * self._blocks[:, None, :]).reshape(-1, 16)
        normal = (weight.T @ products).reshape(-1, 4, 4) * (used[:, :, None] & used[:, None, :])
        right = (weight * target).T @ self._blocks * used
        return np.linalg.solve(normal + 1e-9 * np.eye(4), right[..., None])[..., 0]
