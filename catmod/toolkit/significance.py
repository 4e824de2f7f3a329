"""The significance tests behind verdicts: how far a model is from the record, and whether chance
explains it.

Each test gives a `RatioTest`, of which `catmod.Check.from_test` makes a verdict. Intervals are
95% ones, and tests are two-sided.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from catmod.core.data.record import Array

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = [
    "DOUBT_LEVEL",
    "FAIL_LEVEL",
    "LARGE_MISS_LEVEL",
    "MonteCarlo",
    "RatioTest",
    "field_statistics",
    "max_test",
    "normal_test",
    "poisson_interval",
    "poisson_test",
    "quantiles",
    "worst_of",
    "yearly_test",
]

FAIL_LEVEL = 0.001
"""The p-value at or below which a check fails. With some twenty checks, one or another fails a
right model under 1 time in 20."""
DOUBT_LEVEL = 0.005
"""The p-value at or below which a check that passes is doubtful."""
LARGE_MISS_LEVEL = 0.01
"""The p-value at or below which a check of several figures shows the worst, and not its usual one.
It decides no verdict."""
_BAND = (0.025, 0.975)
_DRAWS = 1999


@dataclass(frozen=True)
class RatioTest:
    """How far a model is from the record in one figure, and whether chance explains it.

    Attributes:
        ratio: The simulated figure over the observed one. It is infinite where the observed figure
            is zero, and NaN where both are.
        lower: The lower end of the ratio's 95% interval.
        upper: The upper end.
        p: The two-sided p-value.
    """

    ratio: float
    lower: float
    upper: float
    p: float


def yearly_test(
    observed: ArrayLike, simulated: ArrayLike, statistic: Callable[[Array], Any] = np.mean
) -> RatioTest:
    """A permutation test of a figure of independent years, such as a mean count or loss.

    The interval is from records of simulated years as long as the observed one. It and the p-value
    both allow for the sampling error of the simulated years.

    Args:
        observed: One value for each year of the record, empty years included.
        simulated: The same for each simulated year.
        statistic: The function that makes a figure of some years' values.

    Returns:
        The ratio of the two figures, with its interval and p-value.

    Example:
        ```python
        test = yearly_test(observed_counts, simulated_counts)
        check = catmod.Check.from_test("storm-counts", "Storms a year", test)
        ```
    """
    observed, simulated = np.asarray(observed, float), np.asarray(simulated, float)
    pool, rng = np.append(observed, simulated), np.random.default_rng(0)
    found = float(statistic(observed))
    shuffled, records = (
        np.array([statistic(rng.choice(years, observed.size, again)) for _ in range(_DRAWS)])
        for years, again in ((pool, False), (simulated, True))
    )
    tie = 1e-9 * abs(found)
    beyond = min((shuffled >= found - tie).sum(), (shuffled <= found + tie).sum())
    slack = np.sqrt(1 + observed.size / simulated.size)
    p = min(2 * (beyond + 1) / (_DRAWS + 1), 1)
    return _pivoted(found, float(statistic(simulated)), quantiles(records, _BAND), slack, p)


def poisson_test(observed: int, expected: float) -> RatioTest:
    """The exact test of a count of independent events.

    Args:
        observed: The count in the record.
        expected: The model's mean count in a record of that length.

    Returns:
        Expected over observed, with Garwood's interval and the p-value.
    """
    lower, upper = poisson_interval(observed)
    tail = min(
        scipy.special.pdtr(observed, expected),
        scipy.special.pdtrc(observed - 1, expected) if observed else 1,
    )
    return RatioTest(*_over(expected, np.array([observed, upper, lower])), min(2 * float(tail), 1))


def poisson_interval(count: ArrayLike) -> tuple[Array, Array]:
    """Garwood's 95% interval for the mean of a Poisson count.

    Args:
        count: One observed count, or an array of them.

    Returns:
        The lower and the upper ends.
    """
    count = np.asarray(count, float)
    lower = scipy.special.gammaincinv(np.maximum(count, 1e-9), _BAND[0])
    return lower, scipy.special.gammaincinv(count + 1, _BAND[1])


def normal_test(observed: float, simulated: float, log_error: float) -> RatioTest:
    """The z-test of two positive figures.

    Args:
        observed: The record's figure.
        simulated: The model's figure, in the same units.
        log_error: The standard error of the logarithm of their ratio. If it is small, it is the
            relative error.

    Returns:
        Their ratio, with its interval and p-value.
    """
    ratio, reach = float(simulated / observed), float(np.exp(1.96 * log_error))
    p = 2 * scipy.special.ndtr(-abs(np.log(ratio)) / max(log_error, 1e-12))
    return RatioTest(ratio, ratio / reach, ratio * reach, float(p))


def worst_of(tests: Sequence[RatioTest], headline: int = 0) -> tuple[int, RatioTest]:
    """Make one test of several, by Bonferroni's rule.

    Args:
        tests: The tests.
        headline: The index of the test whose ratio is shown if the whole is far from significance,
            since the worst of many ratios is large by chance alone. Near significance, the test
            with the least p-value is shown.

    Returns:
        The index of the test that is shown, and its ratio with the p-value of the whole.
    """
    worst = int(np.argmin([test.p for test in tests]))
    p = min(tests[worst].p * len(tests), 1)
    shown = worst if p <= LARGE_MISS_LEVEL else headline
    return shown, replace(tests[shown], p=p)


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Some figures of the observed record, beside those of simulated records like it.

    Every figure is scaled by its own simulated spread, and the observed record's largest deviation
    is ranked among theirs. That allows for the figures' number and their dependence.

    Attributes:
        observed: The record's figures, with shape (figure,).
        simulated: Those of the simulated records, with shape (record, figure). It takes 999 records
            to fail a model.
        slack: How much further a correct model's record strays than the simulated ones do. It is
            √(1 + n / N) where records of n years are drawn from N.
        resampled: A row for each bootstrap resample of the observed record, if there are any.
    """

    observed: Array
    simulated: Array
    slack: float = 1.0
    resampled: Array | None = None

    def __getitem__(self, columns: Any) -> Self:
        resampled = None if self.resampled is None else self.resampled[:, columns]
        return type(self)(self.observed[columns], self.simulated[:, columns], self.slack, resampled)

    def root(self, degree: int) -> Self:
        """The figures' roots of this `degree`, for testing those that are skewed."""
        power = 1 / degree
        return type(self)(self.observed**power, self.simulated**power, self.slack)

    def deviations(self) -> Array:
        """Each record's signed distance from the simulated median, the observed one first.

        The unit is half the way to the 95% limit on that side, as figures are skewed.
        """
        records = np.vstack([self.observed, self.simulated])
        low, middle, high = quantiles(records, [_BAND[0], 0.5, _BAND[1]])
        with _quietly():
            side = np.where(records > middle, high - middle, middle - low) / 2
            scaled = (records - middle) / np.maximum(side, np.nanstd(records, axis=0) / 2)
        scaled[0] /= self.slack
        scaled[:, np.isnan(self.observed)] = 0
        return np.nan_to_num(scaled)

    def distances(self) -> Array:
        """How far each record strays in each figure, either way."""
        return np.abs(self.deviations())

    def p_value(self) -> float:
        """The chance that a simulated record strays as far in some figure."""
        return max_test(self.distances())

    def worst(self) -> int:
        """The figure in which the observed record strays furthest."""
        return int(self.distances()[0].argmax())

    def test(self, figure: int = 0, p: float | None = None, skewed: bool = False) -> RatioTest:
        """The ratio of one figure, with the p-value of all the figures or else `p`.

        The simulated figure is the records' mean, or their median if it is `skewed`.
        """
        one = self[[figure]]
        band = quantiles(one.simulated[:, 0], _BAND)
        p = self.p_value() if p is None else p
        return _pivoted(one.observed[0], one._centre(skewed)[0], band, self.slack, p)

    def table(self, labels: Mapping[str, Any], skewed: bool = False) -> "DataFrame":
        """A row for each figure: its `labels`, both values with their 95% bands, and the ratio.

        The simulated figure is the records' mean, or their median if it is `skewed`.
        """
        from pandas import DataFrame

        unknown = np.full((2, self.observed.size), np.nan)
        band = unknown if self.resampled is None else quantiles(self.resampled, _BAND)
        spread, centre = quantiles(self.simulated, _BAND), self._centre(skewed)
        observed = {"observed": self.observed, "lower": band[0], "upper": band[1]}
        simulated = {"simulated_lower": spread[0], "simulated_upper": spread[1]}
        with _quietly():
            ratio = centre / self.observed
        return DataFrame({**labels, **observed, "simulated": centre, **simulated, "ratio": ratio})

    def _centre(self, skewed: bool) -> Array:
        with _quietly():
            return (np.nanmedian if skewed else np.nanmean)(self.simulated, axis=0)


