"""The highest gradient wind that a storm brings to each site."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.rankine import vortex_series
from catmod_cyclones.wind.size import ATLANTIC

WindField: TypeAlias = Literal["radii", "georgiou"]
_BLOCK = 32


class Swaths:
    """Sites packed into small blocks, so that each moment of a storm visits only those near it."""

    def __init__(
        self, sites: Sites, wind_field: WindField = "georgiou", peak_excess: float = 0.0
    ) -> None:
        self._wind_field, self._peak_excess = wind_field, float(peak_excess)
        # Sort-tile-recursive packing: strips of latitude, each cut from west to east.
        strip = np.empty(len(sites), np.intp)
        width = _BLOCK * int(np.ceil(np.sqrt(len(sites) / _BLOCK)))
        strip[np.argsort(sites.lat, kind="stable")] = np.arange(len(sites)) // width
        order = np.lexsort([sites.lon, strip])
        self._place = np.argsort(order).astype(np.uint32)
        order = np.pad(order, (0, -order.size % _BLOCK), "edge").reshape(-1, _BLOCK)
        points = EARTH_RADIUS_KM * unit_vectors(sites.lon[order], sites.lat[order])
        centres = points.mean(axis=1)
        radii = np.linalg.norm(points - centres[:, None], axis=2).max(axis=1) + 0.01
        self._sites = np.ascontiguousarray(points.transpose(2, 0, 1), np.float32)
        self._blocks = np.ascontiguousarray([*centres.T, radii], np.float32)

    def near(self, storm: Storm, km: float) -> Array:
        """Whether the storm's centre is this close to a site, at each of its times."""
        from catmod_cyclones.wind.block_kernels import within

        return within(storm.centres_km, self._sites, self._blocks, float(km))

    def peak(self, storm: Storm, least: float = 0.0) -> Array | None:
        """Each site's peak in m/s, or None if the storm stays far from all.

        Peaks under `least` may come out too low, which saves most of the work.
        """
        if self._wind_field == "georgiou":
            peak = self._georgiou(storm, float(least))
            return None if peak is None else peak.take(self._place)
        peak = self._ln_rankine(storm, float(least))
        return None if peak is None else np.exp(peak.take(self._place))

    def above(self, least: Array) -> Callable[[Storm], tuple[Array, Array]]:
        """A quick function of a storm: the sites above their own `least`, and their peaks."""
        from catmod_cyclones.wind.block_kernels import above

        logs, lowest = self._wind_field == "radii", float(least.min())
        sweep = self._ln_rankine if logs else self._georgiou
        bar = (np.log(np.maximum(least, 1e-30)) if logs else least).astype(np.float32)

        def find(storm: Storm) -> tuple[Array, Array]:
            if (peak := sweep(storm, lowest)) is None:
                return np.empty(0, np.intp), np.empty(0, np.float32)
            site, peak = above(peak.ravel(), self._place, bar)
            return site, np.exp(peak) if logs else peak

        return find

    def _ln_rankine(self, storm: Storm, least: float) -> Array | None:
        from catmod_cyclones.wind.rankine_kernels import CALM, moments, sweep

        shaped = ATLANTIC.profiled(storm)
        assert shaped.profile is not None
        steps = moments(storm.hours, storm.centres_km, vortex_series(shaped), shaped.profile[2:4])
        peak = np.full(self._sites.shape[1:], CALM, np.float32)
        reached = sweep(steps, self._sites, self._blocks, least, self._peak_excess, peak)
        return peak if reached else None

    def _georgiou(self, storm: Storm, least: float) -> Array | None:
        from catmod_cyclones.wind.georgiou_kernels import moments, sweep

        vortex = storm.vortex
        shape = np.array([storm.rmax_km, vortex.holland_b, vortex.deficit_hpa])
        steps = moments(storm.hours, storm.centres_km, vortex.east_ms, vortex.north_ms, shape)
        peak = np.zeros(self._sites[0].size, np.float32)
        return peak if sweep(steps, self._sites.reshape(3, -1), self._blocks, least, peak) else None
