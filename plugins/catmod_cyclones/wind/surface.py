"""From the gradient wind to the one-minute mean wind at 10 m, over sea and land."""

from functools import cache

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.terrain import CELLS_PER_DEGREE, is_land

SEA_FACTOR = 0.9
"""The usual ratio of the one-minute marine wind to the gradient wind."""
LAND_TO_SEA = 0.85
"""The ratio of the wind over open terrain to that over the sea: an assumption, not a fit."""
_COAST_KM, _CORE_KM = 10.0, 100.0


def land_share(lon: Array, lat: Array, radius_km: float) -> Array:
    """The share of land on a circle round each point."""
    from catmod_cyclones.tracks.kernels import ring_share

    lon, lat = (np.array(each, dtype=float) for each in (lon, lat))
    return ring_share(_land(), lon, lat, radius_km / KM_PER_DEGREE)


@cache
def _land() -> Array:
    """The land mask of the whole Earth, from the south-west."""
    lon, lat = ((np.arange(-n * CELLS_PER_DEGREE, n * CELLS_PER_DEGREE) + 0.5) for n in (180, 90))
    return is_land(lon[None, :] / CELLS_PER_DEGREE, lat[:, None] / CELLS_PER_DEGREE)


def land_weight(lon: Array, lat: Array) -> Array:
    """0 at sea and 1 inland, with a transition about 20 km wide across the coast."""
    return (is_land(lon, lat) + land_share(lon, lat, _COAST_KM)) / 2


def best_track_factor(lon: Array, lat: Array) -> Array:
    """The ratio of a best track's wind to the peak gradient wind, for a storm centred here.

    A best track gives the strongest wind anywhere. That is a marine wind until the centre
    crosses a straight coast, and a land wind once the whole core has.
    """
    inland = np.maximum(2 * land_share(lon, lat, _CORE_KM) - 1, 0)
    return SEA_FACTOR * (1 - (1 - LAND_TO_SEA) * inland)
