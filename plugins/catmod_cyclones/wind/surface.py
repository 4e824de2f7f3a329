"""From the gradient wind to the one-minute mean wind at 10 m, over sea and land."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.terrain import CELLS_PER_DEGREE, is_land, is_water, neighbourhood, roughness_m

GUST_SECONDS, SUSTAINED_SECONDS, HEIGHT_M = 3.0, 60.0, 10.0
_COAST_KM, _CORE_KM = 10.0, 100.0
_SEA_M, _OPEN_M = 0.002, 0.03  # the roughness lengths of the sea in a hurricane, and of grass
_BLENDING_HEIGHT_M = 100.0  # the depth of air that about a kilometre of open ground controls
_DRAG_EXPONENT = 0.0706
_FETCH_KM = 15.0
_SUSTAINED_PEAK, _GUST_PEAK = 1.1, 3.0  # an hour's highest, in standard deviations above its mean


@dataclass(frozen=True, eq=False)
class Exposure:
    """Roughness lengths in m: of the ground at some sites, and of the landscape round them.

    The ground is never rougher than grass, as at an anemometer.
    """

    ground_m: Array
    landscape_m: Array

    @classmethod
    def at(cls, lon: Array, lat: Array) -> Self:
        """That of an airfield set in the real landscape, from the toolkit's map. The landscape's
        is a geometric mean to 15 km from the site."""

        def logarithm(lon: Array, lat: Array) -> Array:
            return np.log(np.maximum(roughness_m(lon, lat), _SEA_M))

        landscape = neighbourhood(logarithm, lon, lat, _FETCH_KM, tapered=True)
        return cls(np.minimum(np.exp(logarithm(lon, lat)), _OPEN_M), np.exp(landscape))

    @classmethod
    def standard(cls, lon: Array, lat: Array) -> Self:
        """Wide, open terrain on all land, as in building codes, and elsewhere the open sea."""
        length = np.where(is_land(lon, lat) | ~is_water(lon, lat), _OPEN_M, _SEA_M)
        return cls(length, length)

    @property
    def to_open_terrain(self) -> Array:
        """The gust over wide, open terrain, divided by the gust here."""
        grass = Exposure(np.array(_OPEN_M), np.array(_OPEN_M))
        return grass.land_to_sea * grass.gust_factor / (self.land_to_sea * self.gust_factor)

    @property
    def land_to_sea(self) -> Array:
        """The peak one-minute wind at 10 m, over what the same storm would bring at sea.

        The landscape sets the friction velocity (Simiu and Scanlan's power law), and so the wind
        at the blending height. Below that the profile is the ground's (Wieringa 1986).
        """
        friction = (self.landscape_m / _SEA_M) ** _DRAG_EXPONENT
        aloft = friction * np.log(_BLENDING_HEIGHT_M / self.landscape_m)
        down = np.log(HEIGHT_M / self.ground_m) / np.log(_BLENDING_HEIGHT_M / self.ground_m)
        sea = np.log(HEIGHT_M / _SEA_M)
        return aloft * down * (1 + _SUSTAINED_PEAK * self._turbulence) / (sea + _SUSTAINED_PEAK)

    @property
    def gust_factor(self) -> Array:
        """The peak three-second gust over the peak one-minute wind (after Harper et al. 2010)."""
        return (1 + _GUST_PEAK * self._turbulence) / (1 + _SUSTAINED_PEAK * self._turbulence)

    @property
    def _turbulence(self) -> Array:
        """The turbulence intensity at 10 m, which the ground and the landscape share in making."""
        return 1 / np.log(HEIGHT_M / np.sqrt(self.ground_m * self.landscape_m))


def land_share(lon: Array, lat: Array, radius_km: float) -> Array:
    """The share of land on a circle round each point."""
    from catmod_cyclones.wind.surface_kernels import ring_share

    lon, lat = np.array(lon, dtype=float), np.array(lat, dtype=float)
    return ring_share(land_mask(), lon, lat, radius_km / KM_PER_DEGREE)


@cache
def land_mask() -> Array:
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
    from catmod_cyclones.wind.surface_kernels import best_track_factor

    lon, lat = np.array(lon, dtype=float), np.array(lat, dtype=float)
    return best_track_factor(land_mask(), _near_land(), lon, lat, _CORE_KM / KM_PER_DEGREE)


@cache
def _near_land() -> Array:
    """The 1° cells, from the south-west, in which a storm's core might be mostly over land.

    More than half of a circle of 0.9° then is, and some of that half is within 1° of longitude.
    """
    cells = land_mask().reshape(180, CELLS_PER_DEGREE, 360, CELLS_PER_DEGREE)
    land = np.any(np.any(cells, axis=1), axis=2)  # much quicker than both axes at once
    steps = range(-1, 2)
    near = np.any([np.roll(land, (north, east), (0, 1)) for north in steps for east in steps], 0)
    near[:30] = near[-30:] = True  # beyond 60°, where the circle is wider than that
    return near
