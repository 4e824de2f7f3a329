"""Return levels of each site's annual maximum, from a catalogue too large to hold."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from catmod.core.data.record import Array
from catmod.risk.losses.peaks import peak_batches, run_starts
from catmod.store.eventset.reading import EventSet

_MOST_VALUES = 50_000_000
_SPARE_YEARS = 64


def site_return_levels(event_set: EventSet, periods: Sequence[float]) -> Array:
    """Levels with shape (period, site), ranked as `EventSet.return_levels` ranks a metric.

    A level is NaN where too few years rise above the stored floor to show it.
    """
    ranks = event_set.years / np.asarray(periods, dtype=float)
    rarer, commoner = np.floor(ranks + 1e-9).astype(int), np.ceil(ranks - 1e-9).astype(int)
    span = np.where(commoner > rarer, 1 / rarer - 1 / commoner, 1)
    weight = ((1 / ranks - 1 / commoner) / span)[:, None]
    count, sites = int(commoner.max()), len(event_set.sites)
    width = max(_MOST_VALUES // (2 * count + _SPARE_YEARS), 1)
    levels = []
    for start in range(0, sites, width):
        worst = _worst_years(event_set, range(start, min(start + width, sites)), count)
        levels.append(weight * worst[rarer - 1] + (1 - weight) * worst[commoner - 1])
    return np.concatenate(levels, axis=1)


def _worst_years(event_set: EventSet, sites: range, count: int) -> Array:
    """The `count` largest annual maxima, largest first, with shape (rank, site)."""
    held = np.full((len(sites), 2 * count + _SPARE_YEARS), -np.inf, np.float32)
    column, last = -1, 0
    wanted = np.isin(np.arange(len(event_set.sites)), sites)
    keys = [table.select(["event_id", "year"]).to_pandas() for table in event_set.event_batches()]
    ids, years = np.concatenate(keys).T.copy()
    for event_id, site, intensity in peak_batches(event_set, wanted):
        year = years[np.searchsorted(ids, event_id)]
        for start, stop in pairwise([*run_starts(year), year.size]):
            column, last = column + (year[start] != last), year[start]  # a year may span batches
            if column == held.shape[1]:
                held.sort(axis=1)
                held[:, :count] = held[:, -count:]
                held[:, count:], column = -np.inf, count
            np.maximum.at(held[:, column], site[start:stop] - sites.start, intensity[start:stop])
    held.sort(axis=1)
    worst = held[:, : -count - 1 : -1].T
    worst[np.isinf(worst)] = np.nan
    return worst
