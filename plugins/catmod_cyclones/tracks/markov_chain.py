"""The generator's Markov chain and its calibration, compiled. Import this only when it is needed.

A course is a storm's hourly longitude, latitude and wind, as the three rows of one array.
"""

from typing import NamedTuple

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.jit import compiled
from catmod_cyclones.tracks.map_kernels import stretch

# All of these give stored generators their meaning, and must not change.
STEP_HOURS = 6
NODE_DEGREES = 2
WIND_CLASSES_MS = (13.0, 17.4, 25.0, 32.9)
TYPICAL_MS = 30.0
YOUTH_STEPS = 8
HALF_SEASON_DAYS = 100.0
KNOTS, FIRST_KNOT_MS, KNOT_STEP_MS = 8, 18.0, 8.0
"""The winds at which the calibration has a coefficient: 18, 26, ... 74 m/s."""
CELLS_PER_DEGREE = 1.25
ROWS, COLUMNS = int(180 * CELLS_PER_DEGREE) + 1, int(360 * CELLS_PER_DEGREE)
LATTICE_TERMS = ROWS * COLUMNS * KNOTS
FIRST_MONTH_TERM = 2 * LATTICE_TERMS + KNOTS
TERMS = FIRST_MONTH_TERM + 12 + KNOTS
_MOST_STEPS = 130
_WEAKEST_MS = 5.0
_SEA_HOURS = 6  # before a landfall counts as another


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


