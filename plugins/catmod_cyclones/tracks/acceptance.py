"""Which runs of the Markov chain a generator keeps, compiled. Import this only when it is needed.

The log odds of keeping a run are linear in its `exposure`. Older generators have coefficients
for `_track_exposure` instead. They alone come with a `tail`, by which these loops tell them apart.
"""

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.jit import compiled
from catmod_cyclones.compiling import helper, kernel
from catmod_cyclones.tracks.map_kernels import stretch
from catmod_cyclones.tracks.markov_chain import (
    STEP_HOURS,
    Chain,
    is_ashore,
    month_of,
    next_storm,
    node_of,
)

# All of these give stored generators their meaning, and must not change.
KNOTS, FIRST_KNOT_MS, KNOT_STEP_MS = 8, 18.0, 8.0
"""The winds at which the calibration has a coefficient: 18, 26, ... 74 m/s."""
CELLS_PER_DEGREE = 1.25
ROWS, COLUMNS = int(180 * CELLS_PER_DEGREE) + 1, int(360 * CELLS_PER_DEGREE)
MONTHS, _LATTICE_TERMS = 12, ROWS * COLUMNS * KNOTS
FIRST_PLACE_TERM = MONTHS + 2 * KNOTS
TERMS = FIRST_PLACE_TERM + _LATTICE_TERMS
_KM_PER_CELL = KM_PER_DEGREE / CELLS_PER_DEGREE
_WIDTH, _ASIDE = 80.0 / _KM_PER_CELL, 25.0 / _KM_PER_CELL
_FIRST_MONTH_TERM = 2 * _LATTICE_TERMS + KNOTS
TRACK_TERMS = _FIRST_MONTH_TERM + MONTHS + KNOTS
_SEA_HOURS = 6  # before a landfall counts as another


@kernel
def accepted_courses(
    chain: Chain, terms: Array, tail: Array | None, rng: np.random.Generator, count: int
) -> list[tuple[float, Array]]:
    """The first runs of the chain that the calibration accepts, with any `tail` stretched."""
    found: list[tuple[float, Array]] = []
    while len(found) < count:
        day, course = next_storm(chain, rng)
        if rng.random() < _acceptance(day, course, chain.land, terms, tail):
            if tail is not None:
                _stretch(chain, tail, day, course)
            found.append((day, course))
    return found


