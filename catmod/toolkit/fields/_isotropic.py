"""Gaussian fields with unit variance whose correlation depends on distance alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, warn
from catmod.core.interfaces.dependence import EventSampler, FieldSampler
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.fields._vecchia import JITTER, Vecchia
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, unit_vectors
from catmod.toolkit.random import normals

Correlation: TypeAlias = Callable[[Array], Array]

_MOST_DENSE = 2000
_MOST_SCATTERED = 1_000_000
_MOST_SCATTERED_BY_CHOICE = 100_000
_MOST_TORUS_CELLS = 40_000_000
_TORUS_CELLS_PER_SITE = 16
_NEGLIGIBLE_CORRELATION = 1e-3
_TOLERATED_STRETCH = 0.1


def _normals_at(rng: np.random.Generator, index: Array) -> Array:
    """Some of an endless row of standard normals, which is the same whichever are asked for."""
    from catmod.toolkit._box_muller import picked

    return picked(index, *rng.bit_generator.random_raw(2))


class Fields(ABC):
    """A source of independent fields at particular points."""

    @abstractmethod
    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        """Fields from `rng` without end, each a new float32 array with one value a point."""

    def at(self, rng: np.random.Generator, index: Array) -> Array:
        """Draw one field at some of the points, which may be quicker than at all.

        Args:
            rng: The generator to draw from. It gives the same field whichever points are asked for.
            index: The indices of the points.

        Returns:
            A new float32 array, with the value at each of them.
        """
        return next(self.stream(rng)).take(index)


class DenseFields(Fields):
    """Exact, by the Cholesky factor of the whole correlation matrix."""

    _BATCH = 16

    def __init__(self, correlation: Correlation, points: Array) -> None:
        matrix = correlation_matrix(correlation, points) / (1 + JITTER)
        np.fill_diagonal(matrix, 1)
        self._factor = scipy.linalg.cholesky(matrix).astype(np.float32)

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield from normals(rng, (self._BATCH, len(self._factor))) @ self._factor

    def at(self, rng: np.random.Generator, index: Array) -> Array:
        return self._factor.T[index] @ normals(rng, len(self._factor))


class ScatteredFields(Fields):
    """By Vecchia's recursion, rescaled so that every variance is 1."""

    def __init__(self, correlation: Correlation, points: Array, count: int) -> None:
        from scipy.spatial import KDTree

        from catmod.toolkit.fields._vecchia_kernels import depth_first, recursion_variances

        distinct, place = np.unique(points, axis=0, return_inverse=True)
        neighbours = Vecchia(distinct, count)
        weights, spread = neighbours.regressions(correlation, 1.0)
        nearby = KDTree(distinct[neighbours.order]).indices
        # Near points are held together, for the cache. Each draws its noise by its former number.
        self._former = former = depth_first(nearby, neighbours.index)
        number = np.argsort(former)
        index = number.astype(np.int32)[neighbours.index[former]]
        self._terms = index, weights[former], spread[former]
        self._scale = recursion_variances(number[nearby], *self._terms) ** -0.5
        self._place = number[np.argsort(neighbours.order)[place.ravel()]]

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield self._draw(rng, np.arange(self._scale.size), self._place)

    def at(self, rng: np.random.Generator, index: Array) -> Array:
        from catmod.toolkit.fields._vecchia_kernels import mark_ancestors

        wanted, needed = self._place.take(index), np.zeros(self._scale.size, bool)
        needed[wanted] = True
        mark_ancestors(self._terms[0], needed)
        return self._draw(rng, np.flatnonzero(needed), wanted)

    def _draw(self, rng: np.random.Generator, needed: Array, wanted: Array) -> Array:
        from catmod.toolkit.fields._vecchia_kernels import recurse

        field = recurse(_normals_at(rng, self._former.take(needed)), needed, *self._terms)
        return (field.take(wanted) * self._scale.take(wanted)).astype(np.float32)


class Torus:
    """A periodic lattice that holds a grid, with room for the correlation to die out.

    Its east-west spacing is the grid's at the middle latitude. `stretch` is the largest
    relative error that this makes in a distance.
    """

    def __init__(self, sites: Sites, reach_km: float) -> None:
        assert sites.grid is not None and sites.cell is not None
        grid = sites.grid
        self.index = [each - each.min() for each in np.divmod(sites.cell, grid.columns)]
        narrowing = np.cos(np.radians([sites.lat.min(), sites.lat.max()]))
        middle = max(np.cos(np.radians((sites.lat.min() + sites.lat.max()) / 2)), 1e-6)
        self.stretch = float(np.abs(narrowing / middle - 1).max())
        self.spacing_km = KM_PER_DEGREE * np.array([grid.lat_step, grid.lon_step * middle])
        reach = np.ceil(reach_km / self.spacing_km)
        self.sides = np.maximum([each.max() + 1 for each in self.index], reach) + reach
        self.cells = float(self.sides.prod())


