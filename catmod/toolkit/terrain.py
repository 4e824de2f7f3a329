"""Elevation, land and surface roughness, worldwide and offline.

Elevation and land are at 1/12° (about 9 km), from pvlib's map, which Mapzen merged from the open
sources that altitude_licence.txt credits, such as SRTM and EU-DEM. It has 28 m steps and smooths
summits away. Roughness and open water are at 0.05° (about 5 km), from NASA's MODIS land cover of
2019 (MCD12C1 v006; Friedl and Sulla-Menashe 2015), which `tests/toolkit/make_land_cover.py` packs.

Stored models work out their covariates from these maps, so the maps and the table of roughness
lengths are part of the stored format: add better ones beside them, and do not change them.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.record import Array
from catmod.core.data.sites import KM_PER_DEGREE

__all__ = [
    "CELLS_PER_DEGREE",
    "elevation_m",
    "is_built_up",
    "is_land",
    "is_water",
    "neighbourhood",
    "roughness_m",
]

CELLS_PER_DEGREE = 12
_SEA, _METRES_PER_CODE, _LOWEST_M = 255, 28.0, -450.0

_ROUGHNESS_M = np.array(
    [
        0.0002,  # water
        *[1.0] * 5,  # the five kinds of forest
        0.25,  # closed shrubland
        0.1,  # open shrubland
        0.5,  # woody savanna, with 30 to 60% tree cover
        0.25,  # savanna
        0.03,  # grassland
        0.1,  # wetland
        0.1,  # cropland
        1.0,  # urban and built-up land
        0.25,  # a mosaic of cropland and natural vegetation
        0.005,  # snow and ice
        0.005,  # barren land
    ]
)
"""For each IGBP class of land cover, the length of the nearest Davenport class of roughness."""
_WATER, _BUILT_UP = 0, 13
_SAMPLES, _POINTS_AT_ONCE = 96, 1024
_BANDS = 18


class _World:
    """A map that starts at 90°N, 180°W. Its file holds bands of latitude, numbered from the north,
    and each is unpacked when a point first falls in it."""

    def __init__(self, name: str, per_degree: int) -> None:
        self._path, self._per_degree = Path(__file__).with_name(name), per_degree
        self._codes = np.empty((180 * per_degree, 360 * per_degree), np.uint8)
        self._unpacked: set[int] = set()

    def at(self, lon: ArrayLike, lat: ArrayLike) -> Array:
        rows, columns = self._codes.shape
        row = np.floor((90 - np.asarray(lat)) * self._per_degree).astype(int).clip(0, rows - 1)
        column = np.floor((np.asarray(lon) + 180) * self._per_degree).astype(int) % columns
        height = rows // _BANDS
        for band in range(row.min(initial=rows) // height, row.max(initial=0) // height + 1):
            if band not in self._unpacked:
                with np.load(self._path, allow_pickle=False) as file:
                    self._codes[band * height : (band + 1) * height] = file[f"band_{band}"]
                self._unpacked.add(band)
        return self._codes[row, column]


_ALTITUDE, _LAND_COVER = _World("altitude.npz", CELLS_PER_DEGREE), _World("land_cover.npz", 20)


def is_land(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Whether each point is on land. Lakes count as land, and so does the sea close to a coast.

    Args:
        lon: Longitudes in degrees.
        lat: Latitudes in degrees.

    Returns:
        One boolean for each point.
    """
    return _ALTITUDE.at(lon, lat) != _SEA


def elevation_m(lon: ArrayLike, lat: ArrayLike) -> Array:
    """The height of the ground, from the map at 1/12°.

    Args:
        lon: Longitudes in degrees.
        lat: Latitudes in degrees.

    Returns:
        Metres above sea level at each point, and 0 at sea.
    """
    codes = _ALTITUDE.at(lon, lat)
    return np.where(codes == _SEA, 0.0, _LOWEST_M + _METRES_PER_CODE * codes)


def is_water(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Whether the 0.05° pixel that holds each point is mostly sea or lake.

    This follows a coast more closely than `is_land`, but misses narrow islands and spits.

    Args:
        lon: Longitudes in degrees.
        lat: Latitudes in degrees.

    Returns:
        One boolean for each point.
    """
    return _LAND_COVER.at(lon, lat) == _WATER


def is_built_up(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Whether the 0.05° pixel that holds each point is mostly urban and built-up land.

    Args:
        lon: Longitudes in degrees.
        lat: Latitudes in degrees.

    Returns:
        One boolean for each point.
    """
    return _LAND_COVER.at(lon, lat) == _BUILT_UP


def roughness_m(lon: ArrayLike, lat: ArrayLike, radius_km: float = 0.0) -> Array:
    """The aerodynamic roughness length z0 of the surface.

    Args:
        lon: Longitudes in degrees.
        lat: Latitudes in degrees.
        radius_km: Take the geometric mean within this distance. At 0 it is the pixel's own value.

    Returns:
        The length in metres at each point. It is 0.0002 over water, 0.03 over grass, 0.1 over crops
        and 1 over forests and towns.
    """
    if not radius_km:
        return _ROUGHNESS_M[_LAND_COVER.at(lon, lat)]
    return np.exp(neighbourhood(lambda x, y: np.log(roughness_m(x, y)), lon, lat, radius_km))


def neighbourhood(
    field: Callable[[Array, Array], Array],
    lon: ArrayLike,
    lat: ArrayLike,
    radius_km: float,
    *,
    quantile: float | None = None,
    tapered: bool = False,
) -> Array:
    """The mean, or a quantile, of a map within some distance of each point.

    Args:
        field: The map, as a function of arrays of longitude and latitude.
        lon: The points' longitudes, in degrees.
        lat: Their latitudes.
        radius_km: The radius of the disc, which is sampled at 96 places on a spiral.
        quantile: Give this quantile, from 0 to 1, in place of the mean.
        tapered: Let the density of the samples fall as one over the distance, so that every
            kilometre outward counts alike. Otherwise they cover the disc evenly.

    Returns:
        One value for each point, in the map's units.
    """
    lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
    index = np.arange(_SAMPLES) + 0.5
    degrees = radius_km / KM_PER_DEGREE * (index / _SAMPLES) ** (1 if tapered else 0.5)
    offset = degrees * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    x, y, result = lon.reshape(-1, 1), lat.reshape(-1, 1), np.empty(lon.size)
    for start in range(0, lon.size, _POINTS_AT_ONCE):
        rows = slice(start, start + _POINTS_AT_ONCE)
        narrowing = np.maximum(np.cos(np.radians(y[rows])), 0.01)
        values = field(x[rows] + offset.real / narrowing, y[rows] + offset.imag)
        result[rows] = (
            values.mean(axis=1) if quantile is None else np.quantile(values, quantile, axis=1)
        )
    return result.reshape(lon.shape)