@kernel
def weighted_courses(
    chain: Chain, terms: Array, tail: Array | None, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A sample from so many runs: their courses joined end to end, where each ends, and the share
    of all accepted storms that each stands for. Strong storms are sampled most densely."""
    courses = np.empty((3, count * 40), np.float32)
    ends, shares = np.empty(count, np.int64), np.empty(count)
    kept, used, total = 0, 0, 0.0
    for _ in range(count):
        day, course = next_storm(chain, rng)
        accepted = _acceptance(day, course, chain.land, terms, tail)
        total += accepted
        chance = min(3 * accepted * min(_peak(course) / 55, 1.0) ** 3, 1.0)
        if used + course.shape[1] > courses.shape[1]:
            break
        if rng.random() < chance:
            if tail is not None:
                _stretch(chain, tail, day, course)
            for i in range(course.shape[1]):
                for row in range(3):
                    courses[row, used + i] = course[row, i]
            used += course.shape[1]
            ends[kept], shares[kept] = used, accepted / chance
            kept += 1
    return courses[:, :used].copy(), ends[:kept], shares[:kept] / total


@kernel
def exposure(day: float, course: Array, land: Array) -> tuple[Array, Array]:
    """`_exposure`, for Python to call."""
    return _exposure(day, course, land)


@helper
def _exposure(day: float, course: Array, land: Array) -> tuple[Array, Array]:
    """The calibration's terms that a storm touches, and by how much.

    They are, in order: its first month; its peak wind; the wind of its strongest landfall; and
    the highest wind that it brings to each node of a lattice, by row and column. Each wind is
    shared between the nearest knots. At a node, it is that of a rough vortex of one size,
    V / √(1 + (r / 80 km)²), where r is measured from 25 km to the strong side of the track.
    """
    hours, peak, ashore, was_ashore = course.shape[1], 0.0, 0.0, True
    south, north, west, east = 90.0, -90.0, course[0, 0], course[0, 0]
    for i in range(hours):
        south, north = min(south, course[1, i]), max(north, course[1, i])
        west, east = min(west, course[0, i]), max(east, course[0, i])
        peak, on_land = max(peak, course[2, i]), is_ashore(land, course[0, i], course[1, i])
        if on_land and not was_ashore:
            ashore = max(ashore, course[2, i - 1])
        was_ashore = on_land
    first_row = int((south + 90) * CELLS_PER_DEGREE) - 3
    first_column = int((west + 1260) * CELLS_PER_DEGREE) - 3
    rows, columns = (
        int((north - south) * CELLS_PER_DEGREE) + 8,
        int((east - west) * CELLS_PER_DEGREE) + 8,
    )
    squares, count = np.zeros(rows * columns, np.float32), 5
    cells = np.empty(squares.size + 1, np.int32)
    reached, narrowing = 0, 1.0
    for i in range(hours - 1):
        if i % 6 == 0:
            narrowing = max(np.cos(np.radians(course[1, i])), 0.3)
        if course[2, i] <= FIRST_KNOT_MS:
            continue
        u, v = (course[0, i + 1] - course[0, i]) * narrowing, course[1, i + 1] - course[1, i]
        aside = (_ASIDE if course[1, i] > 0 else -_ASIDE) / np.sqrt(u * u + v * v + 1e-12)
        y = (course[1, i] + 90) * CELLS_PER_DEGREE - first_row - aside * u
        x = (course[0, i] + 1260) * CELLS_PER_DEGREE - first_column + aside * v / narrowing
        for row in range(int(y) - 1, int(y) + 3):
            for column in range(int(x) - 1, int(x) + 3):
                cell = np.uint32(row * columns + column)
                apart = (row - y) ** 2 + ((column - x) * narrowing) ** 2
                cells[reached] = cell
                reached += squares[cell] == 0
                squares[cell] = max(squares[cell], course[2, i] ** 2 / (1 + apart / _WIDTH**2))

    index, amount = np.empty(2 * reached + 5, np.int32), np.empty(2 * reached + 5, np.float32)
    index[0], amount[0] = month_of(day), 1
    for k in range(2):
        wind = ashore if k else peak
        knot, above = _knot(wind)
        index[2 * k + 1], amount[2 * k + 1] = MONTHS + k * KNOTS + knot, (1 - above) * (wind > 0)
        index[2 * k + 2], amount[2 * k + 2] = MONTHS + k * KNOTS + knot + 1, above
    for k in range(reached):
        row, column = first_row + cells[k] // columns, first_column + cells[k] % columns
        knot, above = _knot(np.sqrt(np.float64(squares[cells[k]])))
        term = FIRST_PLACE_TERM + (row * COLUMNS + column % COLUMNS) * KNOTS + knot
        # The lowest knot has no term, so a storm's exposure fades to nothing with the distance.
        index[count], amount[count] = term, 1 - above
        count += knot > 0 and 0 <= row < ROWS
        index[count], amount[count] = term + 1, above
        count += above > 0 and 0 <= row < ROWS
    return index[:count], amount[:count]


@compiled(inline="always")
def _acceptance(day: float, course: Array, land: Array, terms: Array, tail: Array | None) -> float:
    if tail is None:
        index, amount = _exposure(day, course, land)
    else:
        index, amount = _track_exposure(day, course, land)
    score = 0.0
    for k in range(index.size):
        score += terms[index[k]] * amount[k]
    return float(1 / (1 + np.exp(-score)))


@kernel
def trial_storms(
    chain: Chain, count: int, column_of: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The `exposure` of this many runs as the three arrays of a CSR matrix, and their weights.

    `column_of` has each term's column, or -1 to leave it out. Weak storms are many and matter
    little, so only some are kept, with more weight.
    """
    values, columns = np.empty(count * 100, np.float32), np.empty(count * 100, np.int32)
    starts, weights = np.zeros(count + 1, np.int32), np.empty(count)
    kept, used, runs = 0, 0, 0
    for _ in range(count):
        day, course = next_storm(chain, rng)
        chance = min((_peak(course) / 50) ** 2.5, 1.0)
        if rng.random() < chance:
            index, amount = _exposure(day, course, chain.land)
            if used + index.size > values.size:
                break
            for k in range(index.size):
                columns[used], values[used] = column_of[index[k]], amount[k]
                used += columns[used] >= 0
            weights[kept], starts[kept + 1] = 1 / chance, used
            kept += 1
        runs += 1
    return values[:used], columns[:used], starts[: kept + 1], weights[:kept] / runs


@helper
def _track_exposure(day: float, course: Array, land: Array) -> tuple[Array, Array]:
    """The `exposure` for which older generators have coefficients. Terms may repeat.

    They are, in order: its track in hundreds of km, and its landfalls, each by row, column and
    wind; its peak wind; its first month; and the wind of its strongest landfall. Each is shared
    among the nearest knots.
    """
    lon, lat, wind = course[0], course[1], course[2]
    index, amount = np.empty(6 * lon.size + 24, np.int32), np.empty(6 * lon.size + 24, np.float32)
    knot, above = _knot(_peak(course))
    index[0], amount[0] = _FIRST_MONTH_TERM + month_of(day), 1
    index[1], amount[1] = 2 * _LATTICE_TERMS + knot, 1 - above
    index[2], amount[2] = 2 * _LATTICE_TERMS + knot + 1, above
    count, at_sea, strongest = 3, _SEA_HOURS, 0.0
    for i in range(lon.size - 1):
        ashore = is_ashore(land, lon[i + 1], lat[i + 1])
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
    index[count], amount[count] = TRACK_TERMS - KNOTS + knot, (1 - above) * (strongest > 0)
    index[count + 1], amount[count + 1] = TRACK_TERMS - KNOTS + knot + 1, above
    return index[: count + 2], amount[: count + 2]


@helper
def _stretch(chain: Chain, tail: Array, day: float, course: Array) -> None:
    bound = np.empty(course.shape[1])
    for i in range(bound.size):
        step = i - i % STEP_HOURS
        node = node_of(chain.node_at, course[0, step], course[1, step])
        bound[i] = chain.potential_ms[node, month_of(day + step / 24)]
    stretch(tail, course, bound)
    winds, by = chain.lowering[0], chain.lowering[1]
    for i in range(bound.size if _peak(course) > winds[0] else 0):
        wind, k = course[2, i], 0
        while k + 1 < winds.size and winds[k + 1] <= wind:
            k += 1
        inside = k + 1 < winds.size and wind > winds[k]
        slope = (by[k + 1] - by[k]) / (winds[k + 1] - winds[k]) if inside else 0.0
        course[2, i] -= slope * (wind - winds[k]) + by[k]


@helper
def _peak(course: Array) -> float:
    peak = 0.0
    for i in range(course.shape[1]):
        peak = max(peak, course[2, i])
    return peak


@helper
def _knot(wind: float) -> tuple[int, float]:
    """The knot below a wind, and the share that goes to the next."""
    place = min(max((wind - FIRST_KNOT_MS) / KNOT_STEP_MS, 0.0), KNOTS - 1.000001)
    return int(place), place - int(place)
