"""Distances on the Earth, and a flat map on which a lon/lat grid stays a lattice."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from catmod.data.record import Array, Record
from catmod.data.sites import EARTH_RADIUS_KM, KM_PER_DEGREE, Sites, wrap_longitude

__all__ = [
    "EARTH_RADIUS_KM",
    "KM_PER_DEGREE",
    "Projection",
    "east_north",
    "great_circle_km",
    "lon_lat",
    "median_spacing_km",
    "nearest",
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


def _arc_km(chord: Array) -> Array:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def great_circle_km(lon1: ArrayLike, lat1: ArrayLike, lon2: ArrayLike, lat2: ArrayLike) -> Array:
    """The distance along the Earth's surface. The arguments broadcast."""
    return _arc_km(np.linalg.norm(unit_vectors(lon1, lat1) - unit_vectors(lon2, lat2), axis=-1))


def nearest(sites: Sites, lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array]:
    """The index of the site nearest to each point, and the distance to it in km."""
    from scipy.spatial import KDTree

    chord, index = KDTree(unit_vectors(sites.lon, sites.lat)).query(unit_vectors(lon, lat))
    return index, _arc_km(chord)


def median_spacing_km(points: Array) -> float:
    """The median chord from each of some `unit_vectors` to its nearest other; 0 for one point."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 0.0
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]) * EARTH_RADIUS_KM)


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
