"""`catmod.reconstruct`: real storms at a recipe's grid or sites, as an event set."""

from dataclasses import replace
from datetime import date
from itertools import chain, islice
from pathlib import Path

from catmod.errors import CatmodError
from catmod.eventset.folder import Folder
from catmod.eventset.reading import EventSet
from catmod.eventset.sites import make_setting
from catmod.fitting import build_model, naming, single_threaded
from catmod.historical_storms.event_sets import refuse_replacing, store_history
from catmod.historical_storms.history import History, HistoryOptions
from catmod.model import Model
from catmod.placement import simulation_sites
from catmod.recipe import Recipe, RecipeLike
from catmod.recipe.parsing import Parser
from catmod.reconstruction.options import (
    STATIONS,
    TABLE,
    ReconstructionOptions,
    as_modelled,
    reader_of,
    refuse_unconditional,
)
from catmod.reconstruction.periods import Periods
from catmod.registry import installed
from catmod.windows import Windows

_USUAL_MEMBERS, _USUAL_DAYS = 100, 3
_PLAIN = HistoryOptions.model_construct(years=None, days=None, threshold=None, keep=None)


def reconstruct(
    recipe: RecipeLike,
    out: str | Path,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    members: int | None = None,
    seed: int | None = None,
    hours: float | None = None,
    names: str | Path | None = None,
    margin_error: bool | None = None,
    overwrite: bool = False,
) -> EventSet:
    """Rebuild real storms at the recipe's grid or sites, given its observations, in `out`.

    With the days `start` and `end`, both included, it draws so many `members` of that period (100
    by default), each a year with one event. Without them it rebuilds every season of the record,
    `members` times (once by default). Storms are then cut round their peaks by a clause of so many
    `hours`, by default the length of the recipe's events. `names` is a table of storms' names and
    dates, and `seed` replaces the recipe's.

    With `margin_error`, members also differ in how exposed each place without a station is. That
    is the default for a period. A catalogue has no such error, so a whole record has none by
    default, and compares with a catalogue like for like.
    """
    folder, recipe = Folder(out), Recipe.load(recipe)
    refuse_replacing(folder, overwrite)
    simulator, dated = recipe.simulator or Windows(), start is not None or end is not None
    if hours is None and not dated:
        hours = getattr(simulator, "hours", None) or 24 * getattr(simulator, "days", _USUAL_DAYS)
    given = {"start": start, "end": end, "hours": hours, "names": names} | {
        "members": (_USUAL_MEMBERS if dated else 1) if members is None else members,
        "seed": simulator.seed if seed is None else seed,
        "margin_error": dated if margin_error is None else margin_error,
    }
    options = Parser("reconstruct", Path.cwd(), installed()).options(
        ReconstructionOptions, given, ""
    )
    refuse_unconditional(recipe, Model.load(recipe.model) if recipe.model else None)
    model = build_model(replace(recipe, simulator=None))
    with single_threaded():
        with naming(recipe):
            history = _history(replace(recipe, simulator=simulator), model, options)
        store_history(history, folder, _PLAIN, overwrite)
    return EventSet(out)


def _history(recipe: Recipe, model: Model, options: ReconstructionOptions) -> History:
    simulator, keep = recipe.simulator, recipe.output.keep
    assert simulator
    if len(model.hazard.variables) > 1 or not model.marginal.every_step:
        raise CatmodError(
            "storms are rebuilt for one variable, from a marginal of its value at every step. "
            "Choose one with `variables`, and a marginal such as `gpd`."
        )
    reader, dependence = reader_of(recipe, model, options), model.dependence
    if simulator.nugget is not None:
        dependence = dependence.with_nugget(simulator.nugget)
    observations = as_modelled(reader.read(), model)
    covariates = model.marginal.covariates(), model.marginal.optional_covariates()
    sites = simulation_sites(simulator, model.sites or observations.sites, *covariates)
    margins = model.marginal.at(sites, model.hazard.season)
    setting = make_setting(model.hazard, sites, simulator.threshold(margins), keep)
    storms = Periods(observations, model, dependence, setting, margins, options)
    events = storms.events()
    first = list(islice(events, 1))  # a fault shows before anything is replaced
    tables = {name: model.recipe[name] for name in ("marginal", "dependence")}
    tables |= {k: v for k, v in recipe.resolved().items() if k in ("model", "simulator")}
    tables |= {"observations": reader.table(), TABLE: options.model_dump(mode="json")}
    inputs = sorted({*recipe.input_files(), *reader.input_files(), *options.input_files()})
    return History(
        setting,
        storms.years,
        chain(first, events),
        "steps",
        keep,
        recipe.metrics,
        tables,
        inputs,
        {"member": int},
        {"stations": STATIONS},
    )
