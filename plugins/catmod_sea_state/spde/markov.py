"""Stepping many independent copies of a time scale's Gauss-Markov process."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled
from catmod.toolkit.random import normals
from catmod_sea_state.spde.persistence import TimeScale

_BLOCK = 65_536  # normals drawn at once, few enough to stay in the processor's cache


class MarkovNoise:
    """`size` independent series with the variance and correlation of one time scale."""

    def __init__(
        self, scale: TimeScale, step_hours: float, size: int, rng: np.random.Generator
    ) -> None:
        self._scale, self._rng = scale, rng
        forward, gain, deviation = scale.recursion(step_hours)
        # A slow process changes by less than float32 resolves in F, but not in F - I.
        self._change = (forward - np.eye(2)).astype(np.float32)
        self._gain = (scale.share**0.5 * gain).astype(np.float32)
        self._state = normals(rng, (2, size))
        self._state *= scale.share**0.5 * deviation[:, None]

    def add_to(self, total: Array) -> None:
        """Add the next steps to `total`, which is float32 with shape (step, series)."""
        if np.isinf(self._scale.hours):
            total += self._state[0]
            return
        rows = max(_BLOCK // total.shape[1], 1)
        for start in range(0, len(total), rows):
            part = total[start : start + rows]
            _advance(self._state, self._change, self._gain, normals(self._rng, part.shape), part)


@compiled(nogil=True, fastmath=True)
def _advance(state: Array, change: Array, gain: Array, noise: Array, total: Array) -> None:
    value, slope, p, q = state[0], state[1], gain[0], gain[1]
    a, b, c, d = change[0, 0], change[0, 1], change[1, 0], change[1, 1]
    for step in range(total.shape[0]):
        shock, out = noise[step], total[step]
        for i in range(value.size):
            x, y = value[i], slope[i]
            value[i] = x + (a * x + b * y + p * shock[i])
            slope[i] = y + (c * x + d * y + q * shock[i])
            out[i] += value[i]
