"""The compiled search for sites near a storm. Import this module only when it is needed.

Positions are Cartesian, in km. `sites` has shape (axis, block, site), and a column of `blocks` is
a block's centre and radius.
"""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled
from catmod_cyclones.compiling import helper, kernel

REACH_KM = 1000.0
"""A storm gives no wind beyond this distance."""


@kernel
def within(centres: Array, sites: Array, blocks: Array, km: float) -> Array:
    """Whether each centre has a site within this distance."""
    near = np.empty(len(centres), np.bool_)
    gaps = np.empty(blocks.shape[1], np.float32)
    clear, last = 0.0, np.intp(0)
    for k in range(len(centres)):
        x, y, z = centres[k, 0], centres[k, 1], centres[k, 2]
        clear -= apart(centres, max(k - 1, 0), k)
        near[k] = False
        if clear > km:
            continue
        near[k] = _holds(sites, last, x, y, z, km)
        if near[k]:
            continue
        clear = fill_gaps(blocks, x, y, z, gaps)
        if clear <= km:
            for block in range(gaps.size):
                last = np.intp(block) if gaps[block] < gaps[last] else last
            near[k] = _holds(sites, last, x, y, z, km)
            for block in range(0 if near[k] else gaps.size):
                near[k] = near[k] or (gaps[block] <= km and _holds(sites, block, x, y, z, km))
    return near


def above(values: Array, place: Array, least: Array) -> tuple[Array, Array]:
    """The sites whose value, which is at their `place`, is above their `least`; and its value."""
    site, kept = np.empty(place.size, np.intp), np.empty(place.size, np.float32)
    count = _list_above(values, place, least, site, kept)
    return site[:count].copy(), kept[:count].copy()


@kernel
def _list_above(values: Array, place: Array, least: Array, site: Array, kept: Array) -> int:
    count = 0
    for i in range(place.size):
        site[count], kept[count] = i, values[place[i]]
        count += kept[count] > least[i]
    return count


@helper
def _holds(sites: Array, block: int, x: float, y: float, z: float, km: float) -> bool:
    found = False
    for i in range(sites.shape[2]):
        dx, dy, dz = sites[0, block, i] - x, sites[1, block, i] - y, sites[2, block, i] - z
        found |= square(dx, dy, dz) <= km * km
    return found


@helper
def fill_gaps(blocks: Array, x: float, y: float, z: float, gaps: Array) -> float:
    """Fill in the distance from a point to the edge of each block, and give the least."""
    cx, cy, cz = np.float32(x), np.float32(y), np.float32(z)
    metres = np.int32(2**30)  # a minimum of integers is vectorised, and one of floats is not
    for t in range(gaps.size):
        to_centre = np.sqrt(square(blocks[0, t] - cx, blocks[1, t] - cy, blocks[2, t] - cz))
        gaps[t] = to_centre - blocks[3, t]
        metres = min(metres, np.int32(gaps[t] * np.float32(1000)))
    return float(metres - 1) / 1000


@compiled(fastmath=True, inline="always")
def apart(rows: Array, a: int, b: int) -> float:
    """The distance between two rows that begin with a position."""
    dx, dy, dz = rows[a, 0] - rows[b, 0], rows[a, 1] - rows[b, 1], rows[a, 2] - rows[b, 2]
    return np.sqrt(square(dx, dy, dz))


@compiled(fastmath=True, inline="always")
def square(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z
