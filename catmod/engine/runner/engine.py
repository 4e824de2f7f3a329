"""Simulating and storing a run of years. The same code runs in every process."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, CatmodWarning
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.simulator import Setting, Simulation, Simulator, Stage
from catmod.engine.pooling.screening import Screen
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parts import PartWriter
from catmod.store.model import Fit, Model

_YEARS_PER_REPLICATE = 10  # in a row, so that preparing a replicate's sampler pays


@dataclass(frozen=True)
class Job:
    """The parts of a recipe that act once the model is fitted."""

    simulator: Simulator
    metrics: tuple[LossMetric, ...]
    mix: bool


class Engine:
    """A model made ready to simulate one setting."""

    def __init__(
        self, job: Job, model: Model, setting: Setting, margins: Margins | None = None
    ) -> None:
        simulator = job.simulator
        able = replace(model.capabilities, peak_footprints=simulator.footprint == "peak")
        self.job, self._model, self.setting = job, model, replace(setting, capabilities=able)
        self.stage = self._stage(Fit(model.marginal, model.dependence), margins)
        self.writer = PartWriter(self.stage, job.metrics, simulator.columns, simulator.tables)
        self.simulation = simulator.prepare(self.stage)
        self._replicate: tuple[int, Simulation] | None = None
        self._screens: dict[bool, Screen] = {}

    def write(self, folder: Folder, years: range, origins: Iterable[int] | None = None) -> Part:
        return self.writer.write(folder, years, self.events(years, origins))

    def screen(self, years: Iterable[int], second_look: bool = False) -> Array:
        """The figures of these years of a pool, with shape (year, figure)."""
        screen, runs = self.screener(second_look), groupby(years, self._simulation)
        return np.concatenate([screen(each, [*map(self._rng, run)]) for each, run in runs])

    def screener(self, second_look: bool = False) -> Screen:
        """What makes those figures, and knows how a pool is balanced on them."""
        if second_look not in self._screens:
            screen = Screen(self.simulation, self.stage, self.job.metrics, second_look)
            self._screens[second_look] = screen
        return self._screens[second_look]

    def _rng(self, year: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self.job.simulator.seed, spawn_key=(year,))
        return np.random.Generator(np.random.PCG64(seed))

    def events(
        self, years: range, origins: Iterable[int] | None = None
    ) -> Iterator[tuple[int, int, Event]]:
        """Each event of these years, with its id and year. `origins` are their years in a pool."""
        room = self.simulation.max_events
        for year, origin in zip(years, years if origins is None else origins, strict=True):
            events = self._simulation(origin).year(self._rng(origin))
            for index, event in enumerate(events):
                if index == room:
                    raise CatmodError(
                        f"Simulator '{self.job.simulator.name}' gave over {room} events in year "
                        f"{year}, more than its `max_events`. Report this to its author."
                    )
                yield (year - 1) * room + index + 1, year, event

    def refit(self, year: int) -> int:
        """Which of the model's replicates draws a year, where the job mixes them."""
        simulator = self.job.simulator
        in_a_row = _YEARS_PER_REPLICATE * ((simulator.pool or simulator.years) // simulator.years)
        return (year - 1) // in_a_row % len(self._model.replicates) if self.job.mix else 0

    def _simulation(self, year: int) -> Simulation:
        if not self.job.mix:
            return self.simulation
        index = self.refit(year)
        if self._replicate is None or self._replicate[0] != index:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CatmodWarning)  # the best fit has said it all
                stage = self._stage(self._model.replicates[index])
                self._replicate = index, self.job.simulator.prepare(stage)
        return self._replicate[1]

    def _stage(self, fit: Fit, margins: Margins | None = None) -> Stage:
        setting, simulator = self.setting, self.job.simulator
        dependence = fit.dependence
        if simulator.nugget is not None:
            dependence = dependence.with_nugget(simulator.nugget)
        margins = margins or fit.marginal.at(setting.sites, setting.hazard.season)
        state = self._model.simulator if simulator.fitted else None
        return Stage(**vars(setting), margins=margins, dependence=dependence, state=state)
