"""Gaussian fields with unit variance and a model's correlation, without its nugget."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg

from catmod import Array, CatmodError, Sites, warn
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, unit_vectors
from catmod.toolkit.random import normals
from catmod_variogram.models import Variogram
from catmod_variogram.neighbours import JITTER, Neighbours

_MOST_DENSE = 2000
_MOST_SCATTERED = 1_000_000
_MOST_SCATTERED_BY_CHOICE = 100_000
_MOST_TORUS_CELLS = 40_000_000
_TORUS_CELLS_PER_SITE = 16
_NEIGHBOURS = 30
_NEGLIGIBLE_CORRELATION = 1e-3
_TOLERATED_STRETCH = 0.1


class Fields(ABC):
    """A source of independent fields at particular points."""

    @abstractmethod
    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        """Fields without end, each a new float32 array with one value a point."""


class DenseFields(Fields):
    """Exact, by the Cholesky factor of the whole correlation matrix."""

    _BATCH = 16

    def __init__(self, variogram: Variogram, points: Array) -> None:
        matrix = correlation_matrix(variogram, points) / (1 + JITTER)
        np.fill_diagonal(matrix, 1)
        self._factor = linalg.cholesky(matrix).astype(np.float32)

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield from normals(rng, (self._BATCH, len(self._factor))) @ self._factor


class ScatteredFields(Fields):
    """By Vecchia's recursion, rescaled so that every variance is 1."""

    def __init__(self, variogram: Variogram, points: Array) -> None:
        from catmod_variogram import kernels

        distinct, place = np.unique(points, axis=0, return_inverse=True)
        # Near points do not screen far ones in a perfectly smooth field.
        neighbours = Neighbours(distinct, _NEIGHBOURS * (2 if variogram.model == "gaussian" else 1))
        self._terms = (neighbours.index, *neighbours.regressions(variogram.correlation, 1.0))
        self._place = np.argsort(neighbours.order)[place.ravel()]
        self._scale = kernels.recursion_variances(*self._terms)[self._place] ** -0.5

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        from catmod_variogram.kernels import recurse

        while True:
            noise = normals(rng, (1, len(self._terms[0]))).astype(float)
            yield (recurse(noise, *self._terms)[0][self._place] * self._scale).astype(np.float32)


class Torus:
    """A periodic lattice that holds a grid, with room for the correlation to die out.

    Its east-west spacing is the grid's at the middle latitude. `stretch` is the largest
    relative error that this makes in a distance.
    """

    def __init__(self, variogram: Variogram, sites: Sites) -> None:
        assert sites.grid is not None and sites.cell is not None
        grid = sites.grid
        self.index = [each - each.min() for each in np.divmod(sites.cell, grid.columns)]
        narrowing = np.cos(np.radians([sites.lat.min(), sites.lat.max()]))
        middle = max(np.cos(np.radians((sites.lat.min() + sites.lat.max()) / 2)), 1e-6)
        self.stretch = float(np.abs(narrowing / middle - 1).max())
        self.spacing_km = KM_PER_DEGREE * np.array([grid.lat_step, grid.lon_step * middle])
        reach = np.ceil(variogram.distance_at(_NEGLIGIBLE_CORRELATION) / self.spacing_km)
        self.sides = np.maximum([each.max() + 1 for each in self.index], reach) + reach
        self.cells = float(self.sides.prod())


class GridFields(Fields):
    """By circulant embedding. One complex FFT gives two fields."""

    def __init__(self, variogram: Variogram, torus: Torus) -> None:
        sides = [fft.next_fast_len(int(side)) for side in torus.sides]
        north, east = (
            np.minimum(np.arange(side), side - np.arange(side)) * spacing
            for side, spacing in zip(sides, torus.spacing_km, strict=True)
        )
        power = fft.fft2(variogram.correlation(np.hypot(north[:, None], east))).real.clip(min=0)
        self._amplitude = np.sqrt(power / power.sum()).astype(np.float32)
        row, column = torus.index
        self._rows = row.max() + 1
        self._place = row * sides[1] + column

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            noise = normals(rng, (*self._amplitude.shape, 2)).view(np.complex64)[..., 0]
            half = fft.fft(noise * self._amplitude, axis=0, overwrite_x=True)[: self._rows]
            pair = fft.fft(half, axis=1, overwrite_x=True).ravel().take(self._place)
            yield pair.real.copy()
            yield pair.imag.copy()


def correlation_matrix(variogram: Variogram, points: Array) -> Array:
    """ρ between all points, by their straight-line distance."""
    from scipy.spatial.distance import pdist, squareform

    matrix = squareform(variogram.correlation(pdist(points)))
    np.fill_diagonal(matrix, 1)
    return matrix


def at_points(variogram: Variogram, points: Array) -> Fields:
    """Fields at Cartesian points with shape (point, 3)."""
    if len(points) > _MOST_SCATTERED:
        raise CatmodError(
            f"Dependence 'variogram' cannot simulate a range of {variogram.range:g} km at these "
            f"{len(points):,} sites; the limit is {_MOST_SCATTERED:,}. Use a coarser grid."
        )
    return (DenseFields if len(points) <= _MOST_DENSE else ScatteredFields)(variogram, points)


def at_sites(variogram: Variogram, sites: Sites) -> Fields:
    """Fields at sites, by the method that suits them. The range is in km."""
    if sites.grid is not None and len(sites) > _MOST_DENSE:
        torus = Torus(variogram, sites)
        faithful = torus.stretch <= _TOLERATED_STRETCH
        suits = faithful and torus.cells <= _TORUS_CELLS_PER_SITE * len(sites)
        if (suits or len(sites) > _MOST_SCATTERED_BY_CHOICE) and torus.cells <= _MOST_TORUS_CELLS:
            if not faithful:
                warn(
                    f"The grid spans so many latitudes that east-west correlation lengths are off "
                    f"by up to {torus.stretch:.0%} at its edges. A grid of up to "
                    f"{_MOST_SCATTERED_BY_CHOICE:,} cells is simulated on the sphere instead."
                )
            return GridFields(variogram, torus)
    return at_points(variogram, EARTH_RADIUS_KM * unit_vectors(sites.lon, sites.lat))
