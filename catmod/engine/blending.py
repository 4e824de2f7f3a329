"""From a recipe's [[blend]] tables to one model."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from catmod.core.data.hazard import Hazard
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.simulator import Simulator
from catmod.inputs.recipe import Recipe
from catmod.store.eventset.manifest import MANIFEST
from catmod.store.eventset.reading import EventSet
from catmod.store.model import Model
from catmod.store.model.parts import Member

_OF_THE_RUN = {"years", "seed", "pool", "grid", "sites", "covariates"}


def blend_of(recipe: Recipe, build: Callable[[Recipe], Model]) -> Model:
    """The blend of the recipe's members, each of which `build` fits or opens."""
    total = sum(table.weight for table in recipe.blend)
    if abs(total - 1) > 1e-3:
        warn(f"[[blend]] weight: the weights add up to {total:g}, so each is divided by that.")
    members, hazards = [], []
    for table in recipe.blend:
        log.info("Blend member %s", table.model.name)
        own = Recipe.load(table.model)
        model, simulator = build(own), simulator_of(table.model)
        if own.uncertainty.mix:
            warn(f"[[blend]] {table.model.name}: a member draws its years without `mix`.")
        _note_other_options(table.model, simulator, recipe.simulator)
        hazards.append(simulator.hazard(model.hazard) if simulator else model.hazard)
        _refuse_unlike(table.model, hazards[-1], recipe.blend[0].model, hazards[0])
        parts = model.blend or [Member(table.model.stem, 1.0, replace(model, scores=table.scores))]
        members += [each._replace(weight=each.weight * table.weight / total) for each in parts]
    if 0 < sum(bool(each.model.replicates) for each in members) < len(members):
        warn("Some members of the blend have no refits, so the blend has none. Set `replicates`.")
    names = [table.model.stem for table in recipe._unweighted]
    scores: dict[str, float] = {}
    for place, (name, table) in enumerate(zip(names, recipe._unweighted, strict=True), start=1):
        label = name if names.count(name) == 1 else f"{name} {place}"
        scores |= {f"{label}: {key}": value for key, value in table.scores.items()}
    return replace(Model.blended(members), scores=scores)


def check_simulator(recipe: Recipe, model: Model) -> None:
    """Refuse a simulator that cannot draw from every member of a blend."""
    simulator = recipe.simulator
    for name, _, member in model.blend:
        recipe.check_combination(member.part_classes(), len(member.hazard.variables))
        fitted_for = member.recipe.get("simulator", {}).get("use")
        if simulator and simulator.fitted and fitted_for != simulator.name:
            raise CatmodError(
                f"member '{name}' of the blend was not fitted for simulator '{simulator.name}'. "
                "Fit it with that [simulator] table."
            )


def simulator_of(member: Path) -> Simulator | None:
    """The simulator of a member that is a recipe or an event set."""
    if (member / MANIFEST).is_file():
        return EventSet(member).options.simulator
    return Recipe.load(member).simulator


def _note_other_options(member: Path, own: Simulator | None, used: Simulator | None) -> None:
    if own is None or used is None:
        return
    tables = own.table(), used.table()
    keys = sorted((tables[0].keys() | tables[1].keys()) - _OF_THE_RUN)
    if other := [key for key in keys if tables[0].get(key) != tables[1].get(key)]:
        warn(
            f"[[blend]] {member.name}: its [simulator] has another {', '.join(other)} than the "
            "blend's. It keeps what it was fitted to, and is simulated with the blend's options."
        )


def _refuse_unlike(member: Path, hazard: Hazard, first: Path, wanted: Hazard) -> None:
    if not wanted.matches(hazard):
        key = next(
            k for k, v in wanted if None not in (v, getattr(hazard, k)) and v != getattr(hazard, k)
        )
        raise CatmodError(
            f"[[blend]] {member.name} and {first.name} differ in their {key}: "
            f"{getattr(hazard, key)} and {getattr(wanted, key)}. Members must agree in hazard, "
            "season and averaging period. Fit them to like observations."
        )
