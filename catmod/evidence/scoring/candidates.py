"""A recipe as something to fit to some seasons, and to simulate where the record can judge it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from catmod.core.data.climate import Climate, ClimateIndices
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.history import HistoricalSimulator
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import get_tags
from catmod.engine.fitting import build_model, fitted_to, naming
from catmod.engine.placement import simulation_sites
from catmod.engine.runner.engine import Engine, Job
from catmod.engine.windows import Windows
from catmod.evidence.scoring.parts import Forecast
from catmod.evidence.scoring.past import Past, observed, of_events, peaks_of, sample_of
from catmod.inputs.recipe import Recipe
from catmod.inputs.recipe.tables import UncertaintyOptions
from catmod.store.eventset.sites import make_setting
from catmod.store.model import Model

_USUAL_HOURS = 72
Forecaster = Callable[[int, str | None], Forecast]
"""The forecast of a season of the record, given its climate indices but for any that is named."""


class Candidate:
    """A recipe that is fitted to the sites' own observations.

    A stored model is fitted again from its own tables, since it has seen every season. Stated
    parameters have seen none, and are used as they are.
    """

    def __init__(self, recipe: Recipe, stored: Model | None, path: Path | None) -> None:
        if stored and (recipe.observations or "observations" in stored.recipe):
            kinds = ("observations", "marginal", "dependence", "climate")
            lacking = [k for k in kinds if k in stored.recipe and not getattr(recipe, k)]
            recipe = recipe.with_tables(**{kind: stored.recipe[kind] for kind in lacking})
            recipe = replace(recipe, model=None)
        self.recipe, self.path = recipe, path
        self._observations = recipe.observations.read() if recipe.observations else None

    def past(self, rivals: Sequence["Candidate"]) -> Past:
        """The record by which all the `rivals` are judged, among them this one."""
        records = [(x.recipe.source, x._observations) for x in rivals if x._observations]
        lengths = (get_tags(x.recipe.simulator).event_hours for x in rivals if x.recipe.simulator)
        days = max(round(next(filter(None, lengths), _USUAL_HOURS) / 24), 1)
        return observed(records, days)

    @cached_property
    def indices(self) -> ClimateIndices | None:
        """Those of the recipe's [climate] table."""
        return self.recipe.climate.read() if self.recipe.climate else None

    def forecaster(self, past: Past, seasons: Array, years: int, seed: int) -> Forecaster:
        """From a fit to some of the record's seasons, so many years at its sites."""
        with naming(self.recipe):
            model, simulator = self._fitted(past, seasons)
            if not (hazard := simulator.hazard(model.hazard)).matches(past.hazard):
                raise CatmodError(
                    f"it describes {hazard}, and the record is {past.hazard}. Make them agree."
                )
            margins = model.marginal.at(past.sites, hazard.season)
            setting = make_setting(hazard, past.sites, simulator.threshold(margins), "exceedances")
        run = {"years": years, "seed": seed, "pool": None, "factors": None}

        def simulated(held: dict[str, float]) -> Forecast:
            job = Job(simulator.model_copy(update=run | {"climate": held}), (), False)
            with naming(self.recipe):
                engine = Engine(job, model, setting, margins)
            events = ((year, event) for _, year, event in engine.events(range(1, years + 1)))
            return Forecast(peaks_of(events, years, setting, past.days), setting.threshold)

        usual = cache(partial(simulated, {}))  # it serves every season whose indices are not held

        def forecast(season: int, unknown: str | None) -> Forecast:
            known = self._indices_of(season).items()
            held = {name: x for name, x in known if name != unknown and np.isfinite(x)}
            return simulated(held) if held else usual()

        return forecast

    def _indices_of(self, season: int) -> dict[str, float]:
        if not (self.indices and self._observations):
            return {}
        record = self._observations
        year = record.hazard.season.start_year(record.times[record.year == season][:1])
        values = self.indices.in_seasons(year, record.hazard.season)[0]
        return dict(zip(self.indices.names, values.tolist(), strict=True))

    def _fitted(self, past: Past, seasons: Array) -> tuple[Model, Simulator]:
        seen = self._observations and self._observations.of_years(seasons)
        nugget = self.recipe.simulator.nugget if self.recipe.simulator else None
        model = fitted_to(replace(self.recipe, simulator=None), seen)
        return model, Windows(days=past.days, nugget=nugget)


class CandidateWithHistory(Candidate):
    """A recipe whose simulator has a record of its own, such as tracks. Only that record is held
    out, and its events are modelled as the first recipe models them."""

    def __init__(self, recipe: Recipe, stored: Model | None, path: Path | None) -> None:
        assert recipe.simulator
        if stored and stored.recipe.get("simulator", {}).get("use") == recipe.simulator.name:
            own = {key: getattr(recipe.simulator, key) for key in recipe.simulator.model_fields_set}
            recipe = recipe.with_tables(simulator=stored.recipe["simulator"] | own)
        if stored and "climate" in stored.recipe and not recipe.climate:
            recipe = recipe.with_tables(climate=stored.recipe["climate"])
        self.recipe, self.path = recipe, path
        self._simulator = cast(HistoricalSimulator, recipe.simulator)

    @cached_property
    def _model(self) -> Model:
        return build_model(replace(self.recipe, simulator=None, climate=None))

    def past(self, rivals: Sequence[Candidate]) -> Past:
        model, simulator = self._model, self._simulator
        with naming(self.recipe):
            sites = sample_of(simulation_sites(simulator, None, model.marginal.covariates()))
            hazard = simulator.hazard(model.hazard)
            margins = model.marginal.at(sites, hazard.season)
            setting = make_setting(hazard, sites, simulator.threshold(margins), "exceedances")
            sampler = model.dependence.sampler(sites, hazard.season, 1)
            years, draw = simulator.members(setting, margins, model.simulator, sampler)
        return of_events(draw(np.random.default_rng(0)), years, setting, _USUAL_HOURS // 24)

    def _fitted(self, past: Past, seasons: Array) -> tuple[Model, Simulator]:
        state = self._simulator.fit_years(seasons + 1, past.seasons.size)
        if self.indices:
            state = self._simulator.respond(state, self.indices)
        return replace(self._model, simulator=state), self._simulator

    @cached_property
    def _climate(self) -> Climate | None:
        """That of the whole record."""
        if not self.indices:
            return None
        state = self._simulator.fit(None, self._model.simulator)
        return get_tags(self._simulator, self._simulator.respond(state, self.indices)).climate

    def _indices_of(self, season: int) -> dict[str, float]:
        if not (climate := self._climate):
            return {}
        found = climate.values[climate.years == climate.first_year + season].tolist()
        return dict(zip(climate.names, found[0], strict=True)) if found else {}


def candidate(given: Any, name: str) -> Candidate:
    """The candidate for a recipe, a stored model or an event set, which messages call `name`."""
    recipe = replace(Recipe.load(given), source=name, uncertainty=UncertaintyOptions())
    with naming(recipe):
        stored = Model.load(recipe.model) if recipe.model else None
        if recipe.blend or (stored and stored.blend):
            raise CatmodError("a blend is not scored. Score its members.")
        if stored and stored.simulator and not recipe.simulator:
            recipe = recipe.with_tables(simulator=stored.recipe["simulator"])
        history = recipe.simulator and get_tags(recipe.simulator).history
        path = Path(given) if isinstance(given, str | Path) else None
        return (CandidateWithHistory if history else Candidate)(recipe, stored, path)
