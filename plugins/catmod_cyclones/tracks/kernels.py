"""The compiled loops along a track. Import this module only when it is needed."""

from typing import TypeAlias

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.jit import compiled

Vector: TypeAlias = tuple[float, float, float]

DECAY_PER_HOUR, BACKGROUND_MS = 0.095, 13.75
"""Kaplan and DeMaria's (1995) inland decay, towards 26.7 knots."""
RECOVERY_HOURS = 36.0
_MOST_GAIN = 1.05  # on its peak, for a storm that is spared land
STEP_HOURS = 6
NODE_DEGREES = 2
WIND_CLASSES_MS = (13.0, 17.4, 25.0, 32.9)
TYPICAL_MS = 30.0
YOUTH_STEPS = 8
_SINES, _COSINES = (f(np.radians(np.arange(15, 360, 30))) for f in (np.sin, np.cos))
_WEAKEST_MS, _BRAKING_MS = 5.0, 25.0


@compiled(fastmath=True)
def ring_share(mask: Array, lon: Array, lat: Array, degrees: float) -> Array:
    """The mean of a global mask at twelve points on a circle round each position."""
    rows, columns = mask.shape
    share = np.zeros(lon.size)
    for i in range(lon.size):
        east = degrees / max(np.cos(np.radians(lat[i])), 0.05)
        centre = (lon[i] + 180) % 360
        for k in range(_SINES.size):
            row = int((lat[i] + 90 + degrees * _COSINES[k]) * (rows / 180))
            column = int((centre + 360 + east * _SINES[k]) * (columns / 360)) - columns
            share[i] += mask[min(max(row, 0), rows - 1), column - columns * (column >= columns)]
    return share / _SINES.size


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
def wander(
    lon: float,
    lat: float,
    velocity: Array,
    season: float,
    node_at: Array,
    motion: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """Six-hourly positions (step, 2) and their nodes, until the storm leaves the nodes.

    `motion` is (node, component, 7): a constant, the last two steps' velocities, the time of
    year, and the scatter.
    """
    steps = noise.shape[0]
    path, nodes = np.empty((steps, 2)), np.empty(steps, np.int64)
    now, before, after = velocity.copy(), velocity.copy(), np.empty(2)
    for step in range(steps):
        node = node_at[int((lat + 90) // NODE_DEGREES), int((lon + 180) % 360 // NODE_DEGREES)]
        if node < 0:
            return path[:step], nodes[:step]
        path[step, 0], path[step, 1], nodes[step] = lon, lat, node
        if step:
            for axis in range(2):
                c = motion[node, axis]
                after[axis] = c[0] + c[1] * now[0] + c[2] * now[1] + c[3] * before[0]
                after[axis] += c[4] * before[1] + c[5] * season + c[6] * noise[step, axis]
            before[:], now[:] = now, after
        degrees = STEP_HOURS * 3.6 / KM_PER_DEGREE
        lon += now[0] * degrees / np.cos(np.radians(lat))
        lat = min(max(lat + now[1] * degrees, -89.0), 89.0)
    return path, nodes


@compiled()
def intensify(
    wind: float,
    ceiling: float,
    season: float,
    nodes: Array,
    land: Array,
    growth: Array,
    scatter: Array,
    lysis: Array,
    frailty: Array,
    noise: Array,
    chance: Array,
) -> Array:
    """Hourly winds until the storm ends, with the terms of `generator.growth_terms`."""
    winds = np.empty(land.size)
    winds[0], trend = wind, 0.0
    for step in range(nodes.size - 1):
        node, first = nodes[step], step * STEP_HOURS
        kind = len(WIND_CLASSES_MS) + 1 if land[first] else 0
        for edge in WIND_CLASSES_MS:
            kind += wind >= edge
        if chance[step] < lysis[node, kind] * frailty[min(step, frailty.size - 1)]:
            return winds[: first + 1]
        x, g, s = np.log(wind / TYPICAL_MS), growth[node], scatter[node]
        at_sea = g[0] + g[1] * x + g[2] * x * x + g[3] * trend + g[4] * np.exp(-step / YOUTH_STEPS)
        at_sea += g[5] * season**2 + max(s[0] + s[1] * x, 0) * noise[step]
        on_land = g[6] + g[7] * x + max(s[2], 0) * noise[step]
        if at_sea > 0:
            at_sea *= min((ceiling - wind) / _BRAKING_MS, 1.0)
        sea_hours = 0
        for hour in range(first + 1, first + STEP_HOURS + 1):
            wind *= np.exp((on_land if land[hour] else at_sea) / STEP_HOURS)
            winds[hour] = wind = min(max(wind, _WEAKEST_MS), ceiling)
            sea_hours += not land[hour]
        trend = np.log(wind / winds[first]) * sea_hours / STEP_HOURS
    return winds
