"""Short-range variation, cut from one large field that is drawn once.

Summing the waves of a field that changes from one cell to the next would cost several times the
rest of an event. So one such field is made on a lattice whose rows are joined end to end in a ring,
and each step reads it from a random start. Its waves have random phases and fixed amplitudes, which
makes the correlation over all starts that of the model, and its values are the normal quantiles.
"""

import numpy as np
import scipy

from catmod.core.data.record import Array

_NODES_A_RANGE, _MOST_NODES_A_SIDE = 16, 1500
_REACH = 6  # in ranges: the correlation beyond it is under 0.003
_FEWEST_NODES = 2**19


class Grain:
    """A standard normal field with the correlation exp(-distance / range), new at every step.

    Args:
        points: Positions in km east and north, with shape (site, 2).
        range_km: The range.
        cell_km: The sides of a cell, if the points are on a grid. Other points are moved by up to
            a thirtieth of the range.
    """

    def __init__(self, points: Array, range_km: float, cell_km: Array | None = None) -> None:
        points = points - points.min(axis=0)
        spacing = np.maximum(range_km / _NODES_A_RANGE, points.max(axis=0) / _MOST_NODES_A_SIDE)
        if cell_km is not None:
            spacing = cell_km * np.maximum(np.rint(spacing / cell_km), 1)
        column, row = np.floor(points / spacing + 0.499).astype(int).T
        reach = np.ceil(_REACH * range_km / spacing).astype(int)
        sides = np.maximum([column.max() + 1, row.max() + 1], reach) + reach
        width = scipy.fft.next_fast_len(int(sides[0]), real=True)
        self._size = width * scipy.fft.next_fast_len(
            int(max(sides[1], _FEWEST_NODES / width)), real=True
        )
        self._node = (row * width + column).astype(np.uint32)
        lag = np.arange(self._size)
        north, east = np.divmod(np.minimum(lag, self._size - lag) + width // 2, width)
        distance = np.hypot((east - width // 2) * spacing[0], north * spacing[1])
        amplitude = np.sqrt(scipy.fft.rfft(np.exp(-distance / range_km)).real.clip(min=0))
        phase = np.exp(2j * np.pi * np.random.default_rng(0).random(amplitude.size))
        ring = np.empty(self._size, np.float32)
        order = scipy.fft.irfft(amplitude * phase, self._size).argsort()
        ring[order] = scipy.special.ndtri((lag + 0.5) / self._size)
        self._ring = np.concatenate([ring, ring[: self._node.max()]])

    def add_to(self, field: Array, rng: np.random.Generator, weight: Array, scale: float) -> None:
        """Add a draw from `rng` to a float32 `field` (step, site), times `scale` and each site's
        `weight`."""
        words = rng.bit_generator.random_raw((1, len(field)))
        self._add(field[None], words, weight, np.array([scale], np.float32))

    def _add(
        self, fields: Array, words: Array, weight: Array, scales: Array, sites: Array | None = None
    ) -> None:
        """To several events, with a random word for each step. They may be of some `sites`."""
        from catmod.toolkit.fields._kernels import add_grain

        node = self._node if sites is None else self._node[sites]
        add_grain(fields, self._ring, self._size, words.copy(), node, weight, scales)
