"""A catalogue beside the record of tracks that it was made from."""

import hashlib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, CatmodWarning, Event, EventSet, Model, Setting, Sites
from catmod_cyclones.catalogue.climate import Climate, gales, storm_years
from catmod_cyclones.catalogue.counts import Counts, season_year
from catmod_cyclones.catalogue.event_columns import (
    NEAR_KM,
    TRACK_COLUMNS,
    describe,
    start_step,
    track_table,
)
from catmod_cyclones.catalogue.storm_source import ClimateChange, StormSource
from catmod_cyclones.tracks.best_tracks import read_tracks
from catmod_cyclones.tracks.perturbation import Perturbation, resized
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import GALE_MS, HURRICANE_MS, MAJOR_MS, Storm
from catmod_cyclones.wind.footprint import Footprints, Swept
from catmod_cyclones.wind.residual import ResidualMargins
from catmod_cyclones.wind.swath import Swaths

LOCAL_HURRICANES = f"hurricanes within {NEAR_KM:g} km"
_KINDS = {
    f"storms within {NEAR_KM:g} km": ("local_wind", GALE_MS),
    LOCAL_HURRICANES: ("local_wind", HURRICANE_MS),
    "hurricane landfalls": ("landfall_wind", HURRICANE_MS),
    "major hurricane landfalls": ("landfall_wind", MAJOR_MS),
}
_FEWEST_LATER_YEARS = 10
_MOST_REDRAWN_YEARS = 1000


@dataclass(frozen=True, eq=False)
class PastStorms:
    """Hourly storms of some `years`, and the index among those of each one's `year`."""

    storms: list[Storm]
    year: Array
    years: Array

    @classmethod
    def of(cls, record: TrackRecord, years: Array, first_month: int) -> Self:
        year = np.searchsorted(years, season_year(record.start, first_month))
        return cls([storm.hourly() for storm in record.storms()], year, years)

    @cached_property
    def tracks(self) -> pd.DataFrame:
        return _tracks(zip(self.year, self.storms, strict=True))


