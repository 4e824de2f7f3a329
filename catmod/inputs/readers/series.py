"""Station records: from the rows of many files to one value for each station and time."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import field_validator

from catmod.core.data.observations import in_period
from catmod.core.data.record import Array
from catmod.core.data.shapes import require_shape
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.base import ScreenedReader, Source, shared_value
from catmod.inputs.readers.blanks import Reports
from catmod.inputs.readers.censoring import Censoring, Limit
from catmod.inputs.readers.exclusions import is_excluded
from catmod.inputs.readers.files import archive_members
from catmod.inputs.readers.messages import MissingKey, format_time, listed
from catmod.inputs.readers.resampling import DAY_SECONDS, distinct, usual_gap
from catmod.inputs.readers.sites import StationList, bare_id
from catmod.inputs.readers.stations import place_stations
from catmod.inputs.readers.tables import place
from catmod.inputs.readers.units import GivenUnits
from catmod.toolkit.units import DEPTHS, SPEED, is_known, parse_unit

_TRACE_MM = 1.0
_RARE, _COMMON = 0.01, 0.05


@dataclass(frozen=True, eq=False)
class StationRows:
    """The rows of one file, in any order. Each array has one entry a row."""

    station: str | Sequence[str] | Array | pd.Categorical
    """The id of each row's station, or one id for all."""
    times: Array
    values: dict[str, Array]
    """The variables to model and any `extras`, in the file's units, with NaN for a gap."""
    lines: Array
    """The line of the file that each row is on, for messages."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the file or its format states."""
    sites: Sites | None = None
    """The positions that the file states. A `sites` table in the recipe overrides them."""
    averaging_seconds: float | None = None
    """The averaging period of the first variable, if the format says."""
    height_m: float | None = None
    """The height of the first variable, if the format says."""
    censored: Array | None = None
    """The rows whose first variable is an upper bound, as in "<31"."""
    strong_only: bool = False
    """Whether the format leaves the first variable blank when it is calm."""
    mean_wind: Array | None = None
    """The mean wind beside a gust, in the same units: NaN where a blank gust is not a calm."""

    def __post_init__(self) -> None:
        arrays = {name: getattr(self, name) for name in ("station", "censored", "mean_wind")}
        for name, array in {**arrays, "times": self.times, **self.values}.items():
            if not isinstance(array, str | None):
                require_shape(f"StationRows: `{name}`", array, row=np.size(self.lines))


Files = dict[Path, StationRows]


