"""Distances on the Earth, and a flat map on which a lon/lat grid stays a lattice."""

from importlib import import_module
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from catmod.data.record import Array, Record
from catmod.data.sites import EARTH_RADIUS_KM, KM_PER_DEGREE, Sites, wrap_longitude

__all__ = [
    "EARTH_RADIUS_KM",
    "KM_PER_DEGREE",
    "Projection",
    "arc_km",
    "east_north",
    "great_circle_km",
    "in_polygon",
    "lon_lat",
    "median_spacing_km",  # noqa: F822
    "nearest",  # noqa: F822
    "nearest_edge",
    "unit_vectors",
    "wrap_longitude",
]


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Positions on the unit sphere, with x, y and z on a new last axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def lon_lat(vectors: Array) -> tuple[Array, Array]:
    """The inverse of `unit_vectors`, in degrees. The vectors may have any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def east_north(lon: ArrayLike, lat: ArrayLike) -> Array:
    """The unit vectors that point east and north at positions, with shape (..., 2, 3)."""
    lon, lat = np.broadcast_arrays(lon, lat)
    return np.stack([unit_vectors(lon + 90, 0), unit_vectors(lon, lat + 90)], axis=-2)


def arc_km(chord: Array) -> Array:
    """The distance along the Earth's surface for a chord between `unit_vectors`."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def great_circle_km(lon1: ArrayLike, lat1: ArrayLike, lon2: ArrayLike, lat2: ArrayLike) -> Array:
    """The distance along the Earth's surface. The arguments broadcast."""
    return arc_km(np.linalg.norm(unit_vectors(lon1, lat1) - unit_vectors(lon2, lat2), axis=-1))


def nearest_edge(points: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The index of the segment nearest to each point of a plane, and the share of the way along."""
    least = np.full(len(points), np.inf)
    chosen, share = np.zeros(len(points), int), np.zeros(len(points))
    for index, (start, edge) in enumerate(zip(starts, ends - starts, strict=True)):
        along = ((points - start) @ edge / max(edge @ edge, 1e-300)).clip(0, 1)
        distance = np.hypot(*(points - (start + along[:, None] * edge)).T)
        closer = distance < least
        least[closer], chosen[closer], share[closer] = distance[closer], index, along[closer]
    return chosen, share


def __getattr__(name: str) -> Any:
    """Two functions of `neighbours` are public here too."""
    if name not in ("nearest", "median_spacing_km"):
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module("catmod.toolkit.neighbours"), name)


def in_polygon(corners: ArrayLike, lon: Array, lat: Array) -> Array:
    """Whether each point lies within corners given as [lon, lat], across the date line too."""
    from matplotlib.path import Path

    x, y = np.transpose(corners)
    x = np.unwrap(x, period=360)
    middle = (x.min() + x.max()) / 2
    outline = Path(np.column_stack([x - middle, y]))
    return outline.contains_points(np.column_stack([wrap_longitude(lon - middle), lat]))


class Projection(Record):
    """An equirectangular map in kilometres east and north of a centre.

    North-south distances are true. East-west ones are true at the centre's latitude, and are
    stretched by cos(centre) / cos(latitude) elsewhere: about 10% at 4° from a centre at 51°.
    """

    lon: float
    lat: float

    @classmethod
    def around(cls, sites: Sites) -> Self:
        """Centred on the sites' extent, across the date line too."""
        angle = np.radians(sites.lon)
        mean = np.degrees(np.arctan2(np.sin(angle).mean(), np.cos(angle).mean()))
        east = wrap_longitude(sites.lon - mean)
        return cls(
            lon=float(wrap_longitude(mean + (east.min() + east.max()) / 2)),
            lat=float(sites.lat.min() + sites.lat.max()) / 2,
        )

    @property
    def km_per_degree(self) -> Array:
        """The length of a degree of longitude and of latitude."""
        return KM_PER_DEGREE * np.array([np.cos(np.radians(self.lat)), 1.0])

    def km(self, lon: ArrayLike, lat: ArrayLike) -> Array:
        """Positions, with east and north on a new last axis."""
        east, north = wrap_longitude(np.asarray(lon) - self.lon), np.asarray(lat) - self.lat
        return np.stack(np.broadcast_arrays(east, north), axis=-1) * self.km_per_degree
