"""Fitting a, m, σ, N and ϑ of the hybrid model for each site and month."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from catmod import Array, CatmodError, Observations, Sites
from catmod.toolkit.neighbours import smooth
from catmod_hybrid_wind.anomalies import Anomalies
from catmod_hybrid_wind.crossings import count_upcrossings, upcrossing_chance
from catmod_hybrid_wind.distribution import month_index
from catmod_hybrid_wind.options import Estimator
from catmod_hybrid_wind.seasonal import month_weights, season_months, usable_months

EXPONENTS = (0.4, 2.0)
"""The range of a in (1) of Rychlik and Mao (2019)."""
_COUNTS = 2.0 ** np.arange(-1, 8)
_LEAST_EXCESS, _MOST_EXCESS, _EXCESS_RATIO = 0.1, 100.0, 1.15
_STEP_RATIO = 1.5
_LEVELS = np.append(np.arange(-4, 4, 0.25), 4 * 1.1 ** np.arange(20))
_HIGH_LEVEL = 1.0
_MOST_CALM = 0.4
_MONTHS_POOLED = 1.0  # the deviation of the weights over neighbouring months

Pool = Callable[[ArrayLike], Array]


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
    months = season_months(observations.hazard.season)
    samples = [
        _MonthlySample(sites, np.where(usable[m], values[month == m], np.nan), m) for m in months
    ]
    across = month_weights(_MONTHS_POOLED)[np.ix_(months, months)]
    across = across if estimator == "tail" else np.eye(months.size)

    def pooled(table: ArrayLike) -> Array:
        """Values with axes (month, site, ...), smoothed in space and through the year."""
        in_space = smooth(sites, np.swapaxes(table, 0, 1), smoothing_km).swapaxes(0, 1)
        known = np.isfinite(in_space)
        total, weight = (np.tensordot(across, x, 1) for x in (np.where(known, in_space, 0), known))
        return total / np.where(weight > 0, weight, np.nan)

    fixed = None if exponent is None else exponent[months] + np.zeros(len(sites))
    a, mean, sigma, kurtosis = (_upper if estimator == "tail" else _whole)(samples, pooled, fixed)
    kurtosis = _snap_kurtosis(kurtosis)
    if count is None:
        rates, change = _crossing_rates(observations, a, mean, sigma)
        high = np.array([sample.moment(1.0, 3) < 0 for sample in samples]) | (estimator == "tail")
        chosen = _fit_count(pooled(rates), pooled(change), kurtosis, high, estimator)
        log_count = pooled(np.log2(np.where(chosen > 0, chosen, np.nan)))
        number = np.where(chosen > 0, 2 ** np.rint(log_count), 0.0)
    else:
        number = count[months] + np.zeros(len(sites))
    kinds = list(map(_snapped, number.flat, kurtosis.flat))
    own = np.stack([mean ** (1 / a), sigma / (a * mean)]).T
    median, spread = np.where(np.isfinite(own), own, smooth(sites, own, 0.0)).T
    fitted = {"exponent": a, "median": median, "sigma": spread * a * median**a}
    fitted["count"] = np.reshape([kind.count for kind in kinds], a.shape)
    fitted["theta"] = np.reshape([kind.theta for kind in kinds], a.shape)
    nearest = month_weights(12.0)[:, months].argmax(axis=1)  # for months outside the season
    return {name: table[nearest] for name, table in fitted.items()}


class _MonthlySample:
    """One calendar month's winds, with shape (time, site). Its figures are NaN at a site
    without data."""

    def __init__(self, sites: Sites, wind: Array, month: int) -> None:
        self._has = np.isfinite(wind).any(axis=0)
        self._wind = np.sort(wind[:, self._has], axis=0).astype(float)
        self._size = np.isfinite(self._wind).sum(axis=0)
        self._calm = (self._wind == 0).sum(axis=0) / self._size
        stuck = (self._calm > _MOST_CALM) | (self._quantile(0.95) <= self._quantile(0.5))
        if stuck.any():
            raise CatmodError(
                f"in month {month + 1}, site {sites.name[self._has][stuck.argmax()]} is mostly "
                "calm or stuck at one value. Remove the site, or the month from `months`."
            )

    def mean_and_deviation(self, exponent: Array) -> list[Array]:
        power = self._wind ** exponent[self._has]
        return [self._everywhere(f(power, axis=0)) for f in (np.nanmean, np.nanstd)]

    def moment(self, exponent: Array | float, order: int) -> Array:
        """The skewness or the kurtosis of the wind's power."""
        exponent = np.broadcast_to(exponent, self._has.shape)[self._has]
        return self._everywhere(self._moment(exponent, order))

    def unskewed_exponent(self) -> Array:
        return self._root(lambda a: self._moment(a, 3))

    def symmetric_exponent(self) -> Array:
        """The exponent that puts the 5% and 95% levels equally far from the median."""
        outer, median = np.maximum(self._calm + 0.02, 0.05), self._quantile(0.5)
        low, high = self._quantile(outer) / median, self._quantile(1 - outer) / median
        return self._root(lambda a: low**a + high**a - 2)

    def mesokurtic_exponent(self) -> Array:
        """The exponent that gives the upper half a kurtosis of 3."""

        def excess_kurtosis(a: Array) -> Array:
            _, second, fourth = self._upper_moments(a)
            return fourth / second**2 - 3

        return self._root(excess_kurtosis)

    def upper_moments(self, exponent: Array) -> list[Array]:
        """m, the mean excess over it as a share of it, and the upper half's second and fourth
        moments in units of that excess."""
        a = exponent[self._has]
        return list(map(self._everywhere, (self._quantile(0.5) ** a, *self._upper_moments(a))))

    def _upper_moments(self, exponent: Array) -> tuple[Array, Array, Array]:
        upper = self._wind[self._size.min() // 2 - 1 :]
        excess = np.fmax(upper / self._quantile(0.5), 1) ** exponent - 1
        unit = excess.sum(axis=0) / self._size
        square = (excess / unit) ** 2
        return unit, 2 * square.sum(axis=0) / self._size, 2 * (square**2).sum(axis=0) / self._size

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
        return self._everywhere((low + high) / 2)

    def _everywhere(self, values: Array) -> Array:
        full = np.full(self._has.shape, np.nan)
        full[self._has] = values
        return full


def _whole(samples: list[_MonthlySample], pooled: Pool, a: Array | None) -> tuple[Array, ...]:
    """The paper's a, m, σ and kurtosis: a for no skewness, and then the moments of all winds."""
    if a is None:
        a = pooled([sample.unskewed_exponent() for sample in samples])
    pairs = list(zip(samples, a, strict=True))
    mean, sigma = np.stack([sample.mean_and_deviation(own) for sample, own in pairs], axis=1)
    return a, mean, sigma, pooled([sample.moment(own, 4) for sample, own in pairs])


def _upper(samples: list[_MonthlySample], pooled: Pool, a: Array | None) -> tuple[Array, ...]:
    """The same from the half above the median, which neither calms nor the lack of deep lulls
    can bias. a makes the bulk symmetric, and is raised if the upper half is lighter than
    Gaussian."""
    if a is None:
        a = np.maximum(
            pooled([sample.symmetric_exponent() for sample in samples]),
            pooled([sample.mesokurtic_exponent() for sample in samples]),
        )
    pairs = zip(samples, a, strict=True)
    mean, unit, second, fourth = np.stack([each.upper_moments(own) for each, own in pairs], axis=1)
    # Moments are pooled before their ratio is taken: one site's own kurtosis is biased low.
    second, fourth = pooled(second), pooled(fourth)
    return a, mean, mean * unit * np.sqrt(second), fourth / second**2


def _crossing_rates(
    observations: Observations, exponent: Array, mean: Array, sigma: Array
) -> tuple[list[Array], list[Array]]:
    """For each month: the standardised wind's upcrossings a step (site, level), and the mean
    square of its change over a step."""
    values, paired = observations.values[0], observations.rows_with_lag(1)
    month, rates, change = month_index(observations.day[paired]), [], []
    for i, m in enumerate(season_months(observations.hazard.season)):
        rows = paired[month == m]
        before, after = ((values[rows + lag] ** exponent[i] - mean[i]) / sigma[i] for lag in (0, 1))
        known = np.isfinite(before + after).sum(axis=0)
        if not (known > 1).any():
            raise CatmodError(
                "no two values are one step apart, so crossings cannot be counted. Raise "
                "[observations] `step_hours`, or state `anomalies`."
            )
        steps = np.where(known > 1, known, np.nan)
        rates.append(count_upcrossings(before, after, _LEVELS) / steps[:, None])
        change.append(np.nansum((after - before) ** 2, axis=0) / steps)
    return rates, change


def _fit_count(
    observed: Array, change: Array, kurtosis: Array, high: Array, estimator: Estimator
) -> Array:
    """N by the distance d_N between `observed` and expected crossings, (31) of the paper.

    Where `high`, only the high levels count, as the paper has it for negative skewness.
    """
    step = np.sqrt(-2 * np.log((1 - change / 2).clip(0.02, 1 - 1e-6))) / np.pi
    step = _STEP_RATIO ** np.rint(np.log(step) / np.log(_STEP_RATIO))
    candidates = np.append(0.0, _COUNTS)
    chosen = np.zeros(kurtosis.shape)
    for cell in np.ndindex(kurtosis.shape):
        used = (observed[cell] > 0) & ((_HIGH_LEVEL if high[cell] else -np.inf) <= _LEVELS)
        if kurtosis[cell] == 3 or not used.any():
            continue
        expected = np.array(
            [_expected(count, kurtosis.item(cell), step.item(cell)) for count in candidates]
        )
        distance = crossing_distance(observed[cell][used], expected[:, used])
        if estimator == "paper":  # the first local minimum
            chosen[cell] = candidates[np.argmax(np.diff(distance, append=np.inf) >= 0)]
        else:  # the kurtosis has already ruled out N = 0
            chosen[cell] = _COUNTS[distance[1:].argmin()]
    return chosen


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
