"""The long waves of a spectral field at a few places, for many events at once."""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.fields._bands import LatticeField
from catmod.toolkit.fields._modes import Modes

_FEWEST_BLOCKS, _MOST_BLOCKS = 12, 24  # along a side of the domain
_SITES_PER_BLOCK = 25
_VALUES_AT_ONCE = 2**18
_MARGIN_SPREADS = 1.5
_MOST_SPREADS = 4.0  # a level so far out is passed by about one event in a thousand
_LAYOUT = (2**16, 1)  # makes one number of the counts of modes in x and y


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
        blocks, first = np.unique(block[nearest_first], return_index=True)
        self._row, self._column = np.divmod(blocks, side)
        self.sites = nearest_first[first]
        self._nodes = (corner - lattice.centre + np.outer(np.arange(side) + 0.5, spacing)).T
        *finer, longest = range(len(bands := lattice.bands))
        self._bands = [longest, *(i for i in finer if (bands[i].cutoff * spacing).max() <= np.pi)]
        shown = weight[self.sites] if np.ndim(weight) else weight
        variance = sum(bands[i].variance for i in self._bands)
        self.variance = float(np.mean(shown**2)) * variance
        self._largest_sd = float(shown.max() * variance**0.5)
        self._lattice, self._weight = lattice, shown.astype(np.float32)
        self._kept: dict[tuple[int, int, bool], tuple[Modes, float]] = {}

    def __call__(self, keys: Array, velocities: Array, least: Array | float = -np.inf) -> Array:
        """The events of `keys` (event, 2) and `velocities`, with shape (event, step, site).

        An event whose longest waves are nowhere above its `least` is shown by those alone.
        """
        (longest, *finer), nodes = self._bands, self._zeros(len(keys))
        self._add(longest, keys, velocities, np.arange(len(keys)), nodes)
        strong = np.flatnonzero(self._highest(nodes) > least)
        for band in finer:
            self._add(band, keys[strong], velocities[strong], strong, nodes)
        flat = nodes.reshape(*nodes.shape[:2], nodes.shape[3] * nodes.shape[4])
        return flat.take(self._column * nodes.shape[4] + self._row, axis=2) * self._weight

    def may_reach(self, keys: Array, velocities: Array, least: Array) -> Array:
        """Whether each event has much chance of rising above its `least`, by a glance at a quarter
        of the longest band's waves at half of the nodes."""
        hopeful = least < _MOST_SPREADS * self._largest_sd
        events, size = np.flatnonzero(hopeful), _VALUES_AT_ONCE // self._zeros(1, True).size + 1
        for some in np.split(events, range(size, events.size, size)):
            nodes, at = self._zeros(some.size, True), np.arange(some.size)
            unseen = self._add(self._bands[0], keys[some], velocities[some], at, nodes, True)
            margin = _MARGIN_SPREADS * self._weight.max() * unseen
            hopeful[some] = self._highest(nodes) + margin > least[some]
        return hopeful

    def _add(
        self, band: int, keys: Array, velocities: Array, at: Array, out: Array, glance: bool = False
    ) -> Array:
        """Add a band to the rows `at`. Gives the standard deviation of the waves left out."""
        lattice, unseen = self._lattice, np.empty(len(keys))
        counts, drift = lattice.bands[band].layouts(lattice.extent, velocities)
        layout = counts @ _LAYOUT
        for each in set(layout.tolist()):
            alike = np.flatnonzero(layout == each)
            modes, unseen[alike] = self._modes(band, each, glance)
            lattice.summer.add(keys, drift, alike, band, modes, at[alike], out)
        return unseen

    def _highest(self, nodes: Array) -> Array:
        return nodes.max(axis=(1, 2, 3, 4)) * self._weight.max()

    def _zeros(self, events: int, glance: bool = False) -> Array:
        x, y = self._nodes
        return self._lattice.summer.zeros(events, 1, x[:: 1 + glance].size, y.size)

    def _modes(self, band: int, layout: int, glance: bool) -> tuple[Modes, float]:
        """Also gives the standard deviation of the waves that a glance leaves out."""
        if (band, layout, glance) not in self._kept:
            (mx, my), own = divmod(layout, _LAYOUT[0]), self._lattice.bands[band]
            modes = own.modes((mx, my), self._nodes[0], self._nodes[1], self._lattice.times)
            if glance:
                modes = modes.longest(-(-mx // 2), -(-my // 2))
            unseen = max(own.variance - float((modes.amplitude**2).sum()), 0) ** 0.5
            modes = modes.in_blocks(modes.x_basis[..., :: 1 + glance])
            self._kept[band, layout, glance] = modes, unseen
        return self._kept[band, layout, glance]
