"""A table of past storms' losses, and finding those storms in event sets."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.hazard import Season
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import Table, read_table
from catmod.inputs.readers.dates import time_columns
from catmod.risk.losses import money, unused
from catmod.risk.reconstruction.storms import NAME_COLUMNS, read_dates
from catmod.toolkit.resemblance import lookalikes

LOSS = ("loss", "reported", "claims", "insured_loss", "ground_up_loss")
_UNIT = (*money.CURRENCY_COLUMNS, "loss_unit", "unit", "units")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b")
_DAYS_FROM_CLIMAX = 3  # within which a storm that is stored as one step of peaks is found


def read_claims(path: Path) -> Table:
    """A table of past losses, not yet interpreted."""
    return read_table(path, expect=(*LOSS, *NAME_COLUMNS, "date"))


def claims_uses(table: Table) -> unused.Uses:
    """The columns that are used."""
    named = {"loss": LOSS, "storm": NAME_COLUMNS, "currency": _UNIT, "basis": ("basis",)}
    found = unused.uses({meaning: table.find(*names) for meaning, names in named.items()})
    return found | dict.fromkeys(time_columns(table).values() if table.find("date") else (), "date")


def read_past_losses(path: Path, basis: str | None) -> tuple[pd.DataFrame, str]:
    """The `name` (or blank), `date` (or NaT) and `reported` loss of each row on this `basis`, and
    their currency, or "" if the table states none."""
    table = _on_basis(read_claims(path), basis)
    heading, unit = table.require(*LOSS), table.find(*_UNIT)
    loss = money.amounts(table, heading, unit=unit)
    if not loss.all():
        raise table.fault(int(loss.argmin()), f"'{heading}' is 0. Give a loss, or remove the row.")
    dated = table.find("date") is not None
    name = table.find(*NAME_COLUMNS) if dated else table.require(*NAME_COLUMNS, "date")
    _warn_of_unused(table, heading)
    past = pd.DataFrame(
        {
            "name": table.text(name, blanks=dated) if name else "",
            "date": read_dates(table) if dated else np.datetime64("NaT", "D"),
            "reported": loss,
        }
    )
    return past, money.table_currency(table, unit, [heading])


def _warn_of_unused(table: Table, loss: str) -> None:
    rest = unused.filled(table, claims_uses(table))
    for names, otherwise in (
        (_UNIT, "the losses are taken to be in the exposure's currency"),
        (NAME_COLUMNS, "storms are matched by date alone"),
        (("basis",), "all the losses are taken to be on one basis"),
    ):
        unused.warn_of_lookalikes(table, rest, names, otherwise)
    if not table.find("date"):
        dated = (h for h in rest if h in table.distinct_columns and _DATE.match(table.cells(h)[0]))
        near = dict.fromkeys([*lookalikes(rest, ["date"]), *dated])
        unused.warn_of(table, near, "date", "storms are matched by name alone")
    better = takewhile(lambda name: table.find(name) != loss, LOSS)
    for heading in lookalikes(rest, [*better, *(_UNIT if table.find(*_UNIT) else ())]):
        warn(f"{table.path}: the column '{heading}' is not used. The losses are those of '{loss}'.")
    unused.warn_of_unheaded(table)
    unused.warn_of_other_sheets(table, LOSS, (*NAME_COLUMNS, "date"))


def _on_basis(table: Table, basis: str | None) -> Table:
    if basis is None and not table.find("basis"):
        return table
    stated = table.text("basis", blanks=True)
    wanted = np.array([(basis or "").casefold() in each.casefold() for each in stated], bool)
    wanted = stated == basis if basis in stated.tolist() else wanted
    if np.unique(stated[wanted]).size != 1:
        listed = "; ".join(f"'{each}'" for each in dict.fromkeys(stated.tolist()))
        raise CatmodError(
            f"{table.path}: losses on different bases cannot be mixed. Give --basis with words "
            f"that pick just one of: {listed}."
        )
    return table.take(np.flatnonzero(wanted))


def match_storms(
    past: pd.DataFrame, events: pd.DataFrame, seasons: Sequence[Season], path: Path
) -> tuple[pd.DataFrame, list[Array]]:
    """The past storms that are among `events`, and the rows of each one's members.

    `events` is `real_events` of the sets, each with its number as `set`, and `seasons` are theirs.
    A storm is found by its date, and by its name where it has no date or that finds several.
    """
    groups = list(events.groupby(["set", "storm"]).indices.values())
    storms = events.iloc[[rows[0] for rows in groups]]
    first, last = _spans(storms, seasons)
    names = [{name, *name.split("/")} for name in storms["name"].str.casefold()]
    found: dict[int, int] = {}
    labels = [name or f"{date:%Y-%m-%d}" for name, date in past[["name", "date"]].to_numpy()]
    for row, (name, date) in enumerate(past[["name", "date"]].to_numpy()):
        called = np.array([name.casefold() in each for each in names], bool)
        hits = called if pd.isna(date) else (first <= date) & (date <= last)
        hits = np.flatnonzero(hits & called if (hits & called).any() else hits)
        if hits.size > 1:
            dates = " or ".join(storms["date"].iloc[hits])
            raise CatmodError(
                f"{path}: {labels[row]} could be the storm of {dates}. Give both its name and its "
                "date, and have each storm in one event set only."
            )
        if name and not pd.isna(date) and not called[hits].any():
            _warn_of_other_storm(f"{path}: {name} ({date:%Y-%m-%d})", storms, hits, called)
        if hits.size and found.setdefault(int(hits[0]), row) != row:
            raise CatmodError(
                f"{path}: {labels[found[hits[0]]]} and {labels[row]} are one storm of the event "
                "set. Keep one row, with their total if they are two."
            )
    if missing := [label for row, label in enumerate(labels) if row not in found.values()]:
        warn(f"{path}: left out, as the event set has no such storm: {', '.join(missing)}.")
    matched, ours = past.iloc[list(found.values())].reset_index(drop=True), storms.iloc[list(found)]
    matched["name"] = np.where(matched["name"] == "", ours["name"], matched["name"])
    return matched.assign(date=ours["date"].to_numpy()), [groups[index] for index in found]


def _warn_of_other_storm(claim: str, storms: pd.DataFrame, dated: Array, called: Array) -> None:
    """Warn if a claim's name is another storm's, or its date that of a storm with another name.

    A storm that was given no name is called by its date.
    """
    faults = [
        f"the set's {name} is dated {date}"
        for name, date in storms[called][["name", "date"]].to_numpy()[:1]
    ]
    faults += [
        f"its date is that of {name}"
        for name in storms["name"].iloc[dated]
        if called.any() or re.search(r"[^\W\d]", name)
    ]
    if faults:
        matched = "It is matched by its date" if dated.size else "It is not matched"
        warn(f"{claim} may be another storm: {', and '.join(faults)}. {matched}. Check both.")


def _spans(storms: pd.DataFrame, seasons: Sequence[Season]) -> tuple[pd.Series, pd.Series]:
    """The first and last day of each storm. Its `date` is one of them, or lies between."""
    date = pd.to_datetime(storms["date"])
    before_new_year = (storms["month"] > date.dt.month).astype(int)
    first = pd.to_datetime(storms[["month", "day"]].assign(year=date.dt.year - before_new_year))
    per_day = np.array([season.steps_per_day for season in seasons])[storms["set"]]
    days = (storms["first_step"] % per_day + storms["steps"] - 1) // per_day
    last = np.maximum(first + pd.to_timedelta(days, "D"), date)
    slack = pd.to_timedelta(_DAYS_FROM_CLIMAX * storms["peaks"].astype(int), "D")
    return first - slack, last + slack
