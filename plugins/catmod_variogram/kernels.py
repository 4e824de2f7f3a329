"""The compiled loops over pairs. Import this module only when it is needed."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled

_LOOKUP = 1024


@compiled(fastmath=True)
def bin_pairs(
    points: Array,
    along: Array,
    values: Array,
    present: Array,
    edges: Array,
    radius: float,
    azimuth: float,
    least_cosine: float,
) -> Array:
    """For each bin: the number of pairs, their summed distance and summed squared difference.

    `points` is (3, point), sorted by the coordinate `along`. `values` and `present` are (point,
    field), both 0 in gaps. Points lie on a sphere of `radius`, or on a plane if that is 0. A
    pair counts if the cosine of its angle to `azimuth` is at least `least_cosine`.
    """
    x, y, z = points[0], points[1], points[2]
    bins, reach = edges.size - 1, edges[-1]
    totals = np.zeros((bins, 3))
    scale = _LOOKUP / reach
    first_bin = np.maximum(np.searchsorted(edges, np.arange(_LOOKUP + 1) / scale) - 2, 0)
    east, north = np.sin(azimuth), np.cos(azimuth)
    limit = reach * reach * (1 + 1e-9)
    squared = np.empty(x.size)
    near = np.empty(x.size, np.int64)
    for i in range(x.size):
        stop = np.searchsorted(along, along[i] + reach * (1 + 1e-9), side="right")
        count = 0
        for j in range(i + 1, stop):
            square = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2 + (z[j] - z[i]) ** 2
            squared[count], near[count] = square, j
            count += square <= limit
        for k in range(count):
            j = near[k]
            chord = np.sqrt(squared[k])
            distance = _arc(chord, radius) if radius > 0 else chord
            if distance > reach or (distance <= edges[0] and edges[0] > 0):
                continue
            if least_cosine > 0:
                dx, dy = x[j] - x[i], y[j] - y[i]
                if radius > 0:  # east and north at the pair's midpoint
                    mx, my, mz = x[j] + x[i], y[j] + y[i], z[j] + z[i]
                    level = max(np.sqrt(mx * mx + my * my), 1e-9)
                    dx = (mx * dy - my * dx) / level
                    dy = (z[j] - z[i]) * np.sqrt(level * level + mz * mz) / level
                if abs(dx * east + dy * north) < least_cosine * chord:
                    continue
            place = first_bin[int(distance * scale)]
            while distance > edges[place + 1]:
                place += 1
            pairs = total = 0.0
            for field in range(values.shape[1]):
                both = present[i, field] * present[j, field]
                pairs += both
                total += both * (values[i, field] - values[j, field]) ** 2
            totals[place, 0] += pairs
            totals[place, 1] += pairs * distance
            totals[place, 2] += total
    return totals


@compiled(fastmath=True, inline="always")
def _arc(chord: float, radius: float) -> float:
    half = chord / (2 * radius)
    if half > 0.1:
        return 2 * radius * np.arcsin(min(half, 1.0))
    s = half * half  # the series of arcsin, good to 2e-12 here
    return chord * (1 + s * (1 / 6 + s * (3 / 40 + s * (15 / 336 + s * 105 / 3456))))