@dataclass(frozen=True, eq=False)
class Backtest:
    """What the checks of a catalogue of cyclones share."""

    event_set: EventSet
    model: Model
    climate: Climate
    options: dict[str, Any]

    @classmethod
    def of(cls, event_set: EventSet) -> "Backtest | None":
        """None unless the set was simulated by `cyclones`."""
        model, options = event_set.model, event_set.manifest.recipe.get("simulator", {})
        if not model or options.get("use") != "cyclones":
            return None
        climate = model.simulator
        return cls(event_set, model, climate, options) if isinstance(climate, Climate) else None

    @property
    def counts(self) -> Counts:
        assert self.climate.counts is not None
        return self.climate.counts

    @property
    def change(self) -> ClimateChange:
        return ClimateChange(**(self.options.get("climate_change") or {}))

    @cached_property
    def past(self) -> PastStorms | None:
        """The storms that were fitted; None for a generator whose tracks are not at hand."""
        counts = self.counts
        if self.climate.record is not None:
            return PastStorms.of(self.climate.record, counts.record_years, counts.first_month)
        return self._from_files(counts.first_year, counts.last_year)

    @cached_property
    def later(self) -> PastStorms | None:
        """The storms of the years after those fitted, if the files have ten or more such years."""
        if "last_year" not in self.model.recipe["simulator"] or self._files is None:
            return None
        if storm_years(self._files)[0].max() < self.counts.last_year + _FEWEST_LATER_YEARS:
            return None
        return self._from_files(self.counts.last_year + 1, None)

    @cached_property
    def tracks(self) -> tuple[pd.DataFrame, int]:
        """The catalogue's tracks with each one's `year` from 0, and the number of years.

        Release 0.2.0 stored none, so its models' storms are drawn again.
        """
        event_set = self.event_set
        if "tracks" in event_set.tables:
            tracks, year = (
                event_set.table("tracks"),
                event_set.events().set_index("event_id")["year"],
            )
            return tracks.assign(year=tracks["event_id"].map(year) - 1), event_set.years
        perturb = self.options.get("perturb")
        source = StormSource(self.climate, None if perturb is None else Perturbation(**perturb))
        years, rng = min(event_set.years, _MOST_REDRAWN_YEARS), np.random.default_rng(0)
        return _tracks((y, each.storm) for y in range(years) for each in source.year(rng)), years

    @cached_property
    def yearly_counts(self) -> dict[str, tuple[Array, Array]]:
        """For each kind of storm, its count in each observed and each simulated year."""
        events, years = self.event_set.events(), self.event_set.years
        year = events["year"].to_numpy() - 1
        found = {"storms": (self.counts.observed, np.bincount(year, minlength=years))}
        if past := self.past:
            swaths = Swaths(self.event_set.sites)
            facts = pd.DataFrame(describe(storm, swaths) for storm in past.storms)
            for kind, (column, least) in _KINDS.items():
                found[kind] = (
                    np.bincount(past.year, facts[column] >= least, past.years.size),
                    np.bincount(year, events[column] >= least, years),
                )
        return found

    def margins(self, sites: Sites) -> ResidualMargins:
        """The model's wind field and residual at some sites, for the set's averaging period."""
        margins = self.model.marginal.at(sites, self.event_set.hazard.season)
        assert isinstance(margins, ResidualMargins)
        return margins.averaged(self.event_set.hazard.averaging_seconds)

    def resized(self, storm: Storm, score: float) -> Storm:
        """A past storm whose size, where it is not known, is so many standard deviations larger."""
        sizes = self.climate.sizes
        return sizes.resized(storm, score) if sizes else resized(storm, score)

    def past_events(self, sites: Sites) -> list[list[Event]] | None:
        """Each past year's storms as they ran, with one draw of the unknown sizes and residuals."""
        if (past := self.past) is None:
            return None
        whole, rng = self.event_set.setting, np.random.default_rng(0)
        season, floor = whole.hazard.season, np.full(len(sites), whole.threshold.max())
        footprints = Footprints(Setting(whole.hazard, sites, floor, floor), self.margins(sites))
        sampler, days = self.model.dependence.sampler(sites, season, 1), season.days
        events = []
        for year in range(past.years.size):
            own = (past.storms[index] for index in np.flatnonzero(past.year == year))
            storms = [self.resized(each, rng.standard_normal(1).clip(-2.5, 2.5)[0]) for each in own]
            swaths = [Swept(start_step(each, days), footprints.swath(each), rng) for each in storms]
            swaths.sort(key=lambda each: each.start)
            rows = footprints.draw(sampler, rng, swaths)
            events.append([Event(each.start, 1, *next(rows)) for each in swaths])
        return events

    @cached_property
    def _files(self) -> pd.DataFrame | None:
        """The fixes of the files that were fitted, if they are there and unchanged."""
        options = self.model.recipe["simulator"]
        paths = [Path(path) for path in options.get("tracks", ())]
        if not paths or any(_sha256(path) not in self.model.inputs.values() for path in paths):
            return None
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):  # the fit gave them
            return read_tracks(
                paths, basin=options.get("basin"), wind_units=options.get("wind_units")
            )

    def _from_files(self, first_year: int, last_year: int | None) -> PastStorms | None:
        if self._files is None:
            return None
        try:
            with warnings.catch_warnings(action="ignore", category=CatmodWarning):
                tracks, years, first_month = gales(self._files, first_year, last_year)
        except CatmodError:  # none of those years' storms has a wind
            return None
        sizes = self.climate.sizes
        record = TrackRecord.of(sizes.complete(tracks) if sizes else tracks)
        return PastStorms.of(record, years, first_month)


def _tracks(storms: Iterable[tuple[int, Storm]]) -> pd.DataFrame:
    """The table of tracks of some storms, each given after its year."""
    columns: dict[str, list[Array]] = {name: [] for name in ("event_id", "year", *TRACK_COLUMNS)}
    for event_id, (year, storm) in enumerate(storms):
        track = track_table(storm)
        for name, values in (track | {"event_id": event_id, "year": year}).items():
            columns[name].append(np.full(track["hours"].size, values))
    return pd.DataFrame(
        {name: np.concatenate(each or [np.empty(0)]) for name, each in columns.items()}
    )


def _sha256(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
