"""The compiled loops from events' keys to a band's waves, summed along y.

An event may have only a few dozen waves, so those of several events are listed end to end, and
every loop is a long one that the compiler vectorises.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from catmod.core.data.record import Array
from catmod.toolkit._box_muller import KEYS_APART, STRIDE, from_words, sine_cosine, stirred
from catmod.toolkit.jit import compiled

intrinsic: Any = extending.intrinsic  # Numba passes the first argument, unknown to mypy
f32, u64 = np.float32, np.uint64
ROWS, COLUMNS = 4, 16
"""The size of a block of a matrix product, whose sums stay in the processor's registers."""
MODES_AT_ONCE = 256
_LADDER = 1.12  # mode counts are rounded up to powers of this, so that layouts can be reused
_REAL, _IMAGINARY, _AMPLITUDE, _TURNS, _FACTOR = range(0, 5 * MODES_AT_ONCE, MODES_AT_ONCE)


@compiled(nogil=True)
def band_layouts(
    velocities: Array,
    extent: Array,
    cutoff: Array,
    lags: Array,
    reaches: Array,
    counts: Array,
    drift: Array,
) -> None:
    """Fill in each event's `counts` of modes, so that the field's nearest repeat is beyond its
    `reaches` (axis, lag), and the `drift` to draw it with.

    Once a step's drift clears the domain and the reach, any faster drift has the same correlation
    (none), so the slowest such stands in for it and keeps the period short.
    """
    for event in range(len(velocities)):
        for axis in range(2):
            drift[event, axis] = velocities[event, axis] if lags.size > 1 else 0.0
        for axis in range(2 if lags.size > 1 else 0):
            reach = 0.0
            for lag in range(1, lags.size):
                reach = reaches[axis, lag] if reaches[axis, lag] > reach else reach
            clear = (extent[axis] + reach) / lags[1]
            if abs(velocities[event, axis]) > clear:
                drift[event, axis], drift[event, 1 - axis] = clear, 0.0
                break
        for axis in range(2):
            beyond = 0.0
            for lag in range(lags.size):
                own = abs(drift[event, axis]) * lags[lag] + reaches[axis, lag]
                beyond = own if own > beyond else beyond
            least = (extent[axis] + beyond) * cutoff[axis] / (2 * np.pi)
            rungs = np.ceil(np.log(least if least > 4 else 4.0) / np.log(_LADDER))
            counts[event, axis] = np.ceil(_LADDER**rungs)


