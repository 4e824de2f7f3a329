"""NOAA's Integrated Surface Database, whose gusts may be the peak of the hours before a report."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers.agencies import GUST, Reports, Series, has_header
from catmod.inputs.readers.files import first_lines
from catmod.inputs.readers.noaa import Noaa, records
from catmod.inputs.readers.resampling import DAY_SECONDS, distinct, usual_gap
from catmod.inputs.readers.tables import Table, table_of
from catmod.inputs.readers.units import GUST_SECONDS

_RECORD = re.compile(r"\d{4}\w{6}\d{17}\w[+-]\d{5}[+-]\d{6}")
_FAILED = ("2", "3", "6", "7")  # suspect or erroneous, by either of two sets of checks
_HOUR = 3600
_SYNOP_SECONDS = 3 * _HOUR  # a peak of so short a period stays with its report, within one day
_ROUNDING = 0.5  # of a tenth of m/s, between groups that repeat one gust


@dataclass(frozen=True)
class _Group:
    """Where a group's commas put its value and quality. Some open with a type and a period."""

    value: int
    quality: int
    unit: str = "0.1 m/s"
    gap: int = 9999
    gust_types: str = ""
    layout: str = ""
    """Its items in a fixed-width record."""


_GROUPS = {
    "WND": _Group(3, 4, layout=r"^.{60}(...)(.)(.)(....)(.)"),
    "TMP": _Group(0, 1, "0.1 °C", layout=r"^.{87}(.{5})(.)"),
    "DEW": _Group(0, 1, "0.1 °C", layout=r"^.{93}(.{5})(.)"),
    "SLP": _Group(0, 1, "0.1 hPa", 99999, layout=r"^.{99}(.{5})(.)"),
}
_GUSTS = {"OC1": _Group(0, 1, layout=r"(\d{4})(\w)")}
for _kind, _group in {
    "OD": _Group(2, 3, gust_types="34", layout=r"(\d)(\d\d)(\d{4})(\w)"),
    "OA": _Group(2, 3, gust_types="34", layout=r"(\d)(\d\d)(\d{4})(\w)"),
    "OE": _Group(2, 5, "0.01 m/s", 99999, "1", r"(\d)(\d\d)(\d{5})(\d{3})(\d{4})(\w)"),
}.items():
    _GUSTS |= {f"{_kind}{number}": _group for number in "123"}


class ISD(Noaa):
    """The Integrated Surface Database (global hourly), as CSV or in its fixed-width records."""

    title = "NOAA ISD"
    headings = ("STATION", "DATE")
    gusts = tuple(_GUSTS)

    def wrote(self, start: str) -> bool:
        coded = re.search(r"\b\d{3},\w,[A-Z9],\d{4},\w\b|\b\d{4},\w\b", start)
        named = has_header(start, self.headings, ("WND", *_GUSTS))
        return bool(_RECORD.match(start) or (named and coded))

    def table(self, path: Path) -> Table | None:
        if not _RECORD.match(first_lines(path)):
            return None
        lines = records(path, _RECORD.pattern + r".{64}")
        added = lines.str[105:].str.replace(r"(REM|EQD|QNN).*", "", regex=True)
        cells = {
            "STATION": lines.str[4:15],
            "DATE": lines.str[15:27],
            "LATITUDE": lines.str[28:31] + "." + lines.str[31:34],
            "LONGITUDE": lines.str[34:38] + "." + lines.str[38:41],
            "ELEVATION": lines.str[46:51].replace("+9999", ""),
            **{name: _with_commas(lines, group.layout) for name, group in _GROUPS.items()},
        }
        for name, group in _GUSTS.items():
            if name == "OC1" or added.str.contains(name, regex=False).any():
                cells[name] = _with_commas(added, name + group.layout)
        return table_of(path, dict(cells), lines.index)

    def gust(self, table: Table) -> str | None:
        return GUST

    def heading(self, table: Table, name: str) -> str:
        if name.upper() not in _GUSTS | _GROUPS:
            raise CatmodError(
                f"{table.path}: '{name}' is not read from ISD. Choose from: gust, OC1, OE1, WND, "
                "TMP, DEW and SLP. GHCN-Daily has the rain."
            )
        return name.upper() if name.upper() in _GUSTS else table.require(name)

    def series(self, table: Table, heading: str) -> Series:
        """A gust is the highest of a row's groups, whatever their periods: see `reports`."""
        if heading.upper() in _GROUPS:
            values, failed = _items(table, heading)[:2]
            return Series(values, _GROUPS[heading.upper()].unit, failed)
        names = _gust_groups(table, heading)
        gusts = _highest(len(table), (_items(table, name)[:2] for name in names))
        wind = np.zeros(len(table))
        if table.find("WND"):
            speeds, failed = _items(table, "WND")[:2]
            wind = np.where(failed, np.nan, speeds)
        return Series(gusts[0], "0.1 m/s", gusts[1], GUST_SECONDS, wind, (*names, "WND"))

    def reports(self, table: Table, heading: str, times: Array, daily: bool) -> Reports:
        """One row for each station and time, with each gust at the time when it blew.

        A SYNOP and a METAR may share a time, and then the higher sound value stands.
        """
        first, rows = self.series(table, heading), np.arange(len(table))
        station, seconds = table.cells("STATION").index, times.astype("datetime64[s]").astype(int)
        if first.mean_wind is not None:
            peaks: list[tuple[float, int, float, float, bool]] = []
            at_once, gap = [], max(usual_gap(distinct(seconds)), _SYNOP_SECONDS)
            for name in _gust_groups(table, heading):
                values, failed, hours, clock = _items(table, name)
                earlier = (hours * _HOUR > gap) | (daily & (hours * _HOUR > seconds % DAY_SECONDS))
                at_once.append((np.where(earlier, np.nan, values), failed))
                found = np.flatnonzero(earlier & np.isfinite(values))
                peaks += zip(
                    hours[found], found, values[found], clock[found], failed[found], strict=True
                )
            values, suspect = _highest(len(table), at_once)
            sound = np.where(suspect, np.nan, values)
            added = list(_placed(sorted(peaks), station, seconds, sound, first.mean_wind))
            row, when, peak, failed = np.array(added).reshape(-1, 4).T
            rows, seconds = np.r_[rows, row].astype(int), np.r_[seconds, when].astype(int)
            first = replace(
                first,
                values=np.r_[values, peak],
                suspect=np.r_[suspect, failed > 0],
                mean_wind=first.mean_wind[rows],
            )
        sound = np.where(first.suspect | np.isnan(first.values), -np.inf, first.values)
        wind = 0 if first.mean_wind is None else np.nan_to_num(first.mean_wind, nan=-1)
        keys = pd.DataFrame(
            {"station": station[rows], "time": seconds, "value": sound, "wind": wind}
        )
        keys = keys.sort_values(["value", "wind"], ascending=False)
        kept = np.sort(keys.drop_duplicates(["station", "time"]).index)
        return Reports(rows[kept], seconds[kept].astype("datetime64[s]"), first.take(kept))


