"""Vecchia's approximation: each point conditioned on its nearest neighbours among earlier ones.

It gives the likelihood of, and draws from, a Gaussian field on any number of scattered points in
time and memory that grow in proportion to them.
"""

from collections.abc import Callable

import numpy as np

from catmod.data.record import Array

JITTER = 1e-7
"""The share of white noise that keeps smooth models and coincident points factorisable."""
_CHUNK = 1000
_LEVELS = 20


class Vecchia:
    """The neighbours on which Vecchia's approximation conditions each point.

    Args:
        points: Cartesian coordinates with shape (point, axis).
        count: How many earlier points each one is conditioned on.

    Attributes:
        order: The points' indices, from coarse to fine.
        index: Each point's neighbours, with shape (point, count). Both axes refer to that order.
        used: Which places of `index` hold a neighbour, since the first few points have too few.
    """

    def __init__(self, points: Array, count: int) -> None:
        from scipy.spatial import KDTree

        self.order = _coarse_to_fine(points)
        self._points = points = points[self.order]
        self.index = np.zeros((len(points), count), np.int32)
        self.used = np.zeros(self.index.shape, bool)
        start = 1
        while start < len(points):
            stop = min(max(start + start // 4, 2 * count), len(points))
            found = KDTree(points[:stop]).query(points[start:stop], k=2 * count)[1]
            earlier = found < np.arange(start, stop)[:, None]
            best = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
            self.used[start:stop] = used = np.take_along_axis(earlier, best, axis=1)
            self.index[start:stop] = np.take_along_axis(found, best, axis=1) * used
            start = stop

    def regressions(
        self, covariance: Callable[[Array], Array], variance: float
    ) -> tuple[Array, Array]:
        """Regress each point on its neighbours.

        Args:
            covariance: A function of an array of distances, in the units of the points.
            variance: The variance at one point, with any nugget.

        Returns:
            The weights, with shape (point, count), and the standard deviation that is left at each
            point.
        """
        count = self.index.shape[1]
        weights, left = np.empty(self.index.shape), np.empty(len(self.index))
        first, second = np.triu_indices(count, 1)
        for start in range(0, len(left), _CHUNK):
            rows = slice(start, start + _CHUNK)
            used = self.used[rows]
            offset = (self._points[self.index[rows]] - self._points[rows, None]).transpose(2, 0, 1)
            apart = np.sqrt(sum((axis[:, first] - axis[:, second]) ** 2 for axis in offset))
            among = np.empty((len(used), count, count))
            between = covariance(apart) * (used[:, first] & used[:, second])
            among[:, first, second] = among[:, second, first] = between
            among[:, np.arange(count), np.arange(count)] = variance * (1 + JITTER)
            towards = covariance(np.sqrt((offset**2).sum(axis=0))) * used
            weights[rows] = np.linalg.solve(among, towards[..., None])[..., 0]
            left[rows] = variance * (1 + JITTER) - (weights[rows] * towards).sum(axis=1)
        return weights, np.sqrt(np.maximum(left, variance * JITTER))


def _coarse_to_fine(points: Array) -> Array:
    """At each halving of a lattice, one more point from every cell that has none yet."""
    shuffled = np.random.default_rng(0).permutation(len(points))
    unit = (points[shuffled] - points.min(axis=0)) / (np.ptp(points, axis=0).max() * 1.001 or 1)
    level_of = np.full(len(points), _LEVELS)
    for level in range(_LEVELS):
        cell = (unit * 2**level).astype(np.int64) @ (1 << (_LEVELS * np.arange(3)))
        # A cell's first point is also the first of its finer cell, so it keeps its place.
        firsts = np.unique(cell, return_index=True)[1]
        level_of[firsts] = np.minimum(level_of[firsts], level)
        if firsts.size == len(points):
            break
    return shuffled[np.argsort(level_of, kind="stable")]
