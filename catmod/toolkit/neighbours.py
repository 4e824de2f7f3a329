"""Nearest neighbours on the Earth, and weights that carry values from some sites to others.

Weights are sparse, with shape (point, site), and sum to one for each point, so `weights @ values`
interpolates. Longitudes and latitudes are in degrees.
"""

from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from catmod.core.data.record import Array
from catmod.core.data.sites import EARTH_RADIUS_KM, Sites
from catmod.toolkit.geometry import Projection, arc_km, nearest_edge, unit_vectors

__all__ = [
    "bilinear_weights",
    "inverse_distance_weights",
    "k_nearest",
    "median_spacing_km",
    "nearest",
    "smooth",
    "spread_out",
    "triangle_weights",
]

_BLOCK_VALUES = 4_000_000


def k_nearest(points: Array, targets: Array, ranks: int | ArrayLike) -> tuple[Array, Array]:
    """Find the points that are nearest to each target, by straight-line distance.

    Args:
        points: The points to search, with coordinates on the last axis, as `unit_vectors` have.
        targets: The points to search from, in the same coordinates.
        ranks: How many neighbours are wanted, or a list of ranks in which 1 is the nearest.

    Returns:
        The distances, in the units of the coordinates, and the indices into `points`. The ranks
        make the last axis of both. A rank beyond the number of points has an infinite distance, and
        that number as its index.
    """
    from scipy.spatial import KDTree

    wanted = np.arange(ranks) + 1 if isinstance(ranks, int) else np.asarray(ranks)
    return KDTree(points).query(targets, k=wanted)


def nearest(sites: Sites, lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array]:
    """Find the site that is nearest to each point.

    Args:
        sites: The sites to search.
        lon: The points' longitudes, in degrees.
        lat: Their latitudes.

    Returns:
        The index of each point's nearest site, and the great-circle distance to it in km.
    """
    chord, index = k_nearest(unit_vectors(sites.lon, sites.lat), unit_vectors(lon, lat), 1)
    return index[..., 0][()], arc_km(chord[..., 0])


def median_spacing_km(points: Array) -> float:
    """The typical distance between neighbouring points.

    Args:
        points: Positions as `unit_vectors`, with shape (point, 3).

    Returns:
        The median chord from a point to its nearest other, in km. It is 0 for one point.
    """
    if len(points) < 2:
        return 0.0
    return float(np.median(k_nearest(points, points, [2])[0]) * EARTH_RADIUS_KM)


