"""One station's reports, and what their blanks show of calms and outages."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.inputs.readers.resampling import DAY_SECONDS, usual_gap

LEAST_BLANK_SHARE, _FEWEST_SPELLS, _FEWEST_VALUES = 0.1, 5, 50
_MOST_ROWS = 20_000_000
# Whole records of gusts have a 5th percentile near half their median, and thin out towards it.
_FLOOR, _FLOOR_BY_SHARE, _SHARP_FLOOR = 0.55, 0.15, 0.6
# An outage is a run of blank days in which this many calm spells would usually have ended.
_OUTAGE_SPELLS, _SHORTEST_OUTAGE_DAYS = 9.0, 10


@dataclass(frozen=True, eq=False)
class Reports:
    """Rows of one variable. `values` is NaN for a blank, and an upper bound where `marked`.

    `mean_wind` is what the anemometer read on the same row: NaN if it was out of order, and 0 if
    the file does not say.
    """

    site: Array
    seconds: Array
    values: Array
    marked: Array
    mean_wind: Array

    def take(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))

    def by_station(self) -> Iterator[Self]:
        """Each station's rows in order, one for each time. A value outranks a blank."""
        order = np.argsort(self.site.astype(np.min_scalar_type(self.site.max())), kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.site[order])) + 1):
            if (np.diff(self.seconds[rows]) <= 0).any():
                rows = rows[np.lexsort((self.blank[rows], self.seconds[rows]))]
                rows = rows[np.r_[True, np.diff(self.seconds[rows]) > 0]]
            yield self.take(rows)

    def with_absent_rows(self, shortest: int, months: Array) -> Self:
        """A station's rows, with blank ones added if its file lists only the values.

        Each year is filled at its own usual interval, which is at least `shortest` seconds.
        """
        if self.blank.mean() > 0.05 or not (np.diff(self.seconds) > 1.5 * shortest).any():
            return self
        years = np.split(self.seconds, np.flatnonzero(np.diff(self.year)) + 1)
        gaps: Array = np.clip([usual_gap(times) for times in years], shortest, DAY_SECONDS)
        edges = [*(times[0] for times in years), self.seconds[-1]]
        counts: Array = -(-np.diff(edges) // gaps)
        if counts.sum() > _MOST_ROWS:
            return self
        steps = np.concatenate(list(map(np.arange, edges, edges[1:], gaps)))
        gap = np.repeat(gaps, counts)
        after = np.searchsorted(self.seconds, steps - gap / 2, side="right")
        steps = steps[self.seconds[after] >= steps + gap / 2]
        steps = steps[np.isin(_month(steps), months)]
        at = np.searchsorted(self.seconds, steps)
        return type(self)(
            np.insert(self.site, at, self.site[0]),
            np.insert(self.seconds, at, steps),
            np.insert(self.values, at, np.nan),
            np.insert(self.marked, at, False),
            np.insert(np.where(self.blank, np.nan, self.mean_wind), at, 0),
        )

    @cached_property
    def blank(self) -> Array:
        return np.isnan(self.values)

    @cached_property
    def year(self) -> Array:
        """Each row's calendar year, from 0. Stations change their practice, so years are judged."""
        year = self.seconds.astype("datetime64[s]").astype("datetime64[Y]").astype(int)
        return year - year[0]

    def share(self, these: Array, among: Array) -> Array:
        """For each row, the share of some rows among others in its year."""
        total = np.bincount(self.year, among).clip(min=1)
        return (np.bincount(self.year, these & among) / total)[self.year]


def _month(seconds: Array) -> Array:
    return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12


def lowest(values: Array) -> float:
    """The lowest value, but for a few strays."""
    return float(np.quantile(values, 0.02, method="lower"))


def spell_starts(blank: Array) -> Array:
    return blank & ~np.r_[False, blank[:-1]]


def suspect_rows(record: Reports) -> Array:
    """The rows of the years that have many blanks and no low values.

    Some years lack low values by chance, so those must be most of the years with scattered blanks.
    """
    suspect, starts = np.zeros(record.blank.size, dtype=bool), spell_starts(record.blank)
    if starts.sum() < _FEWEST_SPELLS:
        return suspect
    share = record.share(record.blank, ~suspect)
    scattered = (np.bincount(record.year, starts) >= _FEWEST_SPELLS)[record.year]
    sparse = share >= LEAST_BLANK_SHARE
    for year in np.unique(record.year[sparse & ~record.blank]):
        rows = slice(*np.searchsorted(record.year, [year, year + 1]))
        low, median = np.quantile(record.values[rows][~record.blank[rows]], [0.05, 0.5])
        suspect[rows] = low > median * (_FLOOR + _FLOOR_BY_SHARE * share[rows.start])
    others = sparse & scattered & ~suspect
    return suspect & (starts[suspect].sum() >= _FEWEST_SPELLS) & (suspect.sum() > others.sum())


def has_sharp_floor(values: Array) -> bool:
    """Whether values crowd at their lowest, as they do when cut off near or above their mode."""
    if values.size < _FEWEST_VALUES:
        return False
    floor, lower, median, high = np.quantile(values, [0.02, 0.4, 0.5, 0.9])
    return bool(lower - floor < _SHARP_FLOOR * (high - median))


def gaps_are_random(record: Reports, rows: Array) -> bool:
    """Whether the weather persists from step to step, and yet is no calmer beside the blanks."""
    values = np.where(rows, record.values, np.nan)
    rank = pd.Series(values).rank(pct=True).to_numpy()
    pairs = np.isfinite(values[1:] + values[:-1])
    edge = np.convolve(record.blank, [1, 0, 1])[1:-1] > 0
    beside, within = (rank[np.isfinite(values) & these] for these in (edge, ~edge))
    if min(beside.size, within.size) < _FEWEST_VALUES:
        return False
    persistence = 12 * np.mean((rank[1:] - 0.5)[pairs] * (rank[:-1] - 0.5)[pairs])
    return bool(persistence > 0.2 and within.mean() - beside.mean() < 0.05)


def anemometer_worked(record: Reports) -> bool:
    """Whether the blanks are beside a mean wind: on most rows, or on those with light winds."""
    beside = record.mean_wind > 0
    blank, filled = (record.mean_wind[beside & rows] for rows in (record.blank, ~record.blank))
    if min(blank.size, filled.size) < 10:
        return False
    return bool(blank.size > filled.size or np.median(blank) < 0.8 * np.median(filled))


def few_below(record: Reports, limit: float, most: float) -> Array:
    """The rows of the years in which at most this share of the values is below the limit."""
    return record.share(record.values < 0.95 * limit, ~record.blank) <= most


def calm_blanks(record: Reports, limit: float, years: Array) -> Array:
    """Which of the rows of some years are blank for calm.

    A blank is a gap in a year that marks its calms; beside a mean wind that is missing, or is as
    high as the usual gust; and in a run too long to be weather.
    """
    usual = np.nanmedian(record.values)
    censoring = years & (record.share(record.marked, ~record.blank) == 0)
    rows = np.flatnonzero(censoring & (~record.blank | (record.mean_wind < max(usual, limit))))
    calm = np.zeros(record.blank.size, dtype=bool)
    if rows.size:
        days, day = np.unique(record.seconds[rows] // DAY_SECONDS, return_inverse=True)
        silent = np.bincount(day, ~record.blank[rows]) == 0
        calm[rows] = record.blank[rows] & ~_outages(silent, _month(days * DAY_SECONDS))[day]
    return calm


def _outages(silent: Array, month: Array) -> Array:
    """Which days without a report are in runs far longer than the station's calm spells.

    Spells end at a rate that depends on the month, so the chance of a run is about exp(−r) for
    the sum r of the rates of its days. Outages bias the rates, which are found again without them.
    """
    starts = spell_starts(silent)
    run = np.where(silent, starts.cumsum(), 0)
    days = np.bincount(run, silent)
    outage = np.zeros_like(silent)
    for _ in range(3):
        spells, length = (np.bincount(month, x & ~outage, 12) for x in (starts, silent))
        if not spells.any():
            break
        rate = (spells + 2) / (length + 2 * length.sum() / spells.sum())
        expected = np.bincount(run, silent * rate[month])
        outage |= ((expected > _OUTAGE_SPELLS) & (days >= _SHORTEST_OUTAGE_DAYS))[run]
    return outage
