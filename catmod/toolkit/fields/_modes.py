"""One band's waves for one period, and their sums for many events."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.fields._band_kernels import (
    COLUMNS,
    ROWS,
    add_band,
    band_coefficients,
    coefficient_room,
)

_DECAY_RANGE = (1e-4, 1e3)  # outside it, a wave is as good as frozen or as independent
_VALUES_AT_ONCE = 2**15


class TimeFactors:
    """Cholesky factors of a wave's step-by-step correlation, on a fine ladder of decay rates."""

    def __init__(self, correlation: CoxIsham, lags: Array) -> None:
        span, step = (lags[-1], lags[1]) if lags.size > 1 else (1.0, 1.0)
        self._least = _DECAY_RANGE[0] / span**2
        self._spacing = 0.05 if lags.size <= 100 else 0.25
        count = int(np.log(_DECAY_RANGE[1] / step**2 / self._least) / self._spacing) + 1
        self.factors = np.empty((count, lags.size, lags.size), np.float32)
        decays = self._least * np.exp(np.arange(count) * self._spacing)[:, None, None]
        for first in range(0, count, size := max(2**16 // lags.size**2, 1)):
            some = slice(first, first + size)
            matrices = correlation.persistence(decays[some], lags[:, None] - lags)
            self.factors[some] = np.linalg.cholesky(matrices + 1e-8 * np.eye(lags.size))
        self.factors[np.abs(self.factors) < 1e-12] = 0  # subnormal products are slow

    def level(self, decay: Array) -> Array:
        place = np.log(np.maximum(decay, self._least) / self._least) / self._spacing
        return np.minimum(np.rint(place), len(self.factors) - 1).astype(np.uint16)


@dataclass(frozen=True, eq=False)
class Modes:
    """The `amplitude` and `level` are (side, ky, kx), where side 0 is (kx, ky) and 1 is (kx, -ky).
    `place` (ky, kx) numbers each mode's noise, and the bases are (cos or sin, mode, node)."""

    kx: Array
    ky: Array
    amplitude: Array
    level: Array
    place: Array
    x_basis: Array
    y_basis: Array
    listed: tuple[Array, Array, Array] = field(init=False)
    """With the modes in one row: `place`, `level`, and the amplitudes, kx and ky in turns a km."""

    def __post_init__(self) -> None:
        turns = np.meshgrid(self.kx / (2 * np.pi), self.ky / (2 * np.pi))
        waves = np.stack([*self.amplitude, *turns], dtype=np.float32).reshape(4, -1)
        object.__setattr__(self, "listed", (self.place.ravel(), self.level.reshape(2, -1), waves))

    @property
    def nbytes(self) -> int:
        return sum(x.nbytes for x in (self.amplitude, *self.listed, self.x_basis, self.y_basis))

    def longest(self, mx: int, my: int) -> Self:
        """The first so many modes on each axis, which draw the same noise as they do here."""
        amplitude, level, place = (
            x[..., :my, :mx].copy() for x in (self.amplitude, self.level, self.place)
        )
        bases = self.x_basis[:, :mx], self.y_basis[:, :my]
        return type(self)(self.kx[:mx], self.ky[:my], amplitude, level, place, *bases)

    def in_blocks(self, x_basis: Array) -> Self:
        """With another `x_basis`, and zeros after the nodes of both, as `Summer.add` needs."""
        x, y = (
            np.pad(each, [(0, 0), (0, 0), (0, -each.shape[2] % COLUMNS)]).astype(np.float32, "C")
            for each in (x_basis, self.y_basis)
        )
        return replace(self, x_basis=x, y_basis=y)


class Summer:
    """Draws the waves of events whose steps are at `lags`."""

    def __init__(self, times: TimeFactors, lags: Array) -> None:
        self._factors = np.ascontiguousarray(times.factors.transpose(1, 2, 0))
        self._lags, self._room = lags, coefficient_room(lags.size)

    def zeros(self, events: int, parts: int, x: int, y: int) -> Array:
        """What `add` adds to, for so many nodes on each axis: (event, step, part, x, y), padded."""
        shape = events, self._lags.size, parts, x + -x % ROWS, y + -y % COLUMNS
        return np.zeros(shape, np.float32)

    def coefficients(
        self, keys: Array, drift: Array, events: Array, band: int, modes: Modes
    ) -> Array:
        """The result of `band_coefficients`."""
        steps, size = self._lags.size, events.size * modes.place.size + ROWS * modes.kx.size
        # A power of two apart, the rows would compete for the same lines of the cache.
        found = np.empty((steps, 4, size + -size % 32 + 16), np.float32)
        own = modes.listed, self._factors, self._lags, self._room
        band_coefficients(keys, drift, events, band, *own, found)
        return found

    def add(
        self,
        keys: Array,
        drift: Array,
        events: Array,
        band: int,
        modes: Modes,
        at: Array,
        out: Array,
    ) -> None:
        """Add the waves of some `events`, of all those with `keys`, to their rows `at` in `out`."""
        half = np.empty((modes.ky.size + ROWS, modes.x_basis.shape[2]), np.float32)
        size = _VALUES_AT_ONCE // (4 * self._lags.size * modes.place.size) + 1
        for first in range(0, events.size, size):
            found = self.coefficients(keys, drift, events[first : first + size], band, modes)
            add_band(found, modes.x_basis, modes.y_basis, half, at[first : first + size], out)
