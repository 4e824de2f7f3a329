"""The simulator of a run, from the arguments, the recipe or the model."""

from collections.abc import Mapping
from typing import Any

from catmod.core.errors import CatmodError, log
from catmod.core.interfaces.component import ModelPart
from catmod.core.interfaces.simulator import Simulator
from catmod.core.registry import installed
from catmod.engine.blending import simulator_of
from catmod.engine.windows import Windows
from catmod.inputs.recipe import PartLike, Recipe
from catmod.store.model import Model


def with_simulator(
    recipe: Recipe, simulator: PartLike | None, grid: Mapping[str, Any] | None, sites: Any
) -> Recipe:
    """The recipe with this simulator, if one is given or it has none, and at these places."""
    place = {"grid": grid, "sites": sites}
    if simulator is None and recipe.simulator is None:
        simulator = _of_members(recipe) or _usual(
            recipe, placed=grid is not None or sites is not None
        )
    recipe = recipe.with_tables(simulator=simulator)
    if grid is None and sites is None:
        return recipe
    own = recipe.simulator
    assert own
    options = {key: getattr(own, key) for key in own.model_fields_set}
    return recipe.with_tables(simulator={"use": own.name, **options, **place})


def _of_members(recipe: Recipe) -> dict[str, Any] | None:
    """The table of the first member of a blend that has one."""
    own = filter(None, (simulator_of(each.model) for each in recipe.blend))
    return next((each.table() for each in own), None)


def _usual(recipe: Recipe, placed: bool) -> str:
    """The simulator that was fitted with the model, or else `windows` if the model can use it."""
    named = Recipe.load(recipe.blend[0].model).model if recipe.blend else recipe.model
    stored = Model.load(named) if named else None
    if stored and not (placed or stored.capabilities.every_step):
        raise CatmodError(
            f"{recipe.source}: this model has no observed sites to simulate at. Give `grid` or "
            "`sites`, in a [simulator] table or as an argument."
        )
    if stored and stored.simulator is not None:
        return stored.recipe["simulator"]["use"]
    parts = stored.part_classes() if stored else []
    suited = [each.name for each in installed().all(Simulator) if _suits(each, recipe, parts)]
    if Windows.name not in suited:
        choices = ", ".join(suited) or "one from `catmod plugins`"
        raise CatmodError(
            f"{recipe.source}: the [simulator] table is missing, and the usual 'windows' does not "
            f"suit this model. Add the table, or the argument `simulator`, with {choices}."
        )
    log.info("No simulator is named, so the season is cut into consecutive windows")
    return Windows.name


def _suits(simulator: type[Simulator], recipe: Recipe, stored: list[type[ModelPart]]) -> bool:
    try:
        recipe.check_combination([*stored, simulator])
    except CatmodError:
        return False
    return True
