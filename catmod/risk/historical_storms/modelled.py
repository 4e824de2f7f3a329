"""Real events as a simulator models them, such as hurricanes on their best tracks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from catmod.core.data.hazard import Hazard
from catmod.core.errors import CatmodError
from catmod.core.interfaces.history import HistoricalSimulator
from catmod.core.interfaces.marginal import FittedMarginal
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import get_tags
from catmod.core.registry import installed
from catmod.engine.fitting import build_model, naming
from catmod.engine.placement import simulation_sites
from catmod.inputs.recipe import Recipe
from catmod.risk.historical_storms.history import History, HistoryOptions
from catmod.risk.losses.site_winds import with_site_factors
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sites import make_setting


def recipe_for(paths: Sequence[Path], like: EventSet | None) -> Recipe | None:
    """The recipe of the first installed simulator that knows these files, if any does."""
    table = like.manifest.recipe.get("simulator", {}) if like else None
    able = [each for each in installed().all(Simulator) if get_tags(each).history]
    for simulator in cast(list[type[HistoricalSimulator]], able):
        if (tables := simulator.recipe_for(paths, table)) is None:
            continue
        if like and not (like.model and table and table.get("use") == simulator.name):
            raise CatmodError(
                f"{like.folder.shown} was not simulated by '{simulator.name}', so it has no model "
                f"for {paths[0].name}. Give --like such an event set, or leave it out."
            )
        return replace(Recipe.load(tables), source="historical")
    return None


def modelled(recipe: Recipe, like: EventSet | None, options: HistoryOptions) -> History:
    """The record of the recipe's simulator, at the recipe's sites or those of `like`."""
    simulator = cast(HistoricalSimulator, recipe.simulator)
    if options.days is not None:
        raise CatmodError(f"Simulator '{simulator.name}' makes its own events. Leave out --days.")
    hazard, marginal, stored = _model(recipe, like)
    keep = like.manifest.keep if like else recipe.output.keep
    keep = keep if options.keep is None else options.keep
    with naming(recipe):
        hazard = simulator.hazard(hazard)
        if like and like.hazard.averaging_seconds not in (None, hazard.averaging_seconds):
            raise CatmodError(
                f"{like.folder.shown} is averaged over another time. Make the recipes agree."
            )
        sites = like.sites if like else simulation_sites(simulator, None, marginal.covariates())
        margins = marginal.at(sites, hazard.season)
        threshold = like.setting.threshold if like else simulator.threshold(margins)
        threshold = threshold if options.threshold is None else np.array(options.threshold)
        setting = with_site_factors(make_setting(hazard, sites, threshold, keep), margins)
        years, events = simulator.history(setting, margins, stored)
    if options.years is not None and options.years < years:
        raise CatmodError(
            f"The events span {years} years, but --years is {options.years}. Give the length of "
            "the whole record, or leave it out."
        )
    tables = recipe.resolved()
    return History(
        setting,
        options.years or years,
        events,
        get_tags(simulator).footprint,
        keep,
        recipe.metrics,
        {name: tables[name] for name in ("model", "marginal", "simulator") if name in tables},
        recipe.input_files(),
        simulator.columns,
        simulator.tables,
    )


def _model(recipe: Recipe, like: EventSet | None) -> tuple[Hazard, FittedMarginal, Any]:
    """The hazard, the marginal and the simulator's stored fit. No dependence is needed."""
    if recipe.hazard and recipe.marginal:
        hazard = recipe.hazard.hazard()
        return hazard, recipe.marginal.given(hazard), None
    own = recipe.model or recipe.marginal
    model = (like.model if like and not own else None) or build_model(
        replace(recipe, simulator=None)
    )
    return model.hazard, model.marginal, model.simulator
