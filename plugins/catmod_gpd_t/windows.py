"""Simulator `windows`: the season cut into consecutive events."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from catmod import Event, Season, Simulation, Simulator, Stage
from catmod.toolkit.footprints import Footprinter


class Windows(Simulator):
    """The season cut into consecutive events of equal length.

    The last event is shorter where the season is no multiple of `days`. Every window is an
    event, even one in which nothing exceeds its threshold.
    """

    name = "windows"
    variable_counts = (1, 2)

    days: int = Field(default=3, ge=1, le=365, strict=True)
    """The length of an event. Three days is the usual 72-hour clause."""

    def steps_at_once(self, season: Season) -> int:
        return min(self.days * season.steps_per_day, season.steps_per_year)

    def prepare(self, stage: Stage) -> Simulation:
        return _WindowSimulation(stage, self.steps_at_once(stage.hazard.season))


class _WindowSimulation(Simulation):
    def __init__(self, stage: Stage, steps: int) -> None:
        season = stage.hazard.season
        self._year = range(season.steps_per_year)
        self._windows = [self._year[start : start + steps] for start in self._year[::steps]]
        self._sampler = stage.dependence.sampler(stage.sites, season, steps)
        self._footprinter = Footprinter(stage, self._sampler.latent)
        self.max_events = len(self._windows)

    def year(self, rng: np.random.Generator) -> Iterator[Event]:
        fields = self._sampler.draw(rng, self._windows)
        for window, field in zip(self._windows, fields, strict=True):
            yield self._footprinter.event(field, window)

    def rows_per_year(self) -> float:
        return self._footprinter.rows_per_step() * len(self._year)
