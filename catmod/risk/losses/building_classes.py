"""Which vulnerability curve each coverage of a location uses."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import Table, columns, read_table
from catmod.inputs.readers.messages import listed
from catmod.risk.losses import money, oed, unused
from catmod.risk.losses.perils import CLIMADA_TYPES, PERIL_COLUMNS, rows_for_peril
from catmod.toolkit.resemblance import misspelt, resembles

ANY = ""
"""In a rule, the code that matches every other."""
NO_CURVE = -1
_CLIMADA_IDS = ("impact_fun_id", "impf_id")
ID_COLUMNS = ("vulnerability_id", "VulnerabilitySetID", *_CLIMADA_IDS, "curve_id", "curve")
_LABELS = frozenset(["id", "name", "note", "notes", "source", "description", "comment", "unit"])
"""Columns that two tables may share by chance."""
_COVERAGE_CODES = {ANY: ANY} | {
    name: str(number)
    for number, own in enumerate(oed.COVERAGE_NAMES, start=1)
    for name in (str(number), own, f"{own}s", f"{own}tiv")
}
_COVERAGE_CODES |= {"content": "3", "businessinterruption": "4", "all": ANY}

Codes = tuple[str, ...]


def code(text: str) -> str:
    """A code as it is compared: 1050.0 and 1,050 are 1050, case is ignored, and * is a blank.

    So is the leading apostrophe by which a spreadsheet, or `write_csv`, marks text.
    """
    text = text.strip().removeprefix("'").strip().casefold()
    if re.fullmatch(r"[1-9][0-9]{0,2}([,\s'’][0-9]{3})+(\.0+)?", text):
        text = re.sub(r"[,\s'’]", "", text)
    if re.fullmatch(r"[0-9]+\.?[0-9]*", text):
        return f"{Decimal(text).normalize():f}"
    return ANY if text == "*" else text


def exposure_column(exposure: Table, key: str) -> str | None:
    """The exposure's column for one of a vulnerability table's, unless it is wholly blank."""
    names = [key, oed.FLEXIBLE + key]
    if columns.plain(key) in map(columns.plain, _CLIMADA_IDS):
        names += _climada_column(exposure)
    heading = exposure.find(*names)
    return heading if heading and not exposure.cells(heading).all_blank else None


def _climada_column(exposure: Table) -> list[str]:
    """CLIMADA has a column of ids for each hazard. Of several, that for wind serves."""
    found = [name for name in exposure.distinct_columns if name.lower().startswith("impf_")]
    found = [name for name in found if name[5:].upper() in CLIMADA_TYPES.values()] or found
    if any(
        (exposure.text(h, blanks=True) != exposure.text(found[0], blanks=True)).any()
        for h in found[1:]
    ):
        raise CatmodError(
            f"{exposure.path}: any of {listed(found)} could choose the curves. Keep one."
        )
    return found[:1]


def warn_of_unpaired(curves: Table, headings: Iterable[str], exposure: Table) -> None:
    """Warn of the curves' unused columns that would choose if the exposure spelt them alike."""
    for heading in headings:
        if columns.plain(heading) in _LABELS or exposure.find(heading, oed.FLEXIBLE + heading):
            continue
        for near in (each for each in unused.filled(exposure, ()) if _alike(each, heading)):
            warn(
                f"{curves.path}: the column '{heading}' chooses no curve, as {exposure.path} has "
                f"'{near}' instead. If they are the same, head them alike."
            )


def _is_fixed(heading: str) -> bool:
    return oed.is_coverage(heading) or columns.plain(heading) in map(columns.plain, PERIL_COLUMNS)


def _alike(first: str, second: str) -> bool:
    plain = {columns.plain(first), columns.plain(second)}
    return not plain & _LABELS and (resembles(first, second) or resembles(second, first))


def distinct_rows(texts: Sequence[pd.Categorical], rows: int) -> tuple[list[Codes], Array]:
    """The distinct rows of some columns in order of appearance, and the index of each row's."""
    index = np.zeros(rows, np.int64)
    for column in texts:
        index = pd.factorize(index * len(column.categories) + column.codes)[0]
    first = np.unique(index, return_index=True)[1]
    found = [np.asarray(column[first]).tolist() for column in texts]
    return list(zip(*found, strict=True)) or [()], index


