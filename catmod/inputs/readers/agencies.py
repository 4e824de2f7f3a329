"""The layouts in which weather services publish station files. NOAA's are in their own module."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.inputs.readers.columns import plain
from catmod.inputs.readers.dates import read_times, time_columns
from catmod.inputs.readers.files import read_text
from catmod.inputs.readers.tables import Table, table_of
from catmod.inputs.readers.units import GUST_SECONDS
from catmod.toolkit.units import is_known, split_heading

GUST = "gust"
_NO_NUMBERS = re.compile(r"(?!.*\b\d{4})")  # a line that may be a header has no year or date
_KNMI_HOUR = ("HH", "H", "HOUR")
_JMA_SOUND = (5, 8)

Stations = tuple[str | pd.Categorical, Sites | None]


@dataclass(frozen=True, eq=False)
class Series:
    """One variable of a file, with NaN for the service's missing code, and what it means.

    `suspect` marks the values that fail the service's own checks. `mean_wind` comes with a gust
    that is reported only when strong.
    """

    values: Array
    unit: str | None
    suspect: Array
    averaging_seconds: float | None = None
    mean_wind: Array | None = None
    sources: tuple[str, ...] = ()
    """The other columns that it is made from."""

    def take(self, rows: Array) -> Self:
        wind = None if self.mean_wind is None else self.mean_wind[rows]
        return replace(self, values=self.values[rows], suspect=self.suspect[rows], mean_wind=wind)


class Reports(NamedTuple):
    """The rows of a table to use, which may repeat, with their times and first variable."""

    rows: Array
    times: Array
    first: Series


class Agency:
    """One service's format. Subclasses say where it differs from a plain table."""

    title: str
    headings: tuple[str, ...]
    """Headings that together mark the format. Any column of stations comes first."""
    gusts: tuple[str, ...]
    """The headings that the gust may have."""
    station_list: str | None = None
    """A glob for the list of positions that is published beside the files."""
    units: ClassVar[dict[str, str]] = {}
    """The units of some headings, in upper case."""
    mean_winds: ClassVar[dict[str, float]] = {}
    """The seconds that the mean winds under some headings are averaged over."""
    missing = np.nan
    """The code for a gap."""
    unit_legend: str | None = None
    """A regular expression for the unit of {heading} in the text above the header."""

    def wrote(self, start: str) -> bool:
        """Whether the opening of a file is in this format."""
        return has_header(start, self.headings)

    def stations(self, table: Table) -> Stations:
        """Each row's station, and any positions that the file gives."""
        return table.labels(self.headings[0]), None

    def table(self, path: Path) -> Table | None:
        """The rows of a file that is not a delimited table with a header."""
        return None

    def times(self, table: Table, date_format: str | None) -> Array:
        return read_times(table, date_format)

    def gust(self, table: Table) -> str | None:
        """The heading of the highest gust, or `GUST` if several columns make it."""
        return table.find(*self.gusts)

    def heading(self, table: Table, name: str) -> str:
        return table.require(name)

    def series(self, table: Table, heading: str) -> Series:
        gust = heading.upper() in map(str.upper, self.gusts)
        return Series(
            values=without(table.numbers(heading, blanks=True), self.missing),
            unit=self.unit(table, heading),
            suspect=np.zeros(len(table), dtype=bool),
            averaging_seconds=GUST_SECONDS if gust else self.mean_winds.get(heading.upper()),
        )

    def seconds_covered(self, table: Table, heading: str) -> int:
        """The length of a value's period, if the format stamps it with that period's end."""
        return 0

    def reports(self, table: Table, heading: str, times: Array, daily: bool) -> Reports | None:
        """The reports, where rows are not one each. `daily` asks for them on the right day."""
        return None

    def unit(self, table: Table, heading: str) -> str | None:
        if heading.upper() in self.units or not self.unit_legend:
            return self.units.get(heading.upper())
        legend = self.unit_legend.replace("{heading}", re.escape(heading))
        found = re.search(legend, table.preamble, re.MULTILINE | re.IGNORECASE)
        return found[1] if found and is_known(found[1]) else None


