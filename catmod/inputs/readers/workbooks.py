"""A sheet of a spreadsheet workbook, as the comma-separated text that the table reader takes."""

import csv
import io
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from catmod.core.errors import CatmodError, log, suggest
from catmod.inputs.readers.columns import plain
from catmod.inputs.readers.files import MAX_TEXT_BYTES, read_bytes
from catmod.inputs.readers.messages import listed

_HEADER_ROWS = 50


def sheet_text(path: Path, expected: Collection[str], sheet: str | None) -> str:
    """The named sheet, or else the one with most of the `expected` headings. A row is a line."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    raw = read_bytes(path, workbook=True)
    styles = _styles(path, raw)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if sheet is not None and sheet not in book.sheet_names:
            raise CatmodError(f"{path}: no sheet is '{sheet}'. {suggest(sheet, book.sheet_names)}")
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([sheet] if sheet else shown)
        }
    except CalamineError as error:
        raise CatmodError(f"{path}: cannot read the workbook ({error}). Save it again.") from None
    rows = sheets[_likeliest(path, sheets, {plain(name) for name in expected})]
    percentages = re.search(r'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%', styles)
    if percentages and any("%" in str(cell) for row in rows[:_HEADER_ROWS] for cell in row):
        raise CatmodError(
            f"{path}: a cell formatted as 5% holds 0.05, so the numbers under a heading with a % "
            "sign read two ways. Remove the sign from the heading, or the format from the cells."
        )
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue().rstrip("\n")


def _styles(path: Path, raw: bytes) -> str:
    """The cell formats of an .xlsx file, once it is known not to unpack past the limit."""
    if not raw.startswith(b"PK"):
        return ""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
            raise CatmodError(f"{path}: the workbook is too large. Save the sheet as CSV.")
        try:
            styles = archive.read("xl/styles.xml").decode(errors="replace")
        except (KeyError, zipfile.BadZipFile):
            return ""
    return re.sub(r"<cellStyleXfs.*?</cellStyleXfs>", "", styles, flags=re.DOTALL)


def _likeliest(path: Path, sheets: dict[str, list[list[Any]]], expected: set[str]) -> str:
    def known(row: list[Any]) -> int:
        return len(expected.intersection(plain(str(cell)) for cell in row))

    scores = {name: max(map(known, rows[:_HEADER_ROWS])) for name, rows in sheets.items() if rows}
    if not scores:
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
