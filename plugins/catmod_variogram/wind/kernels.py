"""The compiled loop that sweeps a storm over the sites. Import it only when it is needed."""

import numpy as np
from numba import njit

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM
from catmod_variogram.wind.georgiou import AIR_DENSITY, EARTH_ROTATION

REACH_KM = 1000.0
"""A storm gives no wind beyond this distance."""
_KNOTS_PER_RMAX = 24
_MARGIN_KM = 200.0


@njit(cache=True, fastmath=True)
def sweep(
    steps: Array, sites: Array, tiles: Array, offsets: Array, least: float, peak: Array
) -> bool:
    """Raise `peak` to each site's highest gradient wind, and say whether any is within reach.

    A step is its centre (3, in km), its translation turned to the strong side (3), Rmax, B, Δp
    and the radius that it covers. A tile is its centre and radius, and holds `sites[offsets[i]]`
    up to the next offset. Peaks are right where they exceed `least`, whatever that is.
    """
    profile = np.empty(int(REACH_KM * _KNOTS_PER_RMAX / steps[:, 6].min()) + 3)
    nearby = np.empty(len(tiles), np.int64)
    count, anchor, reached = 0, -1, False
    rotation = 2 * EARTH_ROTATION * 1000 / EARTH_RADIUS_KM
    for k in range(len(steps)):
        x, y, z, right_x, right_y, right_z, rmax, b, deficit, cover = steps[k]
        if anchor < 0 or _square(steps[anchor], x, y, z) > _MARGIN_KM**2:
            anchor, count = k, 0
            for tile in range(len(tiles)):
                nearby[count] = tile
                count += (
                    _square(tiles[tile], x, y, z) < (REACH_KM + _MARGIN_KM + tiles[tile, 3]) ** 2
                )
        if count == 0:
            continue
        reached = True

        # The pressure term by radius, out to where even the strong side is below `least`.
        spacing, speed = rmax / _KNOTS_PER_RMAX, np.sqrt(right_x**2 + right_y**2 + right_z**2)
        profile[0], knot = 0.0, 0
        while knot * spacing <= cover:
            knot += 1
            radius = knot * spacing
            ratio = (_KNOTS_PER_RMAX / knot) ** b
            profile[knot] = b * deficit * 100 / AIR_DENSITY * ratio * np.exp(-ratio)
            half = (speed - rotation * max(abs(z) - radius, 0.0) * radius) / 2
            if knot > _KNOTS_PER_RMAX and half + np.sqrt(half * half + profile[knot]) < least:
                break
        reach = min(cover, (knot - 1e-6) * spacing)

        for tile in nearby[:count]:
            if _square(tiles[tile], x, y, z) > (reach + tiles[tile, 3]) ** 2:
                continue
            for i in range(offsets[tile], offsets[tile + 1]):
                dx, dy, dz = sites[i, 0] - x, sites[i, 1] - y, sites[i, 2] - z
                square = dx * dx + dy * dy + dz * dz
                chord = np.sqrt(square)
                radius = chord * (1 + square / (24 * EARTH_RADIUS_KM**2))
                if radius > reach:
                    continue
                place = radius / spacing
                below = int(place)
                term = profile[below] + (place - below) * (profile[below + 1] - profile[below])
                side = (dx * right_x + dy * right_y + dz * right_z) / (chord + 1e-6)
                half = (side - rotation * abs(sites[i, 2]) * radius) / 2
                peak[i] = max(peak[i], half + np.sqrt(half * half + term))
    return reached


@njit(cache=True, fastmath=True, inline="always")
def _square(point: Array, x: float, y: float, z: float) -> float:
    return (point[0] - x) ** 2 + (point[1] - y) ** 2 + (point[2] - z) ** 2