class DWD(Agency):
    title = "DWD"
    headings = ("STATIONS_ID", "MESS_DATUM")
    gusts = ("FX", "FX_911", "FX_10", "WINDSPITZE_MAXIMUM")
    station_list = "*_Beschreibung_Stationen.txt"
    units = dict.fromkeys((*gusts, "FM", "F", "FF_10"), "m/s")
    units |= dict.fromkeys(("RSK", "RS", "R1"), "mm")
    mean_winds: ClassVar = {"FM": 86400, "F": 3600, "FF_10": 600}
    missing = -999

    def stations(self, table: Table) -> Stations:
        return table.labels("STATIONS_ID").rename_categories(lambda name: name.zfill(5)), None

    def seconds_covered(self, table: Table, heading: str) -> int:
        return {"FX_911": 3600, "F": 3600, "R1": 3600, "FX_10": 600, "FF_10": 600}.get(
            heading.upper(), 0
        )


class KNMI(Agency):
    title = "KNMI"
    headings = ("STN", "YYYYMMDD")
    gusts = ("FXX", "FX")
    units = dict.fromkeys((*gusts, "FG", "FHX", "FHN", "FHVEC", "FH", "FF"), "0.1 m/s")
    units |= dict.fromkeys(("RH", "RHX"), "0.1 mm")  # the legend is often cut off
    mean_winds: ClassVar = {"FG": 86400, "FHVEC": 86400, "FHX": 3600, "FH": 3600, "FF": 600}
    unit_legend = r"^#? *{heading} *[=:].*?\(in ([^)]+)\)"

    def stations(self, table: Table) -> Stations:
        """Downloads of several stations list their positions above the header."""
        number = r"\s+(-?\d+\.\d+)"
        found = re.findall(rf"^#\s*(\d+):?{number * 3}", table.preamble, re.MULTILINE)
        if not found:
            return table.labels("STN"), None
        lon, lat, elevation = np.array([row[1:] for row in found], dtype=float).T
        names = [row[0] for row in found]
        return table.labels("STN"), Sites(
            name=names, lon=lon, lat=lat, covariates={"elevation": elevation}
        )

    def times(self, table: Table, date_format: str | None) -> Array:
        return read_times(table, date_format, time_columns(table, clock=table.find(*_KNMI_HOUR)))

    def seconds_covered(self, table: Table, heading: str) -> int:
        """Hours are numbered 1 to 24 by their end."""
        return 3600 if table.find(*_KNMI_HOUR) else 0

    def series(self, table: Table, heading: str) -> Series:
        series = super().series(table, heading)
        trace = (series.values == -1) & (heading.upper() in ("RH", "RHX"))  # less than 0.05 mm
        return replace(series, values=np.where(trace, 0.0, series.values))


class ECAD(Agency):
    title = "ECA&D"
    headings = ("SOUID", "DATE")
    gusts = ("FX",)
    station_list = "stations.txt"
    mean_winds: ClassVar = {"FG": 86400}
    missing = -9999
    unit_legend = r"^[\d -]*{heading} *:.* in (.+?)[\s,;]*$"

    def stations(self, table: Table) -> Stations:
        if table.find("STAID"):
            return table.labels("STAID"), None
        found = re.search(r"STAID:? *0*(\d+)", f"{table.preamble} {table.path.name}")
        return (found[1], None) if found else (table.labels("SOUID"), None)

    def series(self, table: Table, heading: str) -> Series:
        series, quality = super().series(table, heading), table.numbers(f"Q_{heading}", blanks=True)
        values = np.where(quality == 9, np.nan, series.values)
        return replace(series, values=values, suspect=quality == 1)


