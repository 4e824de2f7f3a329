"""Wind field `radii`: a modified Rankine vortex, whose shape comes from wind radii.

At a distance r from the centre, in the direction of the unit vector n,

    V = Vmax · exp(a·n − |a|) · (Rmax / r)^α · exp(−(r − Rmax) / L)     outside Rmax,
    V = Vmax · exp(a·n − |a|) · exp(−(Rmax − r)² / (2 r Rmax))          inside it.

α and L trade off against each other in a fit. So a storm's `profile` holds their joint effect,
the `decay`, which is the fall in ln V over the first 200 km beyond Rmax, and the `taper`, which
is the share of that fall that is due to L.

That vortex passes through the reported radii, which describe the usual wind, and through a best
track's Vmax, which is the strongest wind anywhere: most of the eyewall has less. So the median wind
differs from it in the core. The asymmetry that the outer radii show is taken out in proportion to
Rmax / r, and the cusp is rounded: a fall f in ln V from Vmax becomes √(f² + c²), with c the
`peak_excess`. With c = 0, as in older models, neither is done.

Reports end at gale force. Below it ln V falls twice as fast, which makes it about 1 / r, as in
the outer part of a storm, where the air keeps most of its angular momentum.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import east_north, great_circle_km, unit_vectors
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.constants import (
    DECAY_KM,
    GALE_GRADIENT_MS,
    MOST_MOTION_ASYMMETRY,
    MOTION_SHARE,
)

PROFILE = ("decay", "taper", "east", "north", "known")
"""The rows of `Storm.profile`. `east` and `north` are the asymmetry that motion does not explain.
`known` is 1 where radii were reported, and falls to 0 with the time from a report."""


def motion_asymmetry(east_ms: Array, north_ms: Array, wind_ms: Array, lat: Array) -> Array:
    """The part of `a` that is due to the storm's motion, east and north on the first axis.

    It points to the right of the track in the northern hemisphere, and left in the southern.
    """
    limit = np.hypot(east_ms, north_ms) * (MOTION_SHARE / MOST_MOTION_ASYMMETRY)
    scale = np.copysign(MOTION_SHARE, lat) / np.maximum(wind_ms, limit + 1e-9)
    return np.array([north_ms * scale, -east_ms * scale])


def rounded(wind: Array, peak: Array, peak_excess: float) -> Array:
    """The median wind, from a `snapshot` without its `outer` asymmetry, and its peak."""
    gale = np.minimum(peak, GALE_GRADIENT_MS)
    plain = np.maximum(np.maximum(wind, np.sqrt(wind * gale)), 1e-30)
    median = peak * np.exp(-np.hypot(np.log(peak / plain), peak_excess))
    return np.minimum(median, median * median / gale)


def vortex_series(storm: Storm) -> Array:
    """The fields of `RankineVortex.of(storm)`, as the rows of one array."""
    from catmod_cyclones.wind.rankine_kernels import vortex_series

    assert storm.profile is not None
    peak = storm.wind / storm.track_factor
    return vortex_series(storm.hours, storm.lon, storm.lat, peak, storm.rmax_km, storm.profile)


@dataclass(frozen=True, eq=False)
class RankineVortex:
    """The formula's parameters: Vmax in m/s, Rmax, α, 1 / L, and the two components of `a`."""

    peak_ms: Array
    rmax_km: Array
    power: Array
    rate_per_km: Array
    east: Array
    north: Array

    @classmethod
    def shaped(
        cls, peak_ms: Array, rmax_km: Array, decay: Array, taper: Array, asymmetry: Array
    ) -> Self:
        """From a `decay` and `taper`, and the whole of `a`."""
        power = decay * (1 - taper) / np.log1p(DECAY_KM / rmax_km)
        return cls(peak_ms, rmax_km, power, decay * taper / DECAY_KM, asymmetry[0], asymmetry[1])

    @classmethod
    def of(cls, storm: Storm) -> Self:
        """At each of a storm's times, as a gradient wind: the marine wind over `SEA_FACTOR`."""
        return cls(*vortex_series(storm))

    def wind(self, radius_km: Array, east: Array, north: Array) -> Array:
        """The formula at some distances, in the direction of unit vectors. Arguments broadcast."""
        ratio = np.maximum(radius_km, 1e-6) / self.rmax_km
        outside = self.power * np.log(ratio) + self.rate_per_km * (radius_km - self.rmax_km)
        fall = np.where(ratio < 1, (1 - ratio) ** 2 / (2 * ratio), outside)
        side = self.east * east + self.north * north - np.hypot(self.east, self.north)
        return self.peak_ms * np.exp(side - fall)

    def snapshot(
        self,
        index: int,
        centre: tuple[float, float],
        lon: Array,
        lat: Array,
        outer: Array | None = None,
    ) -> Array:
        """The gradient wind at some points at one of the vortex's times, about a given centre.

        `outer` is the east and north asymmetry that is to be taken out of the core.
        """
        then = type(self)(**{name: series[index] for name, series in vars(self).items()})
        offset = unit_vectors(lon, lat) @ east_north(*centre).T
        east, north = np.moveaxis(offset, -1, 0)
        length = np.hypot(east, north) + 1e-15
        radius = great_circle_km(*centre, lon, lat)
        wind = then.wind(radius, east / length, north / length)
        if outer is not None:
            far = (outer[0] * east + outer[1] * north) / length
            even = replace(then, east=0 * then.east, north=0 * then.north).wind(radius, east, north)
            wind = np.minimum(
                wind * np.exp(-far * then.rmax_km / np.maximum(radius, then.rmax_km)), even
            )
        return np.minimum(wind, wind * wind / np.minimum(then.peak_ms, GALE_GRADIENT_MS))