def spread_out(sites: Sites, count: int) -> Array:
    """Choose a few sites that cover the domain, each the farthest from those before it.

    Args:
        sites: The sites to choose from.
        count: The most that are wanted.

    Returns:
        The indices of up to `count` sites at distinct positions.
    """
    some = np.arange(len(sites))[:: len(sites) // (100 * count) + 1]
    points = unit_vectors(sites.lon[some], sites.lat[some])
    chosen, apart = [0], np.full(some.size, np.inf)
    while len(chosen) < count:
        apart = np.minimum(apart, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if not apart.any():
            break
        chosen.append(int(apart.argmax()))
    return some[chosen]


def inverse_distance_weights(
    sites: Sites,
    lon: Array,
    lat: Array,
    count: int,
    *,
    taper: Literal["shepard", "linear"] | None = None,
    softening_km: float = 1e-8,
    own: Array | None = None,
) -> "scipy.sparse.csr_array":
    """Weights w = 1 / (distance² + `softening_km`²) on the sites nearest to each point.

    Args:
        sites: The sites that have values.
        lon: The longitudes of the points that need values, in degrees.
        lat: Their latitudes.
        count: How many sites each point draws on.
        taper: Takes a site's weight to zero as it leaves the neighbours, so that maps have no
            seams. With w' the weight of the nearest site left out, "linear" gives w − w', and
            "shepard" gives (√w − √w')².
        softening_km: Sites that are much closer than this count about alike.
        own: The index of the site that each point is, or -1. Such a point takes that site alone.

    Returns:
        Sparse weights with shape (point, site).

    Example:
        ```python
        weights = inverse_distance_weights(stations, cells.lon, cells.lat, 6, taper="shepard")
        at_cells = weights @ at_stations
        ```
    """
    ranks = count + (taper is not None)
    chord, site = k_nearest(unit_vectors(sites.lon, sites.lat), unit_vectors(lon, lat), ranks)
    weight = 1 / ((chord * EARTH_RADIUS_KM) ** 2 + softening_km**2)
    if taper == "linear":
        weight -= (1 - 1e-9) * weight[:, -1:]
    elif taper == "shepard":
        weight = (np.sqrt(weight) - np.sqrt(weight[:, -1:])) ** 2
        weight[weight[:, 0] == 0, 0] = 1
    return _weights(site.clip(max=len(sites) - 1), weight, len(sites), own)


def bilinear_weights(sites: Sites, lon: Array, lat: Array) -> "scipy.sparse.csr_array":
    """Bilinear weights among those of a grid's four surrounding cells that are sites.

    Where none is, or the sites are no grid, the four nearest are weighted by inverse distance.

    Args:
        sites: The sites that have values.
        lon: The longitudes of the points that need values, in degrees.
        lat: Their latitudes.

    Returns:
        Sparse weights with shape (point, site).
    """
    grid, cells = sites.grid, sites.cell
    by_distance = inverse_distance_weights(sites, lon, lat, 4)
    if grid is None or cells is None or len(sites) < 4:
        return _pruned(by_distance)
    east = ((lon - grid.west + grid.lon_step) % 360) / grid.lon_step % 1
    north = (lat - grid.south) / grid.lat_step % 1
    right, up = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
    across, along = right - east[:, None], up - north[:, None]
    cell = grid.cell_at(lon[:, None] + across * grid.lon_step, lat[:, None] + along * grid.lat_step)
    by_cell = np.argsort(cells)
    site = by_cell[np.searchsorted(cells, cell, sorter=by_cell).clip(max=cells.size - 1)]
    weight = (1 - np.abs(across)) * (1 - np.abs(along)) * (cells[site] == cell)
    lost = weight.sum(axis=1) <= 1e-6
    site[lost], weight[lost] = (
        by_distance.indices.reshape(-1, 4)[lost],
        by_distance.data.reshape(-1, 4)[lost],
    )
    return _pruned(_weights(site, weight, len(sites)))


def triangle_weights(
    sites: Sites, lon: Array, lat: Array, own: Array | None = None
) -> tuple["scipy.sparse.csr_array", Array]:
    """Linear weights on Delaunay triangles of the sites.

    A point outside the triangles takes the nearest place on their edge.

    Args:
        sites: The sites that have values.
        lon: The longitudes of the points that need values, in degrees.
        lat: Their latitudes.
        own: The index of the site that each point is, or -1. Such a point takes that site alone.

    Returns:
        Sparse weights with shape (point, site), and whether each point is inside a triangle.
    """
    from scipy.spatial import Delaunay, QhullError

    projection = Projection.around(sites)
    known, wanted = projection.km(sites.lon, sites.lat), projection.km(lon, lat)
    corners = np.tile(nearest(sites, lon, lat)[0][:, None], 3)
    weights = np.ones(corners.shape)
    try:
        mesh = Delaunay(known)
    except QhullError:
        inside = np.zeros(len(wanted), dtype=bool)  # under three sites, or all in a line
    else:
        triangle = mesh.find_simplex(wanted)
        inside = triangle >= 0
        affine = mesh.transform[triangle[inside]]
        two = np.einsum("sij,sj->si", affine[:, :2], wanted[inside] - affine[:, 2])
        weights[inside] = np.column_stack([two, 1 - two.sum(axis=1)])
        corners[inside] = mesh.simplices[triangle[inside]]
        edge, along = nearest_edge(wanted[~inside], *known[mesh.convex_hull.T])
        corners[~inside, :2] = mesh.convex_hull[edge]
        weights[~inside] = np.column_stack([1 - along, along, 0 * along])
    return _weights(corners, weights, len(sites), own), inside


def smooth(sites: Sites, values: Array, radius_km: float) -> Array:
    """Average values among neighbouring sites, with Gaussian weights.

    Args:
        sites: Where the values are.
        values: An array whose first axis is the site. A NaN takes no part, and is replaced by the
            average around it or by the nearest known value.
        radius_km: Twice the standard deviation of the weights.

    Returns:
        The smoothed values, in the same shape.
    """
    flat = values.reshape(len(sites), -1)
    known = np.isfinite(flat)
    if radius_km == 0 and known.all():
        return values
    points = EARTH_RADIUS_KM * unit_vectors(sites.lon, sites.lat)
    result = np.full(flat.shape, np.nan)
    patterns, pattern = np.unique(known, axis=1, return_inverse=True)
    for number, have in enumerate(patterns.T):
        if not have.any():
            continue
        columns = np.flatnonzero(pattern.ravel() == number)
        sources, data = points[have], flat[np.ix_(have, columns)]
        for rows in np.array_split(np.arange(len(sites)), len(sites) ** 2 // _BLOCK_VALUES + 1):
            closeness = points[rows] @ sources.T  # R² less half the squared chord
            closeness -= closeness.max(axis=1, keepdims=True)
            weight = np.exp(closeness / max(radius_km / 2, 1e-3) ** 2)
            result[np.ix_(rows, columns)] = weight @ data / weight.sum(axis=1, keepdims=True)
    return result.reshape(values.shape)


def _weights(
    site: Array, weight: Array, sites: int, own: Array | None = None
) -> "scipy.sparse.csr_array":
    points, count = site.shape
    if own is not None:  # two stations may share a position
        site[own >= 0, 0], weight[own >= 0] = own[own >= 0], np.eye(count)[0]
    weight = weight / weight.sum(axis=1, keepdims=True)
    starts = count * np.arange(points + 1)
    return scipy.sparse.csr_array((weight.ravel(), site.ravel(), starts), (points, sites))


def _pruned(weights: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
    """Without weights of rounding size, which would bring in a neighbour's gaps."""
    weights.data[weights.data <= 1e-9] = 0
    weights.eliminate_zeros()
    return weights
