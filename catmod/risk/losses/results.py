"""`LossTables`: what `catmod.loss_tables` gives."""

from dataclasses import KW_ONLY, InitVar, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from catmod.core.data.display import Described, figure
from catmod.risk.losses.group_losses import GroupLosses
from catmod.store.eventset import plots
from catmod.store.eventset.pool import Pool
from catmod.store.eventset.sampling import Sampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Source:
    """What lies behind the tables: the set's `sampling`, the insured `value` that can have a loss,
    and any losses `by_group`, whose own figures are at the return `period`."""

    sampling: Sampling
    value: float = np.nan
    by_group: GroupLosses | None = None
    period: float = np.nan

    @cached_property
    def group_events(self) -> pd.DataFrame:
        by = self.by_group
        return pa.concat_tables(by.event_tables()).to_pandas() if by else pd.DataFrame()

    @cached_property
    def group_years(self) -> pd.DataFrame:
        by = self.by_group
        return pa.concat_tables(by.year_tables()).to_pandas() if by else pd.DataFrame()


@dataclass(frozen=True, eq=False, repr=False)
class LossTables(Described):
    """A portfolio's losses. Every `lower` and `upper` bounds a 95% sampling interval.

    For members of one storm, a `year` is a member, an `aal` is the mean, and there are no `curves`.
    The summary has the mean and percentiles, and a group's `oep` and `aep` are its 95th percentile.
    """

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
    _source: InitVar[Source | None] = None

    # It has a slot, since programs take all in `vars` for tables.
    __slots__ = ("_behind",)

    def __post_init__(self, pool: Pool | None, _source: Source | None) -> None:
        self._behind: Source
        object.__setattr__(self, "_behind", _source or Source(Sampling(pool)))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(LossTables, _source=self._behind, **vars(self)), ()

    @property
    def group_events(self) -> pd.DataFrame:
        """With `by`, each group's labels and its own `events`, for the events that give it a loss.

        It is read into memory when first asked for. `catmod losses --out` writes it in pieces.
        """
        return self._behind.group_events

    @property
    def group_years(self) -> pd.DataFrame:
        """With `by`, each group's labels and its own `years`, for the years that give it a loss.

        A group's AAL is the sum of its `total` over the number of rows in `years`.
        """
        return self._behind.group_years

    @property
    def average(self) -> float:
        """The average annual loss, or the mean loss of one storm."""
        return float(self.years["total"].mean())

    @property
    def notes(self) -> tuple[str, ...]:
        """What limits these figures, such as a season that is only part of the year."""
        return self.summary.attrs.get("notes", ())

    def plot_exceedance(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the OEP and AEP curves, with their 95% sampling bands and any parameter intervals.

        For members of one storm, it plots their percentiles and their mean.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        largest, total = (self.years[name].to_numpy(float) for name in ("largest", "total"))
        return plots.exceedance(largest, total, self._behind.sampling, "loss", ax, self.curves)

    def _facts(self) -> dict[str, str]:
        length = self._behind.sampling.length(len(self.years))
        facts = {"from": f"{length}, with {self.years['events'].sum():,} loss events"}
        for name, value, lower, upper, *more in self.summary.itertuples(index=False):
            top = figure(upper) if upper < np.inf else "no limit"
            facts[name] = f"{figure(value)} (95%: {figure(lower)} to {top})"
            if more:
                facts[name] += f", parameters (90%): {figure(more[0])} to {figure(more[1])}"
        if len(self.left_out):
            worth = figure(self.left_out["value"].sum())
            facts["left out"] = f"{len(self.left_out):,} location(s) worth {worth}"
        return facts | ({"note": " ".join(self.notes)} if self.notes else {})


def source_of(tables: LossTables) -> Source:
    """For catmod's own printing and writing."""
    return tables._behind


def diversification(tables: LossTables) -> pd.DataFrame:
    """For each `figure` of the groups: the sum of their own (`standalone`), the `portfolio`'s, and
    the `benefit`, which is the share of that sum that holding them together saves."""
    source, own = source_of(tables), tables.group_curves
    names = {"oep": ("occurrence loss", "largest"), "aep": ("aggregate loss", "total")}
    rows = [
        (name, tables.groups[key].sum(), source.sampling.level(tables.years[annual], source.period))
        for key, (name, annual) in names.items()
    ]
    there = f"curve == 'aggregate' and return_period == {source.period}"
    if len(whole := tables.curves.query(there)):
        rows.append(("aggregate TVaR", own.query(there)["tvar"].sum(), whole["tvar"].iloc[0]))
    if source.sampling.storm:
        rows = [("loss", *rows[1][1:])]
    table = pd.DataFrame(rows, columns=["figure", "standalone", "portfolio"])
    same = np.isclose(table["standalone"], table["portfolio"], rtol=1e-12, atol=0)
    table["standalone"] = table["standalone"].mask(same, table["portfolio"])
    return table.assign(benefit=1 - table["portfolio"] / table["standalone"].replace(0, np.nan))
