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

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from catmod.data.record import Array
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.fields._kernels import drifting_modes, sum_and_unfold
from catmod.toolkit.random import normals

_WRAP_ERROR = 0.005  # the correlation that a repeat may leak into the domain, over all bands
_BAND_RATIO = 4.0
_LOWEST_CUTOFF = 3.0  # in reciprocal ranges
_SURVEY = 512  # wavenumbers a side, for measuring a band's variance and reach
_LADDER = 1.12  # mode counts are rounded up to powers of this, so that layouts can be reused
_CACHE_BYTES = 60e6
_DECAY_RANGE = (1e-4, 1e3)  # outside it, a wave is as good as frozen or as independent

Pair = tuple[float, float]


class TimeFactors:
    """Cholesky factors of a wave's step-by-step correlation, on a fine ladder of decay rates."""

    def __init__(self, correlation: CoxIsham, lags: Array) -> None:
        span, step = (lags[-1], lags[1]) if lags.size > 1 else (1.0, 1.0)
        self._least = _DECAY_RANGE[0] / span**2
        self._spacing = 0.05 if lags.size <= 100 else 0.25
        count = int(np.log(_DECAY_RANGE[1] / step**2 / self._least) / self._spacing) + 1
        self.factors = np.empty((count, lags.size, lags.size), np.float32)
        for index in range(count):
            decay = self._least * np.exp(index * self._spacing)
            matrix = correlation.persistence(decay, lags[:, None] - lags)
            self.factors[index] = np.linalg.cholesky(matrix + 1e-8 * np.eye(lags.size))
        self.factors[np.abs(self.factors) < 1e-12] = 0  # subnormal products are slow

    def level(self, decay: Array) -> Array:
        place = np.log(np.maximum(decay, self._least) / self._least) / self._spacing
        return np.minimum(np.rint(place), len(self.factors) - 1).astype(np.uint16)


@dataclass(frozen=True, eq=False)
class Modes:
    """One band's waves for one period. Index 0 of the arrays is (kx, ky), and 1 is (kx, -ky)."""

    kx: Array
    ky: Array
    amplitude: Array
    level: Array
    x_basis: Array
    y_basis: Array

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())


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
        ticks = (np.arange(_SURVEY) + 0.5) * 2 / _SURVEY - 1
        kx, ky = ticks * cutoff[0], ticks[:, None] * cutoff[1]
        self._survey = kx, ky
        mass = self.density(kx, ky) * cutoff.prod() * (2 / _SURVEY) ** 2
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
        self._lags = lags[: len(reaches)].tolist()
        """The lags at which the band's correlation matters."""
        self._reaches = list(zip(*reaches, strict=True))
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

    def layout(self, extent: Pair, velocity: Pair) -> tuple[tuple[int, int], Pair]:
        """The numbers of modes in x and y for an event, and the velocity to give this band.

        Once a step's drift clears the domain and the band's reach, any faster drift has the
        same correlation (none), so the slowest such stands in for it and keeps the period short.
        """
        lags, reaches = self._lags, self._reaches
        if len(lags) == 1:
            velocity = (0.0, 0.0)
        else:
            east, north = ((extent[i] + max(reaches[i][1:])) / lags[1] for i in (0, 1))
            if abs(velocity[0]) > east:
                velocity = (east, 0.0)
            elif abs(velocity[1]) > north:
                velocity = (0.0, north)

        def count(axis: int) -> int:
            speed = abs(velocity[axis])
            beyond = max(speed * lag + far for lag, far in zip(lags, reaches[axis], strict=True))
            least = max((extent[axis] + beyond) * self.cutoff[axis] / (2 * math.pi), 4)
            return math.ceil(_LADDER ** math.ceil(math.log(least, _LADDER)))

        return (count(0), count(1)), velocity

    def modes(self, counts: tuple[int, int], x: Array, y: Array, times: TimeFactors) -> Modes:
        """Modes at odd multiples of half a spacing, so that none is at zero or its own mirror."""
        kx, ky = (
            (np.arange(n) + 0.5) * top / n for n, top in zip(counts, self.cutoff, strict=True)
        )
        signed = np.stack([ky, -ky])[:, :, None]
        mass = self.density(kx, signed).clip(min=0)
        along_x, along_y = np.outer(kx, x), np.outer(y, ky)
        return Modes(
            kx=kx,
            ky=ky,
            amplitude=np.sqrt(mass * self.variance / mass.sum()).astype(np.float32),
            level=times.level(self._correlation.decay(kx, signed)),
            x_basis=np.stack([np.cos(along_x), np.sin(along_x)], dtype=np.float32),
            y_basis=np.stack([np.cos(along_y), np.sin(along_y)], dtype=np.float32),
        )

    def _reach(self, mass: Array, error: float) -> list[float]:
        matters = np.abs(fft.rfft2(mass.astype(np.float32))) > error
        row, column = np.nonzero(matters)
        cells = [column.max(initial=0), np.minimum(row, _SURVEY - row).max(initial=0)]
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
        self._lags = lags
        self._extent = float(np.ptp(x)), float(np.ptp(y))
        self._cache: dict[tuple[int, int, int], Modes] = {}
        self._out = np.empty((lags.size, y.size, x.size), np.float32)

    def plan(self, velocity: Array) -> list[tuple[Modes, Pair]]:
        """Each band's modes and velocity for one event."""
        plan = []
        for index, band in enumerate(self.bands):
            counts, drift = band.layout(self._extent, tuple(velocity.tolist()))
            modes = self._cache.get((index, *counts))
            if modes is None:
                if sum(kept.nbytes for kept in self._cache.values()) > _CACHE_BYTES:
                    self._cache.clear()
                modes = self._cache[index, *counts] = band.modes(
                    counts, self.east, self.north, self.times
                )
            plan.append((modes, drift))
        return plan

    def draw(
        self, rng: np.random.Generator, velocity: Array, extra: tuple[Array, Array] | None = None
    ) -> Array:
        """An array with shape (step, y, x). `extra` holds more waves, as the `left` and `right`
        of `sum_and_unfold`."""
        plan = self.plan(velocity)
        rights = [modes.x_basis for modes, _ in plan] + ([extra[1]] if extra else [])
        right = np.concatenate(rights, axis=1)
        left = np.empty((2, self._lags.size, 2, self.north.size, right.shape[1]), np.float32)
        start = 0
        for modes, drift in plan:
            stop = start + modes.kx.size
            coefficients = self._coefficients(rng, modes, drift)
            np.matmul(modes.y_basis, coefficients, out=left[..., start:stop])
            start = stop
        if extra:
            left[..., start:] = extra[0]
        sum_and_unfold(left, right, self._out)
        return self._out

    def _coefficients(self, rng: np.random.Generator, modes: Modes, velocity: Pair) -> Array:
        noise = normals(rng, (*modes.amplitude.shape, 2 * self._lags.size)).view(np.complex64)
        in_time = modes.amplitude, modes.level, self.times.factors
        return drifting_modes(noise, *in_time, modes.kx, modes.ky, velocity, self._lags)
