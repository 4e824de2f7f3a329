"""Checks of what losses follow: the size of the worst events and of the worst years."""

import numpy as np

from catmod.core.data.record import Array
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.formatting import contrast, figure
from catmod.evidence.validation.parametric_bootstrap import Bootstrap, TailRecord
from catmod.evidence.validation.records import bootstrap_of
from catmod.toolkit.significance import LARGE_MISS_LEVEL

_EVENT_PERIODS = (0.25, 0.5, 1, 2, 5, 10, 25, 50)
_YEAR_PERIODS = (1.25, 2, 5, 10, 25, 50)


def event_ssi(evidence: Evidence, name: str) -> Check:
    """The SSI that one event reaches in T seasons, from four times a season to the record's."""
    bootstrap = _with_events(evidence, positive=True)
    return _levels(name, bootstrap, "The event SSI", power=3, yearly=False)


def exceedance_area(evidence: Evidence, name: str) -> Check:
    """The same for the number of site-steps above their threshold."""
    bootstrap = _with_events(evidence, positive=False)
    return _levels(name, bootstrap, "The exceedance area", power=0, yearly=False)


def annual_ssi(evidence: Evidence, name: str) -> Check:
    """The total SSI that one season in T reaches."""
    bootstrap = _with_events(evidence, positive=True)
    return _levels(name, bootstrap, "The season's total SSI", power=3, yearly=True)


def event_sizes(bootstrap: Bootstrap, record: TailRecord, power: int) -> Array:
    """Each event's sum of (value / threshold - 1) to a power, with shape (season, event)."""
    rows, events = record.exceedances(), int(record.window.max()) + 1
    event = record.window[rows.season, bootstrap.network.observations.step[rows.row]]
    sizes = None
    if power:
        sizes = (rows.values[0] / bootstrap.catalogue.threshold[rows.site] - 1) ** power
    seasons = bootstrap.network.seasons
    return np.bincount(rows.season * events + event, sizes, seasons * events).reshape(seasons, -1)


def _with_events(evidence: Evidence, positive: bool) -> Bootstrap:
    bootstrap = bootstrap_of(evidence)
    if positive and (bootstrap.catalogue.threshold <= 0).any():
        raise NotApplicable("SSI divides by the threshold, which is not positive at every site.")
    return bootstrap


def _levels(name: str, bootstrap: Bootstrap, what: str, power: int, yearly: bool) -> Check:
    seasons = bootstrap.network.seasons
    periods = [p for p in (_YEAR_PERIODS if yearly else _EVENT_PERIODS) if p < seasons]
    ranks = np.unique([1, *(round(seasons / period) for period in periods)])[::-1]

    def tally(record: TailRecord) -> Array:
        sizes = event_sizes(bootstrap, record, power)
        return sizes.sum(axis=1) if yearly else sizes

    def combine(sizes: Array) -> Array:
        return np.sort(sizes, axis=None)[-np.minimum(ranks, sizes.size)].astype(float)

    scores = bootstrap.score(tally, combine, lambda scores: scores.root(power + 2).distances())
    table = scores.table({"return_period": seasons / ranks}, skewed=True)
    roots = scores.root(power + 2)
    p = roots.p_value()
    shown = roots.worst() if p <= LARGE_MISS_LEVEL else len(table) - 1
    row, test = table.iloc[shown], scores.test(shown, p, skewed=True)
    detail = f"{what} with a {figure(row.return_period)}-year return period: {contrast(row, True)}"
    return Check.from_test(name, detail, test, tolerance=2 if power else 1.5, table=table)
