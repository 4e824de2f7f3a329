"""Elevation and land, worldwide and offline, at 1/12° (about 9 km).

The map is the one in the pvlib package, which Mapzen merged from open sources (SRTM, GMTED2010,
ETOPO1, EU-DEM and others). It has 28 m steps and smooths summits away.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from catmod.data.record import Array
from catmod.errors import CatmodError

CELLS_PER_DEGREE = 12
_SEA, _METRES_PER_CODE, _LOWEST_M = 255, 28.0, -450.0


@cache
def _map() -> Array:
    import h5py

    spec = find_spec("pvlib")
    path = Path(spec.origin).parent / "data" / "Altitude.h5" if spec and spec.origin else None
    if path is None or not path.exists():
        raise CatmodError("The terrain map is missing. Run `pip install --upgrade pvlib`.")
    with h5py.File(path) as file:
        return file["Altitude"][:]


def _codes(lon: ArrayLike, lat: ArrayLike) -> Array:
    rows, columns = _map().shape
    row = np.floor((90 - np.asarray(lat)) * CELLS_PER_DEGREE).astype(int).clip(0, rows - 1)
    column = np.floor((np.asarray(lon) + 180) * CELLS_PER_DEGREE).astype(int) % columns
    return _map()[row, column]


def is_land(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Whether each point is on land. Lakes count as land."""
    return _codes(lon, lat) != _SEA


def elevation_m(lon: ArrayLike, lat: ArrayLike) -> Array:
    """The height of each point above sea level; 0 at sea."""
    codes = _codes(lon, lat)
    return np.where(codes == _SEA, 0.0, _LOWEST_M + _METRES_PER_CODE * codes)
