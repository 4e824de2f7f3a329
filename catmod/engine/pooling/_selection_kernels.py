"""The compiled loops of dealing a pool. Import this module only when it is needed.

`starts`, `figure` and `level` list how many levels of each figure the years pass. `held` has shape
(catalogue, figure, level): how much a year at that level would overlap the catalogue's years.
"""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled

_FIGURES_AT_ONCE = 32  # which stay in the cache
_RANK_RATIO, _RANK_GAP = 3, 40  # years whose ranks are further apart are not swapped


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


@compiled(fastmath=True)
def pairwise_overlaps(reach: Array) -> Array:
    """How much each two years overlap, from each one's overlap with itself: (figure, year)."""
    count = reach.shape[1]
    found = np.zeros((count, count), np.float32)
    for first in range(0, len(reach), _FIGURES_AT_ONCE):
        for i in range(count):
            row = found[i]
            for figure in range(first, min(first + _FIGURES_AT_ONCE, len(reach))):
                own, others = reach[figure, i], reach[figure]
                for j in range(i + 1 if own else 0):
                    row[j] += min(own, others[j])
    for i in range(count):
        for j in range(i):
            found[j, i] = found[i, j]
    return found


@compiled(fastmath=True)
def swap(catalogue: Array, with_catalogues: Array, with_years: Array, allowed: Array) -> None:
    """Swap each year in turn with the one of like rank that lowers the overlap within catalogues
    most, or raises it least, unless it would rise by more than that year is `allowed`.

    The years are in order of severity. Each one's `catalogue`, and its overlaps `with_catalogues`,
    are kept up to date.
    """
    count, with_itself = catalogue.size, np.diag(with_years)
    for i in range(count):
        home = catalogue[i]
        at_home, with_i = with_catalogues[home], with_years[i]
        moving = with_catalogues[:, i] - at_home[i] + with_itself[i]
        least, partner = allowed[i], i
        first, last = i // _RANK_RATIO - _RANK_GAP, i * _RANK_RATIO + _RANK_GAP
        for j in range(max(first, 0), min(last, count)):
            away = catalogue[j]
            rise = moving[away] + at_home[j] - with_catalogues[away, j]
            rise += with_itself[j] - 2 * with_i[j]
            if rise < least and away != home:
                least, partner = rise, j
        if partner != i:
            with_partner, abroad = with_years[partner], with_catalogues[catalogue[partner]]
            for j in range(count):
                change = with_partner[j] - with_i[j]
                at_home[j] += change
                abroad[j] -= change
            catalogue[i], catalogue[partner] = catalogue[partner], home