def max_test(sizes: Array) -> float:
    """The Monte Carlo test of the largest of several statistics.

    Args:
        sizes: The statistics, with shape (record, statistic). The first record is the observed one.

    Returns:
        The p-value, which is the share of records whose largest is at least that of the first.
    """
    largest = sizes.max(axis=1, initial=-np.inf)
    return float((largest >= largest[0] - 1e-9).mean())


def field_statistics(deviations: Array) -> Array:
    """Sum up the misses at many sites in three statistics for `max_test`.

    They are a bias common to all sites, the scatter about it, and one site far out. Stormy seasons
    move all sites together, which would otherwise hide the last two.

    Args:
        deviations: The result of `MonteCarlo.deviations`, with one figure for each site.

    Returns:
        The statistics, with shape (record, 3).
    """
    common = deviations.mean(axis=1, keepdims=True)
    rest = deviations - common
    faults = np.column_stack([common, np.sqrt((rest**2).mean(axis=1)), np.abs(rest).max(axis=1)])
    sizes = MonteCarlo(faults[0], faults[1:]).deviations()
    sizes[:, 0] = np.abs(sizes[:, 0])
    return sizes


def quantiles(samples: Array, shares: ArrayLike) -> Array:
    """Quantiles of each column, passing over NaN.

    Args:
        samples: Values with shape (sample, column).
        shares: The probabilities, from 0 to 1.

    Returns:
        The quantiles, with shape (share, column).
    """
    with _quietly():
        quantile = np.nanquantile if np.isnan(samples).any() else np.quantile
        return quantile(samples, np.asarray(shares), axis=0)


def _pivoted(observed: float, simulated: float, band: Array, slack: float, p: float) -> RatioTest:
    """A record is to the truth as a simulated one is to the model. So the model over the truth
    ranges as the simulated records over the observed one do."""
    if simulated > 0 and band[0] >= 0:
        band = simulated * (band / simulated) ** slack
    ratio, *ends = _over([simulated, *band], observed)
    return RatioTest(ratio, min(*ends, ratio), max(*ends, ratio), float(p))


def _over(above: ArrayLike, below: ArrayLike) -> tuple[float, float, float]:
    """Three ratios. The second, a lower limit, is 0 where nothing is known of it."""
    with _quietly():
        ratio, lower, upper = np.divide(above, below).tolist()
    return ratio, 0.0 if np.isnan(lower) else lower, upper


@contextmanager
def _quietly() -> Iterator[None]:
    """A figure that no record defines is NaN throughout, which is no cause for a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield
