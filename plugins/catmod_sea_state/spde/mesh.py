"""A mesh of flat triangles on the sphere: the sites, the coast, and a coarsening extension."""

from typing import Self

import numpy as np
from scipy import sparse

from catmod import Array, CatmodError, Grid, Record, Sites
from catmod.toolkit.geometry import (
    EARTH_RADIUS_KM,
    KM_PER_DEGREE,
    Projection,
    east_north,
    lon_lat,
    unit_vectors,
    wrap_longitude,
)
from catmod.toolkit.neighbours import k_nearest, nearest
from catmod.toolkit.terrain import is_land
from catmod_sea_state.coverage import at_sea

MAX_NODES = 400_000
_MAX_CANDIDATES = 8_000_000
_FINE_RINGS = 3.2  # the width, in spacings, of the rim that is as fine as the inside
_GROWTH = 1.45
_SHEAR = 1e-3  # makes Delaunay cut every cell of a lattice along the same diagonal


class Mesh(Record):
    """Nodes, the triangles between them, and which nodes are on land and so in the barrier."""

    lon: Array
    lat: Array
    triangles: Array
    land: Array

    @classmethod
    def around(cls, sites: Sites, spacing_km: float, extension_km: float) -> Self:
        """Nodes about `spacing_km` apart over the sites, and ever wider apart beyond them.

        On a grid the nodes continue its lattice, refined or thinned by a whole factor.
        """
        if sites.grid is None:
            points = unit_vectors(sites.lon, sites.lat)
            # The mesh stays fine as far out as it takes to cover the gaps between the sites.
            gap = np.quantile(k_nearest(points, points, [min(4, len(sites))])[0], 0.9)
            fine_km = max(_FINE_RINGS * spacing_km, min(gap * EARTH_RADIUS_KM, extension_km) / 2)
            points = _with_ring(_thinned(points, 0.5 * spacing_km), sites, spacing_km, 0, fine_km)
        else:
            cell_km = KM_PER_DEGREE * np.hypot(sites.grid.lon_step, sites.grid.lat_step)
            fine_km = max(_FINE_RINGS * spacing_km, cell_km)
            points = _lattice(sites, sites.grid, spacing_km, fine_km)
        spacings = np.full(len(points), spacing_km)
        inner_km, widest_km = fine_km, max(extension_km / 4, spacing_km)
        while inner_km < extension_km:
            spacing_km = min(spacing_km * _GROWTH, widest_km)
            points = _with_ring(points, sites, spacing_km, inner_km, inner_km + 1.5 * spacing_km)
            spacings = np.r_[spacings, np.full(len(points) - spacings.size, spacing_km)]
            inner_km += 1.5 * spacing_km
        _check_size(len(points), MAX_NODES)
        triangles = _triangulate(points, spacings, Projection.around(sites))
        used, triangles = np.unique(triangles, return_inverse=True)
        lon, lat = lon_lat(points[used])
        triangles = triangles.reshape(-1, 3).astype(np.int32)
        return cls(lon=lon, lat=lat, triangles=triangles, land=_land(sites, lon, lat))

    def __len__(self) -> int:
        return self.lon.size

    @property
    def points(self) -> Array:
        return unit_vectors(self.lon, self.lat)

    def node_at(self, sites: Sites) -> Array:
        """The node that each site stands on, or -1. Of sites in one place, the first has it."""
        chord, node = k_nearest(self.points, unit_vectors(sites.lon, sites.lat), 1)
        node = np.where(chord * EARTH_RADIUS_KM < 1e-2, node, -1)[:, 0]
        first = np.zeros(len(sites), dtype=bool)
        first[np.unique(node, return_index=True)[1]] = True
        return np.where(first, node, -1)

    def projector(self, sites: Sites) -> sparse.csr_array:
        """The weights, with shape (site, node), that interpolate linearly in each triangle."""
        corners = self.points[self.triangles]
        to_weights = np.linalg.inv(corners)
        centres, targets = corners.mean(axis=1), unit_vectors(sites.lon, sites.lat)
        triangle, weights = np.zeros(len(sites), dtype=int), np.zeros((len(sites), 3))
        lost = np.arange(len(sites))
        for rank in range(1, min(40, len(corners)) + 1):
            triangle[lost] = k_nearest(centres, targets[lost], [rank])[1][:, 0]
            weights[lost] = np.einsum("si,sij->sj", targets[lost], to_weights[triangle[lost]])
            lost = lost[weights[lost].min(axis=1) < -1e-6]
            if not lost.size:
                break
        else:
            raise CatmodError(
                f"{lost.size:,} simulated site(s) lie outside the mesh that `spde` was fitted on, "
                f"such as lon {sites.lon[lost[0]]:g}, lat {sites.lat[lost[0]]:g}. Keep the sites "
                "within the region of the observations."
            )
        weights[weights < 1e-6] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        starts = 3 * np.arange(len(sites) + 1)
        projector = sparse.csr_array(
            (weights.ravel(), self.triangles[triangle].ravel(), starts), (len(sites), len(self))
        )
        projector.eliminate_zeros()
        return projector


