"""Fitting a, m, σ, N and ϑ of the hybrid model for each site and month."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from catmod import Array, CatmodError, Observations, Sites
from catmod_hybrid_wind.anomalies import Anomalies
from catmod_hybrid_wind.crossings import count_upcrossings, upcrossing_chance
from catmod_hybrid_wind.distribution import month_index
from catmod_hybrid_wind.interpolation import smooth
from catmod_hybrid_wind.options import Estimator
from catmod_hybrid_wind.seasonal import season_months, usable_months

EXPONENTS = (0.4, 2.0)
"""The range of a in (1) of Rychlik and Mao (2019)."""
_COUNTS = 2.0 ** np.arange(-1, 8)
_LEAST_EXCESS, _MOST_EXCESS, _EXCESS_RATIO = 0.1, 100.0, 1.15
_STEP_RATIO = 1.5
_LEVELS = np.append(np.arange(-4, 4, 0.25), 4 * 1.1 ** np.arange(20))
_HIGH_LEVEL = 1.0
_MOST_CALM = 0.4


def check_speeds(observations: Observations) -> None:
    """Refuse values that a power cannot be taken of, or that are too often calm to be fitted."""
    values, names = observations.values[0], observations.sites.name
    if (negative := values < 0).any():
        row, site = np.argwhere(negative)[0]
        raise CatmodError(
            f"site {names[site]} has {values[row, site]:g} at {observations.times[row]}, and a "
            "speed cannot be negative. If it is a code for a gap, list it in `missing`."
        )
    calm = (values == 0).sum(axis=0) / np.isfinite(values).sum(axis=0).clip(min=1)
    if calm.max() > _MOST_CALM:
        raise CatmodError(
            f"{calm.max():.0%} of the values at site {names[calm.argmax()]} are 0, too many for "
            "a model of transformed wind. Remove the site, or use a model of the tail alone."
        )
    if (constant := np.fmax.reduce(values) == np.fmin.reduce(values)).any():
        raise CatmodError(f"the values at site {names[constant.argmax()]} never vary. Remove it.")


def fit_moments(
    observations: Observations,
    estimator: Estimator,
    smoothing_km: float,
    exponent: Array | None = None,
    count: Array | None = None,
) -> dict[str, Array]:
    """Each parameter with shape (month, site). `exponent` and `count` (month, 1) fix a and N."""
    check_speeds(observations)
    sites, values = observations.sites, observations.values[0]
    usable, month = usable_months(observations), month_index(observations.day)
    paired = observations.rows_with_lag(1)
    months = season_months(observations.hazard.season)
    fitted = np.empty((5, 12, len(sites)))
    for m in months:
        wind = values[month == m].astype(float)
        wind[:, ~usable[m]] = np.nan
        sample = _MonthlySample(sites, wind, smoothing_km, m)
        fixed = None if exponent is None else np.full(len(sites), exponent[m, 0])
        a, mean, sigma, kurtosis = (sample.upper if estimator == "tail" else sample.whole)(fixed)
        if count is None:
            rows = paired[month[paired] == m]
            before, after = ((values[rows + lag] ** a - mean) / sigma for lag in (0, 1))
            high = np.full(len(sites), estimator == "tail") | (sample.skewness(1.0) < 0)
            number = _fit_count(sample, before, after, kurtosis, high, estimator)
        else:
            number = np.full(len(sites), count[m, 0])
        kinds = [_snapped(*pair) for pair in zip(number, _snap_kurtosis(kurtosis), strict=True)]
        own = np.column_stack([mean ** (1 / a), sigma / (a * mean)])
        median, spread = np.where(np.isfinite(own), own, smooth(sites, own, 0.0)).T
        fitted[:3, m] = a, median, spread * a * median**a
        fitted[3:, m] = [kind.count for kind in kinds], [kind.theta for kind in kinds]
    fitted[:, np.setdiff1d(np.arange(12), months)] = fitted[:, months[:1]]
    return dict(zip(("exponent", "median", "sigma", "count", "theta"), fitted, strict=True))


class _MonthlySample:
    """One calendar month's winds, with shape (time, site). Each estimator gives a, m, σ and the
    kurtosis. A site without data has NaN for m and σ, and its neighbours' a and kurtosis."""

    def __init__(self, sites: Sites, wind: Array, smoothing_km: float, month: int) -> None:
        self._sites, self._smoothing_km = sites, smoothing_km
        self._has = np.isfinite(wind).any(axis=0)
        self._wind = np.sort(wind[:, self._has], axis=0)
        self._size = np.isfinite(self._wind).sum(axis=0)
        self._calm = (self._wind == 0).sum(axis=0) / self._size
        stuck = (self._calm > _MOST_CALM) | (self._quantile(0.95) <= self._quantile(0.5))
        if stuck.any():
            raise CatmodError(
                f"in month {month + 1}, site {sites.name[self._has][stuck.argmax()]} is mostly "
                "calm or stuck at one value. Remove the site, or the month from `months`."
            )

    def pooled(self, values: Array) -> Array:
        """Values for all sites, with NaN where unknown, smoothed in space."""
        return smooth(self._sites, values, self._smoothing_km)

    def skewness(self, exponent: float) -> Array:
        return self._everywhere(self._moment(exponent, 3))

    def whole(self, exponent: Array | None) -> tuple[Array, ...]:
        """The paper's moments: a for no skewness, then the mean, variance and kurtosis."""
        if exponent is None:
            exponent = self._smoothed(self._root(lambda a: self._moment(a, 3)))
        a = exponent[self._has]
        mean, sigma = (self._everywhere(f(self._wind**a, axis=0)) for f in (np.nanmean, np.nanstd))
        return exponent, mean, sigma, self._smoothed(self._moment(a, 4))

    def upper(self, exponent: Array | None) -> tuple[Array, ...]:
        """Moments of the half above the median, which neither calms nor the lack of deep lulls
        can bias. a makes the bulk symmetric, and is raised if the upper half is lighter than
        Gaussian."""
        median = self._quantile(0.5)
        ratio = np.fmax(self._wind[self._size.min() // 2 - 1 :] / median, 1)

        def moments(a: Array) -> tuple[Array, Array, Array]:
            """The mean excess, and the second and fourth moments in units of it."""
            excess = ratio**a - 1
            unit = excess.sum(axis=0) / self._size
            square = (excess / unit) ** 2
            return (
                unit,
                2 * square.sum(axis=0) / self._size,
                2 * (square**2).sum(axis=0) / self._size,
            )

        def excess_kurtosis(a: Array) -> Array:
            _, second, fourth = moments(a)
            return fourth / second**2 - 3

        if exponent is None:
            outer = np.maximum(self._calm + 0.02, 0.05)
            low, high = self._quantile(outer) / median, self._quantile(1 - outer) / median
            exponent = np.maximum(
                self._smoothed(self._root(lambda a: low**a + high**a - 2)),
                self._smoothed(self._root(excess_kurtosis)),
            )
        # Moments are pooled before their ratio is taken: one site's own kurtosis is biased low.
        unit, *pooled = moments(exponent[self._has])
        second, fourth = map(self._smoothed, pooled)
        mean = self._everywhere(median) ** exponent
        return exponent, mean, mean * self._everywhere(unit) * np.sqrt(second), fourth / second**2

    def _quantile(self, probability: Array | float) -> Array:
        row = np.rint(probability * (self._size - 1)).astype(int)
        return self._wind[row, np.arange(row.size)]

    def _moment(self, exponent: Array | float, order: int) -> Array:
        centred = self._wind**exponent
        centred -= np.nanmean(centred, axis=0)
        square = centred**2
        highest = square * (centred if order == 3 else square)
        return np.nanmean(highest, axis=0) / np.nanmean(square, axis=0) ** (order / 2)

    def _root(self, rising: Callable[[Array], Array]) -> Array:
        """The exponent at which a function turns positive, by bisection."""
        low, high = (np.full(self._size.shape, end) for end in EXPONENTS)
        for _ in range(10):
            middle = (low + high) / 2
            above = rising(middle) > 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return (low + high) / 2

    def _everywhere(self, values: Array) -> Array:
        full = np.full(self._has.shape, np.nan)
        full[self._has] = values
        return full

    def _smoothed(self, values: Array) -> Array:
        return self.pooled(self._everywhere(values))


def _fit_count(
    sample: _MonthlySample,
    before: Array,
    after: Array,
    kurtosis: Array,
    high: Array,
    estimator: Estimator,
) -> Array:
    """N by the distance d_N between observed and expected crossings, (31) of the paper.

    `before` and `after` are the standardised values at the ends of each step. Where `high`,
    only the high levels count, as the paper has it for negative skewness.
    """
    known = np.isfinite(before + after).sum(axis=0)
    if not (known > 1).any():
        raise CatmodError(
            "no two values are one step apart, so crossings cannot be counted. Raise "
            "[observations] `step_hours`, or state `anomalies`."
        )
    steps = np.where(known > 1, known, np.nan)
    observed = sample.pooled(count_upcrossings(before, after, _LEVELS) / steps[:, None])
    change = sample.pooled(np.nansum((after - before) ** 2, axis=0) / steps)
    step = np.sqrt(-2 * np.log((1 - change / 2).clip(0.02, 1 - 1e-6))) / np.pi
    step = _STEP_RATIO ** np.rint(np.log(step) / np.log(_STEP_RATIO))
    candidates = np.append(0.0, _COUNTS)
    chosen = np.zeros(kurtosis.size)
    for site, snapped in enumerate(_snap_kurtosis(kurtosis)):
        used = (observed[site] > 0) & ((_HIGH_LEVEL if high[site] else -np.inf) <= _LEVELS)
        if snapped == 3 or not used.any():
            continue
        expected = np.array([_expected(count, snapped, step[site]) for count in candidates])
        distance = crossing_distance(observed[site, used], expected[:, used])
        if estimator == "paper":  # the first local minimum
            chosen[site] = candidates[np.argmax(np.diff(distance, append=np.inf) >= 0)]
        else:  # the kurtosis has already ruled out N = 0
            chosen[site] = _COUNTS[distance[1:].argmin()]
    with np.errstate(divide="ignore"):
        smoothed = sample.pooled(np.where(chosen > 0, np.log2(chosen), np.nan))
    return np.where(chosen > 0, 2 ** np.rint(smoothed), 0.0)


def crossing_distance(observed: Array, expected: Array) -> Array:
    """d_N between crossing rates, with their levels on the last axis."""
    observed = observed / observed.sum()
    expected = np.maximum(expected / expected.sum(axis=-1, keepdims=True), 1e-300)
    return np.abs(np.log(observed / expected)) @ observed


def _snap_kurtosis(kurtosis: Array) -> Array:
    """To a ladder far finer than its sampling error, so that few distributions are tabulated."""
    excess = (kurtosis - 3).clip(_LEAST_EXCESS, _MOST_EXCESS)
    rung = np.rint(np.log(excess) / np.log(_EXCESS_RATIO))
    return np.where(kurtosis - 3 < _LEAST_EXCESS, 3.0, 3 + _EXCESS_RATIO**rung)


_snapped = lru_cache(maxsize=4096)(Anomalies.from_kurtosis)


@lru_cache(maxsize=4096)
def _expected(count: float, kurtosis: float, step: float) -> Array:
    correlation = np.exp(-((np.pi * step) ** 2) / 2)
    return upcrossing_chance(_snapped(count, kurtosis), _LEVELS, correlation, step, samples=4096)
