"""`catmod.storm_return_periods`: how rare real storms are in a catalogue."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.risk.losses import LossTables, loss_tables
from catmod.risk.losses.setting import part_year_note
from catmod.risk.reconstruction.options import PLAIN_SSI, TABLE
from catmod.store.eventset.reading import EventSet

StormSets: TypeAlias = str | Path | EventSet | Sequence[str | Path | EventSet]
_SHARES = {"": 0.5, "_lower": 0.05, "_upper": 0.95}


def sets_of(storms: StormSets) -> list[EventSet]:
    """One event set or several, opened."""
    named = [storms] if isinstance(storms, str | Path | EventSet) else storms
    if not named:
        raise CatmodError("No event set of real storms is named. Give one.")
    return [EventSet(each) for each in named]


def real_events(event_set: EventSet) -> pd.DataFrame:
    """The events table of a set of real storms. The members of a storm share its `storm` number,
    and `peaks` says whether footprints are one step of peak values."""
    events = event_set.events()
    if not {"name", "date"} <= set(events.columns) or event_set.model is not None:
        raise CatmodError(
            f"{event_set.folder.shown} holds no real storms. Name a set from `catmod reconstruct` "
            "or `catmod historical`."
        )
    order = events.groupby("member").cumcount() if "member" in events else np.arange(len(events))
    return events.assign(storm=order, peaks=event_set.manifest.footprint == "peak")


def warn_of_margin_error(event_set: EventSet) -> None:
    if event_set.manifest.recipe.get(TABLE, {}).get("margin_error"):
        warn(
            f"{event_set.folder.shown} carries the error of the margins, which raises the mean "
            "loss, and a catalogue does not. To compare like with like, rebuild it with "
            "--no-margin-error."
        )


def storm_return_periods(
    storms: StormSets,
    catalogue: str | Path | EventSet,
    exposure: "TableLike | None" = None,
    vulnerability: "TableLike | None" = None,
    **options: Any,
) -> pd.DataFrame:
    """The return periods of real storms on a catalogue's OEP curve.

    Storms are ranked by a portfolio's loss. Without a portfolio they are ranked by SSI, for which
    the sets must have the same sites and thresholds.

    Args:
        storms: One event set or several, from `reconstruct` or `historical`.
        catalogue: A simulated event set.
        exposure: The portfolio, as for `loss_tables`.
        vulnerability: Its curve.
        **options: Any others of `loss_tables`.

    Returns:
        A row a storm: its `name` and `date`, the `metric`, the median `value` of its members and
        the `return_period` of that in years. `_lower` and `_upper` give both again for the 5th and
        95th percentiles of the members. A period is infinite if no simulated year is as bad.
    """
    catalogue, tables = EventSet(catalogue), []
    if (exposure is None) != (vulnerability is None):
        raise CatmodError("Give --exposure and --vulnerability together, or neither.")

    def losses(event_set: EventSet) -> LossTables:
        assert exposure is not None and vulnerability is not None
        return loss_tables(event_set, exposure, vulnerability, periods=(), **options)

    for each in sets_of(storms):
        events = real_events(each)
        _refuse_unlike(each, catalogue, by_ssi=exposure is None)
        if exposure is None:
            metric, values = "ssi", events[PLAIN_SSI if PLAIN_SSI in events else "ssi"]
        else:
            warn_of_margin_error(each)
            metric, values = "loss", losses(each).events["loss"]
        tables.append(events.groupby("storm")[["name", "date"]].first().assign(metric=metric))
        for suffix, share in _SHARES.items():
            tables[-1][f"value{suffix}"] = values.groupby(events["storm"]).quantile(share)
    if note := part_year_note(catalogue.hazard.season):
        warn(f"{catalogue.folder.shown}: {note} So these return periods are too long.")
    annual = catalogue.annual() if exposure is None else losses(catalogue).years["largest"]
    table = pd.concat(tables, ignore_index=True)
    for suffix in _SHARES:
        levels = table[f"value{suffix}"].to_numpy()
        table[f"return_period{suffix}"] = _periods(np.asarray(annual), levels)
    return table


def _periods(annual: Array, levels: Array) -> Array:
    """The k-th worst of n years has the return period n / k, with straight lines between."""
    ranked = annual.size / np.arange(annual.size, 0, -1)
    return np.where(levels > 0, np.interp(levels, np.sort(annual), ranked, right=np.inf), 1.0)


def _refuse_unlike(storms: EventSet, catalogue: EventSet, by_ssi: bool) -> None:
    both = f"{storms.folder.shown} and {catalogue.folder.shown}"
    ours, theirs = storms.hazard, catalogue.hazard
    if ours.units != theirs.units:
        raise CatmodError(f"{both} are in {ours.units[0]} and {theirs.units[0]}. Use like sets.")
    if not by_ssi:
        return

    def ssi(each: EventSet) -> list[dict[str, Any]]:
        tables = each.manifest.recipe["metrics"]
        return [table for table in tables if table.get("column", table["use"]) == "ssi"]

    same = len(storms.sites) == len(catalogue.sites) and ssi(storms) == ssi(catalogue)
    same = same and (storms.sites.index_in(catalogue.sites) == np.arange(len(storms.sites))).all()
    same = same and np.allclose(storms.setting.threshold, catalogue.setting.threshold, rtol=1e-3)
    if not (same and ours.season.step_hours == theirs.season.step_hours):
        raise CatmodError(
            f"{both} differ in their sites, thresholds, steps or `ssi`, so their SSIs do not "
            "compare. Make both from one recipe, or give --exposure and --vulnerability."
        )
