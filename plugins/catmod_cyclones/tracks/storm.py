"""One storm's path, strength and size through time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import (
    KM_PER_DEGREE,
    great_circle_km,
    wrap_longitude,
)
from catmod_cyclones.wind import constants, georgiou, surface

GALE_MS, HURRICANE_MS, MAJOR_MS = constants.GALE_MS, 32.9, 49.3
"""Just under 34, 64 and 96 knots."""
AMBIENT_HPA = 1013.0
STRONGEST_MS, DEEPEST_HPA = 97.0, 145.0
"""A little beyond the strongest wind (185 knots) and lowest pressure (870 hPa) on record."""
_MOTION_HOURS = 3.0
_SERIES = ("lon", "lat", "wind", "rmax_km", "holland_b", "size_known")


def motion_ms(hours: Array, lon: Array, lat: Array) -> tuple[Array, Array]:
    """The eastward and northward speed over six hours about each time. `lon` must be unwrapped.

    Fixes may be minutes apart and are rounded to 0.1°, so shorter differences are noise.
    """
    before = np.maximum(hours - _MOTION_HOURS, hours[0])
    after = np.minimum(hours + _MOTION_HOURS, hours[-1])
    scale = KM_PER_DEGREE / 3.6 / np.maximum(after - before, 1e-6)
    east, north = (np.interp(after, hours, x) - np.interp(before, hours, x) for x in (lon, lat))
    return east * scale * np.cos(np.radians(lat)), north * scale


def effective_translation(speed_ms: Array, peak_gradient_ms: Array) -> Array:
    """At most half the peak wind: a weak, fast storm would otherwise need a negative Δp."""
    return np.minimum(speed_ms, peak_gradient_ms / 2)


@dataclass(frozen=True, eq=False)
class Vortex:
    """The parameters of Georgiou's wind at each of a storm's times."""

    east_ms: Array
    north_ms: Array
    deficit_hpa: Array
    holland_b: Array


@dataclass(frozen=True, eq=False)
class Storm:
    """`hours` count from the start, on `day` of the year. `lon` runs on across the date line.

    `wind` is the strongest one-minute surface wind in m/s, and the pressure follows from it.
    `size_known` is 1 where Rmax was observed and 0 where it comes from a relation alone.
    `profile` has a row for each parameter of the wind's profile, if the storm has one.
    """

    source: str
    day: float
    hours: Array
    lon: Array
    lat: Array
    wind: Array
    rmax_km: Array
    holland_b: Array
    size_known: Array
    profile: Array | None = None

    def at(self, hours: Array) -> Self:
        """The storm at other times, by linear interpolation."""
        changes = {name: np.interp(hours, self.hours, getattr(self, name)) for name in _SERIES}
        if self.profile is not None:
            changes["profile"] = np.array([np.interp(hours, self.hours, p) for p in self.profile])
        return replace(self, hours=hours, **changes)

    def until(self, end: int) -> Self:
        """The storm at its times before this index."""
        changes = {name: getattr(self, name)[:end] for name in ("hours", *_SERIES)}
        profile = None if self.profile is None else np.ascontiguousarray(self.profile[:, :end])
        return replace(self, profile=profile, **changes)

    def hourly(self) -> Self:
        """The storm at every hour and at its own times."""
        return self.at(np.union1d(np.arange(self.hours[0], self.hours[-1]), self.hours))

    @cached_property
    def centres_km(self) -> Array:
        """The positions as Cartesian coordinates."""
        return self._places[0]

    @cached_property
    def over_land(self) -> Array:
        return self._places[1]

    @cached_property
    def landfalls(self) -> Array:
        """The index of the last time at sea before each landfall."""
        return self._places[2]

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        from catmod_cyclones.tracks.kernels import places

        return places(surface.land_mask(), np.array(self.lon, float), np.array(self.lat, float))

    @cached_property
    def track_factor(self) -> Array:
        """The ratio of `wind` to the peak gradient wind."""
        return surface.best_track_factor(self.lon, self.lat)

    @cached_property
    def climax(self) -> int:
        """The index of the strongest landfall at gale force, or failing that the peak."""
        landfalls = self.landfalls[self.wind[self.landfalls] >= GALE_MS]
        return int(
            landfalls[self.wind[landfalls].argmax()] if landfalls.size else self.wind.argmax()
        )

    @cached_property
    def vortex(self) -> Vortex:
        """The pressure deficit with which Georgiou's wind reaches the storm's `wind`."""
        east, north = motion_ms(self.hours, self.lon, self.lat)
        speed = np.hypot(east, north)
        peak = self.wind / self.track_factor
        translation = effective_translation(speed, peak)
        product = georgiou.b_deficit_hpa(peak, self.rmax_km, translation, self.lat)
        holland_b = np.maximum(self.holland_b, product / DEEPEST_HPA)
        share = translation / np.maximum(speed, 1e-9)
        return Vortex(east * share, north * share, product / holland_b, holland_b)

    def gradient_wind(
        self, index: int, centre: tuple[float, float], lon: Array, lat: Array
    ) -> Array:
        """The gradient wind at some points at one of the storm's times, about a given centre."""
        vortex = self.vortex
        apart, here, there = (
            np.radians(wrap_longitude(lon - centre[0])),
            np.radians(centre[1]),
            np.radians(lat),
        )
        bearing = np.arctan2(
            np.sin(apart) * np.cos(there),
            np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(apart),
        )
        heading = np.arctan2(vortex.east_ms[index], vortex.north_ms[index])
        return georgiou.gradient_wind(
            great_circle_km(*centre, lon, lat),
            np.degrees(bearing - heading),
            deficit_hpa=vortex.deficit_hpa[index],
            rmax_km=self.rmax_km[index],
            holland_b=vortex.holland_b[index],
            translation_ms=np.hypot(vortex.east_ms[index], vortex.north_ms[index]),
            lat=np.copysign(lat, centre[1]),
        )
