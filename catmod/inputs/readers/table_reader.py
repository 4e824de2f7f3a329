"""The reader of long and wide tables."""

import re
from abc import ABC
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import columns
from catmod.inputs.readers.dates import read_times, time_columns
from catmod.inputs.readers.files import inferred_encoding
from catmod.inputs.readers.messages import MissingKey, listed
from catmod.inputs.readers.numbers import DecimalMark
from catmod.inputs.readers.resampling import DAY_SECONDS
from catmod.inputs.readers.series import SeriesReader, StationRows
from catmod.inputs.readers.sites import bare_id, position_columns, stations_in_rows
from catmod.inputs.readers.tables import (
    USUAL_HEADINGS,
    AmbiguousNumber,
    Table,
    read_table,
    sheet_of,
)
from catmod.inputs.readers.units import GUST_SECONDS
from catmod.toolkit.accounting import note_unused
from catmod.toolkit.resemblance import lookalikes, misspelt
from catmod.toolkit.units import factor_between, is_known, split_heading

_DEFAULT_VARIABLE = "value"
_RARE = 0.2
# Columns that describe a row, and so are neither a variable nor a station. "mm" may be rain.
_DESCRIPTIONS = (columns.ELEVATION, columns.YEAR, ("month",), columns.DAY, columns.HOUR)

_OUTCOMES = {
    "station": ("all rows are taken to be of one station", ("station", "station_id", "site")),
    "units": ("the units are taken from elsewhere", ("units", "unit")),
    "elevation": ("the stations have no elevation", ("elevation", "altitude")),
}

Cell = str | int | float


class ColumnReader(SeriesReader, ABC):
    """The keys that say how to read a table's columns and rows."""

    date_format: str | None = None
    """How dates are written, where that is ambiguous: such as "%d/%m/%Y", or "excel"."""
    decimal: DecimalMark | None = None
    """The decimal mark, where numbers such as 1,234 leave it ambiguous."""
    where: dict[str, Cell | tuple[Cell, ...]] | None = None
    """Use only the rows with these cells, such as { parameter = "gust", quality = [1, 2] }."""

    def _picked(self, table: Table) -> Table:
        """The rows that `where` asks for."""
        for name, wanted in (self.where or {}).items():
            texts = [str(cell) for cell in (wanted if isinstance(wanted, tuple) else [wanted])]
            if not (rows := _rows_with(table, name, texts)).any():
                raise CatmodError(
                    f"{table.path}: no row has {listed(texts)} for '{name}', as `where` asks. The "
                    f"rows have: {listed(table.cells(name).distinct.to_pylist(), 20)}."
                )
            left = table.cells(name).take(~rows).distinct.to_pylist() if not rows.all() else []
            note_unused(table.path, "rows", [f"{name} = {listed(left)}"] if left else [])
            table = table.take(rows)
        return table

    def _account(self, table: Table, used: Iterable[str | None], **lacking: bool) -> None:
        """Note the columns that are not `used`, and warn of any that look like one `lacking`."""
        read = {*used, *(table.find(name) for name in self.where or ())}
        outcomes = {_OUTCOMES[key][0]: _OUTCOMES[key][1] for key, lacks in lacking.items() if lacks}
        unused = (heading for heading in dict.fromkeys(table.columns) if heading not in read)
        note_unused(table.path, "column", filter(None, unused), outcomes)