def _check_size(nodes: float, limit: int) -> None:
    if nodes > limit:
        raise CatmodError(
            f"[dependence]: the mesh would need about {nodes:,.0f} points, over the limit of "
            f"{limit:,}. Use a larger `mesh_km` or a smaller region."
        )


def _lattice(sites: Sites, grid: Grid, spacing_km: float, reach_km: float) -> Array:
    """The points of the grid's lattice, extended and rescaled, within reach of a site."""
    ratio = spacing_km / (KM_PER_DEGREE * np.sqrt(grid.lon_step * grid.lat_step))
    factor = round(ratio) if ratio >= 1 else 1 / round(1 / ratio)
    lon_step, lat_step = factor * grid.lon_step, factor * grid.lat_step
    reach = reach_km / KM_PER_DEGREE
    south, north = max(sites.lat.min() - reach, -90), min(sites.lat.max() + reach, 90)
    margin = reach / max(np.cos(np.radians(max(-south, north))), 1e-3)
    width = (grid.columns - 1) * grid.lon_step
    margin = min(margin, (360 - width) / 2)
    _check_size((width + 2 * margin) / lon_step * (north - south) / lat_step, _MAX_CANDIDATES)
    columns = np.arange(-int(margin / lon_step), int((width + margin) / lon_step + 1e-6) + 1)
    rows = np.arange(np.ceil((south - grid.south) / lat_step), (north - grid.south) / lat_step)
    lon, lat = np.meshgrid(grid.west + lon_step * columns, grid.south + lat_step * rows)
    near = nearest(sites, lon.ravel(), lat.ravel())[1] <= reach_km
    _check_size(near.sum(), MAX_NODES)
    # Meridians crowd together near the poles, and meet again round the globe.
    shortest_km = KM_PER_DEGREE * min(lon_step, lat_step)
    return _thinned(unit_vectors(lon.ravel()[near], lat.ravel()[near]), 0.25 * shortest_km)


def _thinned(points: Array, least_km: float) -> Array:
    """The points without any that is within `least_km` of an earlier one that is kept."""
    from scipy.spatial import KDTree

    tree, radius = KDTree(points), least_km / EARTH_RADIUS_KM
    kept = np.ones(len(points), dtype=bool)
    for index in np.flatnonzero(tree.query(points, k=[2])[0][:, 0] < radius):
        if kept[index]:
            kept[tree.query_ball_point(points[index], radius)] = False
            kept[index] = True
    return points[kept]


def _with_ring(
    points: Array, sites: Sites, spacing_km: float, inner_km: float, outer_km: float
) -> Array:
    """Add the points of a Fibonacci lattice that lie between two distances from the sites."""
    middle = Projection.around(sites)
    centre = unit_vectors(middle.lon, middle.lat)
    east, north = east_north(middle.lon, middle.lat)
    farthest = np.arccos(np.clip(unit_vectors(sites.lon, sites.lat) @ centre, -1, 1)).max()
    depth = 1 - np.cos(min(farthest + outer_km / EARTH_RADIUS_KM, np.pi))
    count = 2 * np.pi * depth * (EARTH_RADIUS_KM / spacing_km) ** 2
    _check_size(count, _MAX_CANDIDATES)
    index = np.arange(int(count) + 1)[:, None]
    height, angle = 1 - depth * (index + 0.5) / index.size, np.pi * (3 - np.sqrt(5)) * index
    ring = height * centre + np.sqrt(1 - height**2) * (np.cos(angle) * east + np.sin(angle) * north)
    distance_km = nearest(sites, *lon_lat(ring))[1]
    ring = ring[(distance_km > inner_km - spacing_km) & (distance_km <= outer_km)]
    clear = k_nearest(points, ring, 1)[0][:, 0] * EARTH_RADIUS_KM > 0.7 * spacing_km
    return np.concatenate([points, ring[clear]])


def _triangulate(points: Array, spacings_km: Array, middle: Projection) -> Array:
    """Delaunay's triangles, which on a sphere are the convex hull, less those that span a void."""
    from scipy.spatial import ConvexHull

    lon, lat = lon_lat(points)
    hull = ConvexHull(unit_vectors(lon + _SHEAR * (lat - middle.lat), lat))
    radius_km = EARTH_RADIUS_KM * np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
    return hull.simplices[radius_km < 1.5 * spacings_km[hull.simplices].max(axis=1)]


def _land(sites: Sites, lon: Array, lat: Array) -> Array:
    """For a grid at sea: the cells that it leaves out, and the map's land beyond its edges."""
    if sites.grid is None or sites.cell is None or not at_sea(sites):
        return np.zeros(lon.size, dtype=bool)
    cell = sites.grid.cell_at(wrap_longitude(lon), lat)
    return np.where(cell >= 0, ~np.isin(cell, sites.cell), is_land(lon, lat))
