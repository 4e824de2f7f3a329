"""Simulator `storms`: continuous time cut into events by a threshold and an hours clause."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from catmod import (
    Array,
    CatmodError,
    Event,
    Margins,
    ModelPart,
    Simulation,
    Simulator,
    Stage,
    Tags,
    get_tags,
)
from catmod.toolkit.footprints import Footprinter

_PIECE_VALUES = 1_000_000
_MOST_HELD_VALUES = 200_000_000


class Storms(Simulator):
    """Continuous time cut into storms, each with a footprint of peak values.

    An event opens when any site rises above its threshold and lasts at most `hours`. It closes
    at the last calm within that time, so that a storm shorter than the clause is never split.
    A second variable is stored as it was at each site's peak of the first.
    """

    name = "storms"
    columns: ClassVar = {"duration_hours": float, "peak": float}

    hours: float = Field(default=72.0, gt=0, le=8760)
    """The hours clause: the longest that one event may last."""
    storm_threshold: float | None = Field(default=None, gt=0)
    """One threshold for all sites, in place of each site's own from the marginal."""
    wind_threshold: float | None = Field(default=None, gt=0)
    """Another name for `storm_threshold`."""

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if self.storm_threshold and self.wind_threshold:
            raise ValueError("give `storm_threshold` or `wind_threshold`, not both")
        return self

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(variable_counts=(1, 2), footprint="peak", event_hours=self.hours)

    def refuses(self, partner: type[ModelPart]) -> str | None:
        if partner.kind == "dependence" and get_tags(partner).continuous is False:
            return (
                "storms are cut from unbroken time, and this dependence draws each event on its "
                "own (simulator 'windows' suits it)"
            )
        return None

    def threshold(self, margins: Margins) -> Array:
        stated = self.storm_threshold or self.wind_threshold
        if stated is None:
            return margins.threshold
        if not margins.whole and stated < margins.threshold.max():
            key = "storm_threshold" if self.storm_threshold else "wind_threshold"
            raise CatmodError(
                f"[simulator] {key}: the marginal knows only values above its own threshold, "
                f"which reaches {margins.threshold.max():.1f}. Raise it, or remove it."
            )
        return np.full(len(margins.sites), stated)

    def prepare(self, stage: Stage) -> Simulation:
        if stage.dependence.independent_steps:
            raise CatmodError(
                "[simulator]: storms are cut from unbroken time, and this model draws each step "
                "on its own. Use simulator 'windows', or fit the dependence again with its "
                "defaults, to a record of consecutive steps."
            )
        step_hours = stage.hazard.season.step_hours
        clause = int(self.hours / step_hours + 1e-6)
        if clause < 1:
            raise CatmodError(f"[simulator] hours: give at least one step, {step_hours:g} hours.")
        return _StormSimulation(stage, clause)


def event_length(severity: Array, clause: int) -> int:
    """How many steps the event takes that opens at `severity[0]`, which is above zero.

    `severity` runs on to one step past the clause, or to the end of the season. With no calm
    in that time, the next event opens at the weakest step of the second half.
    """
    following = np.append(severity[1 : clause + 1], np.zeros(int(severity.size <= clause)))
    if (calm := np.flatnonzero(following == 0)).size:
        return int(np.flatnonzero(severity[: calm[-1] + 1])[-1]) + 1
    return clause - int(following[(clause - 1) // 2 :][::-1].argmin())


class _StormSimulation(Simulation):
    def __init__(self, stage: Stage, clause: int) -> None:
        season, sites = stage.hazard.season, len(stage.sites)
        year = range(season.steps_per_year)
        piece = min(max(_PIECE_VALUES // sites, 1), len(year))
        self._stage, self._clause = stage, clause
        self._pieces = [year[start : start + piece] for start in year[::piece]]
        self._sampler = stage.sampler(piece)
        self._footprinter = Footprinter(stage, self._sampler.latent)
        if min(clause, len(year)) * self._footprinter.rows_per_step() > _MOST_HELD_VALUES:
            raise CatmodError(
                f"[simulator] hours: one event would hold over {_MOST_HELD_VALUES:,} values. "
                "Use fewer hours or fewer sites, or raise [output] `keep`."
            )
        # Any two events in a row span half a clause or more.
        self.max_events = 2 * (len(year) // ((clause + 1) // 2) + 1)

    def year(self, rng: np.random.Generator) -> Iterator[Event]:
        steps = self._pieces[-1].stop
        severity = np.zeros(steps)
        step, site = np.empty((2, 0), np.int32)
        values = np.empty((len(self._stage.hazard.variables), 0), np.float32)
        start = 0
        for piece, field in zip(self._pieces, self._sampler.draw(rng, self._pieces), strict=True):
            rows = self._footprinter.event(field, piece)
            excess = np.maximum(rows.values[0] - self._stage.threshold[rows.site], 0)
            severity[piece.start : piece.stop] = np.bincount(rows.step, excess, len(piece))
            held = slice(np.searchsorted(step, start), None)
            step = np.append(step[held], rows.step + piece.start)
            site, values = (
                np.append(site[held], rows.site),
                np.hstack([values[:, held], rows.values]),
            )
            while (stormy := np.flatnonzero(severity[start : piece.stop])).size:
                start += int(stormy[0])
                if start + self._clause >= piece.stop and piece.stop < steps:
                    break
                length = event_length(severity[start : start + self._clause + 1], self._clause)
                within = slice(*np.searchsorted(step, [start, start + length]))
                yield self._event(start, length, site[within], values[:, within])
                start += length
            else:
                start = piece.stop

    def _event(self, start: int, length: int, site: Array, values: Array) -> Event:
        peaks = np.full((len(values), len(self._stage.sites)), -np.inf, np.float32)
        np.maximum.at(peaks[0], site, values[0])
        if len(values) > 1:
            at_peak = np.flatnonzero(values[0] == peaks[0, site])
            peaks[1:, site[at_peak]] = values[1:, at_peak]
        hit = np.flatnonzero(peaks[0] != -np.inf).astype(np.int32)
        hours = length * self._stage.hazard.season.step_hours
        columns = {"duration_hours": hours, "peak": float(values[0].max())}
        return Event(start, 1, np.zeros_like(hit), hit, peaks.take(hit, axis=1), columns)
