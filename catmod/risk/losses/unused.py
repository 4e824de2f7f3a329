"""Warnings for the columns and sheets that nothing uses, where they look as if they should be."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from catmod.core.errors import warn
from catmod.inputs.readers import Table, numbers
from catmod.inputs.readers.tables import sheet_of
from catmod.toolkit.resemblance import lookalikes, resembles

Uses = dict[str, str]
"""What each column that is used stands for, by its heading."""


def uses(found: Mapping[str, str | None]) -> Uses:
    """From the heading that was found, if any, for each meaning."""
    return {heading: meaning for meaning, heading in found.items() if heading is not None}


def filled(table: Table, used: Collection[str | None]) -> list[str]:
    """The headings that are not `used`, of the columns that hold anything."""
    rest = (each for each in dict.fromkeys(table.columns) if each and each not in used)
    twice = set(table.columns) - set(table.distinct_columns)
    return [h for h in rest if h in twice or not table.cells(h).all_blank]


def warn_of_lookalikes(
    table: Table, unused: Iterable[str], names: Sequence[str], otherwise: str
) -> None:
    """If the table has none of these `names`, warn of each `unused` column that resembles one.

    `otherwise` says what is done without such a column.
    """
    if not table.find(*names):
        warn_of(table, lookalikes(unused, names), names[0], otherwise)


def warn_of(table: Table, headings: Iterable[str], missing: str, otherwise: str) -> None:
    """Warn that each of these columns is not used, and that the column `missing` is absent."""
    for heading in headings:
        warn(
            f"{table.path}: the column '{heading}' is not used, and there is no '{missing}', so "
            f"{otherwise}. If it is meant for that, rename it."
        )


def warn_of_unheaded(table: Table) -> None:
    """Warn of a column with no heading, unless it is the first and only numbers the rows."""
    if "" not in table.columns:
        return
    if "" not in table.columns[1:]:
        labels = table.cells("").distinct
        if numbers.matches(labels, rf"^\d{{1,{len(str(len(table))) + 2}}}$").all():
            return
    warn(f"{table.path}: a column has no heading, so it is not used. Name it, or remove it.")


def warn_of_other_sheets(table: Table, *required: Sequence[str]) -> None:
    """Warn of each sheet that was not read, but has a heading like one of each list `required`."""
    for name, header in sheet.others.items() if (sheet := sheet_of(table)) else ():
        if all(any(resembles(h, each) for h in header for each in names) for names in required):
            warn(
                f"{table.path}: the sheet '{name}' is not used, but looks like more of the same "
                "table. If it is, put all the rows on one sheet."
            )
