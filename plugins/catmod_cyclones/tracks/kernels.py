"""The compiled loops along a track. Import this module only when it is needed."""

from typing import TypeAlias

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM
from catmod.toolkit.jit import compiled

Vector: TypeAlias = tuple[float, float, float]

DECAY_PER_HOUR, BACKGROUND_MS = 0.095, 13.75
"""Kaplan and DeMaria's (1995) inland decay, towards 26.7 knots."""
RECOVERY_HOURS = 36.0
_MOST_GAIN = 1.05  # on its peak, for a storm that is spared land
_SAME_LANDFALL_KM = 250.0
_BEND_HOURS, _INLAND_HOURS = 24.0, 6.0  # the bend fades over these, before and after a landfall


def places(land: Array, lon: Array, lat: Array) -> tuple[Array, Array, Array]:
    """A track's Cartesian positions in km, whether each is on land as `terrain.is_land` has it,
    and the index of the last one at sea before each landfall."""
    centres, ashore = np.empty((lon.size, 3)), np.empty(lon.size, bool)
    _place(land, lon, lat, centres, ashore)
    return centres, ashore, (ashore[1:] > ashore[:-1]).nonzero()[0]


@compiled()
def _place(land: Array, lon: Array, lat: Array, centres: Array, ashore: Array) -> None:
    rows, columns = land.shape
    for i in range(lon.size):
        east, north = np.radians(lon[i]), np.radians(lat[i])
        level = EARTH_RADIUS_KM * np.cos(north)
        centres[i, 0], centres[i, 1] = level * np.cos(east), level * np.sin(east)
        centres[i, 2] = EARTH_RADIUS_KM * np.sin(north)
        row = min(max(int(np.floor((90 - lat[i]) * (rows // 180))), 0), rows - 1)
        ashore[i] = land[rows - 1 - row, int(np.floor((lon[i] + 180) * (rows // 180))) % columns]


@compiled(fastmath=True)
def rotated(
    centres: Array, pivot: int, east_km: float, north_km: float, clockwise: float
) -> tuple[Array, Array]:
    """The longitudes and latitudes of a track that is turned about one of its points, in radians,
    and then shifted. The motion is rigid, so the storm keeps its speed."""
    radius = np.sqrt((centres[pivot] ** 2).sum())
    x, y, z = centres[pivot, 0] / radius, centres[pivot, 1] / radius, centres[pivot, 2] / radius
    east, north = east_km / (radius * np.hypot(x, y)), north_km / (radius * np.hypot(x, y))
    shift = (y * north - x * z * east, -x * north - y * z * east, (x * x + y * y) * east)
    lon, lat = np.empty(len(centres)), np.empty(len(centres))
    for i in range(len(centres)):
        point = (centres[i, 0], centres[i, 1], centres[i, 2])
        point = _rodrigues(
            _rodrigues(point, (-clockwise * x, -clockwise * y, -clockwise * z)), shift
        )
        lon[i] = np.degrees(np.arctan2(point[1], point[0]))
        lat[i] = np.degrees(np.arctan2(point[2], np.hypot(point[0], point[1])))
        if i:
            lon[i] -= 360 * np.round((lon[i] - lon[i - 1]) / 360)
    return lon, lat


@compiled(fastmath=True, inline="always")
def _rodrigues(p: Vector, turn: Vector) -> Vector:
    """A point rotated about a vector by its length."""
    angle = np.sqrt(turn[0] ** 2 + turn[1] ** 2 + turn[2] ** 2) + 1e-12
    x, y, z = turn[0] / angle, turn[1] / angle, turn[2] / angle
    cos, sin = np.cos(angle), np.sin(angle)
    along = (1 - cos) * (x * p[0] + y * p[1] + z * p[2])
    return (
        cos * p[0] + sin * (y * p[2] - z * p[1]) + along * x,
        cos * p[1] + sin * (z * p[0] - x * p[2]) + along * y,
        cos * p[2] + sin * (x * p[1] - y * p[0]) + along * z,
    )


@compiled()
def follow_land(hours: Array, wind: Array, land_before: Array, land_now: Array) -> Array:
    """The wind of a storm that now has another share of land under its core at each time.

    It gets back the decay that the old land caused and suffers that of the new, so the same
    land gives the same wind, and moving tracks about neither weakens nor strengthens the whole.
    """
    new, most = wind.copy(), _MOST_GAIN * wind.max()
    for i in range(1, hours.size):
        span, gap = hours[i] - hours[i - 1], new[i - 1] - wind[i - 1]
        spared = land_before[i] * max(wind[i - 1] - BACKGROUND_MS, 0.0)
        suffered = land_now[i] * max(new[i - 1] - BACKGROUND_MS, 0.0)
        at_sea = (1 - land_before[i]) * (1 - land_now[i])
        gap += span * (DECAY_PER_HOUR * (spared - suffered) - at_sea * gap / RECOVERY_HOURS)
        new[i] = min(max(wind[i] + gap, min(wind[i], new[i - 1], BACKGROUND_MS)), most)
    return new


@compiled()
def keep_landfall_winds(
    hours: Array,
    old_centres: Array,
    old_wind: Array,
    old: Array,
    centres: Array,
    wind: Array,
    new: Array,
) -> Array:
    """The wind of a moved storm, bent so that it comes ashore as strong as it did in the record.

    `old` and `new` index the landfalls before and after the move. Best tracks often peak at a
    landfall, so a track that meets the coast earlier or later would come ashore weaker. The bend
    lifts no wind above that of the landfall.
    """
    recorded = np.full(hours.size, np.nan)
    for j in new:
        nearest = _SAME_LANDFALL_KM
        for i in old:
            km = np.sqrt(((centres[j] - old_centres[i]) ** 2).sum())
            if km < nearest and abs(hours[j] - hours[i]) <= _BEND_HOURS:
                nearest, recorded[j] = km, old_wind[i]
    paired = np.flatnonzero(np.isfinite(recorded))
    bent, times = wind.copy(), hours[paired]
    if paired.size:
        change = np.interp(hours, times, recorded[paired] / np.maximum(wind[paired], 1)) - 1
        most = np.interp(hours, times, recorded[paired])
        for k in range(hours.size):
            fade = 1.0
            for time in times:
                ahead = time - hours[k]
                fade = min(fade, max(ahead / _BEND_HOURS, -ahead / _INLAND_HOURS))
            bent[k] = min(wind[k] * (1 + change[k] * (1 - fade)), max(wind[k], most[k]))
    return bent
