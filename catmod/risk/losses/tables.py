"""`catmod.loss_tables`: from a portfolio to event and year losses and exceedance curves."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catmod.core.data.arguments import return_periods
from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.core.registry import installed
from catmod.inputs.recipe.parsing import Parser
from catmod.risk.losses.allocation import group_figures
from catmod.risk.losses.group_losses import GroupLosses
from catmod.risk.losses.perils import usual_peril
from catmod.risk.losses.portfolio import PortfolioLoss, Valuation
from catmod.risk.losses.results import LossTables, Source, source_of
from catmod.risk.losses.setting import loss_setting, set_notes
from catmod.risk.losses.stored import StoredLosses, measured_as, only_portfolio, unchanged
from catmod.store.eventset.curves import RETURN_PERIODS
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parallel import map_parts, parallel
from catmod.store.eventset.peaks import part_peaks, run_starts
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sampling import Sampling, percentile_name
from catmod.store.eventset.years import MEMBER
from catmod.toolkit.return_periods import return_level

if TYPE_CHECKING:  # it brings the whole engine, which few losses need
    from catmod.risk.losses.uncertainty.intervals import Place, Refits

_CAPITAL_PERIOD = 200
_STORM_PERIOD = 20  # the 95th percentile of one storm's members
_CELLS_AT_ONCE = 500_000  # of events by groups


def loss_tables(
    event_set: str | Path | EventSet,
    exposure: "TableLike | None" = None,
    vulnerability: "TableLike | None" = None,
    *,
    periods: float | Sequence[float] = RETURN_PERIODS,
    by: str | Sequence[str] | None = None,
    uncertainty: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> LossTables:
    """Compute the ground-up losses of a portfolio in an event set.

    Args:
        event_set: The event set, or its folder or URL.
        exposure: An OED location table, or a table of lon, lat (in degrees) and value, as a file or
            a DataFrame. By default the portfolio is that of the set's metric `portfolio-loss`. A
            set without footprints has the losses of such metrics alone.
        vulnerability: A table of intensity (in the event set's units) and damage_ratio (0 to 1), as
            a file or a DataFrame; or the name of a published curve.
        periods: The return periods of the curves, in years.
        by: Columns of the exposure, or "coverage", by which to give every table for each group.
        uncertainty: Whether to add the parameter uncertainty, from the refits of the set's model.
        workers: The number of threads, by default one a core.
        progress: Whether to show a progress bar. By default it is shown in a notebook.
        **options: The other options of the metric `portfolio-loss`.

    Returns:
        The event and year loss tables (ELT and YLT), the OEP and AEP curves, and a summary with the
        AAL, all in the exposure's currency. Members of one storm give its mean and percentiles.

    Example:
        ```python
        losses = catmod.loss_tables(events, exposure, "klawa-ulbrich")
        losses.plot_exceedance()
        ```
    """
    event_set, periods = EventSet(event_set), return_periods(periods)
    if uncertainty:
        from catmod.risk.losses.uncertainty.intervals import require_refits

        require_refits(event_set)
    by = [by] if isinstance(by, str) else list(by or ())
    metric, own = _portfolio(event_set, exposure, vulnerability, options)
    with parallel(workers, progress):
        valuation = Valuation(metric, loss_setting(event_set), by) if metric else None
    source = (StoredLosses.by(event_set, own, by) if own else None) or valuation
    if own and uncertainty:
        event_set._require_footprints("the parameter uncertainty")
    if own and source is valuation:
        from catmod.engine.runner.redrawing import Redrawn

        lacks = f"{event_set.folder.shown}: its losses were not stored by {', '.join(by)}"
        advice = "`by` in its [[metrics]] table would store them"
        if source is None:
            raise CatmodError(f"{lacks}. Restore the portfolio's files, or run it again: {advice}.")
        log.info("%s, so its years are drawn again; %s", lacks, advice)
        event_set = Redrawn(event_set)
    assert source is not None
    tables = valued_tables(event_set, source, periods, bool(by), uncertainty, workers, progress)
    if metric and not tables.events["loss"].any():
        warn(
            f"{metric.vulnerability}: no event gives a loss. Check that its intensities are in "
            f"{event_set.hazard.units[0]}, or state their units in the heading, in brackets."
        )
    if valuation is None:
        return tables
    left_out, shares = valuation.portfolio.excluded, valuation.portfolio.curve_shares
    return replace(tables, left_out=left_out, curve_shares=shares, _source=source_of(tables))


def _portfolio(
    event_set: EventSet, exposure: Any, vulnerability: Any, options: dict[str, Any]
) -> tuple[PortfolioLoss | None, PortfolioLoss | None]:
    """The portfolio to value, if its files are there; and the set's own metric whose column has its
    losses, if there are no footprints."""
    bare, table = event_set.manifest.keep == "none", {}
    given = {key: value for key, value in options.items() if value is not None}
    if (exposure is None) != (vulnerability is None):
        raise CatmodError("Give --exposure and --vulnerability together, or neither.")
    if exposure is None:
        own = only_portfolio(event_set)
        try:
            table = unchanged(event_set, own).table()
        except CatmodError as error:
            if given or not bare:
                raise
            warn(f"These are the stored losses, without what was left out of them. {error}")
            return None, own
        del table["use"]
    else:
        table = {"exposure": exposure, "vulnerability": vulnerability}
    table = {"peril": usual_peril(event_set)} | table | given
    metric = Parser("losses", Path.cwd(), installed()).options(PortfolioLoss, table, "")
    return metric, measured_as(event_set, metric) if bare else None


def valued_tables(
    event_set: EventSet,
    valuation: Valuation | StoredLosses,
    periods: Sequence[float] = RETURN_PERIODS,
    grouped: bool = True,
    uncertainty: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
) -> LossTables:
    """The tables of any `valuation`, but for those that describe its exposure file."""
    sampling, size = Sampling.of(event_set), event_set.years
    events = event_set.events()[["event_id", "year", "month", "day"]].assign(rate=1 / size)
    with parallel(workers, progress):
        by_group = GroupLosses(valuation.groups, events, size) if grouped else None
        if by_group and uncertainty:
            by_group.require_totals()
        label = f"Losses in {'members' if sampling.storm else 'years'}"
        events["loss"] = _event_losses(event_set, events, valuation, by_group, label)
    years = _year_losses(events, size)
    curves = sampling.curves(years["largest"], years["total"], periods)
    summary, places = _summary(years, sampling)
    if notes := set_notes(event_set):
        summary.attrs["notes"] = notes
    reached = (p for p in RETURN_PERIODS if p <= min(sampling.years(size), _CAPITAL_PERIOD))
    period = _STORM_PERIOD if sampling.storm else max(reached, default=1)
    tables = LossTables(
        events.copy(deep=False),
        years,
        curves,
        summary,
        pd.DataFrame(),
        *(group_figures(by_group, sampling, periods, period) if by_group else ()),
        members=_members(event_set, years, sampling),
        _source=Source(sampling, valuation.groups["value"].sum(), by_group, period),
    )
    if not uncertainty:
        return tables
    from catmod.risk.losses.uncertainty.intervals import Refits

    assert isinstance(valuation, Valuation)
    totals = by_group.totals() if by_group else years[["total"]].to_numpy(float)
    with parallel(workers, progress):
        wanted = [period, *curves["return_period"], *(place[1] for place in places)]
        refits = Refits.of(event_set, valuation, totals, wanted, progress)
    return _with_intervals(tables, refits, places)


def _with_intervals(tables: LossTables, refits: "Refits", places: "list[Place]") -> LossTables:
    source = source_of(tables)
    changed = {
        "replicates": refits.table(tables.summary, places),
        "summary": refits.on_summary(tables.summary, places),
        "curves": refits.on_curves(tables.curves),
    }
    changed["summary"].attrs["notes"] = (*tables.notes, *refits.notes)
    if groups := len(tables.groups):
        columns = refits.columns(groups).repeat(len(tables.curves))
        changed["groups"] = refits.on_groups(tables.groups, source.period)
        changed["group_curves"] = refits.on_curves(tables.group_curves, columns)
    return replace(tables, _source=source, **changed)


def _members(event_set: EventSet, years: pd.DataFrame, sampling: Sampling) -> pd.DataFrame:
    drawn_by = event_set.year_table().get(MEMBER)
    if drawn_by is None or not drawn_by.any() or not (event_set.model and event_set.model.blend):
        return pd.DataFrame()
    rows = []
    for member, own in years.groupby(drawn_by):
        levels = return_level(own[["largest", "total"]], _CAPITAL_PERIOD)
        oep, aep = levels if sampling.years(len(own)) >= _CAPITAL_PERIOD else (np.nan, np.nan)
        name = event_set.model.blend[member - 1].name
        rows.append((member, name, len(own), own["total"].mean(), oep, aep))
    return pd.DataFrame(rows, columns=[MEMBER, "name", "years", "aal", "oep", "aep"])


def _event_losses(
    event_set: EventSet,
    events: pd.DataFrame,
    valuation: Valuation | StoredLosses,
    by_group: GroupLosses | None,
    label: str,
) -> Array:
    """The loss of each of the `events`, in one pass that also fills `by_group`."""
    ids, loss = events["event_id"].to_numpy(), np.zeros(len(events))
    if isinstance(valuation, StoredLosses):
        for some, losses in valuation.by_group() if by_group else ():
            assert by_group
            by_group.add(np.searchsorted(ids, some), losses)
        return np.concatenate([each[valuation.column] for each in event_set.event_batches()])
    at_once = max(_CELLS_AT_ONCE // len(valuation.groups), 1)

    def add(part: Part) -> None:  # parts share no event, so threads need no lock
        for event_id, site, intensity in part_peaks(event_set, part, valuation.exposed):
            starts = np.r_[run_starts(event_id), site.size]
            for first in range(0, starts.size - 1, at_once):
                edges = starts[first : first + at_once + 1]
                own = slice(edges[0], edges[-1])
                row = np.repeat(np.arange(edges.size - 1, dtype="i4"), np.diff(edges))
                losses = valuation.losses(row, site[own], intensity[own])
                at = np.searchsorted(ids, event_id[edges[:-1]])
                loss[at] = losses.sum(axis=1)
                if by_group:
                    by_group.add(at, losses)

    for _ in map_parts(event_set, add, label):
        pass
    return loss


def _year_losses(events: pd.DataFrame, years: int) -> pd.DataFrame:
    by_year = events[events["loss"] > 0].groupby("year")["loss"]
    table = by_year.agg(events="size", largest="max", total="sum")
    return table.reindex(pd.RangeIndex(1, years + 1, name="year"), fill_value=0).reset_index()


def _summary(years: pd.DataFrame, sampling: Sampling) -> tuple[pd.DataFrame, "list[Place]"]:
    """The summary, and where on the curves its rows after the mean lie."""
    average, lower, upper = sampling.mean(years["total"])
    rows = [
        ("mean loss" if sampling.storm else "average annual loss", average, max(lower, 0), upper)
    ]
    places: list[Place] = []
    if sampling.storm:
        for row in sampling.percentiles(years["total"]).itertuples():
            rows.append((percentile_name(row.percentile), row.level, row.lower, row.upper))
            places.append(("aggregate", 100 / (100 - row.percentile), "level"))
    elif (real := sampling.years(len(years))) < _CAPITAL_PERIOD:
        log.info("%d years are too few for a 1-in-%d loss", real, _CAPITAL_PERIOD)
    for row in sampling.curves(years["largest"], years["total"], [_CAPITAL_PERIOD]).itertuples():
        name = f"1-in-{_CAPITAL_PERIOD} {row.curve}"
        rows.append((f"{name} loss", row.level, row.lower, row.upper))
        rows.append((f"{name} TVaR", row.tvar, row.tvar_lower, row.tvar_upper))
        places += [(row.curve, _CAPITAL_PERIOD, figure) for figure in ("level", "tvar")]
    return pd.DataFrame(rows, columns=["figure", "value", "lower", "upper"]), places
