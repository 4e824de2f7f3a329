"""The compiled loop that finds peaks. It releases the GIL, so threads share the work."""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled

_DE_BRUIJN = 0x03F79D71B4CB0A89  # times a power of two, its top six bits tell which power
_BIT = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


@compiled(nogil=True)
def peaks(
    event_id: Array, site_id: Array, value: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """Each event's largest value at each site in the mask `wanted`, by event and site (from 0)."""
    rows, one = event_id.size, np.uint64(1)
    largest = np.full(wanted.size, -np.inf, np.float32)
    seen = np.zeros(wanted.size // 64 + 1, np.uint64)  # a bit a site, which sorts them
    events, sites = np.empty(rows, np.int32), np.empty(rows, np.int32)
    found = np.empty(rows, np.float32)
    row = count = 0
    while row < rows:
        event, first, last = event_id[row], seen.size, 0
        while row < rows and event_id[row] == event:
            site = np.uint64(site_id[row] - 1)
            if site >= np.uint64(wanted.size):
                raise ValueError("a footprint names a site that the event set lacks")
            if wanted[site]:
                word = int(site_id[row] - 1) >> 6
                largest[site] = max(value[row], largest[site])
                seen[word] |= one << (site & np.uint64(63))
                first, last = min(first, word), max(last, word)
            row += 1
        for word in range(first, last + 1):
            bits, seen[word] = seen[word], 0
            while bits:
                lowest = bits & (~bits + one)
                at = np.uintp(64 * word + _BIT[lowest * np.uint64(_DE_BRUIJN) >> np.uint64(58)])
                events[count], sites[count], found[count] = event, at, largest[at]
                largest[at] = -np.inf
                bits ^= lowest
                count += 1
    return events[:count], sites[:count], found[:count]