class TableReader(ColumnReader):
    """CSV, Parquet or a workbook: rows of station, date and value, or a column for each station.

    The fallback when no other reader recognises the file. Compression, encoding, separator,
    title rows and the usual spellings of dates, numbers and headings are found from the file.
    """

    name = "table"

    station_column: str | None = None
    """The heading of the stations' ids, where it is not a usual one. `sites` may have it too."""
    date_column: str | None = None
    """The heading of the dates, where it is not a usual one."""
    clock_column: str | None = None
    """The heading of the time of day, such as 18:30, 1830 or 18, where it is not a usual one."""
    sheet: str | None = None
    """The sheet of a workbook, where several could hold the observations."""

    def read_file(self, path: Path) -> StationRows:
        try:
            return self._rows(self._table(path))
        except AmbiguousNumber as error:
            raise CatmodError(f'{error} Or set `decimal = "."` or `","`.') from None
        except CatmodError as error:
            if not str(error).isascii() and (encoding := inferred_encoding(path)):
                error.args = (f"{error} The file is not UTF-8, and is read as {encoding}.",)
            raise

    def _table(self, path: Path) -> Table:
        named = (self.station_column, self.date_column, self.clock_column, *(self.variables or ()))
        expect = (*USUAL_HEADINGS, _DEFAULT_VARIABLE, *filter(None, named))
        return self._picked(read_table(path, expect=expect, decimal=self.decimal, sheet=self.sheet))

    def _id_column(self) -> str | None:
        return self.station_column

    def _station(self, table: Table) -> str | None:
        if self.station_column:
            return table.require(self.station_column)
        return table.find(*columns.STATION)

    def _times(self, table: Table) -> tuple[Array, Collection[str]]:
        """Each row's time, and the headings that give it.

        A heading such as "Hora" may be the time of the day's highest gust, so it is taken for the
        clock only where a station has several rows a day.
        """
        parts = time_columns(table, self.date_column, self.clock_column)
        times = read_times(table, self.date_format, parts)
        clock = "hour" not in parts and table.find(*columns.FOREIGN_CLOCK)
        if clock and clock not in parts.values() and _repeats(table, times, self._station(table)):
            parts["hour"] = clock
            times = read_times(table, self.date_format, parts)
        return times, parts.values()

    def _rows(self, table: Table) -> StationRows:
        names = (*(self.variables or ()), *self.extras)
        if tidy := _column_of_variables(table, names):
            _account_for_variables(table, tidy, names)
            table = table.take(_rows_with(table, tidy, names))
        times, timed = self._times(table)
        self._account_for_sheets(table, timed)
        station = self._station(table)
        placed = bool(table.find(*columns.LON) and table.find(*columns.LAT))
        untimed = [heading for heading in table.columns if heading not in timed]
        described = {station, *(table.find(*names) for names in _DESCRIPTIONS)}
        if placed:
            described |= {table.find(*columns.LON), table.find(*columns.LAT)}
        if station is None and (named := self._station_headings(untimed)):
            wide = [h for h in untimed if h in named or h not in described]
            self._account(table, [*timed, *wide])
            return self._wide(table, times, wide)
        stations: str | pd.Categorical = table.labels(station) if station else ""
        sites, unit = None, table.find(*columns.UNITS)
        used = [*timed, station, tidy, unit]
        if placed and not (station and self.sites):
            stations, sites = stations_in_rows(table, station)
            used += position_columns(table)
        lacking = {
            "station": not (station or sites),
            "units": not unit,
            "elevation": sites is not None and "elevation" not in sites.covariates,
        }
        rows = StationRows(stations, times, {}, table.lines, sites=sites)
        if tidy:
            self._account(table, [*used, table.find(_DEFAULT_VARIABLE)], **lacking)
            return self._tidy(rows, table, tidy, names)
        others = [heading for heading in untimed if heading and heading not in described]
        generic = [columns.plain(h) for h in others if h != unit]
        if len(names) == 1 and generic == [_DEFAULT_VARIABLE] and not table.find(*names):
            series = {names[0]: table.require(_DEFAULT_VARIABLE)}  # the recipe names it
        else:
            wanted = (*(self.variables or [_only_variable(table, others)]), *self.extras)
            series = {_named(heading)[0]: heading for heading in map(table.require, wanted)}
        variable, heading = next(iter(series.items()))
        read = {name: table.readings(h, self.missing) for name, h in series.items()}
        first, censored = next(iter(read.values()))
        wind = self._mean_wind(table, heading, first)
        used += [*series.values(), None if wind is None else table.find(*columns.MEAN_WIND)]
        self._account(table, used, **lacking)
        return replace(
            rows,
            values={
                name: np.where(x & (v is not first), np.nan, v) for name, (v, x) in read.items()
            },
            units={name: unit for name, h in series.items() if (unit := _stated_unit(table, h))},
            censored=censored,
            mean_wind=wind,
            averaging_seconds=_averaging([variable, *map(str, (self.where or {}).values())]),
        )

    def _account_for_sheets(self, table: Table, timed: Collection[str]) -> None:
        """Another sheet with much the same headings may hold more of the record."""
        others = sheet.others if (sheet := sheet_of(table)) else {}
        note_unused(table.path, "sheet", others)
        for name, headings in others.items():
            alike = set(lookalikes(table.columns, headings))
            if not self.sheet and alike & set(timed) and len(alike) > len(table.columns) / 2:
                warn(
                    f"{table.path}: the sheet '{name}' is not read, but has headings like those of "
                    "the one that is. Put all the rows on one sheet, or name one with `sheet`."
                )

    def _mean_wind(self, table: Table, heading: str, gusts: Array) -> Array | None:
        """The mean wind, if there is one in the gusts' units that is also given in their gaps."""
        blank = ~np.isfinite(gusts)
        try:
            column = table.find(*columns.MEAN_WIND) if blank.any() else None
            if column is None or column == heading:
                return None
            wind = table.readings(column, self.missing)[0]
        except CatmodError:
            return None  # the column is only a help
        known = np.isfinite(wind)
        both = known & (gusts > 0)
        if not (both.any() and known[blank].mean() > 0.05):
            return None
        alike = 0.25 < np.median(wind[both] / gusts[both]) < 1
        return np.where(known, wind, np.nan) if alike else None

    def _station_headings(self, headings: list[str]) -> set[str]:
        """The headings that are the ids of listed stations."""
        lists = self._station_lists
        return {h for h in headings if any(known.has(_named(h)[0]) for known in lists)}

    def _tidy(
        self, rows: StationRows, table: Table, column: str, names: tuple[str, ...]
    ) -> StationRows:
        """The series of a table with a row for each station, time and variable."""
        values, censored = table.readings(_DEFAULT_VARIABLE, self.missing)
        own = {name: _rows_with(table, column, [name]) for name in names}
        value = table.require(_DEFAULT_VARIABLE)
        return replace(
            rows,
            values={
                name: np.where(these & ((name == names[0]) | ~censored), values, np.nan)
                for name, these in own.items()
            },
            units={n: unit for n in names if (unit := _stated_unit(table.take(own[n]), value))},
            censored=censored,
            averaging_seconds=_averaging(names[:1]),
        )

    def _wide(self, table: Table, times: Array, headings: list[str]) -> StationRows:
        if self.extras or len(self.variables or ()) > 1:
            raise CatmodError(
                f"{table.path}: a table with a column for each station holds one variable. For "
                "several, give rows of station, date and a column for each variable."
            )
        if "" in table.columns[1:]:
            column = table.columns.index("", 1) + 1
            raise CatmodError(f"{table.path}: column {column} has no heading. Name its station.")
        headings = [heading for heading in headings if heading]  # an index saved by pandas
        variable = self.variables[0] if self.variables else _DEFAULT_VARIABLE
        names, units = zip(*map(_named, headings), strict=True)
        stated = set(filter(None, units))
        if any(a != b and factor_between(a, b) != 1 for a in stated for b in stated):
            raise CatmodError(f"{table.path}: the columns differ in units ({listed(stated)}).")
        values, censored = zip(*(table.readings(h, self.missing) for h in headings), strict=True)
        return StationRows(
            station=pd.Categorical(names).repeat(len(table)),
            times=np.tile(times, len(headings)),
            values={variable: np.concatenate(values)},
            lines=np.tile(table.lines, len(headings)),
            units=dict.fromkeys([variable], stated.pop()) if stated else {},
            censored=np.concatenate(censored),
            averaging_seconds=_averaging([variable]),
        )

    def _unread_difference(self, path: Path, lines: tuple[int, int]) -> str | None:
        """Of the columns in which two rows differ, the one that best tells all rows apart."""
        table = self._table(path)
        times, station = self._times(table)[0], self._station(table)
        if not _repeats(table, times, station):
            return None
        first, second = (int((table.lines == line).argmax()) for line in lines)
        read = {table.find(name) for name in (*(self.variables or ()), _DEFAULT_VARIABLE)}
        differing = [
            heading
            for heading in table.distinct_columns
            if heading not in read and table.cells(heading)[first] != table.cells(heading)[second]
        ]
        telling = [h for h in differing if not _repeats(table, times, station, h)]
        if not telling or (len(differing) == 1 and read == {None}):
            return None
        heading = min(telling, key=lambda h: len(table.cells(h).distinct))
        one, other = (table.cells(heading)[row] for row in (first, second))
        return (
            f"The rows differ in '{heading}' ({one} and {other}), which is not read. Set "
            f'`clock_column = "{heading}"` if it is the time of day, `station_column = '
            f'"{heading}"` if it is the station, or else pick rows with '
            f'`where = {{ "{heading}" = "{one}" }}`.'
        )


