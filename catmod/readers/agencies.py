"""Station files as weather services publish them."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.errors import CatmodError, log, warn
from catmod.readers.columns import plain
from catmod.readers.dates import read_times
from catmod.readers.files import first_lines
from catmod.readers.series import SeriesReader, StationRows
from catmod.readers.sites import read_sites, stations_in_rows
from catmod.readers.tables import Table, listed, read_table
from catmod.readers.units import is_known

_GUST = "gust"
_NO_NUMBERS = re.compile(r"(?!.*\b\d{4})")  # a line that may be a header has no year or date
_GSOD_MISSING = dict.fromkeys(("GUST", "MXSPD", "WDSP", "SNDP", "VISIB"), 999.9) | {"PRCP": 99.99}

Stations = tuple[str | pd.Categorical, Sites | None]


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
    missing = np.nan
    """The code for a gap."""
    unit_legend: str | None = None
    """A regular expression for the unit of {heading} in the text above the header."""

    def wrote(self, start: str) -> bool:
        """Whether the opening of a file is in this format."""
        wanted = set(map(plain, self.headings))
        rows = (re.split("[,;\t]", line) for line in start.split("\n") if _NO_NUMBERS.match(line))
        return any(wanted <= set(map(plain, row)) for row in rows)

    def stations(self, table: Table) -> Stations:
        """Each row's station, and any positions that the file gives."""
        return table.labels(self.headings[0]), None

    def times(self, table: Table) -> Array:
        return read_times(table)

    def values(self, table: Table, heading: str) -> Array:
        """A column, with NaN for the service's missing code."""
        return _without(table.numbers(heading, blanks=True), self.missing)

    def suspect(self, table: Table, heading: str) -> Array:
        """The rows whose value the service itself marks as doubtful."""
        return np.zeros(len(table), dtype=bool)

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
    missing = -999

    def stations(self, table: Table) -> Stations:
        return table.labels("STATIONS_ID").rename_categories(lambda name: name.zfill(5)), None


class KNMI(Agency):
    title = "KNMI"
    headings = ("STN", "YYYYMMDD")
    gusts = ("FXX", "FX")
    units = dict.fromkeys((*gusts, "FG", "FHX", "FHN", "FHVEC", "FH", "FF"), "0.1 m/s")
    units |= dict.fromkeys(("RH", "RHX"), "0.1 mm")  # the legend is often cut off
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

    def times(self, table: Table) -> Array:
        """Hours are numbered 1 to 24 by their end; each is placed at its start, on its own day."""
        return read_times(table) - np.timedelta64(1 if table.find("HH") else 0, "h")

    def values(self, table: Table, heading: str) -> Array:
        values = super().values(table, heading)
        trace = (values == -1) & (heading.upper() in ("RH", "RHX"))  # less than 0.05 mm
        return np.where(trace, 0.0, values)


class ECAD(Agency):
    title = "ECA&D"
    headings = ("SOUID", "DATE")
    gusts = ("FX",)
    station_list = "stations.txt"
    missing = -9999
    unit_legend = r"^[\d -]*{heading} *:.* in (.+?)[\s,;]*$"

    def stations(self, table: Table) -> Stations:
        if table.find("STAID"):
            return table.labels("STAID"), None
        found = re.search(r"STAID:? *0*(\d+)", f"{table.preamble} {table.path.name}")
        return (found[1], None) if found else (table.labels("SOUID"), None)

    def values(self, table: Table, heading: str) -> Array:
        quality = table.numbers(f"Q_{heading}", blanks=True)
        return np.where(quality == 9, np.nan, super().values(table, heading))

    def suspect(self, table: Table, heading: str) -> Array:
        return table.numbers(f"Q_{heading}", blanks=True) == 1


