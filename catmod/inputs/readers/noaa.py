"""NOAA's station archives: GSOD, the Integrated Surface Database and GHCN-Daily."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers import columns
from catmod.inputs.readers.agencies import GUST, Agency, Series, Stations, has_header, without
from catmod.inputs.readers.files import first_lines, read_text
from catmod.inputs.readers.numbers import matches
from catmod.inputs.readers.sites import stations_in_rows
from catmod.inputs.readers.tables import Table, table_of
from catmod.inputs.readers.units import GUST_SECONDS


class _Noaa(Agency):
    def stations(self, table: Table) -> Stations:
        heading = table.require("STATION")
        if table.find(*columns.LON) and table.find(*columns.LAT):
            return stations_in_rows(table, heading)
        return table.labels(heading), None


class GSOD(_Noaa):
    title = "NOAA GSOD"
    headings = ("STATION", "DATE", "MXSPD", "GUST")
    gusts = ("GUST",)
    units = dict.fromkeys(("GUST", "MXSPD", "WDSP"), "knots") | {"PRCP": "in", "SNDP": "in"}

    def series(self, table: Table, heading: str) -> Series:
        codes = dict.fromkeys((*self.units, "VISIB"), 999.9) | {"PRCP": 99.99}
        series = super().series(table, heading)
        series = replace(series, values=without(series.values, codes.get(heading.upper(), 9999.9)))
        if heading.upper() == "GUST":
            return replace(series, mean_wind=self.series(table, "MXSPD").values)
        if heading.upper() == "PRCP" and table.find("PRCP_ATTRIBUTES"):
            # H and I mark a zero that stands in for rain that was not reported.
            flags = table.text("PRCP_ATTRIBUTES", blanks=True)
            return replace(series, suspect=np.isin(flags, ("H", "I")))
        return series


_ISD_RECORD = re.compile(r"\d{4}\w{6}\d{17}\w[+-]\d{5}[+-]\d{6}")
_ISD_FAILED = ("2", "3", "6", "7")  # suspect or erroneous, by either of two sets of checks
# Each group's commas part several items: where its value in tenths and its quality are, the code
# for a gap, and the unit. OA and OD open with a type, of which 3 and 4 are gusts.
_ISD_GROUPS = {
    "WND": (3, 4, 9999, "0.1 m/s"),
    "OC": (0, 1, 9999, "0.1 m/s"),
    "OA": (2, 3, 9999, "0.1 m/s"),
    "OD": (2, 3, 9999, "0.1 m/s"),
    "TMP": (0, 1, 9999, "0.1 °C"),
    "DEW": (0, 1, 9999, "0.1 °C"),
    "SLP": (0, 1, 99999, "0.1 hPa"),
}
_ISD_GUSTS = ("OC1", "OD1", "OD2", "OD3", "OA1", "OA2", "OA3")


class ISD(_Noaa):
    """The Integrated Surface Database (global hourly), as CSV or in its fixed-width records."""

    title = "NOAA ISD"
    headings = ("STATION", "DATE")
    gusts = _ISD_GUSTS

    def wrote(self, start: str) -> bool:
        coded = re.search(r"\b\d{3},\w,[A-Z9],\d{4},\w\b|\b\d{4},\w\b", start)
        named = has_header(start, self.headings, ("WND", *_ISD_GUSTS))
        return bool(_ISD_RECORD.match(start) or (named and coded))

    def table(self, path: Path) -> Table | None:
        if not _ISD_RECORD.match(first_lines(path)):
            return None
        lines = _records(path, _ISD_RECORD.pattern + r".{64}")
        added = lines.str[105:].str.replace(r"(REM|EQD|QNN).*", "", regex=True)
        cells = {
            "STATION": lines.str[4:15],
            "DATE": lines.str[15:27],
            "LATITUDE": lines.str[28:31] + "." + lines.str[31:34],
            "LONGITUDE": lines.str[34:38] + "." + lines.str[38:41],
            "ELEVATION": lines.str[46:51].replace("+9999", ""),
            "WND": _with_commas(lines, r"^.{60}(...)(.)(.)(....)(.)"),
            "TMP": _with_commas(lines, r"^.{87}(.{5})(.)"),
            "DEW": _with_commas(lines, r"^.{93}(.{5})(.)"),
            "SLP": _with_commas(lines, r"^.{99}(.{5})(.)"),
        }
        for name in _ISD_GUSTS:
            items = r"(\d{4})(\w)" if name == "OC1" else r"(\d)(\d\d)(\d{4})(\w)"
            cells[name] = _with_commas(added, name + items)
        return table_of(path, dict(cells), lines.index)

    def gust(self, table: Table) -> str | None:
        return GUST

    def series(self, table: Table, heading: str) -> Series:
        if heading != GUST and heading.upper() not in _ISD_GUSTS:
            values, failed = self._group(table, heading)
            unit = _ISD_GROUPS[heading.upper()][3]
            return Series(values, unit, failed)
        names = _ISD_GUSTS if heading == GUST else [heading]
        sound = doubtful = np.full(len(table), np.nan)
        for values, failed in (self._group(table, name) for name in names if table.find(name)):
            sound = np.fmax(sound, np.where(failed, np.nan, values))
            doubtful = np.fmax(doubtful, np.where(failed, values, np.nan))
        wind = np.zeros(len(table))
        if table.find("WND"):
            speeds, failed = self._group(table, "WND")
            wind = np.where(failed, np.nan, speeds)
        suspect = np.isnan(sound)
        return Series(
            np.where(suspect, doubtful, sound), "0.1 m/s", suspect, GUST_SECONDS, mean_wind=wind
        )

    def heading(self, table: Table, name: str) -> str:
        if name.upper() not in (*_ISD_GUSTS, *(n for n in _ISD_GROUPS if len(n) == 3)):
            raise CatmodError(
                f"{table.path}: '{name}' is not read from ISD. Choose from: gust, OC1, WND, TMP, "
                "DEW and SLP. GHCN-Daily has the rain."
            )
        return name.upper() if name.upper() in _ISD_GUSTS else table.require(name)

    def _group(self, table: Table, name: str) -> tuple[Array, Array]:
        """The values of a group of items, and which of them failed NOAA's checks."""
        kind = name.upper().rstrip("123")
        value, quality, code, _ = _ISD_GROUPS[kind]
        cells = table.cells(name)
        rows = [text.split(",") for text in cells.distinct.to_pylist()]
        values, failed = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
        for i, items in enumerate(rows):
            if items == [""] or (kind in ("OA", "OD") and items[0] not in ("3", "4")):
                continue
            if len(items) <= quality or not re.fullmatch(r"[+-]?\d+", items[value]):
                row = cells.first_row(np.arange(len(rows)) == i)
                raise table.fault(row, f"'{cells[row]}' is no {name} of ISD. Download it again.")
            calm = kind == "WND" and items[2] == "C"
            values[i], failed[i] = 0 if calm else int(items[value]), items[quality] in _ISD_FAILED
        return without(values, code)[cells.index], failed[cells.index]

    def one_a_time(self, table: Table, first: Series) -> Array | None:
        """A SYNOP and a METAR may share a time. The higher sound value stands."""
        sound = np.where(first.suspect | np.isnan(first.values), -np.inf, first.values)
        wind = 0 if first.mean_wind is None else np.nan_to_num(first.mean_wind, nan=-1)
        rows = pd.DataFrame({name: table.cells(name).index for name in ("STATION", "DATE")})
        rows = rows.assign(value=sound, wind=wind).sort_values(["value", "wind"], ascending=False)
        return np.sort(rows.drop_duplicates(["STATION", "DATE"]).index)


