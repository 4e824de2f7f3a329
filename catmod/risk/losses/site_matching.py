"""Which site speaks for a location. The lookup of an Oasis export follows the same rule."""

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import warn
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest

NUDGE_DEGREES = 1e-9
"""Moves a point on a cell edge into the cell north or east of it, whatever the rounding."""
_REACH_SPACINGS, _LEAST_REACH_KM = 2.0, 1.0


def distinct(sites: Sites) -> Array:
    """The indices of the sites, without those that stand exactly where an earlier one does."""
    return np.sort(np.unique(sites.lon + 1j * sites.lat, return_index=True)[1])


def warn_of_colocated(sites: Sites) -> None:
    if sites.grid is None and (colocated := np.delete(sites.name, distinct(sites))).size:
        warn(
            f"{colocated.size:,} site(s), such as '{colocated[0]}', stand exactly where an "
            "earlier one does. Losses there come from the earlier one."
        )


def reach_km(sites: Sites, max_distance_km: float | None) -> float:
    """How far a location in no simulated cell may be from its nearest site.

    By default not at all on a grid, and twice the usual spacing among scattered sites.
    """
    if max_distance_km is not None:
        return max_distance_km
    if sites.grid is not None:
        return 0.0
    points = unit_vectors(sites.lon, sites.lat)[distinct(sites)]
    return max(_REACH_SPACINGS * median_spacing_km(points), _LEAST_REACH_KM)


def locate(sites: Sites, lon: Array, lat: Array, reach: float) -> Array:
    """The index of the cell that holds each point, else of the nearest site within `reach` km,
    else -1."""
    site = np.full(lon.size, -1)
    if sites.grid is not None and sites.cell is not None:
        in_cell = np.full(sites.grid.rows * sites.grid.columns + 1, -1)  # the last is for cell -1
        in_cell[sites.cell] = np.arange(len(sites))
        site = in_cell[sites.grid.cell_at(lon + NUDGE_DEGREES, lat + NUDGE_DEGREES)]
    lost = np.flatnonzero(site < 0)
    if reach > 0 and lost.size:
        candidates = distinct(sites)
        index, distance_km = nearest(sites.take(candidates), lon[lost], lat[lost])
        site[lost] = np.where(distance_km <= reach, candidates[index], -1)
    return site
