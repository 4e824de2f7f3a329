"""What a loss engine sees of an event: one intensity a site, the peak over the event's steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from catmod.data.record import Array
from catmod.eventset.reading import EventSet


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


def peak_batches(event_set: EventSet, wanted: Array | None = None) -> Iterator[Peaks]:
    """The peaks of all events in bounded memory, at the sites in the mask `wanted` if given."""
    for table in event_set.batches():
        site = table["site_id"].to_numpy() - 1
        rows = slice(None) if wanted is None else np.flatnonzero(wanted[site])
        key = table["event_id"].to_numpy()[rows].astype(np.int64) << 32 | site[rows]
        key, intensity = largest_by_key(key, table[event_set.hazard.variables[0]].to_numpy()[rows])
        if key.size:
            yield Peaks((key >> 32).astype(np.int32), key.astype(np.int32), intensity)
