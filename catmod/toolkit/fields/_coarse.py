"""The long waves of a spectral field at a few places, for many events at once."""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.fields._bands import Band, LatticeField
from catmod.toolkit.fields._kernels import add_coarse_band

_FEWEST_BLOCKS, _MOST_BLOCKS = 12, 24  # along a side of the domain
_SITES_PER_BLOCK = 25


class CoarseField:
    """The field at the centres of blocks of `points`, which are in the lattice's km.

    `sites` holds the point nearest to the centre of each block that has any, and `variance` is
    that of the bands which the blocks resolve, times the mean square of the points' `weight`.
    """

    def __init__(self, lattice: LatticeField, points: Array, weight: Array) -> None:
        side = int(np.clip(np.sqrt(len(points) / _SITES_PER_BLOCK), _FEWEST_BLOCKS, _MOST_BLOCKS))
        corner, spacing = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-6) / side
        # Rounding must not move a point between blocks: fields of the same sites share these.
        place = np.round((points - corner) / spacing, 6).clip(max=side - 1e-6)
        block = place.astype(int) @ [1, side]
        nearest_first = np.argsort(((place % 1 - 0.5) ** 2).sum(axis=1).round(5), kind="stable")
        self._blocks, first = np.unique(block[nearest_first], return_index=True)
        self.sites = nearest_first[first]
        self._nodes = (corner - lattice.centre + np.outer(np.arange(side) + 0.5, spacing)).T
        bands = list(enumerate(lattice.bands))
        self._bands = [b for b in bands[:-1] if (b[1].cutoff * spacing).max() <= np.pi] + bands[-1:]
        shown = weight[self.sites] if np.ndim(weight) else weight
        self.variance = float(np.mean(shown**2)) * sum(band.variance for _, band in self._bands)
        self._lattice, self._weight = lattice, shown.astype(np.float32)
        self._store = np.empty(0, np.float32)
        self._starts: dict[tuple[int, int, int], int] = {}

    def __call__(self, keys: Array, velocities: Array, least: Array | float = -np.inf) -> Array:
        """The events of `keys` (event, 2) and `velocities`, with shape (event, step, site).

        An event whose longest waves are nowhere above its `least` is shown by those alone.
        """
        *finer, longest = self._bands
        fields = self._band(*longest, keys, velocities)
        strong = np.flatnonzero(fields.max(axis=(1, 2)) > least)
        for index, band in finer if strong.size else ():
            fields[strong] += self._band(index, band, keys[strong], velocities[strong])
        return fields

    def _band(self, index: int, band: Band, keys: Array, velocities: Array) -> Array:
        lattice, side = self._lattice, self._nodes.shape[1]
        counts, drift = band.layouts(lattice.extent, velocities)
        layouts, layout = np.unique(counts @ [2**16, 1], return_inverse=True)
        starts = np.array([self._start(index, *divmod(n, 2**16)) for n in layouts.tolist()])
        out = np.zeros((len(keys), lattice.lags.size, side, side), np.float32)
        shared = self._store, lattice.times.factors, lattice.lags
        add_coarse_band(keys, index, counts, drift, starts[layout], *shared, out)
        return out.reshape(*out.shape[:2], -1).take(self._blocks, axis=2) * self._weight

    def _start(self, band: int, mx: int, my: int) -> int:
        """Where a layout's modes are in the store, in the order that `add_coarse_band` reads."""
        if (band, mx, my) not in self._starts:
            x, y = self._nodes
            modes = self._lattice.bands[band].modes((mx, my), x, y, self._lattice.times)
            bases = modes.y_basis.transpose(1, 0, 2), modes.x_basis
            arrays = self._store, modes.kx, modes.ky, modes.amplitude, modes.level, *bases
            self._starts[band, mx, my] = self._store.size
            self._store = np.concatenate([array.ravel() for array in arrays], dtype=np.float32)
        return self._starts[band, mx, my]
