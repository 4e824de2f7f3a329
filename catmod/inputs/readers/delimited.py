"""From delimited text to a header and columns of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from catmod.core.data.arrow import arrow_reader
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.columns import plain
from catmod.inputs.readers.files import refuse_other_format

_SAMPLE_LINES = 300
_SEPARATORS = "\t;|,"  # the comma comes last, as it may be a decimal mark beside the others
_CLOSING_LINES = 60
_PROSE = re.compile(r"(?i)\S[ :]|^\W|^(end|eof)$")
_FIGURE = re.compile(r"\s*[<+\-−.]?\d(?!.*[^\W\d_]{4})")  # a number or a date, not "3 rows"


@dataclass(frozen=True, eq=False)
class Delimited:
    """The cells of a file, as text, with the line that each row came from."""

    preamble: str
    separator: str
    headings: list[str]
    cells: list[Any]
    lines: Array


def split(path: Path, text: str, expected: Collection[str], separator: str = "") -> Delimited:
    """Find the separator and the header, which most likely has an `expected` heading."""
    if not separator:
        refuse_other_format(path, "CSV or Parquet")
    if "\0" in text[:4096]:
        raise CatmodError(f"{path}: this is not a table. Give CSV or Parquet.")
    sample = text[: 1 << 22].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    if not any(line.strip() for line in sample):
        raise CatmodError(f"{path}: the file is empty.")
    names = {plain(name) for name in expected}
    separator = separator or _separator_of_header(sample, names) or _separator(sample)
    try:
        text = _without_closing_lines(path, text, separator)
        sample = text[: 1 << 22].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        rows = [_cells(line, separator) for line in sample]
        block = _longest_block(rows, names)
        at = block.start + _header_index(rows[block], names)
        headings = [cell.strip() for cell in rows[at]]
        headings[0] = headings[0].lstrip("# ")
        body = text[sum(len(line) + 1 for line in sample[: at + 1]) :]
        cells, lines = _regular_rows(body, separator, len(headings)) or _ragged_rows(
            path, body, separator, len(headings), at + 2
        )
    except csv.Error as error:
        raise CatmodError(f"{path}: not a table ({error}). Look for an unclosed quote.") from None
    return Delimited("\n".join(sample[:at]), separator, headings, cells, lines + at + 2)


def _separator_of_header(sample: list[str], expected: set[str]) -> str | None:
    """The only separator that parts expected headings. Cells may hold others, as in WEC;WTC."""
    lines = [line for line in sample[:50] if not _is_comment(line)]

    def parts_headings(separator: str) -> bool:
        rows = (line.split(separator, 50) for line in lines if separator in line)
        return any(len(expected.intersection(map(plain, row))) > 1 for row in rows)

    found = list(filter(parts_headings, _SEPARATORS))
    return found[0] if len(found) == 1 else None


def _separator(sample: list[str]) -> str:
    """The separator of the rows, which are the sample's last lines. A space means any blanks."""
    lines = [re.sub(r'"[^"]*"', "q", line) for line in sample if line.strip()]
    lines = [line for line in lines if not _is_comment(line)][-30:] or lines
    for separator in _SEPARATORS:
        if sum(separator in line for line in lines) > len(lines) / 2:
            return separator
    for separator in _SEPARATORS:  # a few rows under a long title
        if len(lines) > 1 and separator in lines[-1] and separator in lines[-2]:
            return separator
    return " " if all(len(line.split()) > 1 for line in lines) else ","


def _is_comment(line: str) -> bool:
    """A hash or a code fence, but not a spreadsheet's error value or a name such as #12."""
    return bool(re.match(r"\s*#(?!\d|[A-Z/0]+[!?]|N/A)|```", line))


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip().replace("\t", " ") if separator == " " else line
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _has_figures(row: list[str]) -> bool:
    return any(map(_FIGURE.match, row))