def class_columns(table: Table, taken: Iterable[str | None], exposure: Table | None) -> Codes:
    """The columns of a table that choose among its curves, besides the coverage.

    They are those that the exposure shares. OED's occupancy and construction also count where it
    lacks them, as they then have defaults. Without an exposure, every OED field counts.
    """
    spoken_for = {*taken, table.find(*oed.COVERAGE_COLUMNS), table.find(*PERIL_COLUMNS)}
    keys = []
    for heading in (each for each in table.columns if each and each not in spoken_for):
        found = {code(text) for text in table.labels(heading, blanks=True).categories}
        field = oed.location_field(heading)
        if exposure is None:
            counts = field is not None
        elif exposure_column(exposure, heading):
            counts = columns.plain(heading) not in _LABELS
        else:
            counts = field in oed.CLASS_CODES and len(found) > 1
        if counts and found != {ANY}:
            keys.append(heading)
    return tuple(keys)


def rule_codes(table: Table, keys: Codes) -> list[Codes]:
    """Each row's codes in the columns `keys`, followed by its coverage type."""
    found = []
    for key in keys:
        money.refuse_errors(table, key)
        labels = table.labels(key, blanks=True)
        found.append(np.array([code(text) for text in labels.categories], object)[labels.codes])
    coverages = [ANY] * len(table)
    if heading := table.find(*oed.COVERAGE_COLUMNS):
        coverages = [columns.plain(code(text)) for text in table.text(heading, blanks=True)]
        for row, coverage in enumerate(coverages):
            if coverage not in _COVERAGE_CODES:
                raise table.fault(
                    row,
                    f"'{heading}' is '{coverage}'. Give 1 or building, 2 or other, 3 or contents, "
                    "4 or bi, or leave it blank for all.",
                )
    return list(zip(*found, (_COVERAGE_CODES[each] for each in coverages), strict=True))


