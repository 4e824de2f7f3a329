"""The compiled loops that sweep a Rankine vortex over the sites. Import this only when needed.

`sites` and `blocks` are as in `block_kernels`. Winds are compared as logarithms, so a site takes
one exponential in all.
"""

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE
from catmod.toolkit.jit import compiled
from catmod_cyclones.compiling import helper, kernel
from catmod_cyclones.wind.block_kernels import REACH_KM, apart, fill_gaps, square
from catmod_cyclones.wind.constants import (
    DECAY_KM,
    GALE_GRADIENT_MS,
    MOST_MOTION_ASYMMETRY,
    MOTION_SHARE,
    SEA_FACTOR,
)

_STEPS_PER_RMAX, _STEPS_PER_HOUR = 6, 2
_COVER = 1.5  # every nth moment reaches this many times n Rmax
_LONGEST_GAP_HOURS = 3.0
_MOTION_HOURS = 3.0  # as in `motion_ms`
_GROUP = 8
_NOWHERE = -1e9
_PEAK, _RMAX, _POWER, _RATE, _HOUR, _OUTER = 6, 7, 8, 9, 10, 11
_COLUMNS = 14
CALM = -200.0
"""ln of no wind: its exponential is 0 in float32."""


@kernel
def vortex_series(
    hours: Array, lon: Array, lat: Array, peak: Array, rmax: Array, profile: Array
) -> Array:
    """`RankineVortex.shaped` with the `motion_asymmetry` of `motion_ms`, a row for each field."""
    series, first, last = np.empty((6, hours.size)), np.intp(0), np.intp(0)
    for i in range(hours.size):
        first, last, u, v = motion(hours, lon, lat, i, first, last)
        limit = np.sqrt(u * u + v * v) * (MOTION_SHARE / MOST_MOTION_ASYMMETRY)
        scale = np.copysign(MOTION_SHARE, lat[i]) / max(SEA_FACTOR * peak[i], limit + 1e-9)
        decay, taper = profile[0, i], profile[1, i]
        series[0, i], series[1, i] = peak[i], rmax[i]
        series[2, i] = decay * (1 - taper) / np.log(1 + DECAY_KM / rmax[i])
        series[3, i] = decay * taper / DECAY_KM
        series[4, i], series[5, i] = profile[2, i] + v * scale, profile[3, i] - u * scale
    return series


@helper
def motion(
    hours: Array, lon: Array, lat: Array, i: int, first: int, last: int
) -> tuple[int, int, float, float]:
    """`motion_ms` at fix `i`, after the fixes at its ends, which are sought from those given."""
    before = max(hours[i] - _MOTION_HOURS, hours[0])
    after = min(hours[i] + _MOTION_HOURS, hours[-1])
    first, west, south = _position(hours, lon, lat, first, before)
    last, east, north = _position(hours, lon, lat, last, after)
    scale = KM_PER_DEGREE / 3.6 / max(after - before, 1e-6)
    return first, last, (east - west) * scale * np.cos(np.radians(lat[i])), (north - south) * scale


@helper
def _position(
    hours: Array, lon: Array, lat: Array, i: int, hour: float
) -> tuple[int, float, float]:
    """The last fix at or before a time, searching on from fix `i`, and the position then."""
    while i + 1 < hours.size and hours[i + 1] <= hour:
        i += 1
    j = min(i + 1, hours.size - 1)
    share = (hour - hours[i]) / max(hours[j] - hours[i], 1e-9)
    return i, lon[i] + share * (lon[j] - lon[i]), lat[i] + share * (lat[j] - lat[i])


@kernel
def moments(hours: Array, centres: Array, vortex: Array, outer: Array) -> Array:
    """The storm at moments at most Rmax / 6 and half an hour apart.

    `vortex` has as rows the series of a `RankineVortex`, and `outer` the part of its asymmetry
    that the radii give. A moment is its centre (3), its asymmetry as a vector (3), Vmax, Rmax, α,
    1 / L, its time, and that part as a vector (3).
    """
    rmax = vortex[1]
    fixes = np.empty((hours.size, _COLUMNS))
    progress = np.empty(hours.size)
    progress[0] = 0
    for i in range(hours.size):
        side = _tangent(centres[i], vortex[4, i], vortex[5, i])
        far = _tangent(centres[i], outer[0, i], outer[1, i])
        for axis in range(3):
            fixes[i, axis], fixes[i, 3 + axis] = centres[i, axis], side[axis]
            fixes[i, _OUTER + axis] = far[axis]
        for row in range(4):
            fixes[i, _PEAK + row] = vortex[row, i]
        fixes[i, _HOUR] = hours[i]
        if i:
            by_distance = apart(fixes, i - 1, i) * _STEPS_PER_RMAX / min(rmax[i], rmax[i - 1])
            by_time = (hours[i] - hours[i - 1]) * _STEPS_PER_HOUR
            progress[i] = progress[i - 1] + max(by_distance, by_time)
    result = np.empty((int(np.ceil(progress[-1])) + 1, _COLUMNS))
    i = 0
    for k in range(len(result) - 1):
        while progress[i + 1] <= k:
            i += 1
        share = (k - progress[i]) / (progress[i + 1] - progress[i])
        for column in range(_COLUMNS):
            result[k, column] = fixes[i, column] + share * (fixes[i + 1, column] - fixes[i, column])
    for column in range(_COLUMNS):
        result[-1, column] = fixes[-1, column]
    return result


@compiled(fastmath=True, error_model="numpy", inline="always")
def _tangent(centre: Array, east: float, north: float) -> tuple[float, float, float]:
    x, y, z = centre[0], centre[1], centre[2]
    level = np.sqrt(x * x + y * y)
    along, up = east / level, north / (level * EARTH_RADIUS_KM)
    return -x * z * up - y * along, x * along - y * z * up, level * level * up


