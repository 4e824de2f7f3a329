"""Storms rebuilt from a marginal and a dependence: one period, or every storm of a record."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.dependence import FittedDependence
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.metric import Measure
from catmod.core.interfaces.simulator import Setting
from catmod.risk.reconstruction.members import Members
from catmod.risk.reconstruction.options import PLAIN_SSI, ReconstructionOptions
from catmod.risk.reconstruction.reliability import LEFT_OUT, LeftOut, warn_of_blind_areas
from catmod.risk.reconstruction.stations import StationRecord
from catmod.risk.reconstruction.storms import Storm, cut_storms, named, severity, storm_in
from catmod.store.model import Model

_FIELDS, _MARGINS, _LEFT_OUT = 0, 1, 2
_STORMS_TESTED = 5
_NEARLY_WHOLE = 0.97


def station_table(stations: Sites, peak: Array, **more: Array) -> dict[str, dict[str, Array]]:
    """An event's further table of the stations with a `peak`."""
    seen = np.isfinite(peak)
    columns = {"station": stations.name, "lon": stations.lon, "lat": stations.lat, "peak": peak}
    return {"stations": {name: column[seen] for name, column in (columns | more).items()}}


class Periods:
    """The storms of some observations, ready to be drawn. `years` is the event set's length."""

    def __init__(
        self,
        observations: Observations,
        model: Model,
        dependence: FittedDependence,
        setting: Setting,
        margins: Margins,
        options: ReconstructionOptions,
        ssi: Measure,
    ) -> None:
        self._ssi = ssi
        self._options, self._sites = options, len(setting.sites)
        rows = _period(observations, options) if options.start else slice(None)
        observations = observations.at_sites(np.isfinite(observations.values[0, rows]).any(axis=0))
        self._record = record = StationRecord(observations, model)
        severities = severity(observations, record.margins.threshold)
        if options.start:
            self._storms, steps = [storm_in(observations, rows, severities)], rows.stop - rows.start
            self._seasons = observations.year[[rows.start]]
        else:
            steps = _clause_steps(observations, options)
            self._storms = cut_storms(observations, severities, steps)
            self._seasons = _seasons(observations)
        if options.names:
            self._storms = named(self._storms, observations.times, options.names, not options.start)
        self.years = options.members * self._seasons.size
        self._members = Members(record, setting, margins, dependence, steps)
        warn_of_blind_areas(record, self._storms, setting.sites, model.sites)
        worst = sorted(self._storms, key=lambda storm: -severities[storm.rows].sum())
        left_out = LeftOut(record, model, dependence, steps)
        self._left_out = {
            storm.rows.start: left_out.peaks(storm.rows, options.rng(_LEFT_OUT))
            for storm in worst[:_STORMS_TESTED]
        }
        log.info(
            "Drawing %s member(s) of %s storm(s) at %s sites, given %s stations",
            *(
                f"{n:,}"
                for n in (options.members, len(self._storms), self._sites, len(record.low.T))
            ),
        )

    def events(self) -> Iterator[tuple[int, Event]]:
        """Each event after its year. A member of a whole record is a run of years."""
        options = self._options
        if options.start:
            (storm,) = self._storms
            errors = map(self._errors, range(options.members)) if options.margin_error else None
            drawn = self._members.draw(storm.rows, options.rng(_FIELDS), errors, options.members)
            for member, pair in enumerate(drawn):
                yield member + 1, self._described(*pair, storm, member)
        for member in () if options.start else range(options.members):
            same = repeat(self._errors(member)) if options.margin_error else None
            for storm in self._storms:
                first = storm.rows.start
                rng = options.rng(_FIELDS, member, _key(self._record.observations.times[first]))
                (pair,) = self._members.draw(storm.rows, rng, same, 1)
                season = np.searchsorted(self._seasons, self._record.observations.year[first])
                year = member * self._seasons.size + min(int(season) + 1, self._seasons.size)
                yield year, self._described(*pair, storm, member)
        self._record.warn_of_suspects()

    def _errors(self, member: int) -> Array:
        """A place is as exposed in one storm as in the next, so a member has one error a site."""
        return self._options.rng(_MARGINS, member).standard_normal(self._sites)

    def _described(self, event: Event, plain: Event, storm: Storm, member: int) -> Event:
        observed, tables = self._record.observations, {}
        if member == 0:
            peak = np.fmax.reduce(observed.values[0, storm.rows])
            untested = dict.fromkeys(LEFT_OUT, np.full(peak.size, np.nan))
            estimates = self._left_out.get(storm.rows.start, untested)
            tables = station_table(observed.sites, peak, **estimates)
        facts: dict[str, Any] = {"name": storm.name, "date": storm.date, "member": member + 1}
        if self._options.margin_error:
            facts[PLAIN_SSI] = self._ssi(plain)
        return replace(event, columns=facts, tables=tables)


def _key(time: np.datetime64) -> int:
    return int((time - np.datetime64("0000-01-01")) // np.timedelta64(1, "m"))


def _period(observations: Observations, options: ReconstructionOptions) -> slice:
    """The rows from --start to --end, which must all lie within the season and the record."""
    assert options.start and options.end
    season, times = observations.hazard.season, observations.times
    days = np.arange(np.datetime64(options.start), np.datetime64(options.end) + 1)
    period = f"{options.start} to {options.end}"
    if not np.isin(days.astype("datetime64[M]").astype(int) % 12 + 1, season.months).all():
        raise CatmodError(
            f"{period} is not within the model's season, months {list(season.months)}. Change "
            "--start and --end, or fit a model of those months."
        )
    rows = np.flatnonzero(options.holds(times))
    seen = np.isfinite(observations.values[0, rows]).any(axis=1)
    if not seen.any():
        first, last = times[[0, -1]].astype("datetime64[D]")
        raise CatmodError(
            f"no station has a value from {period}. The observations run from {first} to {last}: "
            "change --start and --end, or give other observations."
        )
    if blind := int((~seen).sum()):
        warn(f"{blind} step(s) from {period} have no observation, and rest on the others alone.")
    if rows.size < days.size * season.steps_per_day:
        first, last = times[rows[[0, -1]]].astype("datetime64[m]")
        warn(f"The observations cover only {first} to {last} of {period}. Just that is rebuilt.")
    return slice(int(rows[0]), int(rows[-1]) + 1)


def _clause_steps(observations: Observations, options: ReconstructionOptions) -> int:
    assert options.hours
    season = observations.hazard.season
    steps = options.hours / season.step_hours
    if abs(steps - round(steps)) > 1e-6 or not round(steps):
        raise CatmodError(
            f"--hours is {options.hours:g}, but the observations come in steps of "
            f"{season.step_hours:g} hours. Give a multiple of that."
        )
    return min(round(steps), season.steps_per_year)


def _seasons(observations: Observations) -> Array:
    """The seasons that count as years: those with any observation."""
    present = np.isfinite(observations.values[0]).any(axis=1)
    share = np.bincount(observations.year, present) / observations.hazard.season.steps_per_year
    if (share == 0).any():
        warn(f"{(share == 0).sum()} season(s) have no observation, and are not counted as years.")
    if (mean := share[share > 0].clip(max=1).mean()) < _NEARLY_WHOLE:
        warn(
            f"Only {mean:.0%} of the steps of these {(share > 0).sum()} season(s) have any "
            "observation. No storm is found in the rest, so annual losses are too low. Narrow "
            "`start` and `end` to whole seasons."
        )
    return np.flatnonzero(share)