class GridFields(Fields):
    """By circulant embedding, with a real FFT along only those rows that are wanted."""

    def __init__(self, correlation: Correlation, torus: Torus) -> None:
        sides = [scipy.fft.next_fast_len(int(side), real=True) for side in torus.sides]
        north, east = (
            np.minimum(np.arange(side), side - np.arange(side)) * spacing
            for side, spacing in zip(sides, torus.spacing_km, strict=True)
        )
        power = scipy.fft.fft2(correlation(np.hypot(north[:, None], east))).real.clip(min=0)
        # A column stands for its mirror image too, if it is not its own, and is counted twice.
        mirrored = 2 * np.arange(sides[1] // 2 + 1) % sides[1] != 0
        share = power[:, : mirrored.size] / power.sum() / np.where(mirrored, 2, 1)
        self._amplitude = np.sqrt(share).repeat(2, axis=1).astype(np.float32)
        self._width, self._place = sides[1], torus.index[0] * sides[1] + torus.index[1]

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield self._draw(rng, self._place)

    def at(self, rng: np.random.Generator, index: Array) -> Array:
        return self._draw(rng, self._place.take(index))

    def _draw(self, rng: np.random.Generator, place: Array) -> Array:
        waves, width = normals(rng, self._amplitude.shape), self._width
        waves *= self._amplitude
        first, last = place.min() // width, place.max() // width
        half = scipy.fft.fft(waves.view(np.complex64), axis=0, overwrite_x=True)[first : last + 1]
        rows = scipy.fft.irfft(half, width, norm="forward", overwrite_x=True)
        return rows.take(place - first * width)


def correlation_matrix(correlation: Correlation, points: Array) -> Array:
    """The correlation between all pairs of points, by straight-line distance.

    Args:
        correlation: A function of an array of distances, in the units of the points.
        points: Coordinates with shape (point, axis).

    Returns:
        A matrix with shape (point, point).
    """
    from scipy.spatial.distance import pdist, squareform

    matrix = squareform(correlation(pdist(points)))
    np.fill_diagonal(matrix, 1)
    return matrix


def isotropic_fields(
    correlation: Correlation,
    places: Sites | Array,
    *,
    reach_km: float | None = None,
    neighbours: int = 30,
) -> Fields:
    """Independent Gaussian fields of mean 0 and variance 1, by the method that suits the places.

    Up to 2,000 places the fields are exact. Beyond that, grids use circulant embedding, and other
    places use Vecchia's approximation.

    Args:
        correlation: A function of an array of distances in km. It must be 1 at 0, and positive
            definite.
        places: Sites, or Cartesian points in km with shape (point, 3).
        reach_km: The margin around a grid in circulant embedding. By default it is the distance
            beyond which the correlation is under 0.001.
        neighbours: How many points Vecchia's approximation conditions on. A very smooth field needs
            about 60.

    Returns:
        A source of fields, whose `stream` draws them.

    Example:
        ```python
        fields = isotropic_fields(lambda km: np.exp(-km / 200), sites)
        one = next(fields.stream(np.random.default_rng(1)))  # one value for each site
        ```
    """
    if isinstance(places, Sites):
        if places.grid is not None and len(places) > _MOST_DENSE:
            torus = Torus(places, reach_km or _reach_km(correlation))
            faithful = torus.stretch <= _TOLERATED_STRETCH
            suits = faithful and torus.cells <= _TORUS_CELLS_PER_SITE * len(places)
            many = len(places) > _MOST_SCATTERED_BY_CHOICE
            if (suits or many) and torus.cells <= _MOST_TORUS_CELLS:
                if not faithful:
                    warn(
                        "The grid spans so many latitudes that east-west correlation lengths are "
                        f"off by up to {torus.stretch:.0%} at its edges. A grid of up to "
                        f"{_MOST_SCATTERED_BY_CHOICE:,} cells is simulated on the sphere instead."
                    )
                return GridFields(correlation, torus)
        places = EARTH_RADIUS_KM * unit_vectors(places.lon, places.lat)
    if len(places) > _MOST_SCATTERED:
        raise CatmodError(
            f"[dependence]: so long a correlation range cannot be simulated at these "
            f"{len(places):,} sites; the limit is {_MOST_SCATTERED:,}. Use a coarser grid."
        )
    if len(places) <= _MOST_DENSE:
        return DenseFields(correlation, places)
    return ScatteredFields(correlation, places, neighbours)


def _reach_km(correlation: Correlation) -> float:
    distance = np.geomspace(1e-3, 2 * EARTH_RADIUS_KM, 1000)
    return distance[np.abs(correlation(distance)) > _NEGLIGIBLE_CORRELATION].max(initial=1e-3)


class GaussianSampler(FieldSampler):
    """A dependence's whole sampler, for one variable, made from `isotropic_fields`.

    Events are independent of each other.

    Args:
        source: The fields in space.
        nugget: The share of the variance that is independent from site to site.
        lag_correlation: The correlation from one step of an event to the next, in a first-order
            autoregression.
    """

    latent = StandardNormal()

    def __init__(self, source: Fields, nugget: float = 0.0, lag_correlation: float = 0.0) -> None:
        self._source, self._nugget, self._carry = source, nugget, lag_correlation

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        # The nugget has a stream of its own, so that changing it leaves the rest as it was.
        white = np.random.default_rng(rng.integers(2**63, size=2))
        stream = self._source.stream(rng)
        for window in windows:
            field = np.stack([next(stream) for _ in window])
            if self._nugget:
                field *= (1 - self._nugget) ** 0.5
                field += self._nugget**0.5 * normals(white, field.shape)
            for step in range(1, len(window)):
                field[step] *= (1 - self._carry**2) ** 0.5
                field[step] += self._carry * field[step - 1]
            yield field[None]

    def by_event(self) -> EventSampler | None:
        """`at`, unless a subclass draws its years in another way."""
        return self.at if type(self).draw is GaussianSampler.draw else None

    def at(self, rng: np.random.Generator, site: Array) -> Array:
        """Draw an event of one step at some of the sites, which may be quicker than at all.

        Args:
            rng: The event's own generator. It gives the same field whichever sites are asked for.
            site: The indices of one or more sites.

        Returns:
            A float32 array, with the latent value at each of them.
        """
        field = self._source.at(rng, site)
        if self._nugget:
            field *= (1 - self._nugget) ** 0.5
            field += self._nugget**0.5 * _normals_at(rng, site)
        return field
