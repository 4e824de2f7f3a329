"""The area that sites cover: their spacing, and whether they are at sea."""

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.geometry import KM_PER_DEGREE, unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest
from catmod.toolkit.terrain import is_land

_LONE_REACH_KM = 25.0


def at_sea(sites: Sites) -> bool:
    """Whether most of the sites are at sea on the terrain map."""
    return bool(is_land(sites.lon, sites.lat).mean() < 0.5)


def spacing_km(sites: Sites) -> float:
    """The side of a grid's cell at the equator, or the usual distance to the nearest site."""
    if sites.grid is not None:
        return float(KM_PER_DEGREE * np.sqrt(sites.grid.lon_step * sites.grid.lat_step))
    points = np.unique(unit_vectors(sites.lon, sites.lat), axis=0)
    return median_spacing_km(points) or _LONE_REACH_KM


def covered(sites: Sites, lon: Array, lat: Array) -> Array:
    """Whether each point is in one of the sites' cells, or within two spacings of a station."""
    if sites.grid is None or sites.cell is None:
        return nearest(sites, lon, lat)[1] <= 2 * spacing_km(sites)
    # A point on the line between two cells belongs to both.
    nudges = [(east, north) for east in (-1e-6, 1e-6) for north in (-1e-6, 1e-6)]
    cells = [sites.grid.cell_at(lon + east, lat + north) for east, north in nudges]
    return np.logical_or.reduce(np.isin(cells, sites.cell))


def spread_out(sites: Sites, count: int) -> Array:
    """Up to `count` sites: the middle one, and then each as far as can be from those before."""
    points = unit_vectors(sites.lon, sites.lat)
    distance, picked = -np.linalg.norm(points - points.mean(axis=0), axis=1), []
    for _ in range(min(count, len(sites))):
        picked.append(distance.argmax())
        to_new = np.linalg.norm(points - points[picked[-1]], axis=1)
        distance = to_new if len(picked) == 1 else np.minimum(distance, to_new)
    return np.array(picked, dtype=int)
