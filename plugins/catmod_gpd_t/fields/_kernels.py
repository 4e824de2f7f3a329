"""The compiled inner loops of field simulation."""

import numba
import numpy as np

from catmod import Array


@numba.njit(cache=True, nogil=True, fastmath=True)
def drifting_modes(
    noise: Array,
    amplitude: Array,
    level: Array,
    factors: Array,
    turn_x: Array,
    turn_y: Array,
    out: Array,
) -> None:
    """Turn white noise into each step's coefficients on the bases [cos, sin] of y and of x.

    `noise` is (2, my, mx, step) complex, for the waves (kx, ky) and (kx, -ky). Each is
    correlated in time by `factors[level]`, and turned by the drift's phases `turn_x` (step, mx)
    and `turn_y` (step, my). `out` is (step, 2 my, 2 mx).
    """
    _, my, mx, steps = noise.shape
    for j in range(my):
        for i in range(mx):
            up, down = level[0, j, i], level[1, j, i]
            for t in range(steps):
                p = q = np.complex64(0)
                for s in range(t + 1):
                    p += factors[up, t, s] * noise[0, j, i, s]
                    q += factors[down, t, s] * noise[1, j, i, s]
                p *= amplitude[0, j, i] * turn_x[t, i] * turn_y[t, j]
                q *= amplitude[1, j, i] * turn_x[t, i] * np.conj(turn_y[t, j])
                out[t, j, i] = p.real + q.real
                out[t, j, mx + i] = -p.imag - q.imag
                out[t, my + j, i] = q.imag - p.imag
                out[t, my + j, mx + i] = q.real - p.real


@numba.njit(cache=True, nogil=True, fastmath=True)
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


@numba.njit(cache=True, nogil=True, fastmath=True)
def blend(
    noise: Array, noise_weight: Array, smooth: Array, weight: float, offset: Array, scale: float
) -> None:
    """noise ← scale · (noise_weight · noise + weight · smooth + offset), in one pass."""
    smooth_weight, factor = np.float32(weight), np.float32(scale)
    for t in range(noise.shape[0]):
        out, field = noise[t], smooth[t]
        for s in range(out.size):
            out[s] = factor * (noise_weight[s] * out[s] + smooth_weight * field[s] + offset[s])
