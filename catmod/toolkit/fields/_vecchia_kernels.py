"""The compiled loops of Vecchia's approximation. Import this module only when it is needed.

Each point comes after its `neighbours`, which have shape (point, count).
"""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled

_kernel = compiled(fastmath=True, error_model="numpy", no_cfunc_wrapper=True)
LANES = 32
"""So many points are worked on at once, in the innermost loops, which the compiler vectorises."""
PIECE_BITS = 47
"""The bits of a float64 that lie within one piece of a covariance's table: 32 pieces an octave."""
_NEGLIGIBLE_SHARE = 1e-5


@_kernel
def regress(
    places: Array,
    cubics: Array,
    first_piece: int,
    at_zero: float,
    variance: float,
    least: float,
    factor: Array,
    out: Array,
) -> None:
    """Fill `out`, (group, count + 1, lane), with some points' weights on their neighbours, and then
    the variance that is left, which is `least` or more.

    `places` is (group, count + 1, 3, lane), with each point after its neighbours, so the last row
    of the Cholesky `factor` holds its regression. `cubics` gives the covariance in each piece of
    the squared distance.
    """
    count, last = places.shape[1] - 1, len(cubics) - 1
    for group in range(len(places)):
        at, found = places[group], out[group]
        for i in range(count + 1):
            for j in range(i + 1):
                entry = factor[i, j]
                for n in range(entry.size):
                    x, y, z = (
                        at[i, 0, n] - at[j, 0, n],
                        at[i, 1, n] - at[j, 1, n],
                        at[i, 2, n] - at[j, 2, n],
                    )
                    entry[n] = x * x + y * y + z * z
                for n in range(entry.size):
                    bits = np.float64(entry[n]).view(np.int64)
                    piece = (bits >> PIECE_BITS) - first_piece
                    k = np.uintp(0 if piece < 0 else last if piece > last else piece)
                    f = (bits & (1 << PIECE_BITS) - 1) / (1 << PIECE_BITS)
                    value = cubics[k, 0] + f * (
                        cubics[k, 1] + f * (cubics[k, 2] + f * cubics[k, 3])
                    )
                    entry[n] = value if bits else at_zero if j < i else variance
                for m in range(j):
                    for n in range(entry.size):
                        entry[n] -= factor[i, m, n] * factor[j, m, n]
                for n in range(entry.size if j < i else 0):
                    entry[n] *= factor[j, j, n]
            for n in range(factor.shape[2]):  # the diagonal is kept as its reciprocal
                found[count, n] = factor[i, i, n] if factor[i, i, n] > least else least
                factor[i, i, n] = 1 / np.sqrt(found[count, n])
        for j in range(count - 1, -1, -1):
            for n in range(factor.shape[2]):
                total = factor[count, j, n]
                for m in range(j + 1, count):
                    total -= factor[m, j, n] * found[m, n]
                found[j, n] = total * factor[j, j, n]


def depth_first(nearby: Array, neighbours: Array) -> Array:
    """The points in the order of `nearby`, except that each still comes after its neighbours."""
    order = np.zeros_like(nearby)
    _descend(nearby, neighbours, order, order.copy(), order.astype(bool))
    return order


@_kernel
def _descend(nearby: Array, neighbours: Array, order: Array, path: Array, listed: Array) -> None:
    listed[0], count = True, 1
    for point in nearby:
        path[0], depth = point, 0 if listed[point] else 1
        while depth:
            last = path[depth - 1]
            for k in range(neighbours.shape[1]):
                if not listed[neighbours[last, k]]:
                    path[depth], depth = neighbours[last, k], depth + 1
                    break
            else:
                order[count], listed[last] = last, True
                count, depth = count + 1, depth - 1


@_kernel
def mark_ancestors(neighbours: Array, needed: Array) -> None:
    """Add to the points that are `needed` all on which their values depend."""
    for i in range(needed.size - 1, -1, -1):
        if needed[i]:
            for k in range(neighbours.shape[1]):
                needed[np.uint32(neighbours[i, k])] = True


@_kernel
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


def recursion_variances(nearby: Array, neighbours: Array, weights: Array, spread: Array) -> Array:
    """The variance of each value that `recurse` gives, by tracing it back to the noise.

    `nearby` lists the points with near ones together. Those share most of their ancestors, so
    several are traced at once.
    """
    variances, touched = np.empty(spread.size), np.zeros((spread.size // 8 + 1, 8), bool)
    shares, own = np.zeros((spread.size, 2 * LANES), np.float32), np.empty(2 * LANES, np.float32)
    marks = touched.ravel(), touched.view(np.uint64).ravel()
    for first in range(0, spread.size, own.size):
        traced, total = nearby[first : first + own.size], np.zeros(own.size)
        shares[traced, np.arange(traced.size)], touched.flat[traced] = 1, True
        _trace(neighbours, weights, spread, shares, *marks, own, total)
        variances[traced] = total[: traced.size]
    return variances


@_kernel
def _trace(
    neighbours: Array,
    weights: Array,
    spread: Array,
    shares: Array,
    touched: Array,
    eights: Array,
    own: Array,
    total: Array,
) -> None:
    """Few points are `touched`, so they are sought by `eights`, a view of the same bytes."""
    for eight in range(eights.size - 1, -1, -1):
        if not eights[eight]:
            continue
        for point in range(8 * eight + 7, 8 * eight - 1, -1):
            j = np.uint32(point)
            if not touched[j]:
                continue
            size, touched[j] = np.float32(0), False
            for lane in range(own.size):
                own[lane], shares[j, lane] = shares[j, lane], 0
                total[lane] += (own[lane] * spread[j]) ** 2
                size += abs(own[lane])
            for k in range(neighbours.shape[1] if size > _NEGLIGIBLE_SHARE else 0):
                earlier, weight = np.uint32(neighbours[j, k]), np.float32(weights[j, k])
                touched[earlier] |= weight != 0
                for lane in range(own.size):
                    shares[earlier, lane] += own[lane] * weight