def _rows_with(table: Table, heading: str, texts: Iterable[str]) -> Array:
    cells, wanted = table.cells(heading), set(map(bare_id, texts))
    return np.array([bare_id(text) in wanted for text in cells.distinct.to_pylist()])[cells.index]


def _repeats(table: Table, times: Array, *headings: str | None) -> bool:
    """Whether many rows share their time and their cells under these headings."""
    keys = [times, *(table.cells(heading).index for heading in headings if heading)]
    return bool(pd.DataFrame(dict(enumerate(keys))).duplicated().mean() > 0.1)


def _column_of_variables(table: Table, names: tuple[str, ...]) -> str | None:
    """In a table with one column of values, the column whose cells name all these variables."""
    if not names or any(map(table.find, names)) or not table.find(_DEFAULT_VARIABLE):
        return None
    for heading in table.distinct_columns:
        cells = table.cells(heading).distinct
        if len(cells) < 1000 and set(map(bare_id, names)) <= set(map(bare_id, cells.to_pylist())):
            return heading
    return None


def _account_for_variables(table: Table, column: str, names: tuple[str, ...]) -> None:
    """Note the other variables of a table with a row for each. A rare one may be a slip."""
    cells, wanted = table.cells(column), set(map(bare_id, names))
    counts = dict(zip(cells.distinct.to_pylist(), np.bincount(cells.index), strict=True))
    others = [text for text in counts if bare_id(text) not in wanted]
    note_unused(table.path, "variable", others)
    few = _RARE * sum(count for text, count in counts.items() if text not in others)
    for text in others:
        if counts[text] <= few and any(not text or misspelt(text, name) for name in names):
            warn(
                f"{table.path}: {counts[text]:,} row(s) with '{text}' for '{column}' are not used. "
                f"If they are of {listed(names)}, correct them."
            )


