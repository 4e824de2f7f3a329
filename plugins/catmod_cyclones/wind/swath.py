"""The highest gradient wind that a storm brings to each site."""

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, unit_vectors
from catmod_cyclones.tracks.storm import Storm

_TILE_DEGREES = 60 / KM_PER_DEGREE


class Swaths:
    """Sites grouped into tiles, so that each moment of a storm visits only those near it."""

    def __init__(self, sites: Sites) -> None:
        row, column = np.floor(np.array([sites.lat, sites.lon + 180]) / _TILE_DEGREES)
        key = row * 1000 + column
        order = np.argsort(key, kind="stable")
        points = EARTH_RADIUS_KM * unit_vectors(sites.lon[order], sites.lat[order])
        firsts = np.unique(key[order], return_index=True)[1]
        offsets = np.append(firsts, len(sites))
        centres = np.add.reduceat(points, firsts) / np.diff(offsets)[:, None]
        away = np.linalg.norm(points - np.repeat(centres, np.diff(offsets), axis=0), axis=1)
        tiles = np.vstack([centres.T, np.maximum.reduceat(away, firsts) + 0.01])
        sorted_sites = np.ascontiguousarray(points.T, np.float32)
        self._index = sorted_sites, np.ascontiguousarray(tiles, np.float32), offsets
        self._place = np.argsort(order)

    def near(self, storm: Storm, km: float) -> Array:
        """Whether the storm's centre is this close to a site, at each of its times."""
        from catmod_cyclones.wind.georgiou_kernels import within

        return within(storm.centres_km, *self._index, km)

    def peak(self, storm: Storm, least: float = 0.0) -> Array | None:
        """Each site's peak in m/s, or None if the storm stays far from all.

        Peaks under `least` may come out too low, which saves most of the work.
        """
        from catmod_cyclones.wind.georgiou_kernels import moments, sweep

        vortex = storm.vortex
        shape = np.array([storm.rmax_km, vortex.holland_b, vortex.deficit_hpa])
        steps = moments(storm.hours, storm.centres_km, vortex.east_ms, vortex.north_ms, shape)
        peak = np.zeros(self._place.size, np.float32)
        return peak.take(self._place) if sweep(steps, *self._index, float(least), peak) else None
