"""`catmod.loss_tables`: from a portfolio to event and year losses and exceedance curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from catmod.errors import log, warn
from catmod.eventset.reading import RETURN_PERIODS, EventSet
from catmod.losses.curves import exceedance_curves, mean_interval
from catmod.losses.peaks import peak_batches, run_starts
from catmod.losses.perils import usual_peril
from catmod.losses.portfolio import PortfolioLoss, Valuation
from catmod.recipe.parsing import Parser
from catmod.registry import installed

_CAPITAL_PERIOD = 200


@dataclass(frozen=True, eq=False)
class LossTables:
    """A portfolio's losses. Every `lower` and `upper` bounds a 95% sampling interval."""

    events: pd.DataFrame
    """The event loss table: `event_id`, `year`, `month`, `day`, annual `rate` and `loss`."""
    years: pd.DataFrame
    """The year loss table, with every year: `events` with a loss, the `largest` and `total`."""
    curves: pd.DataFrame
    """The `occurrence` and `aggregate` curves: the `level` and `tvar` at each `return_period`."""
    summary: pd.DataFrame
    """The `value`, `lower` and `upper` of the average annual loss and the 1-in-200 figures."""
    left_out: pd.DataFrame
    """The locations that can have no loss, with the `reason`."""

    @property
    def average(self) -> float:
        """The average annual loss."""
        return float(self.years["total"].mean())


def loss_tables(
    event_set: str | Path | EventSet,
    exposure: str | Path,
    vulnerability: str | Path,
    *,
    periods: Sequence[float] = RETURN_PERIODS,
    **options: Any,
) -> LossTables:
    """The losses of a portfolio in an event set. The options are those of `portfolio-loss`."""
    event_set = EventSet(event_set)
    table = {"exposure": exposure, "vulnerability": vulnerability, **options}
    table["peril"] = options.get("peril") or usual_peril(event_set)
    metric = Parser("losses", Path.cwd(), installed()).options(PortfolioLoss, table, "")
    valuation = Valuation(metric, event_set.setting)
    events = _event_losses(event_set, valuation)
    if not events["loss"].any():
        warn(
            f"{vulnerability}: no event gives a loss. Check that its intensities are in "
            f"{event_set.hazard.units[0]}, or state their units in the heading, in brackets."
        )
    years = _year_losses(events, event_set.years)
    return LossTables(
        events,
        years,
        exceedance_curves(years["largest"], years["total"], periods),
        _summary(years),
        valuation.portfolio.excluded,
    )


def _event_losses(event_set: EventSet, valuation: Valuation) -> pd.DataFrame:
    events = event_set.events()[["event_id", "year", "month", "day"]]
    ids, loss = events["event_id"].to_numpy(), np.zeros(len(events))
    for peaks in peak_batches(event_set, valuation.exposed):
        first = run_starts(peaks.event_id)
        losses = valuation.site_losses(peaks.site, peaks.intensity)
        loss[np.searchsorted(ids, peaks.event_id[first])] = np.add.reduceat(losses, first)
    return events.assign(rate=1 / event_set.years, loss=loss)


def _year_losses(events: pd.DataFrame, years: int) -> pd.DataFrame:
    by_year = events[events["loss"] > 0].groupby("year")["loss"]
    table = by_year.agg(events="size", largest="max", total="sum")
    return table.reindex(pd.RangeIndex(1, years + 1, name="year"), fill_value=0).reset_index()


def _summary(years: pd.DataFrame) -> pd.DataFrame:
    if len(years) < _CAPITAL_PERIOD:
        log.info("%d years are too few for a 1-in-%d loss", len(years), _CAPITAL_PERIOD)
    average, lower, upper = mean_interval(years["total"])
    rows = [("average annual loss", average, max(lower, 0), upper)]
    for row in exceedance_curves(years["largest"], years["total"], [_CAPITAL_PERIOD]).itertuples():
        name = f"1-in-{_CAPITAL_PERIOD} {row.curve}"
        rows.append((f"{name} loss", row.level, row.lower, row.upper))
        rows.append((f"{name} TVaR", row.tvar, row.tvar_lower, row.tvar_upper))
    return pd.DataFrame(rows, columns=["figure", "value", "lower", "upper"])
