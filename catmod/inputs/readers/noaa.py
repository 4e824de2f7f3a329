"""NOAA's station archives: GSOD and GHCN-Daily."""

import re
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from catmod.core.errors import CatmodError
from catmod.inputs.readers import columns
from catmod.inputs.readers.agencies import GUST, Agency, Series, Stations, has_header, without
from catmod.inputs.readers.files import first_lines, read_text
from catmod.inputs.readers.numbers import matches
from catmod.inputs.readers.sites import stations_in_rows
from catmod.inputs.readers.tables import Table, table_of
from catmod.inputs.readers.units import GUST_SECONDS
from catmod.toolkit.accounting import note_unused


class Noaa(Agency):
    def stations(self, table: Table) -> Stations:
        heading = table.require("STATION")
        if table.find(*columns.LON) and table.find(*columns.LAT):
            return stations_in_rows(table, heading)
        return table.labels(heading), None


class GSOD(Noaa):
    title = "NOAA GSOD"
    headings = ("STATION", "DATE", "MXSPD", "GUST")
    gusts = ("GUST",)
    units = dict.fromkeys(("GUST", "MXSPD", "WDSP"), "knots") | {"PRCP": "in", "SNDP": "in"}
    mean_winds: ClassVar = {"WDSP": 86400}

    def series(self, table: Table, heading: str) -> Series:
        codes = dict.fromkeys((*self.units, "VISIB"), 999.9) | {"PRCP": 99.99}
        series = super().series(table, heading)
        series = replace(series, values=without(series.values, codes.get(heading.upper(), 9999.9)))
        if heading.upper() == "GUST":
            return replace(series, mean_wind=self.series(table, "MXSPD").values, sources=("MXSPD",))
        if heading.upper() == "PRCP" and table.find("PRCP_ATTRIBUTES"):
            # H and I mark a zero that stands in for rain that was not reported.
            flags = table.text("PRCP_ATTRIBUTES", blanks=True)
            return replace(series, suspect=np.isin(flags, ("H", "I")))
        return series


_GHCN_ID = r"[A-Z]{2}[0-9A-Z_-]{8}[0-9A-Z]"
_GHCN_MONTH = re.compile(rf"{_GHCN_ID}\d{{6}}\w{{4}}[ \d-]{{5}}")
_GHCN_ROW = re.compile(rf"(?:ID,\w*DATE\w*,ELEMENT,.*\n|ID,YEAR.*\n)?{_GHCN_ID},\d{{8}},\w{{4}},")
_GHCN_SECONDS = {"WSFG": GUST_SECONDS, "WSFI": GUST_SECONDS, "WSF5": 5, "WSF1": 60, "WSF2": 120}
_GHCN_SECONDS |= {"AWND": 86400}


class GHCN(Noaa):
    """GHCN-Daily: CSV with a column for each element or a row for each, and .dly records."""

    title = "NOAA GHCN-Daily"
    headings = ("STATION", "DATE")
    gusts = ("WSFG", "WSF5", "WSFI")
    station_list = "ghcnd-stations.txt"
    units = dict.fromkeys((*_GHCN_SECONDS, "WSFM"), "0.1 m/s")
    units |= {"PRCP": "0.1 mm", "SNOW": "mm", "SNWD": "mm", "WESD": "0.1 mm"}
    units |= dict.fromkeys(("TMAX", "TMIN", "TAVG"), "0.1 °C")
    missing = -9999

    def wrote(self, start: str) -> bool:
        flagged = has_header(start, self.headings, (f"{name}_ATTRIBUTES" for name in self.units))
        named = flagged and re.search(rf"\b(?=[A-Z]*\d){_GHCN_ID}\b", start)
        return bool(named or _GHCN_MONTH.match(start) or _GHCN_ROW.match(start))

    def table(self, path: Path) -> Table | None:
        """The other two layouts, with a column for each element as in the first."""
        start = first_lines(path)
        if _GHCN_MONTH.match(start):
            months = records(path, _GHCN_MONTH.pattern)
            months = self._known(path, months, months.str[17:21])
            lines = pd.concat(
                months.str[:11] + "," + months.str[11:17] + f"{day + 1:02d}," + months.str[17:21]
                + "," + months.str[21 + 8 * day : 26 + 8 * day].str.strip()
                + ",," + months.str[27 + 8 * day : 28 + 8 * day]
                for day in range(31)
            )  # fmt: skip
            lines = lines[~lines.str.contains(",-9999,|,,,")]
        elif _GHCN_ROW.match(start):
            lines = records(path, rf"ID,|{_GHCN_ID},\d{{8}},\w{{4}},-?\d+,")
            lines = lines[~lines.str.startswith("ID,")]
            lines = self._known(path, lines, lines.str[21:25])
        else:
            return None
        items = lines.str.extract(r"^(.*?),(.*?),(.*?),(.*?),[^,]*,?([^,]*)")
        cells = {"STATION": items[0], "DATE": items[1]}
        for element in items[2].unique():
            cells[element] = items[3].where(items[2] == element, "")
            cells[f"{element}_ATTRIBUTES"] = ("," + items[4]).where(items[2] == element, "")
        return table_of(path, dict(cells), lines.index)

    def _known(self, path: Path, lines: pd.Series, elements: pd.Series) -> pd.Series:
        note_unused(path, "variable", sorted(set(elements.unique()) - set(self.units)))
        return lines[elements.isin(self.units)]

    def series(self, table: Table, heading: str) -> Series:
        """The gust is the first of the three elements for it that each day has."""
        if heading == GUST:
            first, *others = (self.series(table, name) for name in self.gusts if table.find(name))
            for other in others:
                lacking = np.isnan(first.values)
                values = np.where(lacking, other.values, first.values)
                first = replace(
                    first, values=values, suspect=np.where(lacking, other.suspect, first.suspect)
                )
            return replace(first, sources=self.gusts)
        series = super().series(table, heading)
        series = replace(series, averaging_seconds=_GHCN_SECONDS.get(heading.upper()))
        # Downloads through the search form are in the units that were asked for, with decimals.
        if matches(table.cells(heading).distinct, r"\.").any():
            series = replace(series, unit=None)
        if not table.find(f"{heading}_ATTRIBUTES"):
            return series
        flags = table.cells(f"{heading}_ATTRIBUTES")  # of measurement, quality and source
        return replace(series, suspect=matches(flags.distinct, r"^[^,]*, *[^, ]")[flags.index])

    def gust(self, table: Table) -> str | None:
        return GUST if table.find(*self.gusts) else None


def records(path: Path, pattern: str) -> pd.Series:
    """A file's lines by their numbers, each of which must open with the pattern."""
    lines = pd.Series(read_text(path).split("\n"), dtype="string[pyarrow]")
    lines.index += 1
    lines = lines[lines.str.strip() != ""]
    if not (whole := lines.str.match(pattern)).all():
        raise CatmodError(
            f"{path}, line {whole.idxmin()}: the record is damaged. Download it again."
        )
    return lines
