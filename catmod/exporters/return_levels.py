"""Return levels of each site's annual maximum, from a catalogue too large to hold."""

from collections.abc import Iterator, Sequence

import numpy as np

from catmod.data.record import Array
from catmod.eventset.reading import EventSet
from catmod.losses.peaks import peak_batches, run_starts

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
    for year, site, intensity in _by_year(event_set, sites):
        if year != last:
            column, last = column + 1, year
        if column == held.shape[1]:
            held.sort(axis=1)
            held[:, :count] = held[:, -count:]
            held[:, count:], column = -np.inf, count
        np.maximum.at(held[:, column], site - sites.start, intensity)
    held.sort(axis=1)
    worst = held[:, : -count - 1 : -1].T
    worst[np.isinf(worst)] = np.nan
    return worst


def _by_year(event_set: EventSet, sites: range) -> Iterator[tuple[int, Array, Array]]:
    """Runs of peaks that lie in one year. A year may come in several runs."""
    wanted = np.zeros(len(event_set.sites), dtype=bool)
    wanted[sites.start : sites.stop] = True
    tables = filter(len, event_set.event_batches())
    ids = years = np.zeros(1, np.int32)
    for peaks in peak_batches(event_set, wanted):
        while ids[-1] < peaks.event_id[0]:
            table = next(tables)
            ids, years = table["event_id"].to_numpy(), table["year"].to_numpy()
        year = years[np.searchsorted(ids, peaks.event_id)]
        first = run_starts(year)
        pieces = (np.split(column, first[1:]) for column in (peaks.site, peaks.intensity))
        yield from zip(year[first].tolist(), *pieces, strict=True)
