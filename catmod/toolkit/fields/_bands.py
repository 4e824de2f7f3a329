"""A field on a lattice as a sum of Fourier modes, in bands of wavenumber.

Without drift, each wavenumber has a real step-by-step covariance, and an event's velocity only
turns each step's phases. Most of the variance lies in few modes, so they are summed by two
matrix products, which is quicker than an FFT of a torus large enough to hold the drift.
About the lattice's centre, cosines are even and sines odd, so the products need cover only a
quarter of it, which halves their work.

Evenly spaced modes make the field repeat. Each band therefore has its own period, chosen for
each event so that the nearest repeat, drift included, is beyond the reach of that band's
correlation. Long waves get a long period, and short ones a period little over the domain.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import fft

from catmod.core.data.record import Array
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.fields._band_kernels import band_layouts
from catmod.toolkit.fields._kernels import sum_and_unfold
from catmod.toolkit.fields._modes import Modes, Summer, TimeFactors
from catmod.toolkit.fields._tiles import WIDTH, unfold_in_tiles

_WRAP_ERROR = 0.005  # the correlation that a repeat may leak into the domain, over all bands
_BAND_RATIO = 4.0
_LOWEST_CUTOFF = 3.0  # in reciprocal ranges
_SURVEYS = (128, 256, 512)  # wavenumbers a side, for measuring a band's variance and reach
_CACHE_BYTES = 60e6
_LARGEST_SHARED_RADIANS = 1.2  # of the shortest wave from node to node
_SHAPE_ERROR = 2e-4
_MOST_TILED_TERMS = 100
_NODES_AT_ONCE = 250_000

Terms: TypeAlias = tuple[Array, Array]
"""The waves of some events, whose steps follow one another, summed in y alone: the `left` and
`right` of `sum_and_unfold`."""


def _taper(kx: Array, ky: Array, cutoff: Array) -> Array:
    """1 up to half the cutoff, falling smoothly to 0 at it."""
    x, y = (np.clip(2 * np.abs(k) / top - 1, 0, 1) for k, top in zip((kx, ky), cutoff, strict=True))
    return (np.cos(np.pi / 2 * x) * np.cos(np.pi / 2 * y)) ** 2


class Band:
    """The waves up to `cutoff`, less those of the band below. The top band ends sharply."""

    def __init__(
        self,
        correlation: CoxIsham,
        cutoff: Array,
        lags: Array,
        lowest: bool,
        top: bool,
        error: float,
    ) -> None:
        self._correlation, self.cutoff, self._lowest, self._top = correlation, cutoff, lowest, top
        for side in _SURVEYS:  # a survey repeats too, so it must be well beyond the reach
            self._measure(side, lags, error)
            if (self._reaches.T * cutoff).max() < np.pi * side / 4:
                break

    def _measure(self, side: int, lags: Array, error: float) -> None:
        correlation, cutoff = self._correlation, self.cutoff
        ticks = (np.arange(side) + 0.5) * 2 / side - 1
        kx, ky = ticks * cutoff[0], ticks[:, None] * cutoff[1]
        self._survey = kx, ky
        mass = self.density(kx, ky) * cutoff.prod() * (2 / side) ** 2
        self.variance = float(mass.sum())
        decay = correlation.decay(kx, ky)
        reaches = []
        for index, lag in enumerate(lags):
            # Long events need not be surveyed at every step: the reach changes slowly.
            if index < 8 or index % (1 + index // 8) == 0 or lag == lags[-1]:
                lagged = mass * correlation.persistence(decay, lag)
                if index and lagged.sum() < error:
                    break
                reach = self._reach(lagged, error if index else error / 2)
            reaches.append(reach)
        self._lags = lags[: len(reaches)].astype(float)
        """The lags at which the band's correlation matters."""
        self._reaches = np.array(reaches).T.copy()
        """How far it does at each of them: in x, and in y."""

    def density(self, kx: Array, ky: Array) -> Array:
        share = 1.0 if self._top else _taper(kx, ky, self.cutoff)
        below = 0.0 if self._lowest else _taper(kx, ky, self.cutoff / _BAND_RATIO)
        return self._correlation.spectrum(kx, ky) * (share - below)

    def covariance(self, east: Array, north: Array) -> Array:
        """At lag 0, with shape (north, east)."""
        kx, ky = self._survey
        mass = self.density(kx, ky)
        left, right = np.exp(1j * np.outer(north, ky)), np.exp(1j * np.outer(kx, east))
        return (left @ mass @ right).real * self.variance / mass.sum()

    def layouts(self, extent: Array, velocities: Array) -> tuple[Array, Array]:
        """For events with `velocities` (event, axis): the numbers of modes in x and y, and the
        velocities to give this band."""
        counts, drift = np.empty(velocities.shape, np.intp), np.empty(velocities.shape)
        band_layouts(velocities, extent, self.cutoff, self._lags, self._reaches, counts, drift)
        return counts, drift

    def modes(self, counts: tuple[int, int], x: Array, y: Array, times: TimeFactors) -> Modes:
        """Modes at odd multiples of half a spacing, so that none is at zero or its own mirror."""
        kx, ky = (
            (np.arange(n) + 0.5) * top / n for n, top in zip(counts, self.cutoff, strict=True)
        )
        signed = np.stack([ky, -ky])[:, :, None]
        mass = self.density(kx, signed).clip(min=0)
        along_x, along_y = np.outer(kx, x), np.outer(ky, y)
        return Modes(
            kx=kx,
            ky=ky,
            amplitude=np.sqrt(mass * self.variance / mass.sum()).astype(np.float32),
            level=times.level(self._correlation.decay(kx, signed)),
            place=np.arange(mass[0].size, dtype=np.uint64).reshape(mass[0].shape),
            x_basis=np.stack([np.cos(along_x), np.sin(along_x)], dtype=np.float32),
            y_basis=np.stack([np.cos(along_y), np.sin(along_y)], dtype=np.float32),
        )

    def _reach(self, mass: Array, error: float) -> list[float]:
        matters = np.abs(fft.rfft2(mass.astype(np.float32))) > error
        row, column = np.nonzero(matters)
        cells = [column.max(initial=0), np.minimum(row, len(mass) - row).max(initial=0)]
        return ((np.array(cells) + 1) * np.pi / self.cutoff).tolist()


