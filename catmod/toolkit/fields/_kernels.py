"""The compiled inner loops of spectral simulation."""

from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit._box_muller import KEYS_APART, STRIDE, from_words, pairs, stirred
from catmod.toolkit.jit import compiled, plain_at_first

_ROWS_AT_ONCE = 32


@compiled(nogil=True, fastmath=True)
def sum_and_unfold(left: Array, right: Array, out: Array) -> None:
    """A field (step, y, x) from the even and odd parts of its north-east quarter.

    Those parts are the products of `left`, (even or odd in x, step, even or odd in y, north, kx),
    and `right`, (cos or sin, kx, east). They are made a few rows at a time, to stay in the cache.
    """
    steps, rows, columns = out.shape
    half_y, half_x = left.shape[3], right.shape[2]
    parts = np.empty((2, 2, _ROWS_AT_ONCE, half_x), np.float32)
    last = np.uintp(half_x - 1)
    for t in range(steps):
        for low in range(0, half_y, _ROWS_AT_ONCE):
            count = min(_ROWS_AT_ONCE, half_y - low)
            for x in range(2):
                for y in range(2):
                    np.dot(left[x, t, y, low : low + count], right[x], parts[x, y, :count])
            for j in range(count):
                even, odd_y = parts[0, 0, j], parts[0, 1, j]
                odd_x, odd_both = parts[1, 0, j], parts[1, 1, j]
                north, south = rows - half_y + low + j, half_y - 1 - low - j
                for row, sign in ((north, np.float32(1)), (south, np.float32(-1))):
                    west, east = out[t, row, :half_x], out[t, row, columns - half_x :]
                    for i in range(half_x):
                        value = even[i] - odd_x[i] + sign * (odd_y[i] - odd_both[i])
                        west[last - np.uintp(i)] = value
                    for i in range(half_x):
                        east[i] = even[i] + odd_x[i] + sign * (odd_y[i] + odd_both[i])


@plain_at_first(lambda lattice, node, runs, out: np.take(lattice, node, 1, out, "clip"), 25e6)
@compiled(nogil=True)
def gather(lattice: Array, node: Array, runs: Array, out: Array) -> None:
    """Each step's values at some nodes. `runs` may bound the sites whose nodes are in a row."""
    for t in range(len(out)):
        for run in range(runs.size - 1):
            first, start = np.uintp(runs[run]), np.uintp(node[runs[run]])
            for i in range(runs[run + 1] - runs[run]):
                out[t, first + np.uintp(i)] = lattice[t, start + np.uintp(i)]
        for site in range(0 if runs.size else node.size):
            out[t, site] = lattice[t, node[site]]


@compiled(nogil=True, fastmath=True)
def interpolate(
    lattice: Array, row: Array, column: Array, row_weights: Array, column_weights: Array, out: Array
) -> None:
    """Weighted sums over the 4 x 4 nodes from each point's `row` and `column`."""
    for t in range(lattice.shape[0]):
        for point in range(row.size):
            top, left = np.uint32(row[point]), np.uint32(column[point])
            total = np.float32(0)
            for j in range(4):
                line = np.float32(0)
                for i in range(4):
                    line += column_weights[point, i] * lattice[t, top + j, left + i]
                total += row_weights[point, j] * line
            out[t, point] = total


@compiled(no_cpython_wrapper=True)
def _at(values: Any, site: int) -> Any:
    if isinstance(values, np.float32):
        return values
    return values[site]


@compiled(nogil=True)
def add_nugget(
    smooth: Array,
    weight: Any,
    keys: Array,
    noise_weight: Any,
    offset: Any,
    scales: Array,
    noise: Array,
    words: Array,
) -> None:
    """smooth ← scale · (noise_weight · noise + weight · smooth + offset), with noise from a key.

    `smooth` is (event, step, site), and each event has a key and a scale. The weights and `offset`
    are float32: one value a site, or one for all. The `noise` is made a block at a time from as
    many `words`, to stay in the cache.

    Without `fastmath`, NumPy gives the very same values at a few sites.
    """
    for event in range(len(smooth)):
        factor, start = scales[event], keys[event, 0]
        for t in range(smooth.shape[1]):
            for low in range(0, smooth.shape[2], noise.size):
                rest = smooth.shape[2] - low
                size = rest if rest < noise.size else noise.size
                half = (size + 1) // 2
                pairs(noise[:half], noise[half:], words, start, keys[event, 1])
                start += KEYS_APART
                for s in range(size):
                    site = np.uintp(low + s)
                    mixed = _at(weight, site) * smooth[event, t, site]
                    mixed += _at(noise_weight, site) * noise[s]
                    smooth[event, t, site] = factor * (mixed + _at(offset, site))


def nugget_at(sites: Array, shape: tuple[int, ...], keys: Array, block: int) -> Array:
    """The noise of `add_nugget` at some `sites` alone, with shape (event, step, site)."""
    events, steps, count = shape
    own, place = np.divmod(sites, block)
    second, pair = np.divmod(place, (np.minimum(count - own * block, block) + 1) // 2)
    blocks = own + np.arange(steps)[:, None] * -(-count // block)
    counters = blocks.astype(np.uint64) * KEYS_APART + pair.astype(np.uint64) * STRIDE
    both = np.empty((2, events, steps, sites.size), np.float32)
    _pairs_at(counters.ravel(), keys, *both.reshape(2, -1))
    return np.where(second, both[1], both[0])


@compiled(nogil=True)
def _pairs_at(counters: Array, keys: Array, first: Array, second: Array) -> None:
    words = np.empty(first.size, np.uint64)
    for event in range(len(keys)):
        for i in range(counters.size):
            words[event * counters.size + i] = stirred(keys[event, 0] + counters[i], keys[event, 1])
    from_words(first, second, words)


@compiled(nogil=True)
def add_grain(
    fields: Array, ring: Array, size: int, words: Array, node: Array, weight: Array, scales: Array
) -> None:
    """Add scale · weight · ring[start + node] to each event and step, whose random word gives its
    start, under `size`, and its sign."""
    for event in range(len(fields)):
        for t in range(fields.shape[1]):
            out, word = fields[event, t], words[event, t]
            values = ring[(word >> np.uint64(1)) % np.uint64(size) :]
            factor = scales[event] if word & np.uint64(1) else -scales[event]
            for site in range(out.size):
                out[site] += factor * weight[site] * values[node[site]]
