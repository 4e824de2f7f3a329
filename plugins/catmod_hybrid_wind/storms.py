"""Simulator `storms`: continuous time cut into events by a threshold and an hours clause."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from catmod import (
    Array,
    CatmodError,
    Dependence,
    Event,
    Margins,
    ModelPart,
    Simulation,
    Simulator,
    Stage,
)
from catmod.toolkit.footprints import Footprinter

_PIECE_VALUES = 1_000_000
_MOST_HELD_VALUES = 200_000_000


class Storms(Simulator):
    """Continuous time cut into storms, each with a footprint of peak winds.

    An event opens when any site rises above its threshold and lasts at most `hours`. It closes
    at the last calm within that time, so that a storm shorter than the clause is never split.
    """

    name = "storms"
    footprint = "peak"
    columns: ClassVar = {"duration_hours": float, "peak": float}

    hours: float = Field(default=72.0, gt=0, le=8760)
    """The hours clause: the longest that one event may last."""
    wind_threshold: float | None = Field(default=None, gt=0)
    """One threshold for all sites, in place of each site's own from the marginal."""

    def refuses(self, partner: type[ModelPart]) -> str | None:
        if issubclass(partner, Dependence) and not partner.continuous:
            return (
                "storms are cut from unbroken time, and this dependence draws each event on its "
                "own (simulator 'windows' suits it)"
            )
        return None

    def threshold(self, margins: Margins) -> Array:
        if self.wind_threshold is None:
            return margins.threshold
        if not margins.whole and self.wind_threshold < margins.threshold.max():
            raise CatmodError(
                "[simulator] wind_threshold: the marginal knows only winds above its own "
                f"threshold, which reaches {margins.threshold.max():.1f}. Raise it, or remove it."
            )
        return np.full(len(margins.sites), self.wind_threshold)

    def prepare(self, stage: Stage) -> Simulation:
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
        self._sampler = stage.dependence.sampler(stage.sites, season, piece)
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
        step, site, value = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
        start = 0
        for piece, field in zip(self._pieces, self._sampler.draw(rng, self._pieces), strict=True):
            rows = self._footprinter.event(field, piece)
            excess = np.maximum(rows.values[0] - self._stage.threshold[rows.site], 0)
            severity[piece.start : piece.stop] = np.bincount(rows.step, excess, len(piece))
            held = slice(np.searchsorted(step, start), None)
            step = np.append(step[held], rows.step + piece.start)
            site, value = np.append(site[held], rows.site), np.append(value[held], rows.values[0])
            while (stormy := np.flatnonzero(severity[start : piece.stop])).size:
                start += int(stormy[0])
                if start + self._clause >= piece.stop and piece.stop < steps:
                    break
                length = event_length(severity[start : start + self._clause + 1], self._clause)
                within = slice(*np.searchsorted(step, [start, start + length]))
                yield self._event(start, length, site[within], value[within])
                start += length
            else:
                start = piece.stop

    def _event(self, start: int, length: int, site: Array, value: Array) -> Event:
        peaks = np.full(len(self._stage.sites), -np.inf, np.float32)
        np.maximum.at(peaks, site, value)
        hit = np.flatnonzero(peaks != -np.inf).astype(np.int32)
        hours = length * self._stage.hazard.season.step_hours
        columns = {"duration_hours": hours, "peak": float(value.max())}
        return Event(start, 1, np.zeros_like(hit), hit, peaks[hit][None], columns)
