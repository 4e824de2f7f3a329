"""Numbers as people write them: decimal commas, thousands separators and words for a gap."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from catmod.core.data.record import Array

DecimalMark = Literal[".", ","]

_GAPS = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "--", *"-–—.")
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_SPACED = r"^[+\-−]?\d{1,3}([ '’\x{a0}\x{202f}\x{2007}\x{2009}]\d{3})+([.,]\d*)?$"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def matches(cells: Any, pattern: str) -> Array:
    """Which of an Arrow array of strings match a regular expression."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def is_in(cells: Any, texts: Sequence[str]) -> Array:
    """Which of an Arrow array of strings are among some texts."""
    return pc.is_in(cells, pa.array(texts, pa.string())).to_numpy(zero_copy_only=False)


def is_gap(cells: Any) -> Array:
    """Which cells are blank or hold a word for "no value"."""
    return is_in(pc.utf8_lower(cells), _GAPS)


def is_error(cells: Any) -> Array:
    """Which cells hold a spreadsheet's error, in any language: #REF!, #N/A, #NV or Err:502."""
    return matches(cells, r"^(#\p{Lu}[\p{Lu}/0_]*[!?]|#¡.*!|(?i:#N[/.]?[ABDV])|#+|Err:\d+)$")


def is_ambiguous(cells: Any) -> Array:
    """Which cells, like 1,234 or 1.234, read two ways."""
    return matches(cells, _EITHER)


def decimal_marks(cells: Any) -> set[DecimalMark]:
    """The marks that some cell can only be using as a decimal mark."""
    marks: set[DecimalMark] = set()
    clear = cells.filter(~is_ambiguous(cells))
    spaced = cells.filter(matches(cells, _SPACED))
    pairs: tuple[tuple[DecimalMark, str], ...] = ((".", ","), (",", "."))
    for mark, other in pairs:
        fraction = rf"^[+\-−]?(\d*|\d{{1,3}}([{other}]\d{{3}})+)[{mark}]\d+([eE][+-]?\d+)?$"
        if matches(clear, rf"{fraction}|^\d{{1,3}}([{other}]\d{{3}}){{2,}}$").any():
            marks.add(mark)
        if matches(spaced, f"[{mark}]").any():
            marks.add(mark)
    return marks


def parse_numbers(cells: Any, decimal: DecimalMark) -> Array:
    """The value of each cell; NaN for one that is not a finite number."""
    plain = matches(cells, _PLAIN)
    if decimal == "," or not plain.all():
        cells = _with_point(cells, decimal)
        plain = matches(cells, _PLAIN)
    values = np.full(len(cells), np.nan)
    values[plain] = pc.cast(pc.utf8_ltrim(cells.filter(plain), "+"), pa.float64()).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _with_point(cells: Any, decimal: DecimalMark) -> Any:
    """The cells with a decimal point and no grouping."""
    group = "," if decimal == "." else "."
    cells = pc.replace_substring(cells, "−", "-")
    unspaced = pc.replace_substring_regex(cells, r"[^\d.,+-]", "")
    cells = pc.if_else(matches(cells, _SPACED), unspaced, cells)
    grouped = matches(cells, rf"^[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?$")
    cells = pc.if_else(grouped, pc.replace_substring(cells, group, ""), cells)
    if decimal == ".":
        return cells
    return pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
