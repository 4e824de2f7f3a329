"""Simulator `cyclones`: storms on tracks, with peak-wind footprints."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from catmod import (
    Array,
    CatmodError,
    CatmodWarning,
    ClimateIndices,
    Event,
    FieldSampler,
    Hazard,
    HistoricalSimulator,
    InputPath,
    InputPaths,
    Margins,
    ModelPart,
    Observations,
    RealEvent,
    Setting,
    Simulation,
    Stage,
    Tags,
    get_tags,
    log,
)
from catmod_cyclones.catalogue import climate, historical, inspection, real_storms, resampling
from catmod_cyclones.catalogue.climate import Climate
from catmod_cyclones.catalogue.counts import CountModel, season_year
from catmod_cyclones.catalogue.event_columns import (
    COLUMNS,
    TRACK_COLUMNS,
)
from catmod_cyclones.catalogue.response import StormResponse, event_traits
from catmod_cyclones.catalogue.simulation import Catalogue
from catmod_cyclones.catalogue.storm_source import ClimateChange
from catmod_cyclones.tracks.best_tracks import find_storm, read_tracks
from catmod_cyclones.tracks.perturbation import Perturbation
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.wind.residual import WindResidual
from catmod_cyclones.wind.surface import HEIGHT_M

_RECORD_OPTIONS = ("first_year", "last_year", "counts", "method", "sea_temperature")
_OWN_FIELD = "each storm needs a residual field of its own, not a piece of a continuous one"


class Cyclones(HistoricalSimulator):
    """Tropical cyclones on tracks: a parametric wind field with correlated residuals.

    Every storm of the basin that reaches gale force is an event, even one that misses the sites.
    Its footprint is the peak wind at 10 m. With `storm`, each year is one realisation of that
    storm instead.
    """

    name = "cyclones"
    fitted = Climate
    columns = COLUMNS
    tables: ClassVar = {"tracks": TRACK_COLUMNS}

    tracks: InputPaths | None = None
    """HURDAT2, Extended Best Track, IBTrACS or your own table. Without it, a stored model's."""
    basin: str | None = None
    """Keep the storms that enter this basin, such as "WP", where the file names several."""
    wind_units: str | None = None
    """The units of a table's column `wind`, where its heading does not give them."""
    first_year: int | None = Field(default=None, ge=1, le=9999, strict=True)
    """The first year of the record to use. By default its first, but not before 1900."""
    last_year: int | None = Field(default=None, ge=1, le=9999, strict=True)
    """The last year of the record to use. Leave out a year that is not yet whole."""
    counts: CountModel | None = None
    """The yearly count's distribution. By default "auto": Poisson unless a test rejects it."""
    method: Literal["resample", "generate"] | None = None
    """Perturb historical tracks (the default), or fit a generator of synthetic ones."""
    sea_temperature: InputPath | None = None
    """Monthly sea temperatures (NetCDF, or a table of lon, lat, month and sst_c) that bound a
    generator's winds. Without them the bound is estimated from the tracks."""
    climate_change: ClimateChange | None = None
    """Factors on the storms' number and wind, such as frequency = 0.9, intensity = 1.05."""
    storm: str | None = None
    """For a scenario: a storm's id, such as "AL122005", or its name and year."""
    perturb: Perturbation | None = None
    """How storms vary: position_km = 50, heading_degrees = 5, size = 0.15, intensity = 0.06.
    Scenarios and synthetic tracks are perturbed only if this is given."""
    threshold_wind: float = Field(default=17.5, gt=0, le=100)
    """Store winds above this speed, in m/s."""
    averaging_seconds: Literal[3, 60] = 60
    """60 stores one-minute means, and 3 stores three-second gusts."""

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
        if self.sea_temperature and self.method != "generate":
            raise ValueError('`sea_temperature` bounds a generator. Add `method = "generate"`')
        changes = self.climate_change, *(self.factors or ())
        if self.storm and any(each and each.frequency != 1 for each in changes):
            raise ValueError("a change of `frequency` means nothing for one `storm`. Remove it")
        return self

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        resample = fitted.resample if isinstance(fitted, Climate) else None
        response = fitted.response if isinstance(fitted, Climate) else None
        return Tags(
            conditions=self.climate_change.model_dump() if self.climate_change else {},
            climate=response.climate if response else None,
            factors=True,
            footprint="peak",
            peril="WTC",
            scenario=self.storm is not None,
            history=True,
            site_by_site=True,
            smoothed_refit=resample is not None and resample.slopes is not None,
            inspect_file=self.inspect_file,
            inspect_inputs=self.inspect_inputs,
        )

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
        if get_tags(partner).continuous:
            return _OWN_FIELD
        return None

    def hazard(self, modelled: Hazard) -> Hazard:
        meaning = {"averaging_seconds": float(self.averaging_seconds), "height_m": HEIGHT_M}
        return modelled.model_copy(update=meaning)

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

    def respond(self, fitted: Climate, indices: ClimateIndices) -> Climate:
        if fitted.counts is None:
            raise CatmodError("[climate]: one `storm` has no response to an index. Remove it.")
        record = self._fitted_record(fitted, "[climate]", "the table")
        found = StormResponse.fit(record, fitted.counts, indices)
        return fitted.model_copy(update={"response": found})

    def refits(self, fitted: Climate, rngs: Sequence[np.random.Generator]) -> list[Climate] | None:
        if (counts := fitted.counts) is None:
            return None
        record = self._fitted_record(fitted, "[uncertainty] replicates", "`replicates`")
        years = counts.observed.size
        drawn = np.array([np.bincount(x.integers(years, size=years), None, years) for x in rngs])
        resamples = resampling.Resample.of(record, counts, drawn, smooth=fitted.record is None)
        responses = fitted.response.refits(record, counts, drawn) if fitted.response else None
        return [
            fitted.model_copy(update={"resample": each, "response": responses and responses[index]})
            for index, each in enumerate(resamples)
        ]

    def rate_factors(
        self, refits: Sequence[Any], events: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
    ) -> Array | None:
        if not all(drawn := [each.resample for each in refits]):
            return None
        factors = resampling.rate_factors(drawn, events, tables["tracks"])
        if (response := refits[0].response) and len(events):
            own = event_traits(refits[0].record, events, tables["tracks"], response.longitude)
            years = tables["years"].iloc[events["year"] - 1]
            factors *= [each.response.over_best(own, years) for each in refits]
        return factors

    def prepare(self, stage: Stage) -> Simulation:
        if stage.hazard.units != ("m/s",):
            raise CatmodError('[hazard] units: cyclone winds are in "m/s". Set that.')
        if len(stage.hazard.season.months) < 12:
            raise CatmodError("[hazard] months: 'cyclones' simulates whole years. Remove it.")
        if stage.capabilities.continuous:
            raise CatmodError(
                f"[dependence]: it cannot be used with 'cyclones': {_OWN_FIELD}. Choose another, "
                "such as `variogram`."
            )
        factors = {k: v for k, v in stage.conditions.items() if k in ClimateChange.model_fields}
        change = ClimateChange(**factors) if factors else self.climate_change or ClimateChange()
        return Catalogue(stage, self.perturb, change, self.factors, self.years)

    @classmethod
    def recipe_for(
        cls, paths: Sequence[Path], like: Mapping[str, Any] | None
    ) -> dict[str, Any] | None:
        return historical.recipe_for(paths, like)

    def history(
        self, setting: Setting, margins: Margins, stored: Any
    ) -> tuple[int, Iterator[tuple[int, Event]]]:
        return historical.real_storms(self._record(stored), setting, margins)

    def members(
        self, setting: Setting, margins: Margins, stored: Any, sampler: FieldSampler
    ) -> tuple[int, Callable[[np.random.Generator], Iterator[tuple[int, Event]]]]:
        return historical.members(self._record(stored), setting, margins, sampler)

    def real_events(
        self, setting: Setting, margins: Margins, stored: Any, observed: Hazard, stations: Margins
    ) -> tuple[int, list[RealEvent]]:
        return real_storms.real_events(self._record(stored), setting, margins, observed, stations)

    def fit_years(self, years: Array, length: int) -> Climate:
        if self.storm or not self.tracks:
            raise CatmodError("years are held out of a record. Give `tracks`, and no `storm`.")
        tracks, own, first_month = climate.gales(self.read(), self.first_year, self.last_year)
        if own.size != length:
            raise CatmodError(
                f"its tracks cover {own.size} years, and the first recipe's {length}. Give them "
                "the same `first_year` and `last_year`."
            )
        counts = self.counts or "auto"
        return self._by_method(climate.of_years(tracks, own[years - 1], first_month, counts))

    def _fitted_record(self, fitted: Climate, place: str, option: str) -> TrackRecord:
        """The storms that a fit learnt from, which are read again for a generator."""
        if fitted.record is not None:
            return fitted.record
        if not self.tracks:
            raise CatmodError(
                f"{place}: a generator keeps none of its tracks, and this needs them. Give "
                f'[simulator] `tracks` again, with `method = "generate"`, or remove {option}.'
            )
        assert fitted.counts is not None
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):  # the fit gave them
            tracks, _, first_month = climate.gales(
                self.read(), self.first_year, self.last_year, again=True
            )
        record = TrackRecord.of(tracks)
        fitted_to = np.isin(season_year(record.start, first_month), fitted.counts.record_years)
        return record.take(np.flatnonzero(fitted_to))

    def _record(self, stored: Any) -> Climate:
        if self.climate_change or self.climate or self.factors:
            log.info("Real storms are modelled as they were, without the view of the climate")
        if self.storm or not self.tracks:
            return self.fit(None, stored)
        return climate.history(self.read(), self.first_year, self.last_year, "poisson", 1)

    def _from_tracks(self) -> Climate:
        if self.storm:
            return climate.scenario(self.read(), self.storm)
        found = climate.history(self.read(), self.first_year, self.last_year, self.counts or "auto")
        return self._by_method(found)

    def _by_method(self, found: Climate) -> Climate:
        if self.method != "generate":
            return found
        from catmod_cyclones.tracks.generator_fit import fit_generator

        assert found.record and found.sizes
        log.info("Fitting a generator of synthetic tracks")
        generator = fit_generator(found.record, found.sizes, self.sea_temperature)
        return found.model_copy(update={"record": None, "generator": generator})

    def _from_stored(self, stored: Climate | None) -> Climate:
        if stored and not self.storm:
            return stored
        if stored is None or stored.record is None:
            raise CatmodError('there are no tracks. Add `tracks = "file"`, such as HURDAT2.')
        index = find_storm(stored.record.table(), self.storm or "")
        record = stored.record.take(np.array([index]))
        return stored.model_copy(
            update={"record": record, "counts": None, "estimated": {}, "response": None}
        )