@dataclass(frozen=True, eq=False)
class CurveRules:
    """The id of the curve for each class of building and coverage.

    A rule is a code for each of `keys` and a coverage type. Of the rules that match, the one
    that leaves the fewest of them open applies. A `site_offset` is added to the id at each site.
    """

    source: Path | str
    keys: Codes
    ids: dict[Codes, int]
    site_offset: Array | None = None

    @classmethod
    def single(cls, source: Path | str) -> Self:
        """Curve 1 for everything."""
        return cls(source, (), {(ANY,): 1})

    @classmethod
    def read(cls, path: Path, peril: str | None, exposure: Table | None) -> Self:
        """From Oasis's vulnerability_dict.csv: a row for each class, with a `vulnerability_id`."""
        table = read_table(path, expect=(ID_COLUMNS[0], *oed.CLASS_CODES, *oed.COVERAGE_COLUMNS))
        heading = table.require(ID_COLUMNS[0])
        keys = class_columns(table, [heading], exposure)
        numbers, rules = table.numbers(heading, within=(1, 2**31 - 1)), rule_codes(table, keys)
        ids: dict[Codes, int] = {}
        for row in rows_for_peril(table, peril):
            if ids.setdefault(rules[row], int(numbers[row])) != numbers[row]:
                raise table.fault(
                    row,
                    f"'{heading}' must be one whole number for each class, and classes are told "
                    f"apart by {', '.join([*keys, 'coverage'])}. Remove the row, or give the "
                    "exposure the column that sets it apart.",
                )
        rest = unused.filled(table, [heading, *keys])
        unused.warn_of_lookalikes(table, rest, oed.COVERAGE_COLUMNS, "a row is for every coverage")
        if exposure is not None:
            warn_of_unpaired(table, (h for h in rest if not _is_fixed(h)), exposure)
        return cls(path, keys, ids)

    def classes(self, exposure: Table) -> tuple[list[Codes], Array]:
        """The exposure's distinct classes, with OED's defaults for blanks, and each row's."""
        blank = pd.Categorical.from_codes(np.zeros(len(exposure), int), [""])
        headings = [exposure_column(exposure, key) for key in self.keys]
        for heading in filter(None, headings):
            money.refuse_errors(exposure, heading)
        texts = [exposure.labels(each, blanks=True) if each else blank for each in headings]
        found, index = distinct_rows(texts, len(exposure))
        defaults = [oed.default_of(key) for key in self.keys]
        return [tuple(code(t) or d for t, d in zip(f, defaults, strict=True)) for f in found], index

    def warn_of_misses(self, exposure: Table, classes: list[Codes]) -> None:
        """Warn where a column or a code of the exposure's `classes` seems to miss its curve."""
        for at, key in enumerate(self.keys):
            ours, theirs = {rule[at] for rule in self.ids} - {ANY}, {each[at] for each in classes}
            if not (heading := exposure_column(exposure, key)):
                near = [each for each in unused.filled(exposure, self.keys) if _alike(each, key)]
                near = [each for each in near if not oed.location_field(each)]
                if near or (isinstance(self.source, Path) and not theirs <= ours):
                    warn(
                        f"{exposure.path}: no column '{key}' gives the class by which "
                        f"{self.source} chooses its curves, so every location is of an unknown "
                        "one. "
                        + (f"If '{near[0]}' is meant for it, rename it." if near else "Add it.")
                    )
            elif any(rule[at] == ANY for rule in self.ids) and (doubt := _doubt(key, ours, theirs)):
                warn(  # with no curve for any other class, they are reported as left out
                    f"{exposure.path}: in '{heading}', {doubt}, so those locations take the curve "
                    f"of {self.source} for any other class. Write the codes alike in both."
                )

    def names(self) -> dict[int, str]:
        """The classes that each curve is for, in words."""
        found: dict[int, list[str]] = {}
        for rule, id_ in self.ids.items():
            anything = "any other" if len(self.ids) > 1 else "all locations"
            found.setdefault(id_, []).append(self.describe(rule) or anything)
        return {id_: listed([" or ".join(own[:3]), *own[3:]], 1) for id_, own in found.items()}

    def describe(self, codes: Codes) -> str:
        """A class in words, with its coverage if the codes end in one."""
        pairs = zip((*self.keys, "coverage"), codes, strict=False)
        return ", ".join(f"{key} {each}" for key, each in pairs if each != ANY)

    @cached_property
    def _patterns(self) -> list[tuple[bool, ...]]:
        filled = {tuple(each != ANY for each in rule) for rule in self.ids}
        return sorted(filled, key=lambda pattern: (sum(pattern), pattern), reverse=True)

    def choose(self, codes: Codes) -> int:
        """The curve for a class's codes followed by a coverage type, or `NO_CURVE`."""
        best: Codes | None = None
        for pattern in self._patterns:
            rule = tuple(each if used else ANY for each, used in zip(codes, pattern, strict=True))
            if rule not in self.ids or rule.count(ANY) != pattern.count(False):
                continue
            best = best or rule
            if rule.count(ANY) == best.count(ANY) and self.ids[rule] != self.ids[best]:
                raise CatmodError(
                    f"{self.source}: the curves for {self.describe(best)} and for "
                    f"{self.describe(rule)} fit a location equally well. Add one for both "
                    "together."
                )
        return self.ids[best] if best else NO_CURVE


def _doubt(key: str, ours: set[str], theirs: set[str]) -> str | None:
    """Why the exposure's codes that have no curve of their own may be meant for one of `ours`."""
    strays = sorted(theirs - ours - {ANY, oed.default_of(key)})
    standard = oed.codes(oed.location_field(key) or "")
    by_digits: dict[str, list[str]] = {}
    for own in sorted(ours):
        by_digits.setdefault(re.sub(r"\D", "", own), []).append(own)
    for stray in strays:
        for own in by_digits.get(re.sub(r"\D", "", stray), []):
            same = re.sub(r"[\W_]", "", stray) == re.sub(r"[\W_]", "", own)
            whole = [re.sub(r"[()\[\]]", " ", each) for each in (stray, own)]
            if same or misspelt(*whole) or (own not in theirs and _alike(*whole)):
                return f"'{stray}' is not the curves' '{own}'"
        if ours <= standard and stray not in standard:
            return f"'{stray}' is not one of OED's codes"
    if strays and not ours & theirs:
        return f"none of {listed(strays)} is among the curves' codes {listed(sorted(ours))}"
    return None