class MetEireann(Agency):
    title = "Met Éireann"
    headings = ("date", "ind", "rain", "wdsp", "hg")
    gusts = ("hg",)
    mean_winds: ClassVar = {"HM": 600}
    unit_legend = r"^{heading}:.*\(([^)]+)\)"

    def wrote(self, start: str) -> bool:
        return bool(re.search(r"Station Name:.*\s+\W*Station Height:", start, re.IGNORECASE))

    def stations(self, table: Table) -> Stations:
        """The station's number is only in the file's name; failing that, its name is its id."""
        number = re.search(r"[dh]ly(\d+)", table.path.name, re.IGNORECASE)
        title = re.search(r"Station Name:(.*)", table.preamble, re.IGNORECASE)
        name = number[1] if number else title[1].strip(' ,;"') if title else table.path.stem
        found = [
            re.search(rf"{label}: *(-?[\d.]*\d)", table.preamble)
            for label in ("Longitude", "Latitude", "Station Height")
        ]
        lon, lat, height = (np.array([float(f[1]) if f else np.nan]) for f in found)
        sites = Sites(name=[name], lon=lon, lat=lat, covariates={"elevation": height})
        return name, sites if np.isfinite(lon + lat).all() else None

    def series(self, table: Table, heading: str) -> Series:
        series = super().series(table, heading)
        if heading.lower() != "wdsp":
            return series
        return replace(series, averaging_seconds=3600 if table.find("rhum", "wddir") else 86400)


class JMA(Agency):
    """Downloads from the Japan Meteorological Agency, whose header has three or four rows."""

    title = "JMA"
    headings = ("station", "date")
    gusts = ("最大瞬間風速", "日最大瞬間風速")
    mean_winds: ClassVar = {"平均風速": 86400, "最大風速": 600}

    def wrote(self, start: str) -> bool:
        return bool(re.search(r"^,.*\n年月日,.*\n(,.*\n)*,.*品質情報", start, re.MULTILINE))

    def table(self, path: Path) -> Table | None:
        """A row for each station and day. Directions and times of day get headings of their own."""
        rows = list(csv.reader(read_text(path).split("\n")))
        top = next(i for i, row in enumerate(rows) if row[:1] == ["年月日"])
        lines = [i for i in range(top + 1, len(rows)) if rows[i] and rows[i][0]]
        if uneven := [i for i in lines if len(rows[i]) != len(rows[top])] or [top] * (not lines):
            raise CatmodError(f"{path}, line {uneven[0] + 1}: it is cut short. Download it again.")
        found = {}
        for column, (station, name, *notes) in enumerate(
            zip(*rows[top - 1 : lines[0]], strict=False)
        ):
            own = " ".join(filter(None, [split_heading(name)[0], *notes])) if any(notes) else name
            found[station, own] = [rows[i][column] for i in lines]
        dates, stations = found.pop(("", "年月日")), list(dict.fromkeys(key[0] for key in found))
        cells = {
            "station": [name for name in stations for _ in lines],
            "date": dates * len(stations),
        }
        for own in dict.fromkeys(key[1] for key in found):
            cells[own] = [c for name in stations for c in found.get((name, own), [""] * len(lines))]
        return table_of(path, dict(cells), [i + 1 for i in lines] * len(stations))

    def stations(self, table: Table) -> Stations:
        """A lone station is the one that the file is named after, or the only one listed."""
        names = table.labels("station")
        return names if len(names.categories) > 1 else "", None

    def series(self, table: Table, heading: str) -> Series:
        name, unit = split_heading(heading)
        values, quality = table.numbers(heading, blanks=True), table.find(f"{name} 品質情報")
        sound = np.isin(table.numbers(quality, blanks=True), _JMA_SOUND) if quality else True
        seconds = GUST_SECONDS if name in self.gusts else self.mean_winds.get(name)
        suspect = np.isfinite(values) & ~np.asarray(sound)
        return Series(values, unit, suspect, seconds, sources=(quality or "",))


def has_header(start: str, headings: Iterable[str], one_of: Iterable[str] = ()) -> bool:
    """Whether a line of a file's opening has all of some headings, and any one of some others."""
    wanted, choices = set(map(plain, headings)), set(map(plain, one_of))
    lines = (line for line in start.split("\n") if _NO_NUMBERS.match(line))
    rows = (set(map(plain, re.split("[,;\t|]", line))) for line in lines)
    return any(wanted <= row and (choices & row or not choices) for row in rows)


def without(values: Array, code: float) -> Array:
    """The values, with NaN for a code."""
    return np.where(values == code, np.nan, values)
