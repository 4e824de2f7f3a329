"""A table of past storms' losses, and finding those storms in event sets."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.hazard import Season
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import Table, read_table
from catmod.risk.reconstruction.storms import NAME_COLUMNS, read_dates

_LOSS = ("loss", "reported", "claims", "insured_loss", "ground_up_loss")
_DAYS_FROM_CLIMAX = 3  # within which a storm that is stored as one step of peaks is found


def read_past_losses(path: Path, basis: str | None) -> pd.DataFrame:
    """The `name` (or blank), `date` (or NaT) and `reported` loss of each row on this `basis`."""
    table = _on_basis(read_table(path, expect=(*_LOSS, *NAME_COLUMNS, "date")), basis)
    heading = table.require(*_LOSS)
    loss = table.numbers(heading, within=(0, np.inf))
    if not loss.all():
        raise table.fault(int(loss.argmin()), f"'{heading}' is 0. Give a loss, or remove the row.")
    dated = table.find("date") is not None
    name = table.find(*NAME_COLUMNS) if dated else table.require(*NAME_COLUMNS, "date")
    return pd.DataFrame(
        {
            "name": table.text(name, blanks=dated) if name else "",
            "date": read_dates(table) if dated else np.datetime64("NaT", "D"),
            "reported": loss,
        }
    )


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
