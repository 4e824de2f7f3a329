"""Simulator `cyclones`: storms on tracks, with peak-wind footprints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from catmod import (
    Array,
    CatmodError,
    Event,
    InputPaths,
    Margins,
    ModelPart,
    Observations,
    Simulation,
    Simulator,
    Stage,
    log,
    warn,
)
from catmod_cyclones.catalogue import climate, inspection
from catmod_cyclones.catalogue.climate import Climate
from catmod_cyclones.catalogue.counts import CountModel
from catmod_cyclones.catalogue.event_columns import COLUMNS, describe
from catmod_cyclones.tracks.best_tracks import find_storm, read_tracks
from catmod_cyclones.tracks.generator import TrackGenerator
from catmod_cyclones.tracks.perturbation import Perturbation
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.residual import ResidualMargins, WindResidual
from catmod_cyclones.wind.swath import Swaths

_RECORD_OPTIONS = ("first_year", "last_year", "counts", "method")
_PILOT_STORMS = 200


class Cyclones(Simulator):
    """Tropical cyclones on tracks: Georgiou's wind field with correlated residuals.

    Every storm of the basin that reaches gale force is an event, even one that misses the sites.
    Its footprint is the peak one-minute mean wind at 10 m. With `storm`, each year is one
    realisation of that storm instead.
    """

    name = "cyclones"
    fitted = Climate
    footprint = "peak"
    peril = "WTC"
    columns = COLUMNS

    tracks: InputPaths | None = None
    """HURDAT2, Extended Best Track, IBTrACS or your own table. Without it, a stored model's."""
    basin: str | None = None
    """Keep the storms that enter this basin, such as "WP", where the file names several."""
    wind_units: Literal["kt", "m/s", "km/h", "mph"] | None = None
    """The units of a table's column `wind`, where its heading does not give them."""
    first_year: int | None = Field(default=None, ge=1, le=9999, strict=True)
    """The first year of the record to use. By default its first, but not before 1900."""
    last_year: int | None = Field(default=None, ge=1, le=9999, strict=True)
    """The last year of the record to use. Leave out a year that is not yet whole."""
    counts: CountModel | None = None
    """The yearly count's distribution. By default "auto": Poisson unless a test rejects it."""
    method: Literal["resample", "generate"] | None = None
    """Perturb historical tracks (the default), or fit a generator of synthetic ones."""
    storm: str | None = None
    """For a scenario: a storm's id, such as "AL122005", or its name and year."""
    perturb: Perturbation | None = None
    """How storms vary: position_km = 50, heading_degrees = 5, size = 0.15, intensity = 0.06.
    Scenarios and synthetic tracks are perturbed only if this is given."""
    threshold_wind: float = Field(default=17.5, gt=0, le=100)
    """Store winds above this speed, in m/s."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        for name in _RECORD_OPTIONS:
            if getattr(self, name) is not None and (self.storm or not self.tracks):
                cause = (
                    "means nothing for one `storm`" if self.storm else "needs `tracks` to fit to"
                )
                raise ValueError(f"`{name}` {cause}. Remove it")
        for name in ("basin", "wind_units"):
            if getattr(self, name) and not self.tracks:
                raise ValueError(f"`{name}` needs `tracks` to apply to. Remove it")
        return self

    def read(self) -> pd.DataFrame:
        """The fixes of `tracks`, as `read_tracks` gives them."""
        return read_tracks(self.tracks or (), basin=self.basin, wind_units=self.wind_units)

    @classmethod
    def inspect_file(cls, path: Path) -> dict[str, pd.DataFrame] | None:
        """What `catmod inspect` shows of a file of tracks; None for any other file."""
        return inspection.tables(read_tracks(path)) if inspection.holds_tracks(path) else None

    def inspect_inputs(self) -> dict[str, pd.DataFrame]:
        """What `catmod inspect` shows of the recipe's tracks."""
        if not self.tracks:
            return {}
        return inspection.tables(self.read(), self.first_year, self.last_year)

    def refuses(self, partner: type[ModelPart]) -> str | None:
        if partner.kind == "marginal" and not issubclass(partner, WindResidual):
            return "the tracks give the wind, so the marginal must be its error, `wind-residual`"
        if getattr(partner, "continuous", False):
            return "each storm needs a residual field of its own, not a piece of a continuous one"
        return None

    def threshold(self, margins: Margins) -> Array:
        return np.full(len(margins.sites), self.threshold_wind)

    def fit(self, observations: Observations | None, stored: Any) -> Climate:
        # The observed sites, which would stand in, are points round a storm's centre.
        if (observations or stored) and self.grid is None and self.sites is None:
            raise CatmodError("[simulator]: 'cyclones' needs places. Give `grid` or `sites`.")
        try:
            return self._from_tracks() if self.tracks else self._from_stored(stored)
        except CatmodError as error:
            raise CatmodError(
                f"[simulator] {'storm' if self.storm else 'tracks'}: {error}"
            ) from None

    def prepare(self, stage: Stage) -> Simulation:
        if stage.hazard.units != ("m/s",):
            raise CatmodError('[hazard] units: cyclone winds are in "m/s". Set that.')
        if len(stage.hazard.season.months) < 12:
            raise CatmodError("[hazard] months: 'cyclones' simulates whole years. Remove it.")
        resampling = stage.state.counts is not None and stage.state.generator is None
        perturbation = self.perturb or (Perturbation() if resampling else None)
        return _Catalogue(stage, perturbation)

    def _from_tracks(self) -> Climate:
        if self.storm:
            return climate.scenario(self.read(), self.storm)
        found = climate.history(self.read(), self.first_year, self.last_year, self.counts or "auto")
        if self.method != "generate":
            return found
        assert found.record is not None
        log.info("Fitting a generator of synthetic tracks")
        generator = TrackGenerator.fit(found.record)
        return found.model_copy(update={"record": None, "generator": generator})

    def _from_stored(self, stored: Climate | None) -> Climate:
        if stored and not self.storm:
            return stored
        if stored is None or stored.record is None:
            raise CatmodError('there are no tracks. Add `tracks = "file"`, such as HURDAT2.')
        index = find_storm(stored.record.table(), self.storm)
        return Climate(record=stored.record.take(np.array([index])), estimated={})