class SeriesReader(ScreenedReader, ABC):
    """The base of a reader for a format of station records. It need only define `read_file`.

    The base settles units, joins positions, checks repeated rows, finds calms and the time step,
    resamples and screens.
    """

    censored_below: float | str | None = None
    """For values that are reported only when strong, the limit below which they are left blank:
    a number, one with units such as "31 km/h", or "lowest" for each station's lowest value.
    "none" says that all gaps are random. Without it, the pattern is recognised."""

    @field_validator("censored_below")
    @classmethod
    def _a_limit(cls, limit: float | str | None) -> float | str | None:
        if isinstance(limit, str):
            sound = limit in ("lowest", "none") or (
                re.match(r"[\d.]+ ?\D", limit) and is_known(limit)
            )
        else:
            sound = limit is None or limit > 0
        if not sound:
            raise ValueError('give a positive number, one such as "31 km/h", "lowest" or "none"')
        return limit

    @abstractmethod
    def read_file(self, path: Path) -> StationRows:
        """The rows in `path`, for `self.variables` (or the format's default) and `extras`."""

    @cached_property
    def _station_lists(self) -> list[StationList]:
        """The tables of positions that are not in the files themselves."""
        paths = [self.sites] if self.sites else self._lists_beside()
        return [StationList(path, self._id_column()) for path in paths]

    def _lists_beside(self) -> list[Path]:
        """The lists of stations that come with the files, for a recipe without `sites`."""
        return [found for path in self.path for found in archive_members(path, station_lists=True)]

    def _id_column(self) -> str | None:
        """The heading of the stations' ids, if the recipe gives it."""
        return None

    def _unread_difference(self, path: Path, lines: tuple[int, int]) -> str | None:
        """What tells two rows of a file apart that were taken for one, and the fix, if known."""
        return None

    def _open(self, cleanup: ExitStack) -> Source:
        files = {path: self.read_file(path) for path in self._members}
        sites, site = self._place(files)
        units, extras, values, mean_wind = self._convert(files, sites.name, site)
        times = np.concatenate([rows.times.astype("datetime64[s]") for rows in files.values()])
        if self.stamped_at == "end":  # a second is enough to be combined with the right step
            combined = self.resample not in (None, "thin")
            times = times - np.timedelta64(1 if combined else usual_gap(distinct(times)), "s")
        if next(iter(units.values())) in DEPTHS:
            self._settle_dry_code(values[0], next(iter(units.values())))
        marked = _by_row(files, "censored", False) & np.isfinite(values[0])
        reports = Reports(site, times.astype(np.int64), values[0], marked, mean_wind)
        if calm := self._calm_rows(files, reports, sites, next(iter(units.values()))):
            added = np.full((len(values), calm.site.size), np.nan)
            added[0], marked = calm.values, np.r_[marked, calm.marked]
            values, site = np.hstack([values, added]), np.r_[site, calm.site]
            times = np.r_[times, calm.seconds.astype("datetime64[s]")]
        if depth := DEPTHS.get(next(iter(units.values()))):  # a trace of rain is none
            trace = marked & (values[0] * depth <= _TRACE_MM)
            values[0, trace], marked = 0, marked & ~trace
        if marked.any():
            values = np.vstack([values, np.where(marked, 1, np.nan)])

        filled = np.flatnonzero(np.isfinite(values[: len(units)]).any(axis=0))
        if not filled.size:
            raise CatmodError(f"{self._files}: every value of {listed(units)} is missing.")
        moment, seconds = pd.factorize(times[filled].astype(np.int64), sort=True)
        key = moment * len(sites) + site[filled]
        order = np.argsort(key, kind="stable")
        key = key[order]
        row: Array = filled[order]
        merged: Array = values[:, row]
        if (starts := np.flatnonzero(np.r_[True, key[1:] != key[:-1]])).size < key.size:
            key, (merged, clashes) = key[starts], _merge_repeats(merged, starts)
            clashes[:, 1:] = row[clashes[:, 1:]]
            self._refuse_clashes(files, clashes, times, sites.name, site)
            log.info("%s row(s) repeat a station and time, and count once", row.size - key.size)

        def load(rows: Array) -> Array:
            span = slice(*np.searchsorted(key, np.array([rows[0], rows[-1] + 1]) * len(sites)))
            moments, columns = key[span] // len(sites), key[span] % len(sites)
            at = np.searchsorted(rows, moments)
            wanted = rows[at] == moments
            block = np.full((len(merged), rows.size, len(sites)), np.nan)
            block[:, at[wanted], columns[wanted]] = merged[:, span][:, wanted]
            return block

        averaging, height = (
            shared_value(name, {path: getattr(rows, name) for path, rows in files.items()})
            for name in ("averaging_seconds", "height_m")
        )
        times, censored = seconds.astype("datetime64[s]"), bool(marked.any())
        return Source(sites, times, units, extras, np.float64, load, averaging, height, censored)

    def _convert(
        self, files: Files, names: Array, site: Array
    ) -> tuple[dict[str, str], tuple[str, ...], Array, Array]:
        """The variables' units, the extras' names, all values as (series, row), and mean winds."""
        first_path, first = next((path, rows.values) for path, rows in files.items())
        extra = {name.casefold() for name in self.extras}
        variables = [name for name in first if name.casefold() not in extra]
        extras = tuple(name for name in first if name not in variables)
        given = GivenUnits(self.units, variables)
        by_station = np.array([given.of_part(variables[0], n, bare_id(n)) or "" for n in names])
        blocks, winds, count, first_row = [], [], 0, 0
        for path, rows in files.items():
            own = {name.casefold(): name for name in rows.values}
            if set(own) != {name.casefold() for name in first}:
                raise CatmodError(
                    f"{path} holds {listed(rows.values)}, but {first_path} holds "
                    f"{listed(first)}. Name the columns alike, or set `variables`."
                )
            block = np.array([rows.values[own[n.casefold()]] for n in (*variables, *extras)], float)
            wind = np.zeros(rows.lines.size) if rows.mean_wind is None else rows.mean_wind
            if self.missing:  # a reader gives minus infinity for a code that is text
                blank, coded = np.isnan(block[0]), np.isin(block, [*self._codes, -np.inf])
                block[coded], count = np.nan, count + coded.sum()
                # Where a file has two kinds of blank, only the commoner can be the calms.
                rarer = min(blank, coded[0], key=np.sum)
                wind = np.where(rarer | np.isin(wind, self._codes), np.nan, wind)
            at, first_row = site[first_row : first_row + wind.size], first_row + wind.size
            wind = np.array(wind, float)
            for i, name in enumerate(variables):
                stated = rows.units.get(own[name.casefold()])
                for text, these in _parts(by_station if i == 0 else np.array([""]), at):
                    unit = given.settle(name, stated, path, text or given.of_file(name, path))
                    block[i, these] = unit.convert(block[i, these])
                    wind[these] *= 1 if i else unit.factor
            blocks.append(block)
            winds.append(wind)
        if self.missing:
            log.info("%s value(s) equal a code in `missing`", f"{count:,}")
        return given.kept(extras), extras, np.concatenate(blocks, axis=1), np.concatenate(winds)

    def _settle_dry_code(self, rain: Array, unit: str) -> None:
        """Some services write −1 for a dry day or a trace. As gaps, those would double the rain."""
        codes, counts = np.unique(rain[(rain < -0.01) & (rain >= -1)], return_counts=True)
        if not codes.size or counts.max() < max(_COMMON * np.isfinite(rain).sum(), 3):
            return
        code = codes[counts.argmax()]
        warn(
            f"{self._files}: {counts.max():,} of {np.isfinite(rain).sum():,} values "
            f"are {code:g} {unit}, a usual code for no rain or a trace, and are taken as dry. To "
            f'confirm it, list the code in `missing` and set `censored_below = "0.01 {unit}"`. '
            "`missing` alone makes gaps of them, which overstates the rain unless they are gaps."
        )
        rain[rain == code] = 0

    def _place(self, files: Files) -> tuple[Sites, Array]:
        """The stations, and the index of each row's among them."""
        stations = {path: (_categories(rows), rows.lines) for path, rows in files.items()}
        ids = dict.fromkeys(
            name or path.name.split(".")[0]
            for path, (station, _) in stations.items()
            for name in station.categories
        )
        tables = [known.sites(ids) for known in self._station_lists]
        stated = [rows.sites for rows in files.values() if rows.sites]
        if not (tables or stated):
            raise MissingKey(
                f"{next(iter(files))} gives no positions. Set `sites` to a table of station, lon "
                f"and lat, with a row for {listed(ids)}.",
                [{"sites": list(ids)}],
            )
        return place_stations(stations, tables, stated, self.sites)

    def _calm_rows(self, files: Files, reports: Reports, sites: Sites, unit: str) -> Reports | None:
        """Rows for the first variable's blanks that mean calm."""
        if self.censored_below == "none" or not (self.censored_below or unit in (SPEED, *DEPTHS)):
            return None
        limit: Limit = "lowest" if self.censored_below == "lowest" else None
        if isinstance(self.censored_below, float):
            limit = self.censored_below
        elif self.censored_below and not limit:
            if (given := parse_unit(self.censored_below)).name != unit:
                raise CatmodError(
                    f"{self._files}: `censored_below` is in {given.name}, but the values are in "
                    f"{unit}. Give it in {unit}."
                )
            limit = round(given.factor, 10)
        moment, seconds = pd.factorize(reports.seconds, sort=True)
        times = seconds.astype("datetime64[s]")
        wanted = in_period(times, self.months, self.start, self.end)
        if not wanted.any():
            return None
        gap = round(3600 * self.step_hours) if self.step_hours else usual_gap(times[wanted])
        return Censoring(
            limit=limit,
            strong_only=np.bincount(reports.site, _by_row(files, "strong_only", False)) > 0,
            names=sites.name,
            unit=unit,
            gap=3600 if self.resample else min(gap, DAY_SECONDS),
            months=np.unique(times[wanted].astype("datetime64[M]").astype(int) % 12),
            files=self._files,
        ).calm_rows(reports if wanted.all() else reports.take(wanted[moment]))

    def _refuse_clashes(
        self, files: Files, clashes: Array, times: Array, names: Array, site: Array
    ) -> None:
        """Refuse pairs of rows that disagree, unless they are outside the window or excluded."""
        when, where = times[clashes[:, 1]], site[clashes[:, 1]]
        used = in_period(when, self.months, self.start, self.end)
        used &= ~is_excluded(self.exclude_values, when, where, names)
        if not used.any():
            return
        series, *pair = clashes[used.argmax()]
        (path, line, old), (other, last, new) = (_origin(files, row, series) for row in pair)
        time, count = times[pair[0]], used.sum()
        found = (
            f"{place(other, last)}: station '{names[site[pair[0]]]}' has two values for "
            f"{format_time(time)}: {new:g} here and {old:g} in {place(path, line)}."
        )
        rare, timed = (
            count < _RARE * times.size,
            (when[used] != when[used].astype("datetime64[D]")).any(),
        )
        if rare and timed and self.resample == "max":  # such as a report and its correction
            warn(f"{found} Of {count:,} such pair(s), the higher counts towards the maximum.")
            return
        fix = self._unread_difference(path, (line, last)) if path == other else None
        if not (fix or rare) and count > 10:
            fix = (
                f"So do {count - 1:,} other pair(s) of rows, so they are probably of different "
                "stations, times of day or versions. Give each its own id or time, or one version."
            )
        raise CatmodError(
            f"{found} {fix or 'Correct one of them, or leave the day out with `exclude_values`.'}"
        )


