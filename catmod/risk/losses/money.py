"""Amounts of money: an error is not a zero, and files that are used together share a currency."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import Table, columns, numbers
from catmod.inputs.readers.tables import in_cell, sheet_of

CURRENCY_COLUMNS = ("currency", "currency_code", "ccy", "value_unit")
NO_CURRENCY = "XXX"
"""ISO's code for none."""
_CODES = (
    "aed ars ats aud bbd bdt bef bgn bmd brl bsd cad chf clp cny cop czk dem dkk dop egp esp eur "
    "fim fjd frf gbp hkd hrk huf idr iep ils inr isk itl jmd jpy krw kyd lkr mad mxn myr ngn nlg "
    "nok nzd pen php pkr pln pte ron rsd rub sar sek sgd thb try ttd twd uah usd vnd xcd xpf zar"
)
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    **{"€": "EUR", "euro": "EUR", "£": "GBP", "pound": "GBP", "sterling": "GBP", "yen": "JPY"},
    **{"us$": "USD", "$": "$", "dollar": "$", "¥": "¥", "rmb": "CNY", "dm": "DEM"},
}
_SIGNS = {"$": r"[A-Z]{2}D|MXN|ARS|CLP|COP|DOP|BRL", "¥": "JPY|CNY"}
"""The codes that a sign may stand for."""
_SCALES = {
    word: scale
    for scale, words in {
        1e3: "k t tsd thousand 000 1000 1e3 10^3",
        1e6: "m mn mm mio mln million 1000000 1e6 10^6",
        1e9: "b bn bln mrd billion 1e9 10^9",
    }.items()
    for word in words.split()
}
_IDLE = re.compile(r"in|of|at|x|us|(19|20)\d\d|prices?|values?|total|gross|nominal|real|indexed")


class Money(NamedTuple):
    """What a unit such as "EUR m" says. An empty `currency` is one that is not stated."""

    currency: str = ""
    scale: float = 1.0


def parse_money(text: str) -> Money | None:
    """A currency, a multiple, or both, as in "€", "000s" or "kEUR". None if it is not one."""
    currencies, scales = set(), []
    for word in re.findall(
        r"us\$|[€£$¥%]|\d[\d^e]*s?|[^\W\d_]+", re.sub("[,'’]", "", text.lower())
    ):
        word = word if word in _CURRENCIES or _IDLE.fullmatch(word) else word.removesuffix("s")
        splits = [(word, ""), ("", word), (word[:3], word[3:]), (word[-3:], word[:-3])]
        known = (p for p in splits if p[0] in (*_CURRENCIES, "") and p[1] in (*_SCALES, ""))
        if pair := next(known, None):
            currencies |= {_CURRENCIES[pair[0]]} if pair[0] else set()
            scales += [_SCALES[pair[1]]] if pair[1] else []
        elif not _IDLE.fullmatch(word):
            return None
    if len(scales) > 1 or not all(_agree(a, b) for a in currencies for b in currencies):
        return None
    return Money(max(currencies, key=len, default=""), scales[0] if scales else 1.0)


def amounts(table: Table, heading: str, *, blanks: bool = False, unit: str | None = None) -> Array:
    """A column in whole units of its currency, by its heading and the column `unit`.

    With `blanks`, an empty cell is NaN. A spreadsheet's error is refused all the same.
    """
    values = strict_numbers(table, heading, blanks, (0, np.inf))
    if (headed := _headed(heading)) is None:
        warn(
            f"{table.path}: the unit in the heading '{heading}' is not understood, so its amounts "
            "are taken as they stand. Give one such as (EUR) or (USD million), or remove it."
        )
    scales = {each.scale for each in (headed, _labelled(table, unit)) if each} - {1.0}
    if len(scales) > 1:
        raise CatmodError(
            f"{table.path}: '{heading}' and '{unit}' state other multiples. Keep one."
        )
    for scale in scales:
        warn(f"{table.path}: '{heading}' is multiplied by {scale:,.0f}, as its unit says.")
        values = values * scale
    return values


def strict_numbers(
    table: Table, heading: str, blanks: bool, within: tuple[float, float] = (-np.inf, np.inf)
) -> Array:
    """As `Table.numbers`, where a blank will get a default, so no failed cell may pass for one."""
    refuse_errors(table, heading)
    cells, values = table.cells(heading), table.numbers(heading, blanks=blanks, within=within)
    empty = numbers.matches(cells.distinct, "^$")
    if (worded := numbers.is_gap(cells.distinct) & ~empty).any():
        row = cells.first_row(worded)
        cause = (
            f"'{heading}' is '{cells[row]}', which is taken for a blank, in "
            f"{worded[cells.index].sum():,} row(s). If a number is missing, fill it in."
        )
        warn(str(table.fault(row, cause)))
    if empty.any() and (sheet := sheet_of(table)) and sheet.hides_errors:
        warn(
            f"{table.path}: '{heading}' has blanks, which in this kind of workbook may be errors "
            "such as #REF!. Save it as .xlsx, so that the two can be told apart."
        )
    return values


def refuse_errors(table: Table, heading: str) -> None:
    """Refuse a column in which a spreadsheet's formula has failed."""
    cells = table.cells(heading)
    if (failed := numbers.is_error(cells.distinct)).any():
        row = cells.first_row(failed)
        raise table.fault(
            row,
            f"'{heading}' is {cells[row]}{in_cell(table, heading, row)}, which is a spreadsheet's "
            "error and no value. Mend the formula, or type the value.",
        )


def table_currency(table: Table, unit: str | None, headings: Iterable[str]) -> str:
    """The one currency that the column `unit` and some amounts' headings state, or "" if none."""
    stated = {unit: _labelled(table, unit)} | {each: _headed(each) for each in headings}
    return one_currency(
        {f"'{name}' in {table.path}": own.currency for name, own in stated.items() if own}
    )


def one_currency(stated: dict[str, str]) -> str:
    """The currency that all these sources share. Those that state none are taken to."""
    known = sorted(
        ((own, source) for source, own in stated.items() if own), key=lambda p: -len(p[0])
    )
    for own, source in known[1:]:
        if not _agree(own, known[0][0]):
            raise CatmodError(
                f"{source} is in {own}, but {known[0][1]} is in {known[0][0]}. Nothing converts "
                "currencies, so give all amounts in one."
            )
    return known[0][0] if known else ""


def _agree(first: str, second: str) -> bool:
    pairs = ((first, second), (second, first))
    return first == second or any(a in _SIGNS and re.fullmatch(_SIGNS[a], b) for a, b in pairs)


def _headed(heading: str) -> Money | None:
    name, bracketed = columns.split_units(heading)
    return parse_money(" ".join([*re.findall("[€£$¥]", name), bracketed or ""]))


def _labelled(table: Table, heading: str | None) -> Money | None:
    """The unit of every row. Text that is not understood counts as a currency's name."""
    if heading is None or table.cells(heading).all_blank:
        return None
    refuse_errors(table, heading)
    labels = table.labels(heading)
    found = [parse_money(text) or Money(text.upper()) for text in labels.categories]
    first = found[labels.codes[0]]
    if (other := np.array([each != first for each in found])[labels.codes]).any():
        raise table.fault(
            other.argmax(),
            f"'{heading}' is {labels[other.argmax()].upper()}, but {labels[0].upper()} above. "
            "Amounts are added up, so convert them all to one currency.",
        )
    if first.currency and not re.fullmatch(r"[A-Z]{3}|\W", first.currency):
        raise table.fault(0, f"'{heading}' is '{labels[0]}'. Give a currency's code, such as EUR.")
    return Money() if first.currency == NO_CURRENCY else first
