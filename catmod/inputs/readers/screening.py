"""Flags on observations that are probably faults of recording, not weather."""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np
import pandas as pd

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import EARTH_RADIUS_KM, Sites
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.units import DEPTHS, KNOT, MILE_PER_HOUR, SPEED

Flag = Literal["sentinel", "impossible", "ceiling", "spike"]
FLAGS: tuple[Flag, ...] = get_args(Flag)

# Just past the world records: a gust of 113 m/s, and 1,825 mm of rain in a day.
_HIGHEST = {SPEED: 115.0, "mm": 1900.0, "in": 75.0}
_SMOOTH_UNITS = (SPEED, "m", "ft", "s")
_CODES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767])
_SPEED_FACTORS = (1, 0.1, KNOT, 1 / 3.6, MILE_PER_HOUR)

_FEWEST_TIES = 5
_TIE_CHANCE = 1e-4
_FEWEST_VALUES = 100
_NEIGHBOURS, _NEIGHBOUR_KM = 8, 400.0
# A spike passes all beside it by a margin, and all around it by a factor. Without neighbours to
# contradict it, a squall looks the same, so more is asked.
_SPIKE_MARGIN, _SPIKE_FACTOR = 1.0, 1.75
_LONE_MARGIN, _LONE_FACTOR = 1.5, 3.0
_SAMPLED_ROWS = 20_000
_CHUNK_VALUES = 5_000_000


def screen(observations: Observations) -> pd.DataFrame:
    """List the suspect observations.

    A flag is "sentinel" (a code for a missing value, such as 999.9), "impossible" (negative, or
    past the world record), "ceiling" (a repeated maximum: the limit of an instrument) or "spike"
    (far above both its neighbours and the steps before and after, for one step or two).

    Args:
        observations: The observations.

    Returns:
        A row for each suspect value: station, time, variable, value in the hazard's units, and
        flag.
    """
    flags = find_flags(observations)
    variable, row, site = np.nonzero(flags)
    table = pd.DataFrame(
        {
            "station": observations.sites.name[site],
            "time": observations.times[row],
            "variable": np.array(observations.hazard.variables)[variable],
            "value": observations.values[variable, row, site],
            "flag": np.array(FLAGS)[flags[variable, row, site] - 1],
        }
    )
    return table.sort_values("time", kind="stable", ignore_index=True)


def flag_code(flag: Flag) -> int:
    """The number that stands for a flag in an array, in which 0 is no flag."""
    return FLAGS.index(flag) + 1


def find_flags(observations: Observations) -> Array:
    """The code of each value's flag, in the shape of the values."""
    flags = np.zeros(observations.values.shape, dtype=np.int8)
    for values, found, unit in zip(
        observations.values, flags, observations.hazard.units, strict=True
    ):
        for chunk in _site_chunks(values):
            found[:, chunk] = flag_codes_and_limits(values[:, chunk], unit)
            sound = np.where(found[:, chunk], np.nan, values[:, chunk])
            found[:, chunk][_at_ceiling(sound, observations)] = flag_code("ceiling")
        if unit in _SMOOTH_UNITS:
            found[_spikes(values, found, observations)] = flag_code("spike")
    return flags