def _without_closing_lines(path: Path, text: str, separator: str) -> str:
    """The text without the notes, sources or legend that follow its last row of figures."""
    lines = text[-(1 << 20) :].rsplit("\n", _CLOSING_LINES)[1:]
    rows = [_cells(line, separator) for line in lines]
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    data = [i for i, cells in enumerate(filled) if _is_data(cells)]
    for count, last in enumerate(data, start=1):
        after = [i for i in range(last + 1, len(rows)) if filled[i]]
        if not after or _has_figures(rows[after[0]]):
            continue
        unlike = all(
            len(rows[i]) != len(rows[last]) or len(filled[i]) == 1 or filled[i][0].endswith(":")
            for i in after
        )
        prose = all(len(rows[i]) > len(rows[last]) or _PROSE.search(filled[i][0]) for i in after)
        figures = sum(_has_figures(rows[i]) for i in after)
        # Lines with figures are a legend only if set apart, and too few to be the table itself.
        if unlike and (figures < count if after[0] > last + 1 else prose and not figures):
            if not all(_is_comment(lines[i]) for i in after):
                log.info("%s: passed over the closing lines, from '%s'", path, lines[after[0]][:40])
            return text[: -sum(len(line) + 1 for line in lines[last + 1 :])]
    return text


def _longest_block(rows: list[list[str]], expected: set[str]) -> slice:
    """The rows of the longest table, where blocks of metadata with their own headers are above."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    starts = [0]
    for i in range(1, len(rows) - 1):
        heading = len(filled[i]) > 1 and not filled[i - 1] and not _has_figures(rows[i])
        if heading and expected.intersection(map(plain, filled[i])) and rows[i] not in rows[:i]:
            starts.append(i)
    blocks: list[slice] = [slice(*span) for span in pairwise([*starts, len(rows)])]
    lengths = [sum(map(_is_data, filled[block])) for block in blocks]
    return blocks[-1 - int(np.argmax(lengths[::-1]))]


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and _has_figures(cells)


def _header_index(rows: list[list[str]], expected: set[str]) -> int:
    """The first line as wide as the rows, passing over titles, notes and comments."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    used = [i for i, cells in enumerate(filled) if cells] or [0]
    width = Counter(len(rows[i]) for i in reversed(used[-30:])).most_common(1)[0][0]
    typical = np.median([len(filled[i]) for i in used[-30:]])
    wide = [i for i in used if len(filled[i]) >= max(min(2, width), typical - 1, typical * 0.6)]
    words = {cell for i in wide for cell in filled[i] if cell.lstrip()[0] not in "-0123456789"}
    words = {word for word in words if plain(word) in expected}
    known = {i: len(words.intersection(filled[i])) for i in wide}
    if any(known.values()):
        return max(known, key=lambda i: (known[i], len(filled[i])))
    full = [i for i in wide if len(rows[i]) >= width and not _is_comment(rows[i][0])]
    return (full or wide or used)[0]


def _regular_rows(body: str, separator: str, width: int) -> tuple[list[Any], Array] | None:
    """The fast way, for a file in which each line is one whole row or empty."""
    from pyarrow import csv as arrow_csv

    if separator == " " or body.startswith("#") or "\n#" in body or f'{separator} "' in body:
        return None
    names = [str(i) for i in range(width)]
    try:
        table = arrow_csv.read_csv(
            arrow_reader(body.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    whole = table.num_rows == body.count("\n") + 1
    return (table.columns, np.arange(table.num_rows)) if whole else None


def _ragged_rows(
    path: Path, body: str, separator: str, width: int, first_line: int
) -> tuple[list[Any], Array]:
    """The general way: comments, rows that end early, and cells that span lines."""
    source = ("" if _is_comment(line) else line for line in io.StringIO(body))
    if separator == " ":
        source = (line.strip().replace("\t", " ") for line in source)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    rows, lines, widths, line = [], [], [], 0
    for row in reader:
        if reader.line_num > line + 1 and body.count('"') % 2:
            raise CatmodError(f"{path}, line {first_line + line}: a quote is never closed.")
        if "".join(row[width:]).strip() or (separator == " " and 0 < len(row) < width):
            raise CatmodError(
                f"{path}, line {first_line + line}: {len(row)} cells, but the header has {width}. "
                "Give each row one cell a column, and quote any cell that holds the separator."
            )
        if "".join(row).strip():
            widths.append(min(len(row), width))
            rows.append(row[:width] + [""] * (width - len(row)))
            lines.append(line)
        line = reader.line_num
    usual = max(Counter(widths).items(), key=lambda pair: pair[::-1], default=(0,))[0]
    if short := [first_line + n for n, size in zip(lines, widths, strict=True) if size < usual]:
        warn(
            f"{path}: {len(short):,} row(s) have fewer cells than the header, the first on line "
            f"{short[0]}. Their last cells are taken to be blank."
        )
    columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(width)]
    return columns, np.array(lines, dtype=int)
