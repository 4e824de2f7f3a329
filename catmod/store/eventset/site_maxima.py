"""Each site's annual maxima and their return levels, from a catalogue too large to hold."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from catmod.core.data.record import Array
from catmod.store.eventset.peaks import peak_batches, run_starts
from catmod.store.eventset.tables import StoredTables
from catmod.toolkit.return_periods import return_level

_MOST_VALUES = 50_000_000
_SPARE_YEARS = 64


def site_maxima(event_set: StoredTables, index: Array) -> Iterator[Array]:
    """For each year in order, the largest stored value at the sites of `index`, or -inf."""
    distinct, back = np.unique(index, return_inverse=True)
    place = np.full(len(event_set.sites), -1)
    place[distinct] = np.arange(distinct.size)
    keys = [table.select(["event_id", "year"]).to_pandas() for table in event_set.event_batches()]
    ids, years = np.concatenate(keys).T.copy()
    largest, current = np.full(distinct.size, -np.inf, np.float32), 1

    def until(year: int) -> Iterator[Array]:
        nonlocal current
        while current < year:
            yield largest[back]
            largest.fill(-np.inf)
            current += 1

    for event_id, site, intensity in peak_batches(event_set, place >= 0):
        year = years[np.searchsorted(ids, event_id)]
        for start, stop in pairwise([*run_starts(year), year.size]):
            yield from until(year[start])
            np.maximum.at(largest, place[site[start:stop]], intensity[start:stop])
    yield from until(event_set.years + 1)


def site_return_levels(
    event_set: StoredTables,
    periods: Sequence[float],
    index: Array | None = None,
    years: int | None = None,
) -> Array:
    """Levels with shape (period, site), at all sites or those of `index`, from all years or the
    first so many. A level is NaN where too few years rise above the stored floor to show it."""
    index = np.arange(len(event_set.sites)) if index is None else index
    years = years or event_set.years
    count = int(np.ceil(years / min(periods)))
    width, levels = max(_MOST_VALUES // (2 * count + _SPARE_YEARS), 1), []
    for some in np.split(index, range(width, index.size, width)):
        maxima = islice(site_maxima(event_set, some), years)
        worst = np.empty((some.size, 0), np.float32)
        while block := list(islice(maxima, count + _SPARE_YEARS)):
            worst = np.sort(np.column_stack([worst, *block]))[:, -count:]
        levels.append(return_level(worst.T, periods, years))
    found = np.concatenate(levels, axis=1)
    return np.where(np.isfinite(found), found, np.nan)
