"""The compiled loops that read a preview's values from each site's ladder of rungs.

`place` has shape (event, site) and counts in rungs. Beyond its ends a ladder is level.
"""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled


@compiled(nogil=True)
def interpolated(ladders: Array, group: Array, place: Array) -> Array:
    """Linear interpolation in `ladders` (group, site, rung), for events of each `group`."""
    found, top = np.empty(place.shape, np.float32), np.float32(ladders.shape[2] - 1.001)
    for event in np.argsort(group):  # so that one group's ladders stay in the cache
        own = ladders[group[event]]
        for site in range(place.shape[1]):
            at = min(place[event, site], top) if place[event, site] > 0 else np.float32(0)
            rung = np.uint32(at)
            low, high = own[site, rung], own[site, rung + np.uint32(1)]
            found[event, site] = low + (at - np.float32(rung)) * (high - low)
    return found


@compiled(nogil=True)
def first_and_totals(ladders: Array, place: Array) -> tuple[Array, Array]:
    """From the rung below in `ladders` (site, rung, figure): the first figure at each site, and
    the others summed over the sites."""
    (events, sites), top = place.shape, ladders.shape[1] - 1
    first, rung = np.empty(place.shape, np.float32), np.empty(sites, np.uint32)
    totals = np.empty((events, ladders.shape[2] - 1), np.float32)
    for event in range(events):
        for site in range(sites):
            rung[site] = min(place[event, site], top) if place[event, site] > 0 else 0
        for site in range(sites):
            first[event, site] = ladders[site, rung[site], 0]
        for figure in range(1, ladders.shape[2]):
            total = np.float32(0)
            for site in range(sites):
                total += ladders[site, rung[site], figure]
            totals[event, figure - 1] = total
    return first, totals
