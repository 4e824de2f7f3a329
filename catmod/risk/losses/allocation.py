"""Losses by zone or class: each group's own curves, and its share of the portfolio's tail."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, suggest
from catmod.inputs.readers import Table
from catmod.risk.losses import oed
from catmod.risk.losses.building_classes import distinct_rows
from catmod.risk.losses.exposure import Portfolio
from catmod.store.eventset.curves import COLUMNS, exceedance_curves, mean_interval
from catmod.store.eventset.peaks import run_starts
from catmod.store.eventset.pool import Pool
from catmod.toolkit.return_periods import return_level

_MOST_CELLS = 40_000_000  # years times groups, at 24 bytes each
_SUMMARY = ("value", "aal", "aal_lower", "aal_upper", "aal_share", "oep", "aep", "tail_share")
_TAKEN = frozenset([*_SUMMARY, *COLUMNS, "curve"])


def group_column(exposure: Table, name: str) -> str | None:
    """The heading that `--by` names, or None for the coverage."""
    if heading := exposure.find(name, oed.FLEXIBLE + name):
        return heading
    if oed.is_coverage(name):
        return None
    raise CatmodError(
        f"{exposure.path}: there is no column '{name}' to give losses by. "
        + suggest(name, [*filter(None, exposure.columns[:40]), "coverage"])
    )


def item_groups(portfolio: Portfolio, by: Sequence[str]) -> tuple[pd.DataFrame, Array]:
    """The groups in order, with their labels and `value`, and the index of each item's."""
    items, labels = portfolio.items, {}
    for name in by:
        if heading := group_column(portfolio.table, name):
            column = portfolio.table.labels(heading, blanks=True)[items["row"].to_numpy()]
        else:
            column = pd.Categorical.from_codes(items["coverage"], oed.COVERAGE_NAMES)
        name = heading or oed.COVERAGE_COLUMNS[0]
        labels[f"by_{name}" if name in _TAKEN else name] = column
    found, index = distinct_rows(list(labels.values()), len(items))
    order = sorted(range(len(found)), key=lambda each: [_natural(text) for text in found[each]])
    index = np.argsort(order)[index]
    groups = pd.DataFrame([found[each] for each in order], columns=list(labels))
    return groups.assign(value=np.bincount(index, items["value"])), index


def _natural(label: str) -> tuple[int, str]:
    """Sorts whole numbers by size and coverages in OED's order, before any other text."""
    if label in oed.COVERAGE_NAMES:
        return oed.COVERAGE_NAMES.index(label), label
    return int(label) if label.isdecimal() else 2**63, label


class GroupYears:
    """Each group's losses by year: its `total`, its `largest` in one event, and its part of the
    portfolio's largest event, `in_largest`. All have the shape (year, group)."""

    def __init__(self, years: int, groups: int, pool: Pool | None) -> None:
        if years * groups > _MOST_CELLS and groups > 1:
            raise CatmodError(
                f"--by gives {groups:,} groups, too many to hold for {years:,} years. Choose a "
                f"column with up to {max(_MOST_CELLS // years, 1):,} different values."
            )
        self._pool = pool
        self.total, self.largest, self.in_largest = np.zeros((3, years, groups))

    def add(self, year: Array, losses: Array) -> None:
        """Take in events of rising `year` (from 0), with losses of shape (event, group).

        Threads may add different years at once.
        """
        first, whole = run_starts(year), losses.sum(axis=1)
        years = year[first]
        self.total[years] += np.add.reduceat(losses, first)
        self.largest[years] = np.maximum(self.largest[years], np.maximum.reduceat(losses, first))
        worst = np.lexsort((-whole, year))[first]
        worse = whole[worst] > self.in_largest[years].sum(axis=1)
        self.in_largest[years[worse]] = losses[worst[worse]]

    def curves(self, groups: pd.DataFrame, periods: Sequence[float]) -> pd.DataFrame:
        """Each group's own exceedance curves, and its `tail_share` of the portfolio's TVaR."""
        kept = [period for period in periods if period <= len(self.total)]
        shares = [tail_shares(parts, p) for parts in (self.in_largest, self.total) for p in kept]
        own = [
            exceedance_curves(*pair, kept, pool=self._pool)
            for pair in zip(self.largest.T, self.total.T, strict=True)
        ]
        labels = groups.drop(columns="value").loc[groups.index.repeat(len(shares))]
        table = labels.reset_index(drop=True).join(pd.concat(own, ignore_index=True))
        return table.assign(tail_share=np.transpose(shares).ravel())

    def summary(self, groups: pd.DataFrame, period: float) -> pd.DataFrame:
        """A row a group: its AAL, its own OEP and AEP losses at `period`, and its shares."""
        aal, lower, upper = np.transpose(
            [mean_interval(total, pool=self._pool) for total in self.total.T]
        )
        oep, aep = (return_level(annual, period) for annual in (self.largest, self.total))
        return groups.assign(
            aal=aal,
            aal_lower=np.maximum(lower, 0),
            aal_upper=upper,
            aal_share=aal / (aal.sum() or np.nan),
            return_period=period,
            oep=oep,
            aep=aep,
            tail_share=tail_shares(self.total, period),
        )


def tail_shares(parts: Array, period: float) -> Array:
    """Each group's share of the loss in the portfolio's worst one in `period` years.

    This is the co-TVaR (Euler) allocation, so the shares add up to 1. `parts` is (year, group).
    """
    count = len(parts) / period
    worst = np.argsort(-parts.sum(axis=1), kind="stable")[: int(np.ceil(count))]
    tail = np.minimum(count - np.arange(worst.size), 1) @ parts[worst]
    return tail / (tail.sum() or np.nan)
