"""The significance tests behind verdicts: whether chance explains a model's miss."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from catmod.data.record import Array

if TYPE_CHECKING:
    from pandas import DataFrame

_BAND = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Some figures of the observed record, beside those of simulated records like it.

    Every figure is scaled by its own simulated spread, and the observed record's largest
    deviation is ranked among theirs. That allows for the figures' number and their dependence.

    `observed` has shape (figure,) and `simulated` (record, figure).
    `slack` is how much further a right model's record strays than the simulated ones
    do: √(1 + n / N) where records of n years are drawn from N. `resampled` has a row for each
    bootstrap resample of the observed record, if there are any.
    """

    observed: Array
    simulated: Array
    slack: float = 1.0
    resampled: Array | None = None

    def __getitem__(self, columns: Any) -> Self:
        resampled = None if self.resampled is None else self.resampled[:, columns]
        return type(self)(self.observed[columns], self.simulated[:, columns], self.slack, resampled)

    def root(self, degree: int) -> Self:
        """The figures' roots, for testing those that are skewed."""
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

    def table(self, labels: Mapping[str, Any], skewed: bool = False) -> "DataFrame":
        """A row for each figure: its `labels`, and both values with their 95% bands."""
        from pandas import DataFrame

        unknown = np.full((2, self.observed.size), np.nan)
        band = unknown if self.resampled is None else quantiles(self.resampled, _BAND)
        spread, centre = quantiles(self.simulated, _BAND), self._centre(skewed)
        observed = {"observed": self.observed, "lower": band[0], "upper": band[1]}
        simulated = {"simulated_lower": spread[0], "simulated_upper": spread[1]}
        return DataFrame({**labels, **observed, "simulated": centre, **simulated})

    def _centre(self, skewed: bool) -> Array:
        with _quietly():
            return (np.nanmedian if skewed else np.nanmean)(self.simulated, axis=0)


def max_test(sizes: Array) -> float:
    """The p-value of the largest of several statistics, with shape (record, statistic): the share
    of records whose largest is at least that of the first, which is the observed one."""
    largest = sizes.max(axis=1, initial=-np.inf)
    return float((largest >= largest[0] - 1e-9).mean())


def field_statistics(deviations: Array) -> Array:
    """Three statistics of each record for `max_test`, from `MonteCarlo.deviations` at many sites:
    a bias common to all, scatter about it, and one site far out. Stormy seasons move all sites
    together, which would hide the last two."""
    common = deviations.mean(axis=1, keepdims=True)
    rest = deviations - common
    faults = np.column_stack([common, np.sqrt((rest**2).mean(axis=1)), np.abs(rest).max(axis=1)])
    sizes = MonteCarlo(faults[0], faults[1:]).deviations()
    sizes[:, 0] = np.abs(sizes[:, 0])
    return sizes


def quantiles(samples: Array, shares: ArrayLike) -> Array:
    """Quantiles of each column, passing over NaN."""
    with _quietly():
        quantile = np.nanquantile if np.isnan(samples).any() else np.quantile
        return quantile(samples, np.asarray(shares), axis=0)


@contextmanager
def _quietly() -> Iterator[None]:
    """A figure that no record defines is NaN throughout, which is no cause for a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield
