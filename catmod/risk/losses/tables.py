"""`catmod.loss_tables`: from a portfolio to event and year losses and exceedance curves."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catmod.core.data.arguments import return_periods
from catmod.core.data.display import Described, figure
from catmod.core.data.in_memory import TableLike
from catmod.core.errors import log, warn
from catmod.core.registry import installed
from catmod.inputs.recipe.parsing import Parser
from catmod.risk.losses.allocation import GroupYears
from catmod.risk.losses.perils import usual_peril
from catmod.risk.losses.portfolio import PortfolioLoss, Valuation
from catmod.risk.losses.setting import loss_setting, part_year_note
from catmod.risk.losses.uncertainty.intervals import Refits, require_refits
from catmod.store.eventset import plots
from catmod.store.eventset.curves import RETURN_PERIODS, exceedance_curves, mean_interval
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parallel import map_parts, parallel
from catmod.store.eventset.peaks import part_peaks, run_starts
from catmod.store.eventset.pool import Pool
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.years import MEMBER
from catmod.toolkit.return_periods import return_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPITAL_PERIOD = 200


@dataclass(frozen=True, eq=False, repr=False)
class LossTables(Described):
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
    """The locations with a `value` that can have no loss, with the `reason`."""
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    """With `by`, a row a group: its `value`, `aal`, own `oep` and `aep` losses at the 200-year
    `return_period`, and its `tail_share` of the portfolio's aggregate TVaR there."""
    group_curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    """With `by`, each group's own `curves`, with its `tail_share` at every return period."""
    curve_shares: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each vulnerability `curve`, with the insured `value` that it takes and its `share` of all."""
    _: KW_ONLY
    members: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For a blend, a row for each `member`: its `name`, its `years`, and the `aal` and the 200-year
    `oep` and `aep` losses of those years alone. Their spread is the model error."""
    replicates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """With `uncertainty`, a row for each `replicate` of the model: its `aal`, and its `oep` and
    `aep` losses at 200 years. The summary, the curves and the groups then also have the columns
    `parameter_lower` and `parameter_upper`, which hold 90% of the replicates, and the shares of
    their variance that come from the margins, the dependence and the rates of storms."""
    pool: InitVar[Pool | None] = None

    # A plot's bands need the pool. It has a slot, since programs take all in `vars` for tables.
    __slots__ = ("_pool",)

    def __post_init__(self, pool: Pool | None) -> None:
        self._pool: Pool | None
        object.__setattr__(self, "_pool", pool)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(LossTables, pool=self._pool, **vars(self)), ()

    @property
    def average(self) -> float:
        """The average annual loss."""
        return float(self.years["total"].mean())

    @property
    def notes(self) -> tuple[str, ...]:
        """What limits these figures, such as a season that is only part of the year."""
        return self.summary.attrs.get("notes", ())

    def plot_exceedance(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the OEP and AEP curves, with their 95% sampling bands and any parameter intervals.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        largest, total = (self.years[name].to_numpy(float) for name in ("largest", "total"))
        return plots.exceedance(largest, total, self._pool, "loss", ax, self.curves)

    def _facts(self) -> dict[str, str]:
        facts = {"years": f"{len(self.years):,}, with {self.years['events'].sum():,} loss events"}
        for name, value, lower, upper, *more in self.summary.itertuples(index=False):
            top = figure(upper) if upper < np.inf else "no limit"
            facts[name] = f"{figure(value)} (95%: {figure(lower)} to {top})"
            if more:
                facts[name] += f", parameters (90%): {figure(more[0])} to {figure(more[1])}"
        if len(self.left_out):
            worth = figure(self.left_out["value"].sum())
            facts["left out"] = f"{len(self.left_out):,} location(s) worth {worth}"
        return facts | ({"note": " ".join(self.notes)} if self.notes else {})


def loss_tables(
    event_set: str | Path | EventSet,
    exposure: TableLike,
    vulnerability: TableLike,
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
            a DataFrame.
        vulnerability: A table of intensity (in the event set's units) and damage_ratio (0 to 1), as
            a file or a DataFrame; or the name of a published curve.
        periods: The return periods of the curves, in years.
        by: Columns of the exposure, or "coverage", by which to break the losses down.
        uncertainty: Whether to add the parameter uncertainty, from the refits of the set's model.
        workers: The number of threads, by default one a core.
        progress: Whether to show a progress bar. By default it is shown in a notebook.
        **options: The other options of the metric `portfolio-loss`.

    Returns:
        The event and year loss tables (ELT and YLT), the OEP and AEP curves, and a summary with the
        AAL, all in the exposure's currency.

    Example:
        ```python
        losses = catmod.loss_tables(events, exposure, "klawa-ulbrich")
        losses.plot_exceedance()
        ```
    """
    event_set = EventSet(event_set)
    pool, periods = event_set.pool, return_periods(periods)
    if uncertainty:
        require_refits(event_set)
    table = {"exposure": exposure, "vulnerability": vulnerability, **options}
    table["peril"] = options.get("peril") or usual_peril(event_set)
    metric = Parser("losses", Path.cwd(), installed()).options(PortfolioLoss, table, "")
    by = [by] if isinstance(by, str) else list(by or ())
    with parallel(workers, progress):
        valuation = Valuation(metric, loss_setting(event_set), by)
        by_year = GroupYears(event_set.years, len(valuation.groups), pool) if by else None
        events = _event_losses(event_set, valuation, by_year)
    if not events["loss"].any():
        warn(
            f"{metric.vulnerability}: no event gives a loss. Check that its intensities are in "
            f"{event_set.hazard.units[0]}, or state their units in the heading, in brackets."
        )
    years = _year_losses(events, event_set.years)
    curves = exceedance_curves(years["largest"], years["total"], periods, pool=pool)
    summary = _summary(years, pool)
    if note := part_year_note(event_set.hazard.season):
        summary.attrs["notes"] = (note,)
    grouped = pd.DataFrame(), pd.DataFrame()
    longest = max(p for p in (1, *RETURN_PERIODS) if p <= min(len(years), _CAPITAL_PERIOD))
    if by_year:
        groups = valuation.groups
        grouped = by_year.summary(groups, longest), by_year.curves(groups, periods)
    left_out, shares = valuation.portfolio.excluded, valuation.portfolio.curve_shares
    tables = LossTables(
        events,
        years,
        curves,
        summary,
        left_out,
        *grouped,
        pool=pool,
        curve_shares=shares,
        members=_members(event_set, years),
    )
    if not uncertainty:
        return tables
    totals = by_year.total if by_year else years[["total"]].to_numpy(float)
    with parallel(workers, progress):
        wanted = [longest, *curves["return_period"]]
        refits = Refits.of(event_set, valuation, totals, wanted, progress)
    return _with_intervals(tables, refits, pool)


def _with_intervals(tables: LossTables, refits: Refits, pool: Pool | None) -> LossTables:
    changed = {
        "replicates": refits.table(tables.summary, _CAPITAL_PERIOD),
        "summary": refits.on_summary(tables.summary, _CAPITAL_PERIOD),
        "curves": refits.on_curves(tables.curves),
    }
    changed["summary"].attrs["notes"] = (*tables.notes, *refits.notes)
    if groups := len(tables.groups):
        columns = refits.columns(groups).repeat(len(tables.curves))
        changed["groups"] = refits.on_groups(tables.groups)
        changed["group_curves"] = refits.on_curves(tables.group_curves, columns)
    return replace(tables, pool=pool, **changed)


def _members(event_set: EventSet, years: pd.DataFrame) -> pd.DataFrame:
    drawn_by = event_set.year_table().get(MEMBER)
    if drawn_by is None or not drawn_by.any() or not (event_set.model and event_set.model.blend):
        return pd.DataFrame()
    rows = []
    for member, own in years.groupby(drawn_by):
        levels = return_level(own[["largest", "total"]], _CAPITAL_PERIOD)
        oep, aep = levels if len(own) >= _CAPITAL_PERIOD else (np.nan, np.nan)
        name = event_set.model.blend[member - 1].name
        rows.append((member, name, len(own), own["total"].mean(), oep, aep))
    return pd.DataFrame(rows, columns=[MEMBER, "name", "years", "aal", "oep", "aep"])


def _event_losses(
    event_set: EventSet, valuation: Valuation, by_year: GroupYears | None
) -> pd.DataFrame:
    events = event_set.events()[["event_id", "year", "month", "day"]]
    ids, year, loss = (
        events["event_id"].to_numpy(),
        events["year"].to_numpy(),
        np.zeros(len(events)),
    )

    def add(part: Part) -> None:  # parts share no event or year, so threads need no lock
        for peaks in part_peaks(event_set, part, valuation.exposed):
            first = run_starts(peaks.event_id)
            row = np.repeat(
                np.arange(first.size, dtype="i4"), np.diff(first, append=peaks.site.size)
            )
            losses = valuation.losses(row, peaks.site, peaks.intensity)
            at = np.searchsorted(ids, peaks.event_id[first])
            loss[at] = losses.sum(axis=1)
            if by_year:
                by_year.add(year[at] - 1, losses)

    for _ in map_parts(event_set, add, "Losses in years"):
        pass
    return events.assign(rate=1 / event_set.years, loss=loss)


def _year_losses(events: pd.DataFrame, years: int) -> pd.DataFrame:
    by_year = events[events["loss"] > 0].groupby("year")["loss"]
    table = by_year.agg(events="size", largest="max", total="sum")
    return table.reindex(pd.RangeIndex(1, years + 1, name="year"), fill_value=0).reset_index()


def _summary(years: pd.DataFrame, pool: Pool | None) -> pd.DataFrame:
    if len(years) < _CAPITAL_PERIOD:
        log.info("%d years are too few for a 1-in-%d loss", len(years), _CAPITAL_PERIOD)
    average, lower, upper = mean_interval(years["total"], pool=pool)
    rows = [("average annual loss", average, max(lower, 0), upper)]
    curves = exceedance_curves(years["largest"], years["total"], [_CAPITAL_PERIOD], pool=pool)
    for row in curves.itertuples():
        name = f"1-in-{_CAPITAL_PERIOD} {row.curve}"
        rows.append((f"{name} loss", row.level, row.lower, row.upper))
        rows.append((f"{name} TVaR", row.tvar, row.tvar_lower, row.tvar_upper))
    return pd.DataFrame(rows, columns=["figure", "value", "lower", "upper"])
