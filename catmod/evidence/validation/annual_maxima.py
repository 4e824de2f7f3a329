"""An event set's figures year by year."""

from collections.abc import Iterator

import numpy as np

from catmod.core.data.record import Array
from catmod.evidence.validation.catalogue import by_year
from catmod.store.eventset.reading import EventSet


def metric_columns(event_set: EventSet) -> list[str]:
    """The columns of the events table that metrics filled."""
    tables = event_set.manifest.recipe.get("metrics", [])
    stems = [table.get("column") or table["use"].replace("-", "_") for table in tables]
    names = next(event_set.event_batches()).column_names
    return [
        name
        for name in names
        if any(f"{name}_".startswith(f"{stem}_") for stem in ("ssi", "exceedance_area", *stems))
    ]


def site_maxima(event_set: EventSet, index: Array, years: int) -> Iterator[Array]:
    """For each of the first so many years, the largest stored value at some sites, or -inf."""
    distinct, back = np.unique(index, return_inverse=True)
    place = np.full(len(event_set.sites), distinct.size)
    place[distinct] = np.arange(distinct.size)
    for events in by_year(event_set.iter_events(), years):
        largest = np.full(distinct.size + 1, -np.inf, np.float32)
        for event in events:
            np.maximum.at(largest, place[event.site], event.values[0])
        yield largest[back]