class GSOD(Agency):
    title = "NOAA GSOD"
    headings = ("STATION", "DATE", "MXSPD", "GUST")
    gusts = ("GUST",)
    units = dict.fromkeys(("GUST", "MXSPD", "WDSP"), "knots") | {"PRCP": "in", "SNDP": "in"}

    def stations(self, table: Table) -> Stations:
        return stations_in_rows(table, table.require("STATION"))

    def values(self, table: Table, heading: str) -> Array:
        code = _GSOD_MISSING.get(heading.upper(), 9999.9)
        values = _without(super().values(table, heading), code)
        if heading.upper() == "GUST" and np.isnan(values).mean() > 0.2:
            warn(
                "GSOD reports a gust only on gusty days, so its gaps are not at random, and the "
                "rate of high gusts will be overstated unless they are filled in. "
                '`variables = ["MXSPD"]`, the highest sustained wind, is complete.'
            )
        return values

    def suspect(self, table: Table, heading: str) -> Array:
        """H and I mark a zero that stands in for rain that was not reported."""
        if heading.upper() == "PRCP" and table.find("PRCP_ATTRIBUTES"):
            return np.isin(table.text("PRCP_ATTRIBUTES", blanks=True), ("H", "I"))
        return super().suspect(table, heading)


class MetEireann(Agency):
    title = "Met Éireann"
    headings = ("date", "ind", "rain", "wdsp", "hg")
    gusts = ("hg",)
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


_AGENCIES = (DWD(), KNMI(), ECAD(), GSOD(), MetEireann())


class AgencyReader(SeriesReader):
    """Station files as published by DWD, KNMI, ECA&D, NOAA (GSOD) and Met Éireann.

    Units, missing codes and quality flags are those of each format. The default variable is the
    highest gust, which `variables = ["gust"]` names in any of them, so they can be mixed.
    """

    name = "agency"

    keep_suspect: bool = False
    """Keep the values that the agency's own quality flag marks as suspect."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return _agency_of(path) is not None

    def input_files(self) -> Iterator[Path]:
        yield from super().input_files()
        yield from self._station_lists

    def read_file(self, path: Path) -> StationRows:
        if (agency := self._agencies[path]) is None:
            raise CatmodError(
                f"{path} is not a station file of {listed(a.title for a in _AGENCIES)}. Leave it "
                "out of `path`; a list of stations belongs in `sites`."
            )
        table = read_table(path, expect=agency.headings)
        headings = dict(self._heading(agency, table, name) for name in self.variables or [None])
        headings |= dict(self._heading(agency, table, name) for name in self.extras)
        stations, sites = agency.stations(table)
        return StationRows(
            station=stations,
            times=agency.times(table),
            values={name: self._values(agency, table, h) for name, h in headings.items()},
            lines=table.lines,
            units={name: unit for name, h in headings.items() if (unit := agency.unit(table, h))},
            sites=sites,
        )

    @cached_property
    def _agencies(self) -> dict[Path, Agency | None]:
        return {path: _agency_of(path) for path in self.path}

    @cached_property
    def _station_lists(self) -> list[Path]:
        """Without `sites`, the agencies' own lists of stations that lie beside the files."""
        places = {(path.parent, a.station_list) for path, a in self._agencies.items() if a}
        found = [path for folder, pattern in places if pattern for path in folder.glob(pattern)]
        return [] if self.sites else sorted(found)

    def _heading(self, agency: Agency, table: Table, name: str | None) -> tuple[str, str]:
        """A series' name and its column."""
        if name and name.lower() != _GUST:
            return (table.require(name),) * 2
        if (heading := table.find(*agency.gusts)) is None:
            raise CatmodError(
                f"{table.path} has no gusts. Choose with `variables` from: "
                f"{listed(dict.fromkeys(table.columns), 50)}."
            )
        return name or (_GUST if len(set(self._agencies.values())) > 1 else heading), heading

    def _values(self, agency: Agency, table: Table, heading: str) -> Array:
        values = agency.values(table, heading)
        suspect = agency.suspect(table, heading) & np.isfinite(values)
        if suspect.any() and not self.keep_suspect:
            warn(
                f"{table.path}: left out {suspect.sum():,} value(s) of '{heading}' that "
                f"{agency.title} marks as suspect. `keep_suspect = true` keeps them."
            )
            return np.where(suspect, np.nan, values)
        return values

    @cached_property
    def _known_sites(self) -> list[Sites]:
        for path in self._station_lists:
            log.info("Positions are from %s", path)
        return super()._known_sites + [read_sites(path) for path in self._station_lists]


def _agency_of(path: Path) -> Agency | None:
    start = first_lines(path)
    return next((agency for agency in _AGENCIES if agency.wrote(start)), None)


def _without(values: Array, code: float) -> Array:
    return np.where(values == code, np.nan, values)