@compiled()
def accepted_course(
    chain: Chain, terms: Array, tail: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """The first run of the chain that the calibration accepts, with its wind's `tail` stretched."""
    while True:
        day, course = run(chain, rng)
        if rng.random() < _acceptance(day, course, chain.land, terms):
            _stretch(chain, tail, day, course)
            return day, course


@compiled()
def _stretch(chain: Chain, tail: Array, day: float, course: Array) -> None:
    bound = np.empty(course.shape[1])
    for i in range(bound.size):
        step = i - i % STEP_HOURS
        node = _node(chain.node_at, course[0, step], course[1, step])
        bound[i] = chain.potential_ms[node, _month(day + step / 24)]
    stretch(tail, course, bound)


@compiled()
def weighted_courses(
    chain: Chain, terms: Array, tail: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A sample from so many runs: their courses joined end to end, where each ends, and the share
    of all accepted storms that each stands for. Strong storms are sampled most densely."""
    courses = np.empty((3, count * 40), np.float32)
    ends, shares = np.empty(count, np.int64), np.empty(count)
    kept, used, total = 0, 0, 0.0
    for _ in range(count):
        day, course = run(chain, rng)
        accepted = _acceptance(day, course, chain.land, terms)
        total += accepted
        chance = min(3 * accepted * min(course[2].max() / 55, 1.0) ** 3, 1.0)
        if used + course.shape[1] > courses.shape[1]:
            break
        if rng.random() < chance:
            _stretch(chain, tail, day, course)
            for i in range(course.shape[1]):
                for row in range(3):
                    courses[row, used + i] = course[row, i]
            used += course.shape[1]
            ends[kept], shares[kept] = used, accepted / chance
            kept += 1
    return courses[:, :used].copy(), ends[:kept], shares[:kept] / total


@compiled()
def _acceptance(day: float, course: Array, land: Array, terms: Array) -> float:
    index, amount = exposure(day, course, land)
    score = 0.0
    for k in range(index.size):
        score += terms[index[k]] * amount[k]
    return float(1 / (1 + np.exp(-score)))


@compiled()
def run(chain: Chain, rng: np.random.Generator) -> tuple[float, Array]:
    """One storm: its first day of the year, and its course."""
    total = chain.genesis_total
    node = np.searchsorted(total, rng.random() * total[-1], side="right")
    row, column = divmod(chain.cell_of[node], chain.node_at.shape[1])
    places = rng.uniform(0.001, 0.999, (2, 16))
    for k in range(17):  # a point of the cell that is at sea, or else the first
        lon = (column + places[0, k % 16]) * NODE_DEGREES - 180
        lat = (row + places[1, k % 16]) * NODE_DEGREES - 90
        if not _on_land(chain.land, lon, lat):
            break
    first = chain.start[node, :, 0] + chain.start[node, :, 1] * rng.standard_normal(3)
    day = (chain.peak_days[int(lat < 0)] + first[2]) % 365
    season = min(max(first[2] / HALF_SEASON_DAYS, -1.0), 1.0)
    path, nodes = _path(chain, lon, lat, first[0], first[1], season, rng)
    return day, _course(chain, day, season, path, nodes, rng)


@compiled()
def _path(
    chain: Chain,
    lon: float,
    lat: float,
    east: float,
    north: float,
    season: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Six-hourly positions (step, 2) and their nodes, until the storm leaves the nodes.

    `chain.motion` is (node, component, 7): a constant, the last two steps' velocities, the time
    of year, and the scatter.
    """
    c, errors = chain.motion, chain.motion_errors
    drawn = rng.integers(0, errors.size, 2 * _MOST_STEPS)
    path, nodes = np.empty((_MOST_STEPS, 2)), np.empty(_MOST_STEPS, np.int64)
    east_before, north_before, new = east, north, np.empty(2)
    degrees = STEP_HOURS * 3.6 / KM_PER_DEGREE
    for step in range(_MOST_STEPS):
        n = _node(chain.node_at, lon, lat)
        if n < 0:
            return path[:step], nodes[:step]
        path[step, 0], path[step, 1], nodes[step] = lon, lat, n
        if step:
            for a in range(2):
                new[a] = c[n, a, 0] + c[n, a, 1] * east + c[n, a, 2] * north
                new[a] += c[n, a, 3] * east_before + c[n, a, 4] * north_before
                new[a] += c[n, a, 5] * season + c[n, a, 6] * errors[drawn[2 * step + a]]
            east_before, north_before, east, north = east, north, new[0], new[1]
        lon += east * degrees / np.cos(np.radians(lat))
        lat = min(max(lat + north * degrees, -89.0), 89.0)
    return path, nodes


@compiled()
def _course(
    chain: Chain, day: float, season: float, path: Array, nodes: Array, rng: np.random.Generator
) -> Array:
    """The storm along a path until it ends, with the terms of `generator_fit.growth_terms`."""
    land, g, s, potential = chain.land, chain.growth, chain.scatter, chain.potential_ms
    wind = chain.first_winds[rng.integers(0, chain.first_winds.size)]
    drawn, chance = rng.integers(0, chain.growth_errors.size, nodes.size), rng.random(nodes.size)
    course = np.empty((3, (nodes.size - 1) * STEP_HOURS + 1))
    bound = potential[nodes[0], _month(day)]
    wind, trend = min(wind, bound), 0.0
    course[0, 0], course[1, 0], course[2, 0] = path[0, 0], path[0, 1], wind
    ashore = _on_land(land, path[0, 0], path[0, 1])
    for step in range(nodes.size - 1):
        n, first = nodes[step], step * STEP_HOURS
        kind = len(WIND_CLASSES_MS) + 1 if ashore else 0
        for edge in WIND_CLASSES_MS:
            kind += wind >= edge
        if chance[step] < chain.lysis[n, kind] * chain.frailty[min(step, chain.frailty.size - 1)]:
            return course[:, : first + 1].copy()
        x, noise = np.log(wind / TYPICAL_MS), chain.growth_errors[drawn[step]]
        at_sea = g[n, 0] + g[n, 1] * x + g[n, 2] * x * x + g[n, 3] * trend
        at_sea += g[n, 4] * np.exp(-step / YOUTH_STEPS) + g[n, 5] * season**2
        at_sea += max(s[n, 0] + s[n, 1] * x, 0) * noise
        on_land = g[n, 6] + g[n, 7] * x + max(s[n, 2], 0) * noise
        if at_sea > 0:
            at_sea *= min((bound - wind) / chain.braking_ms, 1.0)
        factors = np.exp(at_sea / STEP_HOURS), np.exp(on_land / STEP_HOURS)
        later = potential[nodes[step + 1], _month(day + (first + STEP_HOURS) / 24)]
        sea_hours = 0
        for hour in range(1, STEP_HOURS + 1):
            share = hour / STEP_HOURS
            lon = path[step, 0] + share * (path[step + 1, 0] - path[step, 0])
            lat = path[step, 1] + share * (path[step + 1, 1] - path[step, 1])
            ashore = _on_land(land, lon, lat)
            wind = min(
                max(wind * factors[int(ashore)], _WEAKEST_MS), bound + share * (later - bound)
            )
            course[0, first + hour], course[1, first + hour] = lon, lat
            course[2, first + hour] = wind
            sea_hours += not ashore
        trend, bound = np.log(wind / course[2, first]) * sea_hours / STEP_HOURS, later
    return course


@compiled(fastmath=True)
def exposure(day: float, course: Array, land: Array) -> tuple[Array, Array]:
    """The calibration's terms that a storm touches, and by how much. Terms may repeat.

    They are, in order: its track in hundreds of km, and its landfalls, each by row, column and
    wind; its peak wind; its first month; and the wind of its strongest landfall. Each is shared
    among the nearest knots.
    """
    lon, lat, wind = course[0], course[1], course[2]
    index, amount = np.empty(6 * lon.size + 24, np.int32), np.empty(6 * lon.size + 24, np.float32)
    knot, above = _knot(wind.max())
    index[0], amount[0] = FIRST_MONTH_TERM + _month(day), 1
    index[1], amount[1] = 2 * LATTICE_TERMS + knot, 1 - above
    index[2], amount[2] = 2 * LATTICE_TERMS + knot + 1, above
    count, at_sea, strongest = 3, _SEA_HOURS, 0.0
    for i in range(lon.size - 1):
        ashore = _on_land(land, lon[i + 1], lat[i + 1])
        landfall = ashore and at_sea >= _SEA_HOURS
        strongest = max(strongest, wind[i] * (ashore and at_sea > 0))
        at_sea = 0 if ashore else at_sea + 1
        if wind[i] <= FIRST_KNOT_MS - KNOT_STEP_MS / 2:
            continue
        for lattice in range(2):
            if lattice == 0 and i % 2:
                east = (lon[i + 1] - lon[i - 1]) * np.cos(np.radians(lat[i]))
                size = np.sqrt(east**2 + (lat[i + 1] - lat[i - 1]) ** 2) * KM_PER_DEGREE / 100
            elif lattice == 1 and landfall:
                size = 1.0
            else:
                continue
            size *= min(1 + 2 * (wind[i] - FIRST_KNOT_MS) / KNOT_STEP_MS, 1.0)
            y, x = (lat[i] + 90) * CELLS_PER_DEGREE, (lon[i] + 1260) * CELLS_PER_DEGREE
            row, column = min(int(y), ROWS - 2), int(x)
            knot, above = _knot(wind[i])
            for corner in range(4):
                up, right = corner // 2, corner % 2
                share = size * abs(1 - up - (y - row)) * abs(1 - right - (x - column))
                cell = (lattice * ROWS + row + up) * COLUMNS + (column + right) % COLUMNS
                index[count], amount[count] = cell * KNOTS + knot, share * (1 - above)
                index[count + 1], amount[count + 1] = cell * KNOTS + knot + 1, share * above
                count += 2
    knot, above = _knot(strongest)
    index[count], amount[count] = TERMS - KNOTS + knot, (1 - above) * (strongest > 0)
    index[count + 1], amount[count + 1] = TERMS - KNOTS + knot + 1, above
    return index[: count + 2], amount[: count + 2]


@compiled()
def trial_storms(
    chain: Chain, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The `exposure` of this many runs as the three arrays of a CSR matrix, and their weights.

    Weak storms are many and matter little, so only some are kept, with more weight.
    """
    values, columns = np.empty(count * 200, np.float32), np.empty(count * 200, np.int32)
    starts, weights = np.zeros(count + 1, np.int32), np.empty(count)
    place, kept, used = np.full(TERMS, -1, np.int32), 0, 0
    for _ in range(count):
        day, course = run(chain, rng)
        chance = min((course[2].max() / 50) ** 2.5, 1.0)
        if rng.random() >= chance:
            continue
        index, amount = exposure(day, course, chain.land)
        if used + index.size > values.size:
            room = np.empty(values.size + index.size, np.float32)
            values = np.concatenate((values, room))
            columns = np.concatenate((columns, room.view(np.int32)))
        for k in range(index.size):
            if place[index[k]] < starts[kept]:
                place[index[k]], columns[used], values[used] = used, index[k], 0
                used += 1
            values[place[index[k]]] += amount[k]
        weights[kept], starts[kept + 1] = 1 / chance, used
        kept += 1
    return values[:used], columns[:used], starts[: kept + 1], weights[:kept]


@compiled(inline="always")
def _knot(wind: float) -> tuple[int, float]:
    """The knot below a wind, and the share that goes to the next."""
    place = min(max((wind - FIRST_KNOT_MS) / KNOT_STEP_MS, 0.0), KNOTS - 1.000001)
    return int(place), place - int(place)


@compiled(inline="always")
def _node(node_at: Array, lon: float, lat: float) -> int:
    return int(node_at[int((lat + 90) / NODE_DEGREES), int((lon + 180) % 360 / NODE_DEGREES)])


@compiled(inline="always")
def _month(day: float) -> int:
    return int(day * (12 / 365)) % 12


@compiled(inline="always")
def _on_land(land: Array, lon: float, lat: float) -> bool:
    rows, columns = land.shape
    row = min(int((lat + 90) * (rows / 180)), rows - 1)
    return bool(land[row, np.uint32((lon + 1260) * (columns / 360)) % np.uint32(columns)])