def site_quantiles(values: Array, *levels: float, fewest: int = _FEWEST_VALUES) -> Array:
    """Quantiles (level, site) of values (time, site); NaN where a site has too few."""
    result = np.empty((len(levels), values.shape[1]))
    sample = values[:: len(values) // _SAMPLED_ROWS | 1]
    for chunk in _site_chunks(sample):
        ordered = np.sort(sample[:, chunk], axis=0)
        count = np.isfinite(ordered).sum(axis=0)
        rank = np.outer(levels, (count - 1).clip(min=0)).astype(int)
        result[:, chunk] = np.where(
            count >= fewest, np.take_along_axis(ordered, rank, axis=0), np.nan
        )
    return result


def _site_chunks(values: Array) -> Iterator[slice]:
    width = max(_CHUNK_VALUES // len(values), 1)
    return (slice(first, first + width) for first in range(0, values.shape[1], width))


def flag_codes_and_limits(values: Array, unit: str) -> Array:
    """The flags "sentinel" and "impossible", for values (time, site)."""
    impossible = values > _HIGHEST.get(unit, np.inf)
    if unit in (*DEPTHS, *_SMOOTH_UNITS):
        negative = values < -0.01  # packing leaves zeros very slightly negative
        # Faults repeat a few values; a signed quantity, such as a surge, has many.
        if negative.mean() < 0.01 or np.unique(values[negative]).size < 20:
            impossible |= negative
    flags = impossible * np.int8(flag_code("impossible"))

    size = np.abs(values)
    codes = np.sort(np.outer(_SPEED_FACTORS if unit == SPEED else (1, 0.1), _CODES), axis=None)
    codes = codes[codes > 10]  # 99 tenths is too ordinary a value to tell from a code
    row, site = np.nonzero(size >= codes[0] * (1 - 1e-6))
    above = codes[np.searchsorted(codes, size[row, site] * (1 - 1e-6)).clip(max=codes.size - 1)]
    coded = np.abs(size[row, site] / above - 1) < 1e-6
    row, site, code = row[coded], site[coded], size[row[coded], site[coded]]
    if not row.size:
        return flags
    # A code can also be a true reading, so it must stand apart from the rest of the record.
    size[row, site] = size[impossible] = np.nan
    highest = np.fmax.reduce(size, axis=0, initial=0)[site]
    beyond = code > highest
    repeated = np.bincount(site[beyond], minlength=values.shape[1])[site] >= 3
    apart = code > highest * (1.5 if unit in _SMOOTH_UNITS else 3)
    sentinel = impossible[row, site] | ((apart | (beyond & repeated)) & (highest > 0))
    flags[row[sentinel], site[sentinel]] = flag_code("sentinel")
    return flags


def _at_ceiling(values: Array, observations: Observations) -> Array:
    """Maxima that recur too often: over the record, or over seasons that all peak alike."""
    found = np.zeros(values.shape, dtype=bool)
    starts = np.flatnonzero(np.diff(observations.year, prepend=-1))
    edges = np.r_[starts, len(values)]
    peaks = np.fmax.reduceat(values, starts)
    tied = (values == np.fmax.reduce(peaks)).sum(axis=0) >= _FEWEST_TIES
    spans = [(site, slice(None)) for site in np.flatnonzero(tied)]
    same = np.pad(peaks[1:] == peaks[:-1], ((1, 1), (0, 0))).T.astype(np.int8)
    begins, ends = np.argwhere(np.diff(same) > 0), np.argwhere(np.diff(same) < 0)
    for (site, first), (_, last) in zip(begins, ends, strict=True):
        if last - first >= 2:
            spans.append((site, slice(edges[first], edges[last + 1])))
    for site, rows in spans:
        series = values[rows, site]
        top = series == np.nanmax(series)
        days = np.unique(observations.times[rows][top].astype("datetime64[D]")).size
        if _too_many_ties(days, series):
            found[rows, site] |= top
    return found


def _too_many_ties(ties: int, series: Array) -> bool:
    """Whether rounding cannot explain the maximum being tied so often.

    In an exponential tail of scale s rounded to steps r, a value that reaches a step stops there
    with probability 1 − exp(−r/s), and that must happen to each of the ties.
    """
    top = np.nanmax(series)
    below = np.sort(series[series < top])[-_FEWEST_VALUES:]
    if ties < _FEWEST_TIES or below.size < _FEWEST_VALUES or ties <= (below == below[-1]).sum():
        return False
    resolution = np.median(np.diff(np.unique(np.r_[below, top])))
    upper = np.r_[below, series[series == top]]
    scale = upper.mean() - below[0] + resolution / 2
    return bool((-np.expm1(-resolution / scale)) ** ties < _TIE_CHANCE)


def _spikes(values: Array, flags: Array, observations: Observations) -> tuple[Array, Array]:
    """The rows and sites of spikes. Values are compared as multiples of their site's 98th
    percentile, which puts summits and valleys on one scale."""
    high = np.empty(values.shape[1])
    for chunk in _site_chunks(values):
        sound = np.where(flags[:, chunk], np.nan, values[:, chunk])
        median, level = site_quantiles(sound, 0.5, 0.98)
        high[chunk] = np.where(median > 0.1 * np.abs(level), level, np.nan)  # else, like rain

    def level_at(row: Array, site: Array) -> Array:
        unsound = np.isin(flags[row, site], (flag_code("sentinel"), flag_code("impossible")))
        return np.where(unsound, np.nan, values[row, site] / high[site])

    def step_from(row: Array, offset: int) -> tuple[Array, Array]:
        other = (row + offset).clip(0, len(values) - 1)
        return other, (other != row) & (observations.year[other] == observations.year[row])

    def around(row: Array, site: Array, offsets: range) -> tuple[Array, Array, Array]:
        """For runs of steps at these offsets from some rows: the highest level next to each run in
        time or in space, the highest all around it, and whether it has under two neighbours."""
        near, within = _neighbours(observations.sites, site)
        seen = within & np.isfinite(level_at(row[:, None], near))
        witness = seen & (seen.cumsum(axis=1) <= _NEIGHBOURS)
        own, during, beside = np.full((3, row.size), np.nan)
        for offset in range(offsets.start - 1, offsets.stop + 1):
            other, exists = step_from(row, offset) if offset else (row, row >= 0)
            levels = np.where(witness & exists[:, None], level_at(other[:, None], near), np.nan)
            beside = np.fmax(beside, highest := np.fmax.reduce(levels, axis=1))
            if offset in offsets:
                during = np.fmax(during, highest)
            else:
                own = np.fmax(own, np.where(exists, level_at(other, site), np.nan))
        return np.fmax(own, during), np.fmax(own, beside), witness.sum(axis=1) < 2

    found = []
    high_row, high_site = np.nonzero((values > _SPIKE_MARGIN * high) & (flags == 0))
    for offsets in (range(1), range(2), range(-1, 1)):  # alone, or with the step after or before
        row, site, own = high_row, high_site, np.full(high_row.size, np.nan)
        for other, exists in (step_from(row, offsets.start - 1), step_from(row, offsets.stop)):
            own = np.fmax(own, np.where(exists, level_at(other, site), np.nan))
        partner, paired = step_from(row, sum(offsets))
        least = np.minimum(level_at(row, site), level_at(partner, site))
        abrupt = ~(least - own <= _SPIKE_MARGIN) & (paired | (len(offsets) == 1))
        row, site, partner, least = row[abrupt], site[abrupt], partner[abrupt], least[abrupt]
        beside, highest, alone = around(row, site, offsets)
        level = level_at(row, site)
        spike = least - beside > np.where(alone, _LONE_MARGIN, _SPIKE_MARGIN)
        spike &= level > highest * np.where(alone, _LONE_FACTOR, _SPIKE_FACTOR)
        spike &= ~alone | (len(offsets) == 1)  # only neighbours can contradict a longer one
        found += [(row[spike], site[spike]), (partner[spike], site[spike])]
    rows, sites = zip(*found, strict=True)
    return np.concatenate(rows), np.concatenate(sites)


def _neighbours(sites: Sites, site: Array) -> tuple[Array, Array]:
    """The nearest sites to some sites, nearest first, and which of them are others within reach."""
    if not site.size:
        return np.zeros((0, 1), dtype=int), np.zeros((0, 1), dtype=bool)
    from catmod.toolkit.neighbours import k_nearest

    points = unit_vectors(sites.lon, sites.lat)
    chord, near = k_nearest(points, points[site], min(len(sites), 4 * _NEIGHBOURS))
    return near, (near != site[:, None]) & (chord * EARTH_RADIUS_KM <= _NEIGHBOUR_KM)
