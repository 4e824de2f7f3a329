"""The compiled loops from a latent field to the probabilities of its values above a floor."""

from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled, plain_at_first


def _above(field: Array, floor: Array, *rest: Any) -> int:
    *_, step, site, found, start = rest
    flat = np.flatnonzero(~(field[0] <= floor))
    rows = slice(start, start + flat.size)
    step[rows], site[rows] = np.divmod(flat, field.shape[2])
    found[:, rows] = field.reshape(len(field), -1)[:, flat]
    return int(rows.stop)


@plain_at_first(_above, 15e6)
@compiled(nogil=True, error_model="numpy")
def above(
    field: Array,
    floor: Array,
    lowest: Array,
    flags: Array,
    words: Array,
    busy: Array,
    step: Array,
    site: Array,
    found: Array,
    start: int,
) -> int:
    """List the steps, sites and values (variable, row) where a field's first variable is above
    `floor`, from the row `start` on, and give the row after the last.

    `field` is (variable, step, site), and `floor` (step, site) or (1, site). `lowest` has the
    least floor of each block of sites, so that calm ones need not read theirs. A NaN counts as
    above, so that it is caught when the event is stored. `flags` has a byte for each site of a
    block, and each of its `words` tests eight. `busy` has room for those.
    """
    row = np.uintp(start)
    for t in range(field.shape[1]):
        level, first = t if len(floor) > 1 else 0, row
        for block in range(lowest.shape[1]):
            low, rest = np.uintp(block * flags.size), field.shape[2] - block * flags.size
            size = rest if rest < flags.size else flags.size
            least, count, n = lowest[level, block], np.int32(0), np.uintp(0)
            for s in range(size):
                count = np.int32(count + (not field[0, t, low + np.uintp(s)] <= least))
            if not count:
                continue
            words[(size - 1) // 8] = 0
            for s in range(size):
                flags[s] = not field[0, t, low + np.uintp(s)] <= floor[level, low + np.uintp(s)]
            # Each candidate is written, and kept by moving on: a branch would be mispredicted.
            for w in range((size + 7) // 8):
                busy[n] = w
                n += np.uintp(words[w] != 0)
            for w in range(n):
                for bit in range(8):
                    at = busy[w] * np.uintp(8) + np.uintp(bit)
                    site[row] = low + at
                    row += np.uintp(flags[at])
        for kept in range(first, row):
            step[kept] = t
        for variable in range(len(field)):
            for kept in range(first, row):
                found[variable, kept] = field[variable, t, np.uintp(site[kept])]
    return int(np.intp(row))


@compiled(nogil=True, error_model="numpy")
def read_table(table: Array, reach: float, step: float, x: Array) -> None:
    """Replace `x` by linear interpolation in a table from -`reach` to `reach`, level beyond."""
    for i in range(x.size):
        within = reach if x[i] > reach else x[i] if x[i] > -reach else -reach
        place = (within + reach) * (1 / step)
        knot = np.uint32(place)
        low, high = table[knot], table[knot + np.uint32(1)]
        x[i] = low + (place - knot) * (high - low) if x[i] == x[i] else np.nan
