"""Mending a workbook's XML for the library that reads it.

The library gives a blank for a cell with an error, and holds every cell up to the farthest one.
"""

import io
import re
import zipfile
from pathlib import Path

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError

FAR_CELL = "\N{INVISIBLE SEPARATOR}far cell "
"""With its name, this takes the place of the first cell that lies far from all the rest."""

_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_PLACE = re.compile(rb"""[<:]c\s(?:[^>]*\s)?r=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
_NAME = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,9})["']""")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?(?:/>|>([^<]*))")
_FORMULA = re.compile(rb"<(?:\w+:)?f(?:\s[^>]*)?/?>([^<]*)")
_ERROR_TYPE = re.compile(rb"""t=["']e["']""")
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_OPEN_CELL = re.compile(rb"<table:table-cell\b([^>]*?)(?:/>|>(.*?)</table:table-cell>)", re.DOTALL)
_OPEN_ROWS = re.compile(
    rb'(rows-repeated=)"\d{4,}"(?=[^>]*>(?:\s*<table:table-cell(?![^>]*value)[^>]*/>)*\s*'
    rb"</table:table-row>)"
)
_OPEN_COLUMNS = re.compile(
    rb'(<table:table-cell(?![^>]*value)[^>]*columns-repeated=)"\d{3,}"(?=[^>]*/>)'
)
_FAR_ROWS, _FAR_COLUMNS = 1000, 100
_FREE_CELLS, _MOST_BLANKS = 200_000, 20  # a sheet may span these, and so many for each filled cell


def column_letters(index: int) -> str:
    """A spreadsheet's name for a column, counted from 0."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


def mended(path: Path, archive: zipfile.ZipFile) -> bytes | None:
    """An .xlsx or .ods file with its errors as text and no far cells, or None if it is so.

    A formula that was never calculated becomes its own text, as in =B2*2.
    """
    names, changed = archive.namelist(), {}
    stale = "xl/workbook.xml" in names and _UNCALCULATED.search(archive.read("xl/workbook.xml"))
    for name in names:
        if name == "content.xml":
            new = _open_document(old := archive.read(name))
        elif name.endswith(".xml") and b"sheetData" in (old := archive.read(name)):
            new = _with_errors(_without_far_cells(path, old), bool(stale))
        else:
            continue
        if new != old:
            changed[name] = new
    if not changed:
        return None
    with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(names):
            copy.writestr(name, changed.get(name) or archive.read(name))
    return content.getvalue()


def _text_cell(prefix: bytes, attributes: bytes, text: bytes) -> bytes:
    cell = b'<@c%b t="inlineStr"><@is><@t>%b</@t></@is></@c>'.replace(b"@", prefix)
    return cell % (_TYPE.sub(b"", attributes), text)


def _with_errors(sheet: bytes, stale: bool) -> bytes:
    """If the book is `stale`, its writer calculated nothing and may have stored zeros instead."""

    def mend(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, body = cell.groups()
        value = (found[1] or b"").strip() if (found := _VALUE.search(body)) else None
        kind = stated[1] if (stated := _TYPE.search(attributes)) else b"n"
        if kind == b"e":
            return _text_cell(prefix, attributes, value or b"#VALUE!")
        if kind == b"inlineStr" or not (formula := _FORMULA.search(body)):
            return cell[0]
        if value is None or (not value and kind != b"str") or (stale and value == b"0"):
            return _text_cell(prefix, attributes, b"=" + (formula[1].strip() or b"formula"))
        return cell[0]

    return _CELL.sub(mend, sheet) if _ERROR_TYPE.search(sheet) or _FORMULA.search(sheet) else sheet


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _reach(used: Array, gap: int) -> int:
    """The last of some rows or columns before the first long run of empty ones."""
    used = np.unique(used)
    return int(used[np.r_[np.diff(used) > gap, True].argmax()])


def _without_far_cells(path: Path, sheet: bytes) -> bytes:
    if not (places := _PLACE.findall(sheet)):
        return sheet
    numbers = {letters: _column(letters) for letters in {place[0] for place in places}}
    column = np.array([numbers[letters] for letters, _ in places])
    row = np.array([int(number) for _, number in places])
    affordable = _FREE_CELLS + _MOST_BLANKS * len(places)
    if (np.ptp(row) + 1) * (np.ptp(column) + 1) <= affordable:
        return sheet
    last_row = _reach(row, _FAR_ROWS)
    last_column = _reach(column[row <= last_row], _FAR_COLUMNS)
    near = (row <= last_row) & (column <= last_column)
    if near.any() and (np.ptp(row[near]) + 1) * (np.ptp(column[near]) + 1) > 50 * affordable:
        raise CatmodError(f"{path}: a sheet's cells lie too far apart. Save the table as CSV.")
    if near.all():
        return sheet
    name = b"".join(places[near.argmin()])
    below = f' r="{column_letters(last_column - 1)}{last_row + 1}"'.encode()

    def keep(cell: re.Match[bytes]) -> bytes:
        own = _NAME.search(cell[2])
        if not own or (int(own[2]) <= last_row and _column(own[1]) <= last_column):
            return cell[0]
        first = own[1] + own[2] == name
        return _text_cell(cell[1], below, FAR_CELL.encode() + name) if first else b""

    return _CELL.sub(keep, sheet)


def _open_document(content: bytes) -> bytes:
    """As for an .xlsx sheet, but long runs of empty rows and columns are only shortened."""

    def mend(cell: re.Match[bytes]) -> bytes:
        attributes, text = cell[1], re.sub(rb"<[^>]*>", b"", cell[2] or b"").strip()
        formula = re.search(rb'table:formula="(?:\w+:)?([^"]*)"', attributes)
        if b'value-type="error"' not in attributes:
            if not formula or b"value-type" in attributes or cell[2]:
                return cell[0]
            text = formula[1]
        repeats = b"".join(re.findall(rb' table:number-columns-repeated="\d+"', attributes))
        start = b'<table:table-cell%b office:value-type="string">' % repeats
        return start + b"<text:p>%b</text:p></table:table-cell>" % (text or b"#VALUE!")

    if b"table:formula" in content or b'value-type="error"' in content:
        content = _OPEN_CELL.sub(mend, content)
    content = _OPEN_ROWS.sub(rb'\1"%d"' % _FAR_ROWS, content)
    return _OPEN_COLUMNS.sub(rb'\1"%d"' % _FAR_COLUMNS, content)