class _Catalogue(Simulation):
    def __init__(self, stage: Stage, perturbation: Perturbation | None) -> None:
        assert isinstance(stage.margins, ResidualMargins)
        self._margins, self._floor = stage.margins, stage.floor
        self._climate: Climate = stage.state
        self._perturbation = perturbation
        self._season = stage.hazard.season
        self._days = self._season.days
        self._swaths = Swaths(stage.sites)
        self._sampler = stage.dependence.sampler(stage.sites, self._season, 1)
        self._least = self._margins.least_gradient(float(stage.floor.min()))
        self.max_events = self._climate.counts.most if self._climate.counts else 1
        self._fixed: list[tuple[int, dict[str, float | str], Array | None]] = []
        if self._climate.counts is None and perturbation is None:
            self._fixed = [self._sweep(self._storm(np.random.default_rng(0)))]

    def year(self, rng: np.random.Generator) -> Iterator[Event]:
        counts = self._climate.counts
        count = min(counts.draw(rng), self.max_events) if counts else 1
        storms = self._fixed or [self._sweep(self._storm(rng)) for _ in range(count)]
        storms.sort(key=lambda storm: storm[0])
        windows = [range(start, start + 1) for start, _, peak in storms if peak is not None]
        fields = self._sampler.draw(rng, windows)
        for start, facts, peak in storms:
            wind = np.zeros(self._floor.size, np.float32)
            if peak is not None:
                site = np.flatnonzero(peak > self._least)
                latent = next(fields)[0, 0, site]
                probability = self._sampler.latent.exceedance(latent, site, self._days[[start]])
                wind[site] = self._margins.wind(peak[site], probability, site)
            # Written so that a NaN is kept, and so caught when the event is stored.
            site = np.flatnonzero(~(wind <= self._floor)).astype(np.int32)
            yield Event(start, 1, np.zeros_like(site), site, wind[None, site], facts)

    def rows_per_year(self) -> float:
        rng = np.random.default_rng(0)
        counts = self._climate.counts
        years = int(_PILOT_STORMS / counts.mean) + 1 if counts else 10
        rows = sum(event.site.size for _ in range(years) for event in self.year(rng))
        if not rows:
            warn(
                f"No storm of {years} trial years brought wind above the threshold to any site. "
                "Check that the sites are in the tracks' basin, and that west is negative."
            )
        return rows / years

    def _storm(self, rng: np.random.Generator) -> Storm:
        record, generator = self._climate.record, self._climate.generator
        if generator is not None:
            storm = generator.storm(rng)
        else:
            assert record is not None
            storm = record[int(rng.integers(len(record)))].hourly()
        return self._perturbation.apply(storm, rng) if self._perturbation else storm

    def _sweep(self, storm: Storm) -> tuple[int, dict[str, float | str], Array | None]:
        """The step of the year of the storm's climax, its facts, and its peak gradient winds."""
        day = (storm.day + storm.hours[storm.climax] / 24 - self._days[0]) % 365
        start = min(int(day * self._season.steps_per_day), self._days.size - 1)
        return start, describe(storm, self._swaths), self._swaths.peak(storm, self._least)
