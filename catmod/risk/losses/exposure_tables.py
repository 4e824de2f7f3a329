"""The columns of an OED location file or a plain exposure table, and the values in them."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from catmod.core.data.record import Array
from catmod.core.data.sites import wrap_longitude
from catmod.core.errors import warn
from catmod.inputs.readers import Table, columns, numbers, read_table
from catmod.inputs.readers.sites import LAT_RANGE, LON_RANGE
from catmod.risk.losses import money, oed, unused
from catmod.risk.losses.oed import COVERAGES, KEYS
from catmod.toolkit.resemblance import lookalikes, misspelt, resembles, words

VALUE = ("value", "tiv", "insured_value", "sum_insured", "total_insured_value", "exposure")
NAME = ("LocNumber", "location_id", "loc_id", "location", "id", "name", "site", "station")
CURRENCY = ("LocCurrency", *money.CURRENCY_COLUMNS)
PERILS = "LocPerilsCovered"
_INSURED = (
    "building", "structure", "other", "otherstructure", "contents", "stock", "machinery", "bi",
    "businessinterruption", "amount", "si", "tsi",
)  # fmt: skip
"""Headings that name what is insured, and no more."""


def read_exposure(path: Path) -> Table:
    """An OED location file or a plain table, not yet interpreted."""
    return read_table(path, expect=(*columns.LON, *columns.LAT, *VALUE, *COVERAGES, *KEYS))


def texts(table: Table, heading: str) -> pd.Series:
    """A column as it is written. Unlike `Table.text`, this is quick for a million distinct ids."""
    cells = table.cells(heading)
    return cells.distinct.take(cells.index).to_pandas()


def value_columns(table: Table) -> dict[str, str]:
    """The heading of each coverage that the table has. A plain value counts as buildings."""
    found = {coverage: heading for coverage in COVERAGES if (heading := table.find(coverage))}
    return found or {COVERAGES[0]: table.require(*VALUE)}


def exposure_currency(table: Table) -> str:
    """The currency of all the values, or "" if the table states none."""
    headings, units = value_columns(table).values(), [table.find(name) for name in CURRENCY]
    stated = {
        f"'{u}' in {table.path}": money.table_currency(table, u, headings) for u in units if u
    }
    return money.one_currency(stated) if stated else money.table_currency(table, None, headings)


def exposure_uses(table: Table) -> unused.Uses:
    """The columns that give a loss, but for those that choose a curve."""
    named: dict[str, tuple[str, ...]] = {"longitude": columns.LON, "latitude": columns.LAT}
    named |= {"location": NAME, "currency": CURRENCY, "perils covered": (PERILS,)}
    found = unused.uses({meaning: table.find(*names) for meaning, names in named.items()})
    if table.find(PERILS) and table.find(NAME[0]):
        found |= unused.uses({"portfolio": table.find(KEYS[0]), "account": table.find(KEYS[1])})
    return found | {heading: f"value ({name})" for name, heading in value_columns(table).items()}


def read_rows(table: Table, choosing: Collection[str | None] = ()) -> pd.DataFrame:
    """Each row's `line`, `location`, `lon`, `lat`, `value`, and value in each of `COVERAGES`.

    It warns of what is unused but should perhaps not be. The columns `choosing` choose curves.
    """
    name, is_oed = table.find(*NAME), table.find(*COVERAGES) is not None
    found = {
        "line": table.lines,
        "location": texts(table, name) if name else np.arange(len(table)) + 1,
        "lon": wrap_longitude(table.numbers(*columns.LON, blanks=True, within=LON_RANGE)),
        "lat": table.numbers(*columns.LAT, blanks=True, within=LAT_RANGE),
    }
    given = {
        coverage: money.amounts(table, heading, blanks=is_oed, unit=table.find(*CURRENCY))
        for coverage, heading in value_columns(table).items()
    }
    exposure_currency(table)
    if (empty := np.isnan(list(given.values())).all(axis=0)).any() and not empty.all():
        cause = f"{empty.sum():,} location(s) have no value at all. Fill it in, or write 0."
        warn(str(table.fault(int(empty.argmax()), cause)))
    # OED takes a blank for nothing insured.
    amounts = {each: np.nan_to_num(given.get(each, np.zeros(len(table)))) for each in COVERAGES}
    rows = pd.DataFrame({**found, "value": sum(amounts.values()), **amounts})
    _warn_of_unused(table, rows, {*exposure_uses(table), *choosing})
    return rows


def _warn_of_unused(table: Table, rows: pd.DataFrame, used: set[str | None]) -> None:
    rest = [each for each in unused.filled(table, used) if not oed.location_field(each)]
    for heading in _unused_values(table, rows, rest):
        warn(
            f"{table.path}: the column '{heading}' is not used, but looks like insured values, so "
            f"the loss may be too low. Those used are {', '.join(value_columns(table).values())}. "
            f"Head values {', '.join(COVERAGES[:-1])} or {COVERAGES[-1]}, or remove the column."
        )
    unused.warn_of_unheaded(table)
    unused.warn_of_lookalikes(table, rest, CURRENCY, "all values are taken to share a currency")
    perils = list(lookalikes(rest, (PERILS, "peril")))
    unused.warn_of(table, [] if table.find(PERILS) else perils, PERILS, "all count as covered")
    for key in KEYS if table.find(PERILS) else ():
        near = [each for each in rest if resembles(each, key) or _begins_alike(each, key)]
        unused.warn_of(table, [] if table.find(key) else near, key, "repeats may be miscounted")
    unused.warn_of_other_sheets(table, columns.LON, columns.LAT, (*VALUE, *COVERAGES))


def _begins_alike(heading: str, key: str) -> bool:
    """As Account No and LocID do for OED's keys."""
    return bool(re.fullmatch(rf"{words(key)[0]}\w*(no|nr|num\w*|id|ref)", columns.plain(heading)))


def _unused_values(table: Table, rows: pd.DataFrame, rest: list[str]) -> list[str]:
    """Those of the `rest` that are named like values, or are as large where buildings have none.

    A total or a copy of what is used is not among them.
    """
    named = lookalikes(rest, (*COVERAGES, *VALUE))
    found, total = [], rows["value"].to_numpy()
    for heading in rest:
        alike = heading in named or any(misspelt(heading, name) for name in _INSURED)
        if heading not in table.distinct_columns:
            found += [heading] * alike
        elif alike or COVERAGES[0] not in value_columns(table):
            sizes = _sizes(table, heading)
            copies = (rows[each] for each in ("value", *COVERAGES))
            if sizes[0].any() and not any(_is_copy(s, c) for c in copies for s in sizes):
                found += [heading] * bool(alike or sizes[0].sum() >= total.sum())
    return found


def _is_copy(one: Array, other: Array) -> bool:
    """Whether they differ only by rounding. Amounts in millions can all be within 1 of nothing."""
    return bool(np.allclose(one, other, atol=1) and np.isclose(one.sum(), other.sum(), rtol=0.01))


def _sizes(table: Table, heading: str) -> list[Array]:
    """A column's numbers by either decimal mark, without any currency, and 0 for other text."""
    cells = table.cells(heading)
    bare = pc.replace_substring_regex(
        cells.distinct, r"^([A-Z]{3} |[€£$¥] ?)| ?(\pL{1,3}|[€£$¥])$", ""
    )
    point, comma = (numbers.parse_numbers(bare, mark) for mark in (".", ","))
    either = (np.where(np.isnan(a), b, a) for a, b in ((point, comma), (comma, point)))
    return [np.nan_to_num(each)[cells.index] for each in either]
