"""The compiled loops over footprint rows. They release the GIL, so threads share the work."""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled


@compiled(nogil=True)
def search(knots: Array, guide: Array, cells_per_unit: float, values: Array) -> Array:
    """How many knots are at or below each value. `guide` counts those before each equal cell."""
    found, last = np.empty(values.size, np.int32), guide.size - 2.0
    for i in range(values.size):
        value = np.float64(values[i])
        place = (value - knots[0]) * cells_per_unit
        cell = np.uintp(min(place, last) if place > 0 else 0.0)
        low, high = np.uintp(guide[cell]), np.uintp(guide[cell + np.uintp(1)])
        while low < high:
            middle = (low + high) >> np.uintp(1)
            if knots[middle] <= value:
                low = middle + np.uintp(1)
            else:
                high = middle
        found[i] = low
    return found


@compiled(nogil=True)
def add_losses(
    losses: Array,
    row: Array,
    site: Array,
    intensity: Array,
    cell: Array,
    pieces: tuple[Array, Array],
    items: tuple[Array, Array, Array, Array],
) -> None:
    """Add the loss from each peak to `losses`, whose shape is (row, group).

    `pieces` are the `guide` and `lines` of a `Pieces`, and `cell` is each peak's row of that guide.
    `items` are where each site's items begin, and every item's curve, group and value.
    """
    (guide, lines), (start, curve, group, value) = pieces, items
    one = np.uintp(1)
    for i in range(site.size):
        at, to, part = np.uintp(site[i]), np.uintp(row[i]), np.uintp(cell[i])
        for item in range(np.uintp(start[at]), np.uintp(start[at + one])):
            own = np.uintp(guide[part, np.uintp(curve[item])])
            while intensity[i] >= lines[own, 4]:
                own += one
            excess = intensity[i] - lines[own, 0]
            ratio = lines[own, 1] + (lines[own, 2] + lines[own, 3] * excess) * excess
            losses[to, np.uintp(group[item])] += value[item] * max(ratio, 0.0)
