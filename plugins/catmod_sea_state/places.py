"""Where sites are: their spacing, whether they are at sea, and values between them."""

import numpy as np
from scipy import sparse

from catmod import Array, Grid, Sites
from catmod.toolkit.geometry import KM_PER_DEGREE, median_spacing_km, nearest, unit_vectors
from catmod.toolkit.terrain import is_land

_NEIGHBOURS = 4
_LONE_REACH_KM = 25.0


def at_sea(sites: Sites) -> bool:
    """Whether most of the sites are at sea on the terrain map."""
    return bool(is_land(sites.lon, sites.lat).mean() < 0.5)


def spacing_km(sites: Sites) -> float:
    """The side of a grid's cell at the equator, or the usual distance to the nearest site."""
    if sites.grid is not None:
        return float(KM_PER_DEGREE * np.sqrt(sites.grid.lon_step * sites.grid.lat_step))
    points = np.unique(unit_vectors(sites.lon, sites.lat), axis=0)
    if len(points) < 2:
        return _LONE_REACH_KM
    return median_spacing_km(points)


def covered(sites: Sites, lon: Array, lat: Array) -> Array:
    """Whether each point is in one of the sites' cells, or within two spacings of a station."""
    if sites.grid is None or sites.cell is None:
        return nearest(sites, lon, lat)[1] <= 2 * spacing_km(sites)
    # A point on the line between two cells belongs to both.
    nudges = [(east, north) for east in (-1e-6, 1e-6) for north in (-1e-6, 1e-6)]
    cells = [sites.grid.cell_at(lon + east, lat + north) for east, north in nudges]
    return np.logical_or.reduce(np.isin(cells, sites.cell))


def interpolator(sites: Sites, lon: Array, lat: Array) -> sparse.csr_array:
    """Weights with shape (point, site) that sum to one for each point.

    They are bilinear among a grid's sea cells, and otherwise by inverse squared distance.
    """
    from scipy.spatial import KDTree

    ranks = list(range(1, min(_NEIGHBOURS, len(sites)) + 1))
    chord, site = KDTree(unit_vectors(sites.lon, sites.lat)).query(unit_vectors(lon, lat), ranks)
    weight = np.maximum(chord, 1e-12) ** -2
    if sites.grid is not None and sites.cell is not None and len(ranks) == _NEIGHBOURS:
        corner, bilinear = _bilinear(sites.grid, sites.cell, lon, lat)
        usable = bilinear.sum(axis=1, keepdims=True) > 1e-6
        site, weight = np.where(usable, corner, site), np.where(usable, bilinear, weight)
    weight = np.where(weight > 1e-9 * weight.max(axis=1, keepdims=True), weight, 0)
    weight /= weight.sum(axis=1, keepdims=True)
    starts = len(ranks) * np.arange(lon.size + 1)
    weights = sparse.csr_array((weight.ravel(), site.ravel(), starts), (lon.size, len(sites)))
    weights.eliminate_zeros()
    return weights


def _bilinear(grid: Grid, cells: Array, lon: Array, lat: Array) -> tuple[Array, Array]:
    """The sites at the four corners around each point, and their weights; 0 where none is."""
    east = ((lon - grid.west + grid.lon_step) % 360) / grid.lon_step % 1
    north = (lat - grid.south) / grid.lat_step % 1
    right, up = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
    across, along = right - east[:, None], up - north[:, None]
    cell = grid.cell_at(lon[:, None] + across * grid.lon_step, lat[:, None] + along * grid.lat_step)
    by_cell = np.argsort(cells)
    site = by_cell[np.searchsorted(cells, cell, sorter=by_cell).clip(max=cells.size - 1)]
    return site, (1 - np.abs(across)) * (1 - np.abs(along)) * (cells[site] == cell)
