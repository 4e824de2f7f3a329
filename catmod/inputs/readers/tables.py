"""Any table that a user supplies, with columns found by name and faults placed by line."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from catmod.core.data.held import HeldPath, input_path
from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers import columns, delimited, files, numbers, workbooks
from catmod.inputs.readers.cells import Cells, is_parquet, parquet_columns
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.numbers import DecimalMark
from catmod.inputs.readers.workbook_xml import column_letters
from catmod.toolkit.units import is_known

USUAL_HEADINGS = (*columns.STATION, *columns.LON, *columns.LAT, *columns.DATE, *columns.YEAR)
_FLAGGED = r"^[+-]?0\d{3},\d$"  # as in 0310,3
_TOTALS = ("total", "totals", "total:", "grand total", "subtotal", "summe", "gesamt", "totaal")
_TRACES = ("t", "tr", "trace")
_NUMERAL = re.compile(r"[-+.]?\d")


class AmbiguousNumber(CatmodError):
    """A number that reads two ways. A caller with an option that settles it can name that."""


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a CSV, Parquet or workbook file, from `read_table`.

    Methods take a column's possible names, best first, and ignore case, punctuation and
    bracketed units: `table.numbers("lon", "longitude")` finds "Longitude (°E)".
    """

    path: Path
    columns: tuple[str, ...]
    """The headings as written."""
    lines: Array
    """The line of the file that each row is on; in Parquet, its number from 1; and in a
    DataFrame, its label if that is a number, or else its position from 0."""
    preamble: str
    """The text above the header."""
    _cells: tuple[Cells, ...]
    _decimal: DecimalMark | None = None
    _separator: str = ","
    _encoding_assumed: str = ""
    _sheet: workbooks.Sheet | None = None
    _unreadable: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.lines.size

    def find(self, *names: str) -> str | None:
        """The heading of the first of these names that the table has."""
        for name in names:
            if name in self.columns:
                return name
            alike = self._by_plain_name.get(columns.plain(name), [])
            if len(set(alike)) > 1:
                raise CatmodError(
                    f"{self.path}: both '{alike[0]}' and '{alike[-1]}' could be the column "
                    f"'{name}'. Rename one."
                )
            if alike:
                return alike[0]
        return None

    def require(self, *names: str) -> str:
        """As `find`, but a table with none of these `names` is refused."""
        if (heading := self.find(*names)) is None:
            others = f" (or {', '.join(names[1:4])})" if names[1:] else ""
            raise CatmodError(
                f"{self.path}: there is no column '{names[0]}'{others}. The columns are: "
                f"{listed(self.columns, 12)}. Add or rename one in the header."
            )
        return heading

    def text(self, *names: str, blanks: bool = False) -> Array:
        """The column of these `names` as trimmed text. A blank is refused unless `blanks`."""
        labels = self.labels(*names, blanks=blanks)
        return labels.categories.to_numpy(dtype=str)[labels.codes]

    def labels(self, *names: str, blanks: bool = False) -> pd.Categorical:
        """As `text`, with its `names` and `blanks`, but compact if few values are distinct."""
        heading = self.require(*names)
        cells = self.cells(heading)
        texts = [unicodedata.normalize("NFC", cell) for cell in cells.distinct.to_pylist()]
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        if not blanks and "" in texts:
            row = cells.first_row(np.array(texts) == "")
            raise self.fault(row, f"'{heading}' is blank. Fill it in, or remove the row.")
        if self._encoding_assumed and (odd := [cell for cell in texts if not cell.isascii()]):
            warn(
                f"{self.path} is not UTF-8, so it is read as {self._encoding_assumed}, which gives "
                f"'{odd[0]}'. If that is wrong, save it as UTF-8."
            )
        return pd.Categorical.from_codes(codes[cells.index], pd.Index(distinct, dtype=object))

    def numbers(
        self, *names: str, blanks: bool = False, within: tuple[float, float] = (-np.inf, np.inf)
    ) -> Array:
        """The column of these `names` as floats, which must lie `within` two bounds, inclusive.

        A cell that is blank, NA or the like is NaN if `blanks` is set, and otherwise refused.
        """
        fix = "Correct it, or leave it blank." if blanks else "Give a number."
        return self._numbers(self.require(*names), blanks, within, fix)

    def readings(self, name: str, codes: Collection[float | str] = ()) -> tuple[Array, Array]:
        """The observations in column `name`, and which are only upper bounds, as "<31" is.

        A gap is NaN, one of the words in `codes` is minus infinity, and a trace of rain is "<0".
        """
        heading = self.require(name)
        cells, table = self.cells(heading), self
        lower = pc.utf8_lower(cells.distinct)
        words = [code.strip().lower() for code in codes if isinstance(code, str)]
        coded, trace = (numbers.is_in(lower, texts) for texts in (words, _TRACES))
        below = (numbers.matches(lower, r"^[<≤]=?\s*\d") | trace) & ~coded
        if coded.any() or below.any():
            bare = pc.replace_substring_regex(cells.distinct, r"^[<≤]=?\s*", "")
            bare = pc.if_else(coded, "", pc.if_else(trace, "0", bare))
            own = (Cells(bare, cells.index) if other is cells else other for other in self._cells)
            table = replace(self, _cells=tuple(own))
        fix = "Correct it, or list it in `missing` if it is a code for a gap."
        values = table._numbers(heading, True, (-np.inf, np.inf), fix)
        values[coded[cells.index]] = -np.inf
        return values, below[cells.index]

    def take(self, rows: Array) -> Self:
        """The rows that an index or a mask picks."""
        cells = tuple(column.take(rows) for column in self._cells)
        return replace(self, lines=self.lines[rows], _cells=cells)

    @cached_property
    def distinct_columns(self) -> list[str]:
        """The headings that are neither blank nor repeated, and so can be asked for."""
        return [
            heading for heading, count in Counter(self.columns).items() if heading and count == 1
        ]

    def _numbers(self, heading: str, blanks: bool, within: tuple[float, float], fix: str) -> Array:
        cells = self.cells(heading)
        if self._separator == "," and (flagged := numbers.matches(cells.distinct, _FLAGGED)).any():
            row = cells.first_row(flagged)
            raise self.fault(
                row,
                f"'{heading}' is '{cells[row]}', which looks like a value and its quality flag. "
                'Split them, or for NOAA\'s ISD set `use = "agency"`.',
            )
        values = numbers.parse_numbers(cells.distinct, self._decimal_of(heading, within))
        bad = np.isnan(values) & ~(blanks & numbers.is_gap(cells.distinct))
        if bad.any():
            row = cells.first_row(bad)
            found = f"'{cells[row]}', which is not a number" if cells[row] else "blank"
            if cells[row].endswith("%"):
                name = columns.split_units(heading)[0]
                fix = f"Remove the % signs, and head the column '{name} (%)'."
            elif cells[row].startswith("="):
                fix = "Open the workbook and save it, so that its formulas get their values."
            raise self.fault(row, f"'{heading}' is {found}{in_cell(self, heading, row)}. {fix}")
        if (outside := (values < within[0]) | (values > within[1])).any():
            row = cells.first_row(outside)
            allowed = f"from {within[0]:g} to {within[1]:g}".replace(" to inf", " upward")
            raise self.fault(row, f"'{heading}' is {cells[row]}, but must be {allowed}.")
        return values[cells.index]

    def is_numeric(self, *names: str) -> bool:
        """Whether the column of these `names` holds mostly numbers, or is wholly blank."""
        cells = self.cells(*names)
        wrong = np.isnan(numbers.parse_numbers(cells.distinct, "."))
        if wrong.any():
            wrong &= np.isnan(numbers.parse_numbers(cells.distinct, ","))
        counts = np.bincount(cells.index, minlength=wrong.size) * ~numbers.is_gap(cells.distinct)
        return bool(counts[wrong].sum() <= counts.sum() / 2)

    def fault(self, row: int, cause: str) -> CatmodError:
        """An error to raise, which names the file, the line of a `row` (from 0) and the `cause`."""
        return CatmodError(f"{place(self.path, self.lines[row])}: {cause}")

    def line_name(self, line: int) -> str:
        """One of `lines` for a message: "line 7" of a text file, or "row 7" of another table."""
        return _line_name(self.path, line)

    def cells(self, *names: str) -> Cells:
        """The unparsed cells of the column of these `names`."""
        heading = self.require(*names)
        if self.columns.count(heading) > 1:
            raise CatmodError(f"{self.path}: two columns are named '{heading}'. Rename one.")
        return self._cells[self.columns.index(heading)]

    @cached_property
    def _by_plain_name(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for heading in self.columns:
            found.setdefault(columns.plain(heading), []).append(heading)
        return found

    @cached_property
    def _decimal_marks(self) -> set[DecimalMark]:
        return set().union(*(numbers.decimal_marks(cells.distinct) for cells in self._cells))

    def _decimal_of(self, heading: str, within: tuple[float, float]) -> DecimalMark:
        """The decimal mark that the column shows, or failing that the rest of the file."""
        if self._decimal:
            return self._decimal
        cells = self.cells(heading)
        commas = numbers.matches(cells.distinct, ",")
        if self._separator in ", " and not commas.any():
            return "."
        marks = numbers.decimal_marks(cells.distinct)
        if len(marks) == 2:
            return "," if commas[cells.index].mean() > 0.5 else "."
        doubtful = numbers.is_ambiguous(cells.distinct)
        if marks or not doubtful.any():
            return next(iter(marks), ".")
        row = cells.first_row(doubtful)
        mark: DecimalMark = "," if "," in cells[row] else "."
        if max(map(abs, within)) < 1000:
            return mark
        if len(self._decimal_marks) == 1:
            return next(iter(self._decimal_marks))
        if mark == "." and self._separator != ";" and not self._decimal_marks:
            return mark
        raise AmbiguousNumber(
            f"{place(self.path, self.lines[row])}: '{heading}' is {cells[row]}, which could be "
            f"{cells[row].replace(mark, '')} or a number with three decimals. Save the file with "
            "commas between cells, decimal points and no thousands separators."
        )


def read_table(
    path: TableLike,
    *,
    expect: Iterable[str] = (),
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> Table:
    """Read Parquet, a workbook, or delimited text as a person or a spreadsheet saved it.

    The encoding, compression, separator and decimal mark are found from the file. Titles, metadata,
    comments, empty rows and closing lines are passed over.

    Args:
        path: The file, or a DataFrame.
        expect: The names of some of the columns, which help to find the header and the sheet.
        decimal: The decimal mark, to settle numbers such as 1,234.
        sheet: The sheet of a workbook.

    Returns:
        The table, whose columns are parsed as they are asked for.
    """
    path = input_path(path, "table")
    if is_parquet(path):
        headings, cells, lines, odd = parquet_columns(path)
        table = Table(path, tuple(headings), lines, "", tuple(cells), decimal)
        return _tidied(replace(table, _unreadable=tuple(odd)))
    expected, book = tuple(expect) or USUAL_HEADINGS, None
    try:
        (content, assumed), separator = files.decode(files.read_bytes(path)), ""
    except files.Workbook:
        content, book = workbooks.read_sheet(path, expected, sheet)
        assumed, separator = "", ","
    found = delimited.split(path, content, expected, separator)
    names = tuple(unicodedata.normalize("NFC", heading) for heading in found.headings)
    parsed = tuple(map(Cells.of, found.cells))
    if book:
        letters = {name: column_letters(at) for at, name in enumerate(names, book.first_column)}
        book = replace(book, letters=letters)
    table = Table(
        path, names, found.lines, found.preamble, parsed, decimal, found.separator, assumed
    )
    return _tidied(replace(table, _sheet=book))


def table_of(path: Path, cells: dict[str, Iterable[str]], lines: Iterable[int]) -> Table:
    """A table of columns that were cut from a file in another layout, such as fixed widths."""
    parsed = tuple(Cells.of(pa.array(column, pa.string())) for column in cells.values())
    return Table(path, tuple(cells), np.fromiter(lines, int), "", parsed)


def sheet_of(table: Table) -> workbooks.Sheet | None:
    """The sheet that a table lies on, with the workbook's other sheets."""
    return table._sheet


def unused_columns(table: Table, used: Collection[str | None]) -> list[str]:
    """The headings that are not among those `used`. A column without one is a blank."""
    return [heading for heading in (*table.columns, *table._unreadable) if heading not in used]


def in_cell(table: Table, heading: str, row: int) -> str:
    """For a message, the cell of a workbook in brackets; of any other table, nothing."""
    if not (sheet := table._sheet):
        return ""
    letters = sheet.letters.get(heading) or sheet.letters.get(columns.split_units(heading)[0])
    return f" (cell {letters}{table.lines[row]} of '{sheet.name}')" if letters else ""


def place(path: Path, line: int) -> str:
    """A line of a text file or a row of a Parquet one, for a message."""
    return f"{path}, {_line_name(path, line)}"


def _line_name(path: Path, line: int) -> str:
    return f"{'row' if isinstance(path, HeldPath) or is_parquet(path) else 'line'} {line}"


def _tidied(table: Table) -> Table:
    """The table without empty rows, repeats of its header, and empty columns with no heading.

    A row of units under the header moves into the headings.
    """
    empty, header = np.ones((2, len(table)), dtype=bool)
    kept = []
    for heading, cells in zip(table.columns, table._cells, strict=True):
        blank = numbers.matches(cells.distinct, "^$")
        if heading or not blank.all():
            kept.append((heading, cells))
        if empty.any():
            empty &= blank[cells.index]
        if header.any():
            header &= pc.equal(cells.distinct, heading).to_numpy(zero_copy_only=False)[cells.index]
    rows = np.flatnonzero(~(empty | header))
    headings = [heading for heading, _ in kept]
    if rows.size > 1 and _is_units_row(*([cells[row] for _, cells in kept] for row in rows[:2])):
        units = [cells[rows[0]].strip("()[]") for _, cells in kept]
        units = [
            "" if u in ("-", columns.split_units(h)[1]) else u
            for h, u in zip(headings, units, strict=True)
        ]
        headings = [  # one that is not known is kept too, to be refused if it is needed
            f"{h} ({u})" if is_known(u) or (h and u and _NUMERAL.match(cells[rows[1]])) else h
            for (h, cells), u in zip(kept, units, strict=True)
        ]
        rows = rows[1:]
    if not rows.size:
        raise CatmodError(f"{table.path}: there are no rows below the header.")
    for _, cells in kept:
        last = cells[rows[-1]]
        if last.lower() in _TOTALS and (cells.index == cells.index[rows[-1]]).sum() == 1:
            if rows.size < 2 or all(own[rows[-1]] or not own[rows[-2]] for _, own in kept):
                raise table.fault(rows[-1], f"the last row is a '{last}', not data. Remove it.")
            log.info("%s: passed over the row of totals", place(table.path, table.lines[rows[-1]]))
            rows = rows[:-1]
            break
    return replace(
        table,
        columns=tuple(headings),
        lines=table.lines[rows],
        _cells=tuple(cells.take(rows) if rows.size < len(table) else cells for _, cells in kept),
    )


def _is_units_row(first: list[str], second: list[str]) -> bool:
    """Whether the first row has no numbers, and has a unit above a number in the second."""
    units = [is_known(cell.strip("()[]")) for cell in first]
    pairs = list(zip(first, second, units, strict=True))
    return any(unit and _NUMERAL.match(below) for _, below, unit in pairs) and not any(
        _NUMERAL.match(cell) and not unit for cell, _, unit in pairs
    )
