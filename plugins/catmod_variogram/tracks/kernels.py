"""The compiled loops along a track. Import this module only when it is needed."""

import numpy as np
from numba import njit

from catmod import Array

DECAY_PER_HOUR, BACKGROUND_MS = 0.095, 13.75
"""Kaplan and DeMaria's (1995) inland decay, towards 26.7 knots."""
RECOVERY_HOURS = 36.0
STEP_HOURS = 6
NODE_DEGREES = 2
WIND_CLASSES_MS = (13.0, 17.4, 25.0, 32.9)
TYPICAL_MS = 30.0
_KM_PER_DEGREE = 111.195
_WEAKEST_MS, _BRAKING_MS = 5.0, 15.0


@njit(cache=True)
def decayed(wind: float, hours: Array) -> Array:
    """The wind after some hours over land."""
    background = min(wind, BACKGROUND_MS)
    return background + (wind - background) * np.exp(-DECAY_PER_HOUR * hours)


@njit(cache=True)
def follow_land(hours: Array, wind: Array, land_before: Array, land_now: Array) -> Array:
    """The wind of a storm that now has another share of land under its core at each time.

    It gets back the decay that the old land caused and suffers that of the new, so the same
    land gives the same wind, and moving tracks about neither weakens nor strengthens the whole.
    """
    new = wind.copy()
    for i in range(1, hours.size):
        span, gap = hours[i] - hours[i - 1], new[i - 1] - wind[i - 1]
        spared = land_before[i] * max(wind[i - 1] - BACKGROUND_MS, 0.0)
        suffered = land_now[i] * max(new[i - 1] - BACKGROUND_MS, 0.0)
        at_sea = (1 - land_before[i]) * (1 - land_now[i])
        gap += span * (DECAY_PER_HOUR * (spared - suffered) - at_sea * gap / RECOVERY_HOURS)
        new[i] = max(wind[i] + gap, min(wind[i], new[i - 1], BACKGROUND_MS))
    return new


@njit(cache=True)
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

    `motion` is (node, component, 7): the terms of `generator.motion_terms`, then the scatter.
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
        degrees = STEP_HOURS * 3.6 / _KM_PER_DEGREE
        lon += now[0] * degrees / np.cos(np.radians(lat))
        lat = min(max(lat + now[1] * degrees, -89.0), 89.0)
    return path, nodes


@njit(cache=True)
def intensify(
    wind: float,
    ceiling: float,
    nodes: Array,
    land: Array,
    growth: Array,
    scatter: Array,
    lysis: Array,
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
        if chance[step] < lysis[node, kind]:
            return winds[: first + 1]
        x, g, s = np.log(wind / TYPICAL_MS), growth[node], scatter[node]
        at_sea = (
            g[0] + g[1] * x + g[2] * x * x + g[3] * trend + max(s[0] + s[1] * x, 0) * noise[step]
        )
        on_land = g[4] + g[5] * x + max(s[2], 0) * noise[step]
        if at_sea > 0:
            at_sea *= min((ceiling - wind) / _BRAKING_MS, 1.0)
        sea_hours = 0
        for hour in range(first + 1, first + STEP_HOURS + 1):
            wind *= np.exp((on_land if land[hour] else at_sea) / STEP_HOURS)
            winds[hour] = wind = min(max(wind, _WEAKEST_MS), ceiling)
            sea_hours += not land[hour]
        trend = np.log(wind / winds[first]) * sea_hours / STEP_HOURS
    return winds