class LatticeField:
    """The part of the field with wavenumbers within `cutoff`, at all pairs of `x` and `y`,
    which are evenly spaced, in km."""

    def __init__(
        self, correlation: CoxIsham, cutoff: Array, x: Array, y: Array, lags: Array
    ) -> None:
        in_ranges = (cutoff / np.sqrt(np.diag(np.linalg.inv(correlation.ranges)))).max()
        count = 1 + int(max(np.log(in_ranges / _LOWEST_CUTOFF) / np.log(_BAND_RATIO), 0))
        self.bands = [
            Band(
                correlation,
                cutoff / _BAND_RATIO**i,
                lags,
                i == count - 1,
                i == 0,
                _WRAP_ERROR / count,
            )
            for i in range(count)
        ]
        self.variance = sum(band.variance for band in self.bands)
        self.times = TimeFactors(correlation, lags)
        self.east, self.north = (axis[axis.size // 2 :] - axis.mean() for axis in (x, y))
        """The north-east quarter's distances from the centre."""
        self.lags = lags.astype(float)
        self.summer = Summer(self.times, self.lags)
        self.extent = np.array([np.ptp(x), np.ptp(y)], dtype=float)
        self.centre = np.array([x.mean(), y.mean()])
        self._shapes = _shared_shapes(self.east, cutoff[0])
        self._cache: dict[tuple[int, int, int], Modes] = {}
        self.most_steps = lags.size * (_NODES_AT_ONCE // (lags.size * y.size * x.size) + 1)
        """How many `terms` gives at a time."""
        self._shape = y.size, x.size

    def plan(self, velocity: Array) -> list[tuple[Modes, Array]]:
        """Each band's modes and velocity for one event."""
        layouts = [band.layouts(self.extent, velocity[None]) for band in self.bands]
        return [(self._modes(i, *own[0]), drift[0]) for i, (own, drift) in enumerate(layouts)]

    def terms(self, keys: Array, velocities: Array, singly: bool = False) -> Iterator[Terms]:
        """Those of a few events at a time, from each one's two random 64-bit words and velocity."""
        if (shapes := self._shapes) is None:
            for event, velocity in enumerate(velocities):
                yield self._own_terms(keys[event : event + 1], velocity)
            return
        count, north, steps = shapes.shape[1], self.north.size, self.lags.size
        size = 1 if singly else self.most_steps // steps
        layouts = [band.layouts(self.extent, velocities) for band in self.bands]
        for first in range(0, len(keys), size):
            left = self.summer.zeros(min(size, len(keys) - first), 4, count, north)
            for band, (counts, drift) in enumerate(layouts):
                alike: dict[tuple[int, int], list[int]] = {}
                for event, (mx, my) in enumerate(counts[first : first + size].tolist()):
                    alike.setdefault((mx, my), []).append(event)
                for own, events in alike.items():
                    at, modes = np.array(events), self._modes(band, *own)
                    self.summer.add(keys[first:], drift[first:], at, band, modes, at, left)
            left = left.reshape(-1, 2, 2, *left.shape[3:])[..., :count, :north]
            yield left.transpose(1, 0, 2, 4, 3), shapes

    def draw(self, terms: Terms, extra: Terms | None = None) -> Array:
        """The field of some `terms`, with shape (step, y, x). `extra` holds more waves."""
        left, right = terms
        if extra:
            left = np.concatenate([left, extra[0]], axis=-1, dtype=np.float32)
            right = np.concatenate([right, extra[1]], axis=1)
        out = np.empty((left.shape[1], *self._shape), np.float32)
        if right.shape[1] <= _MOST_TILED_TERMS and self.east.size >= WIDTH:
            unfold_in_tiles(left, right, out)
        else:
            sum_and_unfold(np.ascontiguousarray(left), right, out)
        return out

    def _own_terms(self, key: Array, velocity: Array) -> Terms:
        """One event's, with a term for each mode in x of each band."""
        lefts, plan = [], self.plan(velocity)
        for band, (modes, drift) in enumerate(plan):
            found = self.summer.coefficients(key, drift[None], np.zeros(1, np.intp), band, modes)
            found = found[..., : modes.place.size].reshape(-1, 2, 2, *modes.place.shape)
            lefts.append(modes.y_basis.mT @ found.swapaxes(0, 1))
        return np.concatenate(lefts, -1), np.concatenate([x.x_basis for x, _ in plan], 1)

    def _modes(self, band: int, mx: int, my: int) -> Modes:
        modes = self._cache.get((band, mx, my))
        if modes is None:
            if sum(kept.nbytes for kept in self._cache.values()) > _CACHE_BYTES:
                self._cache.clear()
            modes = self.bands[band].modes((mx, my), self.east, self.north, self.times)
            if self._shapes is not None:
                modes = modes.in_blocks(modes.x_basis @ self._shapes.mT)
            self._cache[band, mx, my] = modes
        return modes


def _shared_shapes(east: Array, cutoff: float) -> Array | None:
    """Orthonormal rows, (even or odd, shape, east), that span every wave up to the cutoff; None
    unless they are far fewer than the nodes.

    On a domain shorter than their periods, the waves of all bands are combinations of about half as
    many such shapes (Slepian's), which halves the work of summing them.
    """
    if east.size < 2 or cutoff * (east[1] - east[0]) > _LARGEST_SHARED_RADIANS:
        return None
    angles = np.outer(np.linspace(0, cutoff, int(cutoff * east[-1]) + 32), east)
    _, sizes, shapes = np.linalg.svd([np.cos(angles), np.sin(angles)], full_matrices=False)
    count = (sizes > _SHAPE_ERROR * sizes[:, :1]).sum(axis=1).max()
    return np.ascontiguousarray(shapes[:, :count], np.float32)
