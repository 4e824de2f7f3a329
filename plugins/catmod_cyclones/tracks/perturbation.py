"""A storm as it might have been: moved, turned, resized and stronger or weaker."""

from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri

from catmod import Array, Options
from catmod_cyclones.tracks.imputation import RMAX_BOUNDS_KM
from catmod_cyclones.tracks.storm import GALE_MS, STRONGEST_MS, Storm
from catmod_cyclones.wind.size import SizeModel
from catmod_cyclones.wind.surface import land_share

# The scatter of ln Rmax about its relation in the Extended Best Track, which is less in Category 5.
_SIZE_WINDS_MS, _UNKNOWN_SIZE_SD = (62.0, 72.0), (0.45, 0.3)
_LIMIT_SD = 2.5
_CORE_KM = 50.0
_EXTRA_HOURS = 36
_NOTABLE_MS = 2.5


class Perturbation(Options):
    """Standard deviations of a storm's changes. Draws are cut off at 2.5 of them."""

    position_km: float = Field(default=50.0, ge=0, le=500)
    """The shift of the whole track, east and north alike."""
    heading_degrees: float = Field(default=5.0, ge=0, le=45)
    """Its turn about the strongest landfall, or about the peak if it makes none."""
    size: float = Field(default=0.15, ge=0, le=1)
    """The change in ln Rmax. Unless 0, it is raised to about 0.45 where Rmax was not observed."""
    intensity: float = Field(default=0.06, ge=0, le=0.3)
    """The relative change in the wind."""

    def apply(
        self,
        storm: Storm,
        rng: np.random.Generator,
        sizes: SizeModel | None = None,
        keep_landfalls: bool = True,
    ) -> Storm:
        """An hourly storm, changed at random. Without `sizes`, only Rmax changes its size."""
        east, north, turn, size, strength = _cut_normals(rng, 5)
        wind = _bounded(storm.wind * (1 + self.intensity * strength), storm.wind)
        changed = storm
        if self.size:
            changed = (
                sizes.perturbed(storm, rng, self.size) if sizes else resized(storm, size, self.size)
            )
        changed = replace(changed, wind=wind)
        if self.position_km or self.heading_degrees:
            shift, turn = self.position_km * np.array([east, north]), self.heading_degrees * turn
            changed = moved(changed, storm.climax, shift, turn, keep_landfalls)
        if sizes and self.size:  # a storm that is spared land stays compact, for one
            return sizes.adapted(changed, replace(storm, profile=None).at(changed.hours))
        return changed


def resized(storm: Storm, score: float, least_sd: float = 0.0) -> Storm:
    """The storm with Rmax `score` standard deviations larger, by how little of it is known."""
    unknown = np.interp(storm.wind, _SIZE_WINDS_MS, _UNKNOWN_SIZE_SD)
    spread = np.maximum(unknown * np.sqrt(1 - storm.size_known), least_sd)
    least, most = RMAX_BOUNDS_KM
    rmax = storm.rmax_km * np.exp(score * spread)
    bounds = np.minimum(least, storm.rmax_km), np.maximum(most, storm.rmax_km)
    return replace(storm, rmax_km=rmax.clip(*bounds))


def random_size(storm: Storm, rng: np.random.Generator) -> Storm:
    return resized(storm, _cut_normals(rng, 1)[0])


def moved(
    storm: Storm, pivot: int, shift_km: Array, turn_degrees: float, keep_landfalls: bool = True
) -> Storm:
    """The storm on a track turned clockwise about one of its times, and then shifted.

    Its wind answers to the land under the new track. One that died over land, but is now still
    at sea or still strong, runs on in a straight line until it has decayed too. With
    `keep_landfalls`, it comes ashore with the wind of the old track's nearest landfall.
    """
    from catmod_cyclones.tracks.kernels import follow_land, keep_landfall_winds, rotated

    count, (east_km, north_km) = storm.hours.size, shift_km
    longer = _run_on(storm) if storm.over_land[-1] and count > 1 else storm
    lon, lat = rotated(longer.centres_km, pivot, east_km, north_km, np.radians(turn_degrees))
    before = np.ones(lon.size)
    before[:count] = land_share(storm.lon, storm.lat, _CORE_KM)
    wind = follow_land(longer.hours, longer.wind, before, land_share(lon, lat, _CORE_KM))
    new = replace(longer, lon=lon, lat=lat)
    if keep_landfalls and storm.landfalls.size:
        old = storm.centres_km, storm.wind, storm.landfalls
        wind = keep_landfall_winds(new.hours, *old, new.centres_km, wind, new.landfalls)
    spent = (wind < GALE_MS) | (wind - longer.wind < _NOTABLE_MS)
    end = count + int(np.append(spent[count - 1 : -1], True).argmax())
    return replace(new, wind=_bounded(wind, storm.wind)).until(end)


def _run_on(storm: Storm) -> Storm:
    from catmod_cyclones.tracks.kernels import BACKGROUND_MS, DECAY_PER_HOUR

    extra = np.arange(1.0, _EXTRA_HOURS + 1)
    longer = storm.at(np.append(storm.hours, storm.hours[-1] + extra))
    span = min(storm.hours[-1] - storm.hours[0], 12.0)
    for series, own in ((longer.lon, storm.lon), (longer.lat, storm.lat)):
        rate = (own[-1] - np.interp(storm.hours[-1] - span, storm.hours, own)) / span
        series[-_EXTRA_HOURS:] += rate * extra
    longer.lat.clip(-89, 89, out=longer.lat)
    excess = max(storm.wind[-1] - BACKGROUND_MS, 0)
    longer.wind[-_EXTRA_HOURS:] += excess * np.expm1(-DECAY_PER_HOUR * extra)
    return longer


def _cut_normals(rng: np.random.Generator, count: int) -> Array:
    return ndtri(rng.uniform(ndtr(-_LIMIT_SD), ndtr(_LIMIT_SD), count))


def _bounded(wind: Array, original: Array) -> Array:
    return wind.clip(0, max(STRONGEST_MS, original.max()))
