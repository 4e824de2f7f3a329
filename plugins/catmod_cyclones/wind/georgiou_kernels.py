"""The compiled loops that sweep Georgiou's wind over the sites. Import this only when needed.

`sites` and `blocks` are as in `block_kernels`, but with the sites of all blocks on one axis.
"""

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM
from catmod.toolkit.jit import compiled
from catmod_cyclones.wind.block_kernels import REACH_KM, apart, fill_gaps, square
from catmod_cyclones.wind.georgiou import AIR_DENSITY, EARTH_ROTATION

_STEPS_PER_RMAX, _STEPS_PER_HOUR = 6, 2
_KNOTS_PER_RMAX = 64
_ROTATION = 2 * EARTH_ROTATION * 1000 / EARTH_RADIUS_KM  # times z and r in km, it is f·r in m/s
_ARC = 1 / (24 * EARTH_RADIUS_KM**2)  # an arc is its chord times 1 + this times the chord squared

# Holland's y·exp(−y), with y = (Rmax / r)^B, depends on t = B·ln(r / Rmax) alone.
_LEAST_T, _PER_T = -12.0, 128
_T = np.arange(_LEAST_T, 30, 1 / _PER_T)
_HOLLAND = np.exp(-_T - np.exp(-_T))
_LOG_RADIUS = np.log(np.arange(REACH_KM * _KNOTS_PER_RMAX + 3).clip(1) / _KNOTS_PER_RMAX)


@compiled(fastmath=True)
def moments(hours: Array, centres: Array, east_ms: Array, north_ms: Array, shape: Array) -> Array:
    """The storm at moments at most Rmax / 6 and half an hour apart.

    `shape` has the rows Rmax, B and Δp. A moment is its centre (3), its translation turned to
    the strong side (3), and those three.
    """
    fixes = np.empty((hours.size, 9))
    progress = np.zeros(hours.size)
    for i in range(hours.size):
        x, y, z = centres[i, 0], centres[i, 1], centres[i, 2]
        level = np.sqrt(x * x + y * y)
        sign = -1.0 if z < 0 else 1.0
        east, south = sign * north_ms[i] / level, sign * east_ms[i] / (level * EARTH_RADIUS_KM)
        right = (x * z * south - y * east, y * z * south + x * east, -level * level * south)
        for axis in range(3):
            fixes[i, axis], fixes[i, 3 + axis] = centres[i, axis], right[axis]
            fixes[i, 6 + axis] = shape[axis, i]
        if i:
            by_distance = (
                apart(fixes, i - 1, i) * _STEPS_PER_RMAX / min(shape[0, i], shape[0, i - 1])
            )
            by_time = (hours[i] - hours[i - 1]) * _STEPS_PER_HOUR
            progress[i] = progress[i - 1] + max(by_distance, by_time)
    result = np.empty((int(np.ceil(progress[-1])) + 1, 9))
    i = 0
    for k in range(len(result) - 1):
        while progress[i + 1] <= k:
            i += 1
        share = (k - progress[i]) / (progress[i + 1] - progress[i])
        for column in range(9):
            result[k, column] = fixes[i, column] + share * (fixes[i + 1, column] - fixes[i, column])
    result[-1] = fixes[-1]
    return result


@compiled(fastmath=True, error_model="numpy")
def sweep(steps: Array, sites: Array, blocks: Array, least: float, peak: Array) -> bool:
    """Raise `peak` to each site's highest gradient wind, and say whether any is within reach.

    Far from the centre the wind changes slowly. So every moment covers 2 Rmax, every second one
    4 Rmax, every fourth 8 Rmax, and every eighth the whole reach. Peaks above `least` do not
    depend on it.
    """
    profile = np.empty(_LOG_RADIUS.size, np.float32)
    gaps = np.empty(blocks.shape[1], np.float32)
    size = sites.shape[1] // gaps.size
    anchor, closest, reached = -1, 0.0, False
    for k in range(len(steps)):
        x, y, z, rmax = steps[k, 0], steps[k, 1], steps[k, 2], max(steps[k, 6], 1.0)
        travelled = apart(steps, max(anchor, 0), k)
        cover = (
            REACH_KM if k % 8 == 0 or k == len(steps) - 1 else min(2 * (k & -k) * rmax, REACH_KM)
        )
        if anchor >= 0 and closest - travelled > cover:
            continue
        anchor, closest = k, fill_gaps(blocks, x, y, z, gaps)
        if closest > cover:
            continue
        reached = True
        spacing = rmax / _KNOTS_PER_RMAX
        reach = _profile(steps[k], spacing, cover, least, profile)
        block = 0
        while block < gaps.size:
            first = block
            while block < gaps.size and gaps[block] <= reach:
                block += 1
            if block > first:
                _raise(steps[k], spacing, reach, profile, sites, first * size, block * size, peak)
            block += 1
    return reached


@compiled(fastmath=True, error_model="numpy")
def _profile(step: Array, spacing: float, cover: float, least: float, profile: Array) -> float:
    """Fill in the pressure term by radius, and give the radius at which it ends: `cover`, or
    where even the strong side is below `least`."""
    b, speed = step[7], np.sqrt(square(step[3], step[4], step[5]))
    scale = b * step[8] * 100 / AIR_DENSITY
    profile[0], knot = 0.0, 0
    while knot * spacing <= cover:
        knot += 1
        place = min(max((b * _LOG_RADIUS[knot] - _LEAST_T) * _PER_T, 0.0), _HOLLAND.size - 2.0)
        below = int(place)
        term = scale * (_HOLLAND[below] + (place - below) * (_HOLLAND[below + 1] - _HOLLAND[below]))
        profile[knot] = term
        radius = knot * spacing
        side = speed - _ROTATION * max(abs(step[2]) - radius, 0.0) * radius
        if knot > _KNOTS_PER_RMAX and term < least * (least - side):
            break
    profile[knot + 1] = profile[knot]
    return min(cover, knot * spacing)


@compiled(fastmath=True, error_model="numpy")
def _raise(
    step: Array,
    spacing: float,
    reach: float,
    profile: Array,
    sites: Array,
    start: int,
    stop: int,
    peak: Array,
) -> None:
    """Georgiou's wind at a run of sites, in float32 and without branches, for the vector unit."""
    f = np.float32
    x, y, z = f(step[0]), f(step[1]), f(step[2])
    right_x, right_y, right_z = f(step[3]), f(step[4]), f(step[5])
    per_km, edge = f(1 / spacing), f(reach)
    xs, ys, zs = sites[0, start:stop], sites[1, start:stop], sites[2, start:stop]
    best = peak[start:stop]
    for i in range(best.size):
        dx, dy, dz = xs[i] - x, ys[i] - y, zs[i] - z
        squared = square(dx, dy, dz)
        chord = np.sqrt(squared)
        radius = chord * (f(1) + squared * f(_ARC))
        place = min(radius, edge) * per_km
        below = np.uint32(place)
        low, high = profile[below], profile[below + np.uint32(1)]
        term = low + (place - f(below)) * (high - low)
        side = (dx * right_x + dy * right_y + dz * right_z) / (chord + f(0.01))
        half = f(0.5) * (side - f(_ROTATION) * abs(zs[i]) * radius)
        wind = (half + np.sqrt(half * half + term)) * f(radius <= edge)
        best[i] = max(best[i], wind)
