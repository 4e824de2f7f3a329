"""Simulating and storing a run of years. The same code runs in every process."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from catmod.core.data.capabilities import Capabilities
from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, silently, unwarned
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.preview import Preview
from catmod.core.interfaces.simulator import Setting, Simulation, Simulator, Stage
from catmod.core.interfaces.tags import get_tags
from catmod.engine import memory
from catmod.engine.plan import Year, YearPlan
from catmod.engine.pooling.screening import EventScreen, PreviewScreen, Screen
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parts import PartWriter
from catmod.store.model.parts import FittedParts
from catmod.toolkit._responding import responding


@dataclass(frozen=True)
class Job:
    """The parts of a recipe that act once the model is fitted."""

    simulator: Simulator
    metrics: tuple[LossMetric, ...]
    mix: bool
    footprints: bool = True


@dataclass(eq=False)
class _Ready:
    """What simulates the years of one member under the same conditions."""

    stage: Stage
    simulation: Simulation
    lean: Simulation | None = None

    @cached_property
    def preview(self) -> Preview | None:
        return self.simulation.preview()


class Engine:
    """A model made ready to simulate one setting. `simulation` is that of the plan's typical
    year, and metrics are measured on `stage`."""

    def __init__(
        self,
        job: Job,
        model: FittedParts,
        setting: Setting,
        margins: Margins | None = None,
        plan: YearPlan | None = None,
    ) -> None:
        simulator = job.simulator
        self.job, self.model = job, model
        self.setting = replace(setting, capabilities=self._capabilities(model))
        self.plan = plan or YearPlan.of(model, simulator, job.mix)
        margins = margins or model.marginal.at(setting.sites, setting.hazard.season)
        self._stages = {0: self._stage(0, margins)}
        self._typical = self._prepare(self.plan.typical)
        self._prepared = {self.plan.typical: self._typical}
        self.simulation = self._typical.simulation
        typical = self._stages[0] if model.blend else self._typical.stage
        self.stage = replace(typical, margins=margins)  # a view must not move a curve's percentile
        self.writer = PartWriter(
            self.stage, job.metrics, simulator.columns, simulator.tables, job.footprints
        )
        lean = not job.footprints and get_tags(simulator).site_by_site
        self._needed = self.writer.meter.sites if lean else None
        self._screens: dict[bool, Screen] = {}

    @cached_property
    def room(self) -> int:
        """The event ids that each year has: enough for any that the plan can bring."""
        return max(self._ready(year).simulation.max_events for year in self.plan.extremes)

    def write(self, folder: Folder, years: range, origins: Iterable[int] | None = None) -> Part:
        return self.writer.write(folder, years, self.events(years, origins, whole=False))

    def events(
        self, years: range, origins: Iterable[int] | None = None, whole: bool = True
    ) -> Iterator[tuple[int, int, Event]]:
        """Each event of these years, with its id and year. `origins` are their years in a pool.

        Unless they must be `whole`, they may lack the sites that are neither stored nor measured.
        """
        for year, origin in zip(years, years if origins is None else origins, strict=True):
            ready = self._ready(self.plan.year(origin))
            simulation = ready.simulation if whole or self._needed is None else self._lean(ready)
            for index, event in enumerate(simulation.year(self._rng(origin))):
                if index == self.room:
                    raise CatmodError(
                        f"Simulator '{self.job.simulator.name}' gave over {self.room} events in "
                        f"year {year}, more than its `max_events`. Report this to its author."
                    )
                yield (year - 1) * self.room + index + 1, year, event

    def screen(self, years: Iterable[int], second_look: bool = False) -> Array:
        """The figures of these years of a pool, with shape (year, figure)."""
        screen, numbers, figures = self.screener(second_look), list(years), []
        plans = [self.plan.year(number) for number in numbers]
        order = sorted(range(len(plans)), key=plans.__getitem__)
        for planned, run in groupby(order, plans.__getitem__):
            ready = self._ready(planned)
            preview = ready.preview if isinstance(screen, PreviewScreen) else None
            figures.append(screen(ready.simulation, preview, [self._rng(numbers[i]) for i in run]))
        return np.concatenate(figures)[np.argsort(order)]

    def screener(self, second_look: bool = False) -> Screen:
        """What makes those figures, and knows how a pool is balanced on them."""
        if second_look not in self._screens:
            preview, metrics = None if second_look else self._typical.preview, self.job.metrics
            with silently():  # the metrics were prepared for the writer already
                self._screens[second_look] = (
                    PreviewScreen(preview, self.stage, metrics)
                    if preview
                    else EventScreen(self.stage, metrics, second_look)
                )
        return self._screens[second_look]

    def _rng(self, year: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self.job.simulator.seed, spawn_key=(year,))
        return np.random.Generator(np.random.PCG64(seed))

    def _ready(self, year: Year) -> _Ready:
        if year in self._prepared:
            return self._prepared[year]
        with unwarned():  # said already
            return _kept(self._prepared, year, self._prepare)

    def _lean(self, ready: _Ready) -> Simulation:
        if ready.lean is None:
            floor = np.where(np.asarray(self._needed), ready.stage.floor, np.inf)
            ready.lean = self.job.simulator.prepare(replace(ready.stage, floor=floor))
        return ready.lean

    def _prepare(self, year: Year) -> _Ready:
        stage = _kept(self._stages, year.member, self._stage)
        if conditions := dict(zip(self.plan.conditions, year.values, strict=True)):
            stage = replace(stage, margins=stage.margins.under(conditions), conditions=conditions)
        return _Ready(stage, self.job.simulator.prepare(stage))

    def _stage(self, member: int, margins: Margins | None = None) -> Stage:
        """A member's stage, which keeps its samplers for every year that it draws."""
        fit, setting, simulator = self.model.member(member), self.setting, self.job.simulator
        dependence = fit.dependence
        if simulator.nugget is not None:
            dependence = dependence.with_nugget(simulator.nugget)
        margins = margins or fit.marginal.at(setting.sites, setting.hazard.season)
        factors = None if get_tags(simulator).factors else simulator.factors
        margins = responding(margins, fit.response, factors)
        state = fit.simulator if simulator.fitted else None
        setting = replace(setting, capabilities=self._capabilities(fit))
        return Stage(**vars(setting), margins=margins, dependence=dependence, state=state)

    def _capabilities(self, model: FittedParts) -> Capabilities:
        peaks = get_tags(self.job.simulator).footprint == "peak"
        return replace(model.capabilities, peak_footprints=peaks)


def _kept(cache: dict[Any, Any], key: Any, make: Callable[[Any], Any]) -> Any:
    """Members come round in turn, so a full cache keeps its first ones and changes its last."""
    if key not in cache:
        if len(cache) > 1 and not memory.has_room():
            cache.popitem()
        cache[key] = make(key)
    return cache[key]