def _parts(by_station: Array, site: Array) -> list[tuple[str, Array | slice]]:
    """Each unit that the recipe gives to single stations, or "" for none, with its rows."""
    if not (site.size and any(by_station)):
        return [("", slice(None))]
    return [(str(text), by_station[site] == text) for text in set(by_station[np.unique(site)])]


def _by_row(files: Files, name: str, default: bool) -> Array:
    """A field of every file's rows, joined. A file may have one value for all, or None."""
    given = ((getattr(rows, name), rows.lines.size) for rows in files.values())
    return np.concatenate([np.broadcast_to(default if x is None else x, n) for x, n in given])


def _origin(files: Files, row: int, series: int) -> tuple[Path, int, float]:
    """The file and line of a row of the joined files, and its value as written."""
    for path, rows in files.items():
        if row < rows.lines.size:
            return path, int(rows.lines[row]), list(rows.values.values())[series][row]
        row -= rows.lines.size
    raise IndexError(row)


def _merge_repeats(values: Array, starts: Array) -> tuple[Array, Array]:
    """One column for each run of columns, and the series and two columns of each disagreement."""
    low, high = (pick.reduceat(values, starts, axis=1) for pick in (np.fmin, np.fmax))
    run, series = np.nonzero((high - low > 1e-9 * np.abs(high)).T)
    lengths, columns = np.diff(starts, append=values.shape[1]), np.arange(values.shape[1])
    pair = [
        np.minimum.reduceat(
            np.where(values == np.repeat(end, lengths, axis=1), columns, columns.size), starts, 1
        )[series, run]
        for end in (low, high)
    ]
    return high, np.column_stack([series, *np.sort(pair, axis=0)])


def _categories(rows: StationRows) -> pd.Categorical:
    if isinstance(rows.station, str):
        return pd.Categorical.from_codes(np.zeros(rows.lines.size, dtype=int), [rows.station])
    return pd.Categorical(rows.station).rename_categories(str)
