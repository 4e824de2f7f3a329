"""A recipe as something to fit to some seasons, and to simulate at the observed sites."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.engine.fitting import fitted_to, naming
from catmod.engine.runner.engine import Engine, Job
from catmod.engine.windows import Windows, season_windows
from catmod.evidence.scoring.parts import Forecast
from catmod.inputs.recipe import Recipe
from catmod.inputs.recipe.tables import UncertaintyOptions
from catmod.store.eventset.sites import make_setting
from catmod.store.model import Model

_LEAST_COVERAGE = 0.8


class Candidate:
    """A stored model is fitted again from its own tables, since it has seen every season. Stated
    parameters have seen none, and are used as they are."""

    def __init__(self, given: Any, name: str) -> None:
        recipe = Recipe.load(given)
        self.name, self.path = name, Path(given) if isinstance(given, str | Path) else None
        if recipe.source == "recipe":
            recipe = replace(recipe, source=name)
        with naming(recipe):
            stored = Model.load(recipe.model) if recipe.model else None
            if recipe.blend or (stored and stored.blend):
                raise CatmodError("a blend is not scored. Score its members.")
            if stored and (recipe.observations or "observations" in stored.recipe):
                kinds = ("observations", "marginal", "dependence")
                lacking = [k for k in kinds if k in stored.recipe and not getattr(recipe, k)]
                recipe = recipe.with_tables(**{kind: stored.recipe[kind] for kind in lacking})
                recipe = replace(recipe, model=None)
            self.recipe = replace(recipe, uncertainty=UncertaintyOptions())
            self.observations = recipe.observations.read() if recipe.observations else None

    def forecast(
        self, record: Observations, seasons: Array, sites: Sites, simulator: Windows
    ) -> Forecast:
        """Years at some sites of the `record`, from a fit to some of its seasons."""
        own = self.observations and self.observations.of_years(seasons)
        with naming(self.recipe):
            model = fitted_to(replace(self.recipe, simulator=None), own)
            if not model.hazard.matches(record.hazard):
                raise CatmodError(
                    f"it describes {model.hazard}, and the observations are {record.hazard}. Make "
                    "them agree."
                )
            nugget = self.recipe.simulator and self.recipe.simulator.nugget
            simulator = simulator.model_copy(update={"nugget": nugget})
            margins = model.marginal.at(sites, model.hazard.season)
            setting = make_setting(model.hazard, sites, margins.threshold, "exceedances")
            engine = Engine(Job(simulator, (), False), model, setting, margins)
        steps = simulator.steps_at_once(model.hazard.season)
        peaks = np.full((simulator.years, engine.room, len(sites)), -np.inf, np.float32)
        for _, year, event in engine.events(range(1, simulator.years + 1)):
            np.maximum.at(peaks[year - 1, event.start // steps], event.site, event.values[0])
        return Forecast(peaks, setting.threshold)


def observed_peaks(record: Observations, season: int, simulator: Windows) -> Array:
    """A season's peaks, with shape (window, site), and NaN where a window has too many gaps."""
    steps = simulator.steps_at_once(record.hazard.season)
    lengths = np.array([len(each) for each in season_windows(record.hazard.season, steps)])
    rows = np.flatnonzero(record.year == season)
    window, values = record.step[rows] // steps, record.values[0, rows]
    peaks, counts = (
        np.full((lengths.size, values.shape[1]), np.nan),
        np.zeros((lengths.size, values.shape[1])),
    )
    np.fmax.at(peaks, window, values)
    np.add.at(counts, window, np.isfinite(values))
    return np.where(counts >= _LEAST_COVERAGE * lengths[:, None], peaks, np.nan)
