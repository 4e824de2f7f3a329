"""The highest gradient wind that a storm brings to each site."""

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod_variogram.tracks.storm import Storm

_TILE_KM = 60.0
_STEPS_PER_RMAX = 6
_STEPS_PER_HOUR = 2
_LEVELS = 3


class Swaths:
    """Sites grouped into tiles, so that each moment of a storm visits only those near it."""

    def __init__(self, sites: Sites) -> None:
        points = EARTH_RADIUS_KM * unit_vectors(sites.lon, sites.lat)
        key = np.floor(points / _TILE_KM).astype(np.int64) @ np.array([1, 1000, 1000_000])
        order = np.argsort(key, kind="stable")
        self._points, self._place = points[order], np.argsort(order)
        firsts = np.unique(key[order], return_index=True)[1]
        self._offsets = np.append(firsts, len(sites))
        low, high = (bound.reduceat(self._points, firsts) for bound in (np.minimum, np.maximum))
        self._tiles = np.column_stack([(low + high) / 2, np.linalg.norm(high - low, axis=1) / 2])

    def peak(self, storm: Storm, least: float = 0.0) -> Array | None:
        """Each site's peak in m/s, or None if the storm stays far from all.

        Peaks under `least` may come out too low, which saves most of the work.
        """
        from catmod_variogram.wind.kernels import REACH_KM, sweep

        peak = np.zeros(len(self._points))
        steps = _steps(storm, REACH_KM)
        if not sweep(steps, self._points, self._tiles, self._offsets, float(least), peak):
            return None
        return peak[self._place]


def _steps(storm: Storm, reach_km: float) -> Array:
    """The storm at moments at most Rmax / 6 and half an hour apart, as `sweep` takes them.

    Far from the centre the wind changes slowly. So every moment covers 2 Rmax, every second
    one 4 Rmax, every fourth 8 Rmax, and every eighth the whole reach.
    """
    vortex = storm.vortex
    centre = EARTH_RADIUS_KM * unit_vectors(storm.lon, storm.lat)
    by_distance = np.linalg.norm(np.diff(centre, axis=0), axis=1) * _STEPS_PER_RMAX
    by_distance /= np.minimum(storm.rmax_km[1:], storm.rmax_km[:-1])
    progress = np.append(
        0, np.maximum(by_distance, np.diff(storm.hours) * _STEPS_PER_HOUR).cumsum()
    )
    moments = np.append(np.arange(progress[-1]), progress[-1])

    x, y, z = centre.T / EARTH_RADIUS_KM
    level = np.hypot(x, y)
    east, north = np.array([-y, x, 0 * x]) / level, np.array([-x * z, -y * z, level**2]) / level
    strong_side = np.where(z < 0, -1, 1) * (vortex.north_ms * east - vortex.east_ms * north)
    series = (*centre.T, *strong_side, storm.rmax_km, vortex.holland_b, vortex.deficit_hpa)
    steps = np.empty((moments.size, len(series) + 1))
    for column, values in enumerate(series):
        steps[:, column] = np.interp(moments, progress, values)
    number = np.arange(moments.size)
    steps[:, -1] = np.minimum(2 * (number & -number) * steps[:, 6], reach_km)
    steps[:: 2**_LEVELS, -1] = steps[-1, -1] = reach_km
    return steps