def _placed(
    peaks: list[tuple[float, int, float, float, bool]],
    station: Array,
    seconds: Array,
    gusts: Array,
    wind: Array,
) -> Iterator[tuple[int, int, float, bool]]:
    """The row, time, value and failure of each peak that no report within its period shows.

    Its time is the one stated, or else that of the windiest report in the period. `peaks` has
    their hours, rows, values, seconds of the day and failures, with the shortest periods first.
    """
    apart = station.astype(np.int64) << 40
    order = np.argsort(apart + seconds, kind="stable")
    keys, known = (apart + seconds)[order], gusts[order]
    windiness = np.nan_to_num(np.fmax(gusts, wind)[order], nan=-1)
    for hours, row, value, clock, failed in peaks:
        end, length = seconds[row], round(hours * _HOUR)
        first, stop, last = np.searchsorted(keys, apart[row] + end + np.array([-length, 0, 1]))
        if (known[first:last] >= value - _ROUNDING).any():
            continue
        when = end - math.ceil(hours / 2) * _HOUR
        if clock >= 0:
            when = end - (end - int(clock)) % DAY_SECONDS
        elif (windiness[first:stop] > 0).any():
            when = seconds[order[first + windiness[first:stop].argmax()]]
        if not failed:
            known[min(np.searchsorted(keys, apart[row] + when), last - 1)] = value
        yield row, when, value, failed


def _gust_groups(table: Table, heading: str) -> list[str]:
    return [name for name in (_GUSTS if heading == GUST else [heading]) if table.find(name)]


def _highest(size: int, groups: Iterable[tuple[Array, ...]]) -> tuple[Array, Array]:
    """Each row's highest sound value, or else its highest failed one, and which are the latter."""
    sound = doubtful = np.full(size, np.nan)
    for values, failed in groups:
        sound = np.fmax(sound, np.where(failed, np.nan, values))
        doubtful = np.fmax(doubtful, np.where(failed, values, np.nan))
    return np.where(np.isnan(sound), doubtful, sound), np.isnan(sound)


def _items(table: Table, name: str) -> tuple[Array, Array, Array, Array]:
    """A group's values in tenths, which of them failed NOAA's checks, the hours that each is the
    peak of (or 0), and its second of the day in UTC (or −1)."""
    group, cells = (_GUSTS | _GROUPS)[name.upper()], table.cells(name)
    rows = [text.split(",") for text in cells.distinct.to_pylist()]
    found = np.tile([np.nan, 0, 0, -1], (len(rows), 1))
    for i, items in enumerate(rows):
        if items == [""] or (group.gust_types and items[0] not in list(group.gust_types)):
            continue
        if len(items) <= group.quality or not re.fullmatch(r"[+-]?\d+", items[group.value]):
            row = cells.first_row(np.arange(len(rows)) == i)
            raise table.fault(row, f"'{cells[row]}' is no {name} of ISD. Download it again.")
        value = 0 if name.upper() == "WND" and items[2] == "C" else int(items[group.value])
        found[i, :2] = np.nan if value == group.gap else value, items[group.quality] in _FAILED
        if group.gust_types and items[1].isdigit() and items[1] != "99":
            found[i, 2] = int(items[1])
        if group.unit == "0.01 m/s":  # the summary of a day
            found[i, 0], found[i, 2] = found[i, 0] / 10, 24
            if clock := re.fullmatch(r"([01]\d|2[0-3])([0-5]\d)", items[4]):
                found[i, 3] = int(clock[1]) * _HOUR + int(clock[2]) * 60
    values, failed, hours, second = found[cells.index].T
    return values, failed > 0, hours, second


def _with_commas(lines: pd.Series, pattern: str) -> pd.Series:
    """The groups of a pattern in each line, joined as the CSV form of ISD has them."""
    items = lines.str.extract(pattern)
    return items[0].str.cat(items.iloc[:, 1:], sep=",").fillna("")