def _averaging(names: Iterable[str]) -> float | None:
    text = " ".join(names).casefold()
    if re.search(
        r"daily[ _-]?(mean|av)|(mean|average|avg)[ _-]daily(?![ _-]max)|tagesmittel", text
    ):
        return DAY_SECONDS
    return GUST_SECONDS if any(re.search(columns.GUST, word) for word in text.split()) else None


def _named(heading: str) -> tuple[str, str | None]:
    """The name and the unit in a heading. Brackets that hold no unit are part of the name."""
    name, unit = columns.split_units(heading)
    return (
        (name, unit)
        if unit and unit == split_heading(heading)[1] and is_known(unit)
        else (heading, None)
    )


def _stated_unit(table: Table, heading: str) -> str | None:
    """The unit in a column's heading, or in a column of units beside it."""
    headed = split_heading(heading)[1]
    if not (column := table.find(*columns.UNITS)):
        return headed
    units = [unit for unit in table.labels(column, blanks=True).categories if unit]
    if any(unit != units[0] and factor_between(unit, units[0]) != 1 for unit in units):
        raise CatmodError(
            f"{table.path}: the rows differ in '{column}' ({listed(units)}). Convert them, put "
            "each unit in a file of its own, or pick rows with `where`."
        )
    if headed and units and is_known(units[0]) and factor_between(headed, units[0]) != 1:
        raise CatmodError(
            f"{table.path}: '{heading}' has {units[0]} for '{column}'. Keep one unit."
        )
    return headed or next(iter(units), None)


def _only_variable(table: Table, headings: list[str]) -> str:
    if (value := table.find(_DEFAULT_VARIABLE)) or len(headings) == 1:
        return value or headings[0]
    numeric = [h for h in headings if h in table.distinct_columns and table.is_numeric(h)]
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise CatmodError(f"{table.path}: no column of values among {listed(table.columns, 12)}.")
    wide = " If these are stations, list them in `sites`." * (not table.find(*columns.STATION))
    raise MissingKey(
        f"{table.path}: several columns hold numbers ({listed(numeric, 12)}). Choose with "
        f'`variables = ["{_named(numeric[0])[0]}"]`.{wide}',
        [{"variables": [heading]} for heading in numeric],
    )
