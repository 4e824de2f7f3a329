"""A sheet of a spreadsheet workbook, as the comma-separated text that the table reader takes."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from catmod.core.errors import CatmodError, log, suggest, warn
from catmod.inputs.readers.columns import plain
from catmod.inputs.readers.files import MAX_TEXT_BYTES, read_bytes
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.workbook_xml import FAR_CELL, mended

_HEADER_ROWS = 50
_PERCENT = re.compile(r"%|per ?cent|\bpct\b", re.IGNORECASE)
_OLD_ERROR = re.compile(  # the two records in which an .xls file holds an error's code
    rb"(?s)\x05\x02\x08\0.{6}[\0\x07\x0f\x17\x1d\x24\x2a]\x01|\x06\0.{8}\x02\0.\0\0\0\xff\xff"
)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Where in a workbook a table lies, and what else the workbook holds."""

    name: str
    first_column: int
    others: dict[str, tuple[str, ...]]
    """The likeliest headings of each sheet that was not read, hidden ones too."""
    hides_errors: bool
    """Whether a blank may be an error, as the two read alike in .xls and .xlsb files."""
    letters: dict[str, str] = field(default_factory=dict)
    """The column of each heading."""


def read_sheet(path: Path, expected: Collection[str], sheet: str | None) -> tuple[str, Sheet]:
    """The named sheet, or else the one with most of the `expected` headings. A row is a line."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    raw, styles, hides_errors = _opened(path)
    names = {plain(name) for name in expected}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if sheet is not None and sheet not in book.sheet_names:
            raise CatmodError(f"{path}: no sheet is '{sheet}'. {suggest(sheet, book.sheet_names)}")
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    except CalamineError as error:
        raise CatmodError(f"{path}: cannot read the workbook ({error}). Save it again.") from None
    tops = {name: each.to_python(nrows=_HEADER_ROWS) for name, each in sheets.items()}
    headers = {name: _header(rows, names) for name, rows in tops.items() if rows}
    choices = {name: headers[name] for name in ([sheet] if sheet else shown) if name in headers}
    name = _likeliest(path, choices, names)
    percentages = re.search(r'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%', styles)
    if percentages and any(_PERCENT.search(str(cell)) for row in tops[name] for cell in row):
        raise CatmodError(
            f"{path}: a cell formatted as 5% holds 0.05, so the numbers under a heading with a % "
            "sign read two ways. Remove the sign from the heading, or the format from the cells."
        )
    rows, (first_row, first_column) = sheets[name].to_python(), sheets[name].start or (0, 0)
    if far := [cell for cell in rows[-1] if str(cell).startswith(FAR_CELL)]:
        rows.pop()
        warn(
            f"{path}: the cell {str(far[0]).removeprefix(FAR_CELL)} of the sheet '{name}' lies far "
            "from the table, so it and any others beyond the gap are left out. Clear or move them."
        )
    text = io.StringIO()
    text.write("\n" * first_row)
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    others = {other: header for other, header in headers.items() if other != name}
    return text.getvalue().rstrip("\n"), Sheet(name, first_column, others, hides_errors)


def _opened(path: Path) -> tuple[bytes, str, bool]:
    """The workbook, the cell formats of an .xlsx file, and whether errors will read as blanks."""
    raw = read_bytes(path, workbook=True)
    if not raw.startswith(b"PK"):
        return raw, "", bool(_OLD_ERROR.search(raw))
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
                raise CatmodError(f"{path}: the workbook is too large. Save the sheet as CSV.")
            names, raw = archive.namelist(), mended(path, archive) or raw
            styles = archive.read("xl/styles.xml") if "xl/styles.xml" in names else b""
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise CatmodError(f"{path}: cannot read the workbook ({error}). Save it again.") from None
    styles = re.sub(rb"<cellStyleXfs.*?</cellStyleXfs>", b"", styles, flags=re.DOTALL)
    return raw, styles.decode(errors="replace"), "xl/workbook.bin" in names


def _known(row: Collection[Any], expected: set[str]) -> int:
    return len(expected.intersection(plain(str(cell)) for cell in row))


def _header(rows: list[list[Any]], expected: set[str]) -> tuple[str, ...]:
    return tuple(str(cell) for cell in max(rows, key=lambda row: _known(row, expected)) if cell)


def _likeliest(path: Path, headers: dict[str, tuple[str, ...]], expected: set[str]) -> str:
    if not (scores := {name: _known(header, expected) for name, header in headers.items()}):
        raise CatmodError(f"{path}: the file is empty.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise CatmodError(
            f"{path}: the table could be on any of the sheets {listed(best)}. Put it on one sheet "
            "or in a file of its own; observations may also name theirs with `sheet`."
        )
    if len(scores) > 1:
        log.info("%s: reading only the sheet '%s'", path, best[0])
    return best[0]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):  # a number is never left to read two ways, as 1.234 would
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return text + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))
    return re.sub(r"[\r\n]+", " ", str(cell))