@compiled(nogil=True, fastmath={"contract"}, error_model="numpy")
def band_coefficients(
    keys: Array,
    velocities: Array,
    events: Array,
    band: int,
    listed: tuple[Array, Array, Array],
    factors: Array,
    lags: Array,
    room: tuple[Array, Array, Array, Array],
    out: Array,
) -> None:
    """Each step's coefficients on the cosines and sines of x and of y, for some `events`.

    A mode's two waves, (kx, ky) and (kx, -ky), get complex white noise from the event's key. Each
    is correlated in time by `factors` (step, earlier step, level), and turned by the drift.
    `listed` is that of `Modes`, and `out` is (step, cos or sin of x and of y, event and mode).
    """
    (place, level, waves), (words, levels, work, noise) = listed, room
    steps, modes = lags.size, place.size
    for low in range(0, events.size * modes, MODES_AT_ONCE):
        n = events.size * modes - low
        n = n if n < MODES_AT_ONCE else MODES_AT_ONCE
        for own in range(low // modes, (low + n - 1) // modes + 1):
            event, before = events[own], low - own * modes
            first, stop = before if before > 0 else 0, before + n if before + n < modes else modes
            at, count = u64(first - before), stop - first
            start, mask = keys[event, 0] + u64(band) * KEYS_APART, keys[event, 1]
            east, north = f32(velocities[event, 0]), f32(velocities[event, 1])
            for m in range(count):
                words[at + u64(m)] = start + place[u64(first + m)] * (u64(2 * steps) * STRIDE)
                words[at + u64(MODES_AT_ONCE + m)] = mask
            for side in range(2):
                for m in range(count):
                    mode, to = u64(first + m), at + u64(m)
                    levels[side, to] = level[side, mode]
                    work[side, to + u64(_AMPLITUDE)] = waves[side, mode]
                    work[side, to + u64(_TURNS)] = waves[2, mode] * east + waves[3, mode] * north
                north = -north
        drawn = words[2 * MODES_AT_ONCE :]
        for part in range(2 * steps):
            for m in range(n):
                counter = words[m] + u64(part) * STRIDE
                drawn[u64(part * n + m)] = stirred(counter, words[MODES_AT_ONCE + m])
        from_words(noise[0, : 2 * steps * n], noise[1], drawn)
        for t in range(steps):
            for side in range(2):
                for m in range(n):
                    work[side, _REAL + m] = work[side, _IMAGINARY + m] = 0
                for s in range(t + 1):
                    for m in range(n):  # apart, since this loop cannot be vectorised
                        work[side, _FACTOR + m] = factors[t, s, levels[side, m]]
                    for m in range(n):
                        factor, at = work[side, _FACTOR + m], u64(2 * s * n + m)
                        work[side, _REAL + m] += factor * noise[side, at]
                        work[side, _IMAGINARY + m] += factor * noise[side, at + u64(n)]
                lag = f32(lags[t])
                for m in range(n):
                    turns = work[side, _TURNS + m] * lag
                    sine, cosine = sine_cosine((np.rint(turns) - turns) * f32(np.pi))
                    twice = f32(2) * work[side, _AMPLITUDE + m] * sine  # of twice that angle:
                    cosine, sine = work[side, _AMPLITUDE + m] - twice * sine, twice * cosine
                    real, imaginary = work[side, _REAL + m], work[side, _IMAGINARY + m]
                    work[side, _REAL + m] = real * cosine - imaginary * sine
                    work[side, _IMAGINARY + m] = real * sine + imaginary * cosine
            for part in range(4):
                at = u64(_IMAGINARY if 0 < part < 3 else _REAL)
                up, down = f32(-1 if part else 1), f32(-1 if part == 2 else 1)
                for m in range(n):
                    value = up * work[0, at + u64(m)] + down * work[1, at + u64(m)]
                    out[t, part, u64(low + m)] = value


def coefficient_room(steps: int) -> tuple[Array, Array, Array, Array]:
    """The working space of `band_coefficients`."""
    return (
        np.empty((2 + 2 * steps) * MODES_AT_ONCE, np.uint64),
        np.empty((2, MODES_AT_ONCE), np.uint32),
        np.empty((2, 5 * MODES_AT_ONCE), np.float32),
        np.empty((2, 2 * steps * MODES_AT_ONCE), np.float32),
    )


@intrinsic
def _block(_: Any, a: Any, b: Any, c: Any, places: Any, depth: Any, adding: Any) -> Any:
    """Store or add a block of the product of `a` and `b` in `c`. `places` are counted in floats:
    the start in `a` and its strides by row and in depth, then a start and stride in `b` and `c`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, c = (
            context.make_array(signature.args[n])(context, builder, values[n]).data
            for n in range(3)
        )
        a_at, a_row, a_deep, b_at, b_deep, c_at, c_row = cgutils.unpack_tuple(builder, values[3])
        vector = ir.VectorType(ir.FloatType(), COLUMNS)
        first = ir.VectorType(ir.IntType(32), COLUMNS)(None)

        def at(data: Any, start: Any, stride: Any, count: Any) -> Any:
            count = start.type(count) if isinstance(count, int) else count
            return builder.gep(data, [builder.add(start, builder.mul(stride, count))])

        def across(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        targets = [across(at(c, c_at, c_row, row)) for row in range(ROWS)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in targets]
        with builder.if_then(values[5]):
            for total, target in zip(sums, targets, strict=True):
                builder.store(builder.load(target, align=4), total)
        with cgutils.for_range(builder, values[4]) as loop:
            line = builder.load(across(at(b, b_at, b_deep, loop.index)), align=4)
            for row, total in enumerate(sums):
                weight = builder.load(at(at(a, a_at, a_row, row), a_at.type(0), a_deep, loop.index))
                weight = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
                weight = builder.shuffle_vector(weight, weight, first)
                term = builder.fmul(weight, line, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for total, target in zip(sums, targets, strict=True):
            builder.store(builder.load(total), target, align=4)

    return types.void(a, b, c, types.UniTuple(types.intp, 7), types.intp, types.boolean), emit


@compiled(nogil=True, error_model="numpy")
def add_band(
    found: Array, x_basis: Array, y_basis: Array, half: Array, at: Array, out: Array
) -> None:
    """Add the waves of some events to their places `at` in `out`, (event, step, part, x, y).

    `found` is as from `band_coefficients`, with room for `ROWS` more rows of modes, and the bases
    are (cos or sin, mode, node). `out` has a part for each of the four of `found`, or one for their
    sum. `half` is working space (mode in y, x). All that blocks write is padded to whole ones.
    """
    (_, mx, wide), (_, my, high), (_, steps, parts, columns, _) = (
        x_basis.shape,
        y_basis.shape,
        out.shape,
    )
    for own in range(at.size):
        for piece in range(4 * steps):
            x, y, first = piece >> 1 & 1, piece & 1, piece * found.shape[2] + own * my * mx
            for j in range(0, my, ROWS):
                for i in range(0, wide, COLUMNS):
                    places = first + j * mx, mx, 1, x * mx * wide + i, wide, j * wide + i, wide
                    _block(found, x_basis, half, places, mx, False)
            first = (
                (at[own] * steps * parts + (piece if parts > 1 else piece >> 2)) * columns * high
            )
            for i in range(0, columns, ROWS):
                for j in range(0, high, COLUMNS):
                    places = i, 1, wide, y * my * high + j, high, first + i * high + j, high
                    _block(half, y_basis, out, places, my, True)
