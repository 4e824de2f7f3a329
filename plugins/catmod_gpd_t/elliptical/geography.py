"""How the dependence varies over the map: a deformation of it, and a surface for the nugget.

Each is a weighted sum of Gaussian bumps on a lattice of knots, so far from every station the map
is undeformed and the nugget is the usual one. The deformation (Sampson and Guttorp 1992) is not
that sum itself, which could fold. The sum is a current, which carries each point along in small
steps. No step can bring two points together, so neither can all of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from catmod import Array, Record
from catmod.toolkit.neighbours import k_nearest

LARGEST_WEIGHTS = np.array([1.5, 1.5, 5.0])
"""With these, the current's gradient is under 10 everywhere, and so a step's is under 1."""
_STEPS = 12
_WIDTH = 0.7  # of a bump, in spacings of the knots
_SPACINGS_ACROSS = (2, 9)
_POINTS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Places:
    """Points in km on the `flat` map and on the `deformed` one, with east and north on the last
    axis. At each, the nugget's odds are the usual ones times exp(`log_odds`)."""

    flat: Array
    deformed: Array
    log_odds: Array

    def __getitem__(self, index: ArrayLike) -> Self:
        index = np.asarray(index)
        return type(self)(self.flat[index], self.deformed[index], self.log_odds[index])

    def nugget(self, usual: float) -> Array:
        odds = usual * np.exp(self.log_odds)
        return odds / (odds + (1 - usual))


class Geography(Record):
    """`knots` are in km on the flat map. `weights` has a row for each: the current east and north,
    in widths of a bump, and the logarithm of the nugget's odds. `flexibility` is the prior standard
    deviation of the current's weights with which they were fitted."""

    knots: Array
    width_km: float
    weights: Array
    flexibility: float = 0.0

    @classmethod
    def over(cls, points: Array) -> Self:
        """With knots among these points, about one for every five, and no variation yet."""
        low, extent = points.min(axis=0), np.ptp(points, axis=0)
        spacing = max(extent.max(), 1.0) / np.clip(np.sqrt(len(points)) / 2, *_SPACINGS_ACROSS)
        axes = [(np.arange(n) - (n - 1) / 2) * spacing for n in np.ceil(extent / spacing) + 1]
        knots = low + extent / 2 + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        knots = knots[k_nearest(points, knots, 1)[0].ravel() < spacing]
        return cls(knots=knots, width_km=_WIDTH * spacing, weights=np.zeros((len(knots), 3)))

    def places(self, points: Array) -> Places:
        pieces = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        log_odds = np.concatenate([self._bumps(piece) @ self.weights[:, 2] for piece in pieces])
        return Places(points, np.concatenate([self._carried(piece) for piece in pieces]), log_odds)

    def stretches(self, points: Array) -> Array:
        """The length on the deformed map of a km at each point: the root of the change of area."""
        here, east, north = (
            self._carried(points + step) for step in np.array([[0, 0], *np.eye(2)])
        )
        return np.sqrt(np.linalg.det(np.stack([east - here, north - here], axis=1)))

    def jacobian(self, points: Array) -> Array:
        """The derivatives of the points' deformed east, north and log odds by the weights, with
        shape (point, 3, knot, 3)."""
        count = len(points)
        result = np.zeros((count, 3, *self.weights.shape))
        result[:, 2, :, 2] = self._bumps(points)
        moved = np.zeros((count, 2, len(self.knots), 2))
        for _ in range(_STEPS):
            step = self._bumps(points) * (self.width_km / _STEPS)
            slopes = step[..., None] * (self.knots - points[:, None]) / self.width_km**2
            gradient = self.weights[:, :2].T @ slopes
            moved += (gradient @ moved.reshape(count, 2, -1)).reshape(moved.shape)
            moved[:, 0, :, 0] += step
            moved[:, 1, :, 1] += step
            points = points + step @ self.weights[:, :2]
        result[:, :2, :, :2] = moved
        return result

    def _carried(self, points: Array) -> Array:
        for _ in range(_STEPS):
            points = points + self._bumps(points) @ self.weights[:, :2] * (self.width_km / _STEPS)
        return points

    def _bumps(self, points: Array) -> Array:
        east, north = (points[:, axis, None] - self.knots[:, axis] for axis in range(2))
        return np.exp((east**2 + north**2) / (-2 * self.width_km**2))
