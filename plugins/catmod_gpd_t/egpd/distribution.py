"""The extended generalised Pareto distribution of Naveau et al. (2016).

P(Y ≤ y) = (1 - weight) · H(y)^κ + weight · H(y)^(ratio · κ), where H is a generalised Pareto
distribution from zero. Its scale and κ can stand in for each other, so neither makes a good map.
They are replaced by the `level` that is exceeded with the chance `RATE`, and H's `scale` there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catmod import Array

RATE = 0.02
_NEARLY_ZERO = 1e-12
_DEPTHS = np.linspace(-25, 4, 8000)


@dataclass(frozen=True, eq=False)
class ExtendedPareto:
    """What all sites share. A weight of 0 gives the paper's first model, a single power."""

    shape: float
    weight: float
    ratio: float

    def exceedance(self, value: Array, level: Array, scale: Array) -> Array:
        """P(Y > value). All arguments broadcast."""
        beyond = self._beyond(level, scale)
        with np.errstate(divide="ignore", over="ignore"):
            growth = np.maximum(self._shape / scale * (value - level), -1)
            tail = np.minimum(beyond * np.exp(np.log1p(growth) / -self._shape), 1)
            return self._mixed(np.log1p(-tail) * (self._depth_at_rate / np.log1p(-beyond)))

    def quantile(self, probability: Array, level: Array, scale: Array) -> Array:
        """The value that is exceeded with a probability."""
        beyond = self._beyond(level, scale)
        with np.errstate(divide="ignore"):
            tail = -np.expm1(self._depth(probability) / self._depth_at_rate * np.log1p(-beyond))
            return level + scale / self._shape * np.expm1(self._shape * np.log(beyond / tail))

    @property
    def _shape(self) -> float:
        return self.shape if abs(self.shape) > _NEARLY_ZERO else _NEARLY_ZERO

    def _beyond(self, level: Array, scale: Array) -> Array:
        """1 - H(level). Where a positive shape would take it past 0, κ is as good as infinite."""
        with np.errstate(divide="ignore", over="ignore"):
            power = np.log1p(np.maximum(-self._shape * level / scale, -1)) / self._shape
            return np.exp(power).clip(_NEARLY_ZERO, 1 - _NEARLY_ZERO)

    def _mixed(self, depth: Array) -> Array:
        """The exceedance probability at a depth, which is -κ log H."""
        return (self.weight - 1) * np.expm1(-depth) - self.weight * np.expm1(-self.ratio * depth)

    def _depth(self, probability: Array) -> Array:
        """The inverse of `_mixed`, as a tabled factor on that of a single power."""
        single = -np.log1p(-probability)
        return single * np.interp(np.log(single), *self._table)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        depth = np.exp(_DEPTHS)
        single = depth - np.log1p(self.weight * np.expm1((1 - self.ratio) * depth))
        return np.log(single), depth / single

    @cached_property
    def _depth_at_rate(self) -> float:
        """By Newton's method, which unlike the table is smooth in the parameters."""
        depth, weight, ratio = 0.0, self.weight, self.ratio
        for _ in range(8):
            slope = (1 - weight) * np.exp(-depth) + weight * ratio * np.exp(-ratio * depth)
            depth += float((RATE - self._mixed(np.asarray(depth))) / slope)
        return depth
