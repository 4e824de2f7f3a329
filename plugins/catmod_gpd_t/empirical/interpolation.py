"""Weights that carry values at the observed sites to the simulated ones."""

import numpy as np
from scipy import sparse

from catmod import Array, Sites, warn
from catmod.toolkit.geometry import Projection, nearest

_FAR_SPACINGS = 3.0


def interpolation(source: Sites, sites: Sites) -> sparse.csr_array:
    """Linear weights on triangles of observed sites; beyond them, on the nearest edge."""
    from scipy.spatial import Delaunay, KDTree, QhullError

    projection = Projection.around(source)
    known, wanted = projection.km(source.lon, source.lat), projection.km(sites.lon, sites.lat)
    closest, distance_km = nearest(source, sites.lon, sites.lat)
    own = sites.index_in(source)
    corners = np.tile(np.where(own >= 0, own, closest)[:, None], 3)
    weights = np.full(corners.shape, 1 / 3)
    try:
        mesh = Delaunay(known)
    except QhullError:
        inside = np.zeros(len(sites), dtype=bool)  # under three sites, or all in a line
    else:
        triangle = mesh.find_simplex(wanted)
        inside = (triangle >= 0) & (own < 0)
        affine = mesh.transform[triangle[inside]]
        two = np.einsum("sij,sj->si", affine[:, :2], wanted[inside] - affine[:, 2])
        weights[inside] = np.column_stack([two, 1 - two.sum(axis=1)])
        corners[inside] = mesh.simplices[triangle[inside]]
        outside = (triangle < 0) & (own < 0)
        corners[outside, :2], along = _on_hull(known, mesh.convex_hull, wanted[outside])
        weights[outside] = np.column_stack([1 - along, along, 0 * along])
    spacing_km = np.median(KDTree(known).query(known, 2)[0][:, 1]) if len(source) > 1 else 1.0
    if (far := ~inside & (distance_km > _FAR_SPACINGS * spacing_km)).any():
        warn(
            f"{far.sum():,} simulated site(s) lie up to {distance_km[far].max():.0f} km outside "
            "the observations behind the empirical correlation. They move in step with the edge of "
            "the network, which overstates their dependence. Use observations that cover them."
        )
    rows = np.repeat(np.arange(len(sites)), 3)
    return sparse.csr_array((weights.ravel(), (rows, corners.ravel())), (len(sites), len(source)))


def _on_hull(known: Array, edges: Array, points: Array) -> tuple[Array, Array]:
    """The nearest edge to each point, and the share of the way along it."""
    least = np.full(len(points), np.inf)
    chosen, share = np.zeros((len(points), 2), int), np.zeros(len(points))
    for edge in edges:
        start, end = known[edge]
        along = ((points - start) @ (end - start) / np.square(end - start).sum()).clip(0, 1)
        distance = np.square(start + along[:, None] * (end - start) - points).sum(axis=1)
        closer = distance < least
        least[closer], chosen[closer], share[closer] = distance[closer], edge, along[closer]
    return chosen, share
