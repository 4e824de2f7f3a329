"""The compiled loops from a latent field to the probabilities of its values above a floor."""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled


@compiled(nogil=True)
def above(field: Array, floor: Array) -> tuple[Array, Array, Array]:
    """The steps, sites and values (variable, row) where a field's first variable is above `floor`.

    `field` is (variable, step, site), and `floor` (step, site) or (1, site). A NaN counts as
    above, so that it is caught when the event is stored.
    """
    variables, steps, sites = field.shape
    # A byte for each value, so that one test passes over eight of them.
    words = np.empty((steps, (sites + 7) // 8), np.uint64)
    words[:, -1] = 0
    flags, count = words.view(np.uint8), np.intp(0)
    for t in range(steps):
        values, least, flag = field[0, t], floor[min(t, len(floor) - 1)], flags[t]
        for s in range(sites):
            flag[s] = not values[s] <= least[s]
        for w in range(words.shape[1]):  # the product's top byte is the sum of a word's eight
            count += np.intp(words[t, w] * np.uint64(0x0101010101010101) >> np.uint64(56))
    step, site = np.empty(count, np.intp), np.empty(count + 1, np.intp)
    found = np.empty((variables, count), field.dtype)
    busy, row = np.empty(words.shape[1] + 1, np.uintp), np.uintp(0)
    # Each candidate is written, and kept by moving on, since a branch would be mispredicted.
    for t in range(steps):
        first, flag, n = row, flags[t], np.uintp(0)
        for w in range(words.shape[1]):
            busy[n] = w
            n += np.uintp(words[t, w] != 0)
        for word in busy[:n]:
            for bit in range(8):
                at = word * np.uintp(8) + np.uintp(bit)
                site[row] = at
                row += np.uintp(flag[at])
        step[first:row] = t
        for variable in range(variables):
            for kept in range(first, row):
                found[variable, kept] = field[variable, t, np.uintp(site[kept])]
    return step, site[:count], found


@compiled(nogil=True)
def read_table(table: Array, reach: float, step: float, x: Array) -> Array:
    """Linear interpolation in a table from -`reach` to `reach`. Beyond them it is level."""
    found = np.empty(x.size)
    for i in range(x.size):
        place = (min(max(np.float64(x[i]), -reach), reach) + reach) * (1 / step)
        knot = np.uintp(place if place > 0 else 0)
        low, high = table[knot], table[knot + np.uintp(1)]
        found[i] = low + (place - knot) * (high - low) if x[i] == x[i] else np.nan
    return found
