"""Rational functions that stand in for powers of a matrix whose spectrum lies in [1, bound]."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

from catmod import Array

_NEARLY_WHOLE = 1e-5
_HIGHEST_ORDER = 10
_MOST_SHIFTS = 40


@dataclass(frozen=True, eq=False)
class Rational:
    """x^-exponent ≈ scale · x^-whole · Π (x + zeros) / (x + poles), with zeros and poles > 0."""

    whole: int
    scale: float
    zeros: Array
    poles: Array

    @classmethod
    def of_order(cls, exponent: float, bound: float, order: int) -> Self:
        """The interpolant at Zolotarev's points, whose relative error is nearly the least.

        The points do not depend on the exponent, so the result is smooth in it.
        """
        whole = int(exponent)
        fraction = float(np.clip(exponent - whole, _NEARLY_WHOLE, 1 - _NEARLY_WHOLE))
        points = _zolotarev_points(bound, 2 * order + 1)
        support, test = points[::2], points[1::2]
        loewner = (test[:, None] ** -fraction - support**-fraction) / (test[:, None] - support)
        balance = support ** ((1 + fraction) / 2)
        loewner *= balance
        loewner /= np.abs(loewner).max(axis=1, keepdims=True)
        weights = linalg.svd(loewner)[2][-1] * balance
        zeros = _negated_roots(weights * support**-fraction, support)
        poles = _negated_roots(weights, support)
        middle = points[order]
        scale = middle**-fraction * np.prod((middle + poles) / (middle + zeros))
        return cls(whole, float(scale), zeros, poles)

    @classmethod
    def within(cls, exponent: float, bound: float, tolerance: float) -> Self:
        """The approximation of the lowest order whose relative error is below `tolerance`."""
        x = np.geomspace(1, bound, 400)
        best = cls(round(exponent), 1.0, np.empty(0), np.empty(0))
        for order in range(1, _HIGHEST_ORDER + 1):
            if np.abs(best(x) * x**exponent - 1).max() < tolerance:
                break
            best = cls.of_order(exponent, bound, order)
        return best

    def __call__(self, x: Array) -> Array:
        ratios = (x[:, None] + self.zeros) / (x[:, None] + self.poles)
        return self.scale * x**-self.whole * ratios.prod(axis=1)

    @property
    def residues(self) -> Array:
        """The partial fractions: this is x^-whole · (scale + Σ residues / (x + poles))."""
        gaps = self.poles - self.poles[:, None] + np.eye(self.poles.size)
        return self.scale * ((self.zeros - self.poles[:, None]) / gaps).prod(axis=1)


@dataclass(frozen=True, eq=False)
class ResolventSum:
    """Writes the square of a `Rational` as Σ weights / (x + shifts), with fixed shifts.

    Variances are the diagonal of that square, and the diagonal of a sparse matrix's inverse is
    cheap where that of its powers is not.
    """

    shifts: Array
    bound: float

    @classmethod
    def within(cls, rational: Rational, bound: float, tolerance: float) -> Self:
        """The fewest shifts with x · |error| below `tolerance`, which bounds the relative error
        of a variance to about as much."""
        x = np.geomspace(1, bound, 400)
        for count in range(8, _MOST_SHIFTS + 1, 4):
            spread = np.linspace(0, 1, count) ** 1.6
            found = cls(0.5 * (2 * bound) ** spread - 1, bound)
            error = (found.weights(rational) / (x[:, None] + found.shifts)).sum(axis=1)
            if np.abs((error - rational(x) ** 2) * x).max() < tolerance:
                break
        return found

    def weights(self, rational: Rational) -> Array:
        x = _zolotarev_points(self.bound, 200)
        design = x[:, None] / (x[:, None] + self.shifts)
        return linalg.lstsq(design, x * rational(x) ** 2, cond=1e-14)[0]


def _zolotarev_points(bound: float, count: int) -> Array:
    """Points of [1, bound], ascending: about evenly spread in log x, and closer at the ends."""
    argument = (np.arange(count) + 0.5) / count * special.ellipkm1(1 / bound)
    return special.ellipj(argument, 1 - 1 / bound)[2] ** -2


def _negated_roots(weights: Array, support: Array) -> Array:
    """The t > 0 at which Σ weights / (t + support) vanishes, by bisection in log t."""
    grid = np.geomspace(1e-12, 1e12 * support[-1], 1200)

    def sign(t: Array) -> Array:
        return (weights / (t[:, None] + support)).sum(axis=1) > 0

    signs = sign(grid)
    crossing = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = grid[crossing], grid[crossing + 1]
    for _ in range(50):
        middle = np.sqrt(low * high)
        same = sign(middle) == signs[crossing]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low
