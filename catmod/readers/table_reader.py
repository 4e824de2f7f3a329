"""The reader of long and wide tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.errors import CatmodError
from catmod.readers import columns
from catmod.readers.dates import read_times, time_columns
from catmod.readers.numbers import DecimalMark
from catmod.readers.series import SeriesReader, StationRows
from catmod.readers.sites import match_names, stations_in_rows
from catmod.readers.tables import AmbiguousNumber, Table, listed, read_table
from catmod.readers.units import is_known

_DEFAULT_VARIABLE = "value"
# Columns that describe a row, and so are neither a variable nor a station. "mm" may be rain.
_DESCRIPTIONS = (columns.ELEVATION, columns.YEAR, ("month",), columns.DAY, columns.HOUR)


class TableReader(SeriesReader):
    """CSV or Parquet: rows of station, date and value, or a date and a column for each station.

    The fallback when no other reader recognises the file. Compression, encoding, separator,
    title rows and the usual spellings of dates, numbers and headings are found from the file.
    """

    name = "table"

    date_format: str | None = None
    """How dates are written, where that is ambiguous: such as "%d/%m/%Y", or "excel"."""
    decimal: DecimalMark | None = None
    """The decimal mark, where numbers such as 1,234 leave it ambiguous."""

    def read_file(self, path: Path) -> StationRows:
        table = read_table(path, decimal=self.decimal)
        try:
            return self._rows(table)
        except AmbiguousNumber as error:
            raise CatmodError(f'{error} Or set `decimal = "."` or `","`.') from None

    def _rows(self, table: Table) -> StationRows:
        times = read_times(table, self.date_format)
        station = table.find(*columns.STATION)
        placed = bool(table.find(*columns.LON) and table.find(*columns.LAT))
        timed = time_columns(table).values()
        untimed = [heading for heading in table.columns if heading not in timed]
        described = {station, *(table.find(*names) for names in _DESCRIPTIONS)}
        if placed:
            described |= {table.find(*columns.LON), table.find(*columns.LAT)}
        if station is None and (named := self._station_headings(untimed)):
            return self._wide(
                table, times, [h for h in untimed if h in named or h not in described]
            )
        others = [heading for heading in untimed if heading and heading not in described]
        headings = [table.require(n) for n in self.variables or [_only_variable(table, others)]]
        series = {_named(h)[0]: h for h in [*headings, *map(table.require, self.extras)]}
        stations: str | pd.Categorical = table.labels(station) if station else ""
        sites = None
        if placed and not (station and self.sites):
            stations, sites = stations_in_rows(table, station)
        return StationRows(
            station=stations,
            times=times,
            values={name: table.numbers(h, blanks=True) for name, h in series.items()},
            lines=table.lines,
            units={name: unit for name, h in series.items() if (unit := _stated_unit(table, h))},
            sites=sites,
        )

    def _station_headings(self, headings: list[str]) -> set[str]:
        """The headings that are the ids of listed stations."""
        known = [name for sites in self._known_sites for name in sites.name.tolist()]
        index = match_names([_named(heading)[0] for heading in headings], known)
        return {heading for heading, i in zip(headings, index, strict=True) if i >= 0}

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
        if len(stated := set(filter(None, units))) > 1:
            raise CatmodError(f"{table.path}: the columns differ in units ({listed(stated)}).")
        values = np.concatenate([table.numbers(heading, blanks=True) for heading in headings])
        return StationRows(
            station=pd.Categorical(names).repeat(len(table)),
            times=np.tile(times, len(headings)),
            values={variable: values},
            lines=np.tile(table.lines, len(headings)),
            units=dict.fromkeys([variable], stated.pop()) if stated else {},
        )


def _named(heading: str) -> tuple[str, str | None]:
    """The name and the unit in a heading. Brackets that hold no unit are part of the name."""
    name, unit = columns.split_units(heading)
    return (name, unit) if unit and is_known(unit) else (heading, None)


def _stated_unit(table: Table, heading: str) -> str | None:
    """The unit in a column's heading, or in a column of units beside it."""
    if not (column := table.find("units", "unit")):
        return _named(heading)[1]
    units = [unit for unit in table.labels(column, blanks=True).categories if unit]
    if len(units) > 1:
        raise CatmodError(
            f"{table.path}: the rows differ in '{column}' ({listed(units)}). Convert them, or "
            "put each unit in a file of its own."
        )
    return next(filter(is_known, units), _named(heading)[1])


def _only_variable(table: Table, headings: list[str]) -> str:
    if (value := table.find(_DEFAULT_VARIABLE)) or len(headings) == 1:
        return value or headings[0]
    numeric = [heading for heading in headings if table.is_numeric(heading)]
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise CatmodError(f"{table.path}: no column of values among {listed(table.columns, 12)}.")
    wide = " If these are stations, list them in `sites`." * (not table.find(*columns.STATION))
    raise CatmodError(
        f"{table.path}: several columns hold numbers ({listed(numeric, 12)}). Choose with "
        f'`variables = ["{_named(numeric[0])[0]}"]`.{wide}'
    )