_GHCN_ID = r"[A-Z]{2}[0-9A-Z_-]{8}[0-9A-Z]"
_GHCN_MONTH = re.compile(rf"{_GHCN_ID}\d{{6}}\w{{4}}[ \d-]{{5}}")
_GHCN_ROW = re.compile(rf"(?:ID,\w*DATE\w*,ELEMENT,.*\n|ID,YEAR.*\n)?{_GHCN_ID},\d{{8}},\w{{4}},")
_GHCN_SECONDS = {"WSFG": GUST_SECONDS, "WSFI": GUST_SECONDS, "WSF5": 5, "WSF1": 60, "WSF2": 120}


class GHCN(_Noaa):
    """GHCN-Daily: CSV with a column for each element or a row for each, and .dly records."""

    title = "NOAA GHCN-Daily"
    headings = ("STATION", "DATE")
    gusts = ("WSFG", "WSF5", "WSFI")
    station_list = "ghcnd-stations.txt"
    units = dict.fromkeys((*_GHCN_SECONDS, "WSFM", "AWND"), "0.1 m/s")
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
            months = _records(path, _GHCN_MONTH.pattern)
            months = months[months.str[17:21].isin(self.units)]
            lines = pd.concat(
                months.str[:11] + "," + months.str[11:17] + f"{day + 1:02d}," + months.str[17:21]
                + "," + months.str[21 + 8 * day : 26 + 8 * day].str.strip()
                + ",," + months.str[27 + 8 * day : 28 + 8 * day]
                for day in range(31)
            )  # fmt: skip
            lines = lines[~lines.str.contains(",-9999,|,,,")]
        elif _GHCN_ROW.match(start):
            lines = _records(path, rf"ID,|{_GHCN_ID},\d{{8}},\w{{4}},-?\d+,")
            lines = lines[lines.str[21:25].isin(self.units)]
        else:
            return None
        items = lines.str.extract(r"^(.*?),(.*?),(.*?),(.*?),[^,]*,?([^,]*)")
        cells = {"STATION": items[0], "DATE": items[1]}
        for element in items[2].unique():
            cells[element] = items[3].where(items[2] == element, "")
            cells[f"{element}_ATTRIBUTES"] = ("," + items[4]).where(items[2] == element, "")
        return table_of(path, dict(cells), lines.index)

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
            return first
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


def _records(path: Path, pattern: str) -> pd.Series:
    """A file's lines by their numbers, each of which must open with the pattern."""
    lines = pd.Series(read_text(path).split("\n"), dtype="string[pyarrow]")
    lines.index += 1
    lines = lines[lines.str.strip() != ""]
    if not (whole := lines.str.match(pattern)).all():
        raise CatmodError(
            f"{path}, line {whole.idxmin()}: the record is damaged. Download it again."
        )
    return lines


def _with_commas(lines: pd.Series, pattern: str) -> pd.Series:
    """The groups of a pattern in each line, joined as the CSV form of ISD has them."""
    items = lines.str.extract(pattern)
    return items[0].str.cat(items.iloc[:, 1:], sep=",").fillna("")
