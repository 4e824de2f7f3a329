"""Where a catalogue's storms come from: a generator or the record, perturbed, in some climate."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from catmod import Array, Options
from catmod_cyclones.catalogue.climate import Climate
from catmod_cyclones.tracks.imputation import complete
from catmod_cyclones.tracks.perturbation import Perturbation, random_size
from catmod_cyclones.tracks.storm import Storm

Wanted: TypeAlias = Callable[[Array, Array, Array], bool]
"""Whether a storm with these hourly longitudes, latitudes and winds is of interest."""


class DrawnStorm(NamedTuple):
    """A storm and its own random stream, which goes on to draw its residuals."""

    storm: Storm
    rng: np.random.Generator


class ClimateChange(Options):
    """Factors on the record's climate. Tracks and sizes stay as they are."""

    frequency: float = Field(default=1.0, ge=0.1, le=4)
    """On the number of storms a year: 0.86 is 14% fewer."""
    intensity: float = Field(default=1.0, ge=0.7, le=1.3)
    """On every storm's wind, all through its life: 1.05 is 5% stronger."""


class StormSource:
    """Draws hourly storms. Only resampled ones are perturbed if `perturbation` is None."""

    def __init__(
        self,
        climate: Climate,
        perturbation: Perturbation | None = None,
        change: ClimateChange | None = None,
    ) -> None:
        change, counts = change or ClimateChange(), climate.counts
        resampled = counts is not None and climate.generator is None
        self._climate, self._intensity = climate, change.intensity
        self._perturbation = perturbation or (Perturbation() if resampled else None)
        self._courses = climate.generator.sampler() if climate.generator else None
        # A refit draws too many storms, and keeps each with a chance that follows its factor.
        rate = change.frequency * (climate.resample.greatest if climate.resample else 1)
        self._counts = counts and counts.model_copy(update={"mean": counts.mean * rate})
        self.most = self._counts.most if self._counts else 1
        """The most storms that a year can have."""
        self.random = counts is not None or perturbation is not None
        """False for a scenario, whose every year is the same."""

    def year(self, rng: np.random.Generator, wanted: Wanted | None = None) -> list[DrawnStorm]:
        """A year's storms. Each is the same whichever others are `wanted`."""
        drawn, resample = self._drawn(rng, wanted), self._climate.resample
        if resample is None:
            return drawn
        return [x for x in drawn if x.rng.random() * resample.greatest < resample.factor(x.storm)]

    def _drawn(self, rng: np.random.Generator, wanted: Wanted | None) -> list[DrawnStorm]:
        count = min(self._counts.draw(rng), self.most) if self._counts else 1
        keys = rng.bit_generator.random_raw(count).tolist()
        if self._courses is None:
            drawn = [self._storm(key, None) for key in keys]
        else:
            courses = zip(keys, self._courses(rng, count), strict=True)
            if wanted and not self._perturbation and self._intensity == 1:
                # Nothing will change these courses, so an unwanted one needs no size.
                return [self._storm(key, course) for key, course in courses if wanted(*course[1])]
            drawn = [self._storm(key, course) for key, course in courses]
        if wanted is None:
            return drawn
        return [each for each in drawn if wanted(each.storm.lon, each.storm.lat, each.storm.wind)]

    def _storm(self, key: int, course: tuple[float, Array] | None) -> DrawnStorm:
        """The storm on a generator's first day and course, or else one of the record's."""
        climate, rng = self._climate, np.random.default_rng(key)
        if course:
            storm = synthetic_storm(climate, *course, rng)
        else:
            assert climate.record is not None
            storm = climate.record[int(rng.integers(len(climate.record)))].hourly()
        if self._perturbation:
            storm = self._perturbation.apply(storm, rng, climate.sizes, climate.keeps_landfalls)
        if self._intensity != 1:
            storm = replace(storm, wind=storm.wind * self._intensity)
        return DrawnStorm(storm, rng)


def synthetic_storm(climate: Climate, day: float, course: Array, rng: np.random.Generator) -> Storm:
    """A generator's course, with a size drawn at random."""
    hours, (lon, lat, wind) = np.arange(float(course.shape[1])), course
    if climate.sizes and climate.generator:
        shift = climate.generator.size_departure(course, rng)
        return climate.sizes.storm(day, hours, lon, lat, wind, rng, shift)
    filled = complete(hours, {"lon": lon, "lat": lat, "wind_ms": wind})
    rmax_km, holland_b, known = (filled[name] for name in ("rmax_km", "holland_b", "size_known"))
    return random_size(
        Storm("synthetic", day, hours, lon, lat, wind, rmax_km, holland_b, known), rng
    )
