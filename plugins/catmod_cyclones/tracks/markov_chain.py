"""The generator's Markov chain, compiled. Import this module only when it is needed.

A course is a storm's hourly longitude, latitude and wind, as the three rows of one array.
"""

from typing import NamedTuple

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.jit import compiled
from catmod_cyclones.compiling import helper, kernel

# All of these give stored generators their meaning, and must not change.
STEP_HOURS = 6
NODE_DEGREES = 2
WIND_CLASSES_MS = (13.0, 17.4, 25.0, 32.9)
TYPICAL_MS = 30.0
YOUTH_STEPS = 8
HALF_SEASON_DAYS = 100.0
_MOST_STEPS = 130
_WEAKEST_MS = 5.0
_DEGREES_PER_MS = STEP_HOURS * 3.6 / KM_PER_DEGREE  # in a step
_AGEING = float(np.exp(-1 / YOUTH_STEPS))


class Chain(NamedTuple):
    """The arrays of a `TrackGenerator`, as the compiled loops take them."""

    land: Array
    node_at: Array
    cell_of: Array
    genesis_total: Array
    start: Array
    motion: Array
    growth: Array
    scatter: Array
    lysis: Array
    frailty: Array
    first_winds: Array
    motion_errors: Array
    growth_errors: Array
    peak_days: Array
    potential_ms: Array
    braking_ms: float
    lowering: Array


@kernel
def run(chain: Chain, rng: np.random.Generator) -> tuple[float, Array]:
    """`next_storm`, for Python to call."""
    return next_storm(chain, rng)


@helper
def next_storm(chain: Chain, rng: np.random.Generator) -> tuple[float, Array]:
    """One storm: its first day of the year, and its course until it ends or leaves the nodes.

    `chain.motion` is (node, component, 7): a constant, the last two steps' velocities, the time
    of year, and the scatter. `chain.growth` has the terms of `generator_fit.growth_terms`.
    """
    land, node_at, potential = chain.land, chain.node_at, chain.potential_ms
    c, g, s, lysis, frailty = chain.motion, chain.growth, chain.scatter, chain.lysis, chain.frailty
    motion_errors, growth_errors = chain.motion_errors, chain.growth_errors
    n, lon, lat = _genesis(chain.genesis_total, chain.cell_of, node_at.shape[1], land, rng)
    east = chain.start[n, 0, 0] + chain.start[n, 0, 1] * rng.standard_normal()
    north = chain.start[n, 1, 0] + chain.start[n, 1, 1] * rng.standard_normal()
    days = chain.start[n, 2, 0] + chain.start[n, 2, 1] * rng.standard_normal()
    day = (chain.peak_days[int(lat < 0)] + days) % 365
    season = min(max(days / HALF_SEASON_DAYS, -1.0), 1.0)
    bound = potential[n, month_of(day)]
    wind, trend, youth = min(_one_of(chain.first_winds, rng), bound), 0.0, 1.0
    course = np.empty((3, (_MOST_STEPS - 1) * STEP_HOURS + 1))
    course[0, 0], course[1, 0], course[2, 0] = lon, lat, wind
    ashore, east_before, north_before, last = is_ashore(land, lon, lat), east, north, 0
    for step in range(_MOST_STEPS - 1):
        kind = len(WIND_CLASSES_MS) + 1 if ashore else 0
        for edge in WIND_CLASSES_MS:
            kind += wind >= edge
        if rng.random() < lysis[n, kind] * frailty[min(step, frailty.size - 1)]:
            break
        if step:
            known = east, north, east_before, north_before, season
            east_before, north_before = east, north
            east = _speed(c, n, 0, known) + c[n, 0, 6] * _one_of(motion_errors, rng)
            north = _speed(c, n, 1, known) + c[n, 1, 6] * _one_of(motion_errors, rng)
        eastward = east * _DEGREES_PER_MS / np.cos(np.radians(lat))
        northward = min(max(lat + north * _DEGREES_PER_MS, -89.0), 89.0) - lat
        onward = node_of(node_at, lon + eastward, lat + northward)
        if onward < 0:
            break
        before, x, noise = wind, np.log(wind / TYPICAL_MS), _one_of(growth_errors, rng)
        at_sea = g[n, 0] + g[n, 1] * x + g[n, 2] * x * x + g[n, 3] * trend
        at_sea += g[n, 4] * youth + g[n, 5] * season**2 + max(s[n, 0] + s[n, 1] * x, 0) * noise
        on_land = g[n, 6] + g[n, 7] * x + max(s[n, 2], 0) * noise
        if at_sea > 0:
            at_sea *= min((bound - wind) / chain.braking_ms, 1.0)
        sea_factor, land_factor = np.exp(at_sea / STEP_HOURS), np.exp(on_land / STEP_HOURS)
        later = potential[onward, month_of(day + (last + STEP_HOURS) / 24)]
        sea_hours = 0
        for hour in range(1, STEP_HOURS + 1):
            share, last = hour / STEP_HOURS, last + 1
            course[0, last], course[1, last] = lon + share * eastward, lat + share * northward
            ashore = is_ashore(land, course[0, last], course[1, last])
            wind = max(wind * (land_factor if ashore else sea_factor), _WEAKEST_MS)
            course[2, last] = wind = min(wind, bound + share * (later - bound))
            sea_hours += not ashore
        trend, youth = np.log(wind / before) * sea_hours / STEP_HOURS, youth * _AGEING
        n, lon, lat, bound = onward, lon + eastward, lat + northward, later
    return day, course[:, : last + 1].copy()


@helper
def _genesis(
    total: Array, cell_of: Array, columns: int, land: Array, rng: np.random.Generator
) -> tuple[int, float, float]:
    """A node, and a point of its cell: one at sea, if any of 16 is."""
    node, high, drawn = 0, total.size, rng.random() * total[-1]
    while node < high:
        middle = (node + high) // 2
        node, high = (middle + 1, high) if total[middle] <= drawn else (node, middle)
    row, column = divmod(cell_of[node], columns)
    for _ in range(16):
        lon = (column + (0.001 + 0.998 * rng.random())) * NODE_DEGREES - 180
        lat = (row + (0.001 + 0.998 * rng.random())) * NODE_DEGREES - 90
        if not is_ashore(land, lon, lat):
            break
    return int(node), lon, lat


@compiled(inline="always")
def _speed(c: Array, n: int, a: int, known: tuple[float, float, float, float, float]) -> float:
    """The mean of one component of the next step's velocity."""
    total = c[n, a, 0]
    for k in range(5):
        total += c[n, a, k + 1] * known[k]
    return float(total)


@helper
def _one_of(values: Array, rng: np.random.Generator) -> float:
    return float(values[int(rng.random() * values.size)])


@helper
def node_of(node_at: Array, lon: float, lat: float) -> int:
    return int(node_at[int((lat + 90) / NODE_DEGREES), int((lon + 180) % 360 / NODE_DEGREES)])


@helper
def month_of(day: float) -> int:
    return int(day * (12 / 365)) % 12


@helper
def is_ashore(land: Array, lon: float, lat: float) -> bool:
    rows, columns = land.shape
    row = min(int((lat + 90) * (rows / 180)), rows - 1)
    return bool(land[row, np.uint32((lon + 1260) * (columns / 360)) % np.uint32(columns)])
