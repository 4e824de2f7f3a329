"""The compiled loops of Vecchia's approximation. Import this module only when it is needed.

Each point comes after its `neighbours`, which have shape (point, count).
"""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled

_TOGETHER = 32
_NEGLIGIBLE_SHARE = 1e-7


@compiled(fastmath=True, error_model="numpy")
def regress(
    points: Array, neighbours: Array, used: Array, table: Array, variance: float, least: float
) -> tuple[Array, Array]:
    """Each point's weights on its neighbours, and the variance left, which is `least` or more.

    `table` is as `_covariance` reads it. The point is factorised after its neighbours, so the last
    row of the Cholesky factor holds its regression.
    """
    weights, left = np.zeros(neighbours.shape), np.empty(len(points))
    factor = np.empty((neighbours.shape[1] + 1, neighbours.shape[1] + 1))
    for point in range(len(points)):
        count = used[point].sum()
        for i in range(count + 1):
            own, rest = neighbours[point, i] if i < count else point, variance
            for j in range(i):
                squared = 0.0
                for axis in range(points.shape[1]):
                    squared += (points[own, axis] - points[neighbours[point, j], axis]) ** 2
                factor[i, j] = _covariance(table, squared)
            for j in range(i):
                total = factor[i, j]
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                factor[i, j] = total / factor[j, j]
                rest -= factor[i, j] ** 2
            left[point] = max(rest, least)
            factor[i, i] = np.sqrt(left[point])
        for j in range(count - 1, -1, -1):
            total = factor[count, j]
            for k in range(j + 1, count):
                total -= factor[k, j] * weights[point, k]
            weights[point, j] = total / factor[j, j]
    return weights, left


@compiled(fastmath=True, inline="always")
def _covariance(table: Array, squared: float) -> float:
    """By cubic interpolation. `table` has ln of the first squared distance, the step in that
    logarithm, the covariance at 0, and then the covariance at each step."""
    if squared == 0:
        return float(table[2])
    place = max((np.log(squared) - table[0]) / table[1], 1.0)
    i, f = int(place) + 2, place - int(place)
    ends = f * (f - 1) * ((f + 1) * table[i + 3] - (f - 2) * table[i]) / 6
    return float(ends + (f + 1) * (f - 2) * ((f - 1) * table[i + 1] - f * table[i + 2]) / 2)


@compiled()
def depth_first(nearby: Array, neighbours: Array) -> Array:
    """The points in the order of `nearby`, except that each still comes after its neighbours."""
    order, path = np.zeros(nearby.size, np.intp), np.empty(nearby.size, np.intp)
    listed, count = np.zeros(nearby.size, np.bool_), 1
    listed[0] = True
    for point in nearby:
        path[0], depth = point, 0 if listed[point] else 1
        while depth:
            last = path[depth - 1]
            for earlier in neighbours[last]:
                if not listed[earlier]:
                    path[depth], depth = earlier, depth + 1
                    break
            else:
                order[count], listed[last] = last, True
                count, depth = count + 1, depth - 1
    return order


@compiled()
def ancestors(neighbours: Array, wanted: Array) -> Array:
    """In order, the `wanted` points and all on which their values depend."""
    needed = np.zeros(len(neighbours), np.bool_)
    needed[wanted] = True
    found, first = np.empty(needed.size, np.intp), needed.size
    for i in range(needed.size - 1, -1, -1):
        if needed[i]:
            first -= 1
            found[first] = i
            for k in range(neighbours.shape[1]):
                needed[np.uint32(neighbours[i, k])] = True
    return found[first:]


@compiled(fastmath=True)
def recurse(noise: Array, needed: Array, neighbours: Array, weights: Array, spread: Array) -> Array:
    """Each `needed` value in turn as a weighted sum of earlier ones, plus its noise.

    `noise` has a value for each of those. The rest of the field is not filled in.
    """
    field = np.empty(spread.size)
    field[0] = 0  # which stands in for the neighbours that the first few points lack
    for place, i in enumerate(needed):
        total = spread[i] * noise[place]
        for k in range(neighbours.shape[1]):
            total += weights[i, k] * field[np.uint32(neighbours[i, k])]
        field[i] = total
    return field


@compiled(fastmath=True)
def recursion_variances(nearby: Array, neighbours: Array, weights: Array, spread: Array) -> Array:
    """The variance of each value that `recurse` gives, by tracing it back to the noise.

    `nearby` lists the points with near ones together. Those share most of their ancestors, so
    several are traced at once.
    """
    variances, shares = np.empty(spread.size), np.zeros((spread.size, _TOGETHER))
    touched = np.zeros(spread.size, np.bool_)
    own, total = np.empty(_TOGETHER), np.empty(_TOGETHER)
    for first in range(0, spread.size, _TOGETHER):
        traced = nearby[first : first + _TOGETHER]
        for lane, point in enumerate(traced):
            shares[point, lane], touched[point] = 1.0, True
        total[:] = 0
        for j in range(traced.max(), -1, -1):
            if not touched[j]:
                continue
            size, touched[j] = 0.0, False
            for lane in range(own.size):
                own[lane], shares[j, lane] = shares[j, lane], 0.0
                total[lane] += (own[lane] * spread[j]) ** 2
                size += abs(own[lane])
            for k in range(neighbours.shape[1] if size > _NEGLIGIBLE_SHARE else 0):
                earlier, weight = np.uint32(neighbours[j, k]), weights[j, k]
                touched[earlier] |= weight != 0
                for lane in range(own.size):
                    shares[earlier, lane] += own[lane] * weight
        variances[traced] = total[: traced.size]
    return variances
