"""What a loss engine sees of an event: one intensity a site, the peak over the event's steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from catmod.core.data.record import Array
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parallel import map_parts
from catmod.store.eventset.tables import StoredTables


class Peaks(NamedTuple):
    """The first variable's peaks in whole events, sorted by event and then by site (from 0)."""

    event_id: Array
    site: Array
    intensity: Array


def largest_by_key(key: Array, values: Array) -> tuple[Array, Array]:
    """The distinct keys in order, and the largest value of each."""
    if (key[1:] > key[:-1]).all():
        return key, values
    order = np.argsort(key, kind="stable")  # quick, as the keys come in sorted runs
    key = key[order]
    first = run_starts(key)
    return key[first], np.maximum.reduceat(values[order], first)


def run_starts(key: Array) -> Array:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.r_[True, key[1:] != key[:-1]][: key.size])


def part_peaks(event_set: StoredTables, part: Part, wanted: Array | None = None) -> Iterator[Peaks]:
    """The peaks of one part's events, at the sites in the mask `wanted` if given."""
    from catmod.store.eventset import _peak_kernel

    wanted = np.ones(len(event_set.sites), dtype=bool) if wanted is None else wanted
    names = ["event_id", "site_id", event_set.hazard.variables[0]]
    for table in event_set.batches([part], names):
        event_id, site_id, value = (table[name].to_numpy() for name in names)
        peaks = Peaks(*_peak_kernel.peaks(event_id, site_id, value, wanted))
        if peaks.site.size:
            yield peaks


def peak_batches(event_set: StoredTables, wanted: Array | None = None) -> Iterator[Peaks]:
    """The peaks of all events in bounded memory, at the sites in the mask `wanted` if given."""
    for batches in map_parts(event_set, lambda part: list(part_peaks(event_set, part, wanted))):
        yield from batches
