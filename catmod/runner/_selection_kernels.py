"""The compiled loops of dealing a pool. Import this module only when it is needed.

`starts`, `figure` and `level` list how many levels of each figure the years pass. `held` has shape
(catalogue, figure, level): how much a year at that level would overlap the catalogue's years.
"""

import numpy as np

from catmod.data.record import Array
from catmod.toolkit.jit import compiled


@compiled()
def add(
    held: Array,
    years: Array,
    starts: Array,
    figure: Array,
    level: Array,
    shared: Array,
    weights: Array,
) -> None:
    """Give each catalogue its one of the `years`. `shared` is the overlap of any two levels."""
    for catalogue, year in enumerate(years):
        for entry in range(starts[year], starts[year + 1]):
            row, overlap = held[catalogue, figure[entry]], shared[level[entry]]
            weight = weights[figure[entry]]
            for other in range(row.size):
                row[other] += weight * overlap[other]


@compiled()
def overlaps(held: Array, years: Array, starts: Array, figure: Array, level: Array) -> Array:
    """How much each catalogue overlaps each of the `years`, with shape (catalogue, year)."""
    found = np.empty((len(held), years.size))
    for catalogue, own in enumerate(held):
        for place, year in enumerate(years):
            total = 0.0
            for entry in range(np.uint64(starts[year]), np.uint64(starts[year + 1])):
                total += own[np.uint32(figure[entry]), level[entry]]
            found[catalogue, place] = total
    return found
