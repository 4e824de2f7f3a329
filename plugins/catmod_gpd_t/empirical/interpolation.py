"""Weights that carry values at the observed sites to the simulated ones."""

import numpy as np
from scipy import sparse

from catmod import Sites, warn
from catmod.toolkit.geometry import (
    Projection,
    median_spacing_km,
    nearest,
    nearest_edge,
    unit_vectors,
)

_FAR_SPACINGS = 3.0


def interpolation(source: Sites, sites: Sites) -> sparse.csr_array:
    """Linear weights on triangles of observed sites; beyond them, on the nearest edge."""
    from scipy.spatial import Delaunay, QhullError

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
        edge, along = nearest_edge(wanted[outside], *known[mesh.convex_hull.T])
        corners[outside, :2] = mesh.convex_hull[edge]
        weights[outside] = np.column_stack([1 - along, along, 0 * along])
    spacing_km = median_spacing_km(unit_vectors(source.lon, source.lat)) or 1.0
    if (far := ~inside & (distance_km > _FAR_SPACINGS * spacing_km)).any():
        warn(
            f"{far.sum():,} simulated site(s) lie up to {distance_km[far].max():.0f} km outside "
            "the observations behind the empirical correlation. They move in step with the edge of "
            "the network, which overstates their dependence. Use observations that cover them."
        )
    rows = np.repeat(np.arange(len(sites)), 3)
    return sparse.csr_array((weights.ravel(), (rows, corners.ravel())), (len(sites), len(source)))