@kernel
def sweep(
    steps: Array, sites: Array, blocks: Array, least: float, excess: float, peak: Array
) -> bool:
    """Raise `peak`, by block and site, to ln of the highest wind, and say whether any is in reach.

    Far from the centre the wind changes slowly, so fewer moments cover the farther sites. Peaks
    above `least` do not depend on it, and no site's peak depends on the other sites. `excess`
    is the `peak_excess`.
    """
    gaps = np.empty(blocks.shape[1], np.float32)
    near = np.empty(blocks.shape[1] + 1, np.int32)
    reach, cover = np.empty(_GROUP), np.empty(_GROUP)
    anchor, closest, reached = -1, 0.0, False
    for first in range(0, len(steps), _GROUP):
        count, widest = min(_GROUP, len(steps) - first), 0.0
        for j in range(count):
            cover[j] = _cover(steps, first + j)
            widest = max(widest, cover[j] + apart(steps, first, first + j))
        if anchor >= 0 and closest - apart(steps, anchor, first) > widest:
            continue
        anchor = first
        closest = fill_gaps(blocks, steps[first, 0], steps[first, 1], steps[first, 2], gaps)
        for j in range(count):
            reach[j] = _reach(steps, first + j, cover[j], least) + apart(steps, first, first + j)
        found = gaps.size
        # The widest moment comes first, so that each one narrows the list of blocks for the next.
        for turn in range(count):
            j = 0
            for other in range(1, count):
                j = other if reach[other] > reach[j] else j
            if closest > reach[j]:
                break
            listed, found = found, 0
            for i in range(listed):
                block = near[i] if turn else i
                near[found] = block
                found += gaps[block] <= reach[j]
            _raise(steps, first + j, cover[j], near[:found], sites, excess, peak)
            reach[j], reached = _NOWHERE, True
    return reached


@helper
def _cover(steps: Array, k: int) -> float:
    """How far from the centre this moment is used."""
    stride = k & -k
    if k == 0 or k + stride >= len(steps):
        return REACH_KM
    if steps[k + stride, _HOUR] - steps[k - stride, _HOUR] > _LONGEST_GAP_HOURS:
        return REACH_KM
    return min(_COVER * stride * steps[k, _RMAX], REACH_KM)


@helper
def _reach(steps: Array, k: int, cover: float, least: float) -> float:
    """`cover`, or a smaller radius beyond which even the strong side is below `least`."""
    peak, rmax, power, rate = steps[k, _PEAK], steps[k, _RMAX], steps[k, _POWER], steps[k, _RATE]
    if peak <= least:
        return _NOWHERE
    if cover < 4 * rmax or least <= 0:
        return cover
    # The fall is convex in ln r, so Newton's steps from outside stay outside.
    least = max(least, np.sqrt(least * min(peak, GALE_GRADIENT_MS)))
    allowed, radius = np.log(peak / least), cover
    for _ in range(2):
        excess = power * np.log(radius / rmax) + rate * (radius - rmax) - allowed
        if excess <= 0:
            break
        radius *= np.exp(-excess / (power + rate * radius))
    return radius


@helper
def _raise(
    steps: Array, k: int, cover: float, near: Array, sites: Array, excess: float, peak: Array
) -> None:
    """One moment's wind at the blocks `near`: in float32 and branchless, to vectorise."""
    f, step = np.float32, steps[k]
    x, y, z = f(step[0]), f(step[1]), f(step[2])
    side_x, side_y, side_z = f(step[3]), f(step[4]), f(step[5])
    far_x, far_y, far_z = f(step[_OUTER]), f(step[_OUTER + 1]), f(step[_OUTER + 2])
    top = f(np.log(step[_PEAK]) - np.sqrt(square(step[3], step[4], step[5])))
    rmax, per_rmax, edge = f(step[_RMAX]), f(1 / step[_RMAX]), f(cover)
    power, rate = f(step[_POWER]), f(step[_RATE])
    strongest, rounding = f(np.log(step[_PEAK])), f(excess * excess)
    gale = f(np.log(min(step[_PEAK], GALE_GRADIENT_MS)))
    for block in range(near.size):
        at = np.uint64(near[block])
        for i in range(np.uint64(sites.shape[2])):
            dx, dy, dz = sites[0, at, i] - x, sites[1, at, i] - y, sites[2, at, i] - z
            squared = square(dx, dy, dz) + f(1e-4)
            per_km = f(1) / np.sqrt(squared)
            radius = squared * per_km
            beyond = radius - rmax
            outside = power * _log(radius * per_rmax) + rate * beyond
            inside = f(0.5) * beyond * beyond * per_km * per_rmax
            side = (dx * side_x + dy * side_y + dz * side_z) * per_km
            radial = outside if beyond > 0 else inside
            wind = top + side - radial
            far = (dx * far_x + dy * far_y + dz * far_z) * per_km
            fall = max(strongest - wind + far * min(rmax * per_km, f(1)), radial)
            wind = strongest - np.sqrt(fall * fall + rounding) if rounding > 0 else wind
            wind = min(wind, wind + wind - gale)
            peak[at, i] = max(peak[at, i], wind if radius <= edge else f(CALM))


@compiled(fastmath=True, inline="always")
def _log(value: float) -> np.float32:
    """The natural logarithm of a positive float32, to 1e-4, in a form that vectorises."""
    f = np.float32
    bits = f(value).view(np.int32)
    m = np.int32(bits & 0x7FFFFF | 0x3F800000).view(np.float32) - f(1)
    rest = m * (f(0.9974489) + m * (f(-0.4712834) + m * (f(0.2256852) + m * f(-0.0587525))))
    return f(np.int32((bits >> 23) - 127)) * f(0.6931472) + rest
