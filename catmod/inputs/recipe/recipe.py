"""A whole recipe, validated."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any, TypeAlias

from catmod.core.data.held import portable
from catmod.core.data.in_memory import is_data
from catmod.core.data.model_folder import FILES, model_folder
from catmod.core.errors import CatmodError, suggest
from catmod.core.interfaces.component import Component, ModelPart, Options
from catmod.core.interfaces.dependence import Dependence
from catmod.core.interfaces.marginal import Marginal
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.reader import Reader
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import get_tags
from catmod.core.registry import installed
from catmod.inputs.climate import ClimateOptions
from catmod.inputs.recipe.parsing import Parser, is_list_of_networks, read_toml
from catmod.inputs.recipe.tables import (
    BlendMember,
    HazardOptions,
    OutputOptions,
    StoredModel,
    UncertaintyOptions,
)

RecipeLike: TypeAlias = "Recipe | Mapping[str, Any] | str | Path"
PartLike: TypeAlias = str | Mapping[str, Any] | Component | type[Component]
_TABLES = (
    "observations",
    "hazard",
    "marginal",
    "dependence",
    "simulator",
    "output",
    "uncertainty",
    "climate",
)
_ALWAYS_MEASURED = ("ssi", "exceedance-area")


@dataclass(frozen=True)
class Recipe:
    """What to fit and simulate. `source` names it in messages."""

    source: str
    model: Path | None
    observations: Reader | None
    hazard: HazardOptions | None
    marginal: Marginal | None
    dependence: Dependence | None
    simulator: Simulator | None
    metrics: tuple[LossMetric, ...]
    output: OutputOptions
    uncertainty: UncertaintyOptions
    blend: tuple[BlendMember, ...] = ()
    climate: ClimateOptions | None = None
    _unweighted: tuple[BlendMember, ...] = ()

    @classmethod
    def load(cls, recipe: Any) -> "Recipe":
        """Read and check a recipe.

        Args:
            recipe: A TOML file, or a dict whose paths are relative to the working folder. In a
                dict, a table in memory may stand for any file, `Observations` for [observations], a
                `Model` for `model`, and a name or an instance for a component's table. A `Model`, a
                stored model's folder or `Observations` alone give the recipe that has only them.

        Returns:
            The recipe, with its tables as validated options.
        """
        if isinstance(recipe, Recipe):
            return recipe
        if is_data(recipe) or is_list_of_networks(recipe):
            return _parse({"observations": recipe}, _from_python())
        if isinstance(recipe, Mapping):
            return _parse(recipe, _from_python())
        named = isinstance(recipe, str | os.PathLike)
        if hasattr(recipe, "to_files") or (named and _is_model(Path(recipe))):
            return _parse({"model": recipe}, _from_python())
        if not named:
            raise CatmodError(
                f"A recipe is a TOML file, a dict, observations or a model, and not "
                f"{type(recipe).__name__}."
            )
        content, text = read_toml(Path(recipe))
        return _parse(
            content, Parser(str(recipe), Path(recipe).resolve().parent, installed(), text)
        )

    def with_tables(self, **tables: Any) -> "Recipe":
        """The recipe with these tables, given as in a dict, in place of its own. None is no
        change."""
        given = {name: table for name, table in tables.items() if table is not None}
        new = _parse(given, replace(_from_python(), source=self.source))
        recipe = replace(self, **{name: getattr(new, name) for name in given})
        stated = recipe.observations or recipe.hazard
        recipe.check_combination(variables=len(stated.variables or ()) if stated else 0)
        return recipe

    def with_run(self, years: int | None, seed: int | None, pool: int | None = None) -> "Recipe":
        """The recipe with its [simulator] `years`, `seed` and `pool` replaced, where given."""
        given = {"years": years, "seed": seed, "pool": pool}
        changes = {key: value for key, value in given.items() if value is not None}
        if self.simulator is None or not changes:
            return self
        for key, least in (("years", 1), ("seed", 0), ("pool", 2)):
            if not isinstance(value := changes.get(key, least), int) or value < least:
                raise CatmodError(f"`{key}` must be a whole number from {least}, not {value!r}.")
        return replace(self, simulator=self.simulator.model_copy(update=changes))

    def resolved(self) -> dict[str, Any]:
        """The recipe with every default filled in and every path absolute, fit for JSON."""
        content: dict[str, Any] = {"model": portable(str(self.model))} if self.model else {}
        if self.blend:
            content["blend"] = portable(
                [each.model_dump(mode="json", exclude_defaults=True) for each in self.blend]
            )
        for name in _TABLES:
            if (table := getattr(self, name)) is not None:
                named = hasattr(table, "table")
                content[name] = table.table() if named else portable(table.model_dump(mode="json"))
        return {**content, "metrics": [metric.table() for metric in self.metrics]}

    def input_files(self) -> list[Path]:
        """Every file that the recipe reads."""
        tables: list[Options | None] = [*(getattr(self, name) for name in _TABLES), *self.metrics]
        paths = [path for table in tables if table is not None for path in table.input_files()]
        if self.model:
            paths.append(model_folder(self.model))
        for member in self.blend:
            paths += [*member.input_files(), *Recipe.load(member.model).input_files()]
        found = [p for path in paths for p in (path, *path.rglob("*"))]
        return sorted({path for path in found if path.is_file()})

    def check_combination(self, stored: Iterable[type[ModelPart]] = (), variables: int = 0) -> None:
        """Refuse parts that do not go together, with the `stored` classes, or with so many
        `variables` (0 if that is unknown).
        """
        own = [part for part in (self.marginal, self.dependence, self.simulator) if part]
        # A stored part's options have had their effect, so it is asked with its defaults.
        parts = {part.kind: part for part in [*(cls.model_construct() for cls in stored), *own]}
        counts = {kind: get_tags(part).variable_counts for kind, part in parts.items()}
        for part, other in permutations(parts.values(), 2):
            reason = part.refuses(type(other))
            if not set(counts[part.kind]) & set(counts[other.kind]):
                reason = reason or "they model different numbers of variables"
            if reason:
                raise CatmodError(
                    f"{self.source}: {part.kind} '{part.name}' cannot be used with {other.kind} "
                    f"'{other.name}': {reason.rstrip('.')}. Change `use` in one of the two tables."
                )
        for each in parts.values():
            if variables and variables not in counts[each.kind]:
                raise CatmodError(
                    f"{self.source}: {each.kind} '{each.name}' models "
                    f"{' or '.join(map(str, counts[each.kind]))} variable(s) at once, but "
                    f"there are {variables}. Choose with `variables`, or use another {each.kind}."
                )


def _from_python() -> Parser:
    return Parser("recipe", Path.cwd(), installed())


def _is_model(path: Path) -> bool:
    return (model_folder(path) / FILES[0]).is_file()


def _parse(content: Mapping[str, Any], parser: Parser) -> Recipe:
    known = ("model", "blend", "metrics", *_TABLES)
    for key in content:
        if key not in known:
            raise parser.fault("", key, f"unknown table or key. {suggest(key, known)}")

    def part(base: Any) -> Any:
        name = base.kind
        return parser.component(base, content[name], name) if name in content else None

    model = {"model": content["model"]} if "model" in content else None
    hazard, climate = content.get("hazard"), content.get("climate")
    members = _members(content, parser) if "blend" in content else ()
    recipe = Recipe(
        source=parser.source,
        marginal=part(Marginal),
        dependence=part(Dependence),
        simulator=part(Simulator),
        metrics=parse_metrics(content.get("metrics", []), parser),
        model=parser.options(StoredModel, model, "").model if model else None,
        observations=parser.reader(content["observations"]) if "observations" in content else None,
        hazard=None if hazard is None else parser.options(HazardOptions, hazard, "hazard"),
        output=parser.options(OutputOptions, content.get("output", {}), "output"),
        uncertainty=parser.options(
            UncertaintyOptions, content.get("uncertainty", {}), "uncertainty"
        ),
        blend=tuple(each for each in members if each.weight),
        _unweighted=tuple(each for each in members if not each.weight),
        climate=None if climate is None else parser.options(ClimateOptions, climate, "climate"),
    )
    if recipe.hazard and (recipe.observations or recipe.model):
        cause = "the observations or the stored model already say this. Remove the table."
        raise parser.fault("hazard", "", cause)
    stated = recipe.observations or recipe.hazard
    recipe.check_combination(variables=len(stated.variables or ()) if stated else 0)
    return recipe


def _members(content: Mapping[str, Any], parser: Parser) -> tuple[BlendMember, ...]:
    tables = content["blend"]
    if not isinstance(tables, list | tuple) or not tables:
        raise parser.fault("blend", "", "write [[blend]], in double brackets, for each member.")
    if "model" in content:
        raise parser.fault("", "model", "a blend takes its place. Make it one of the members.")
    members = tuple(parser.options(BlendMember, table, "blend") for table in tables)
    if not any(each.weight for each in members):
        raise parser.fault("blend", "weight", "every weight is 0. Give some member a share.")
    for path in (each.model for each in members if each.weight):
        if not _is_model(path) and (path.is_dir() or "blend" in read_toml(path)[0]):
            cause = "is no stored model, event set or recipe of one model. Name one of those."
            raise parser.fault("blend", "model", f"{path} {cause}")
    return members


def parse_metrics(tables: Any, parser: Parser) -> tuple[LossMetric, ...]:
    """The listed metrics, after those that every event set has and the list leaves out."""
    if isinstance(tables, str | LossMetric) and not parser.text:
        tables = [tables]
    if not isinstance(tables, list | tuple):
        raise parser.fault("metrics", "", "write [[metrics]], in double brackets, for each metric.")
    listed = [parser.component(LossMetric, table, "metrics") for table in tables]
    columns = [metric.column_name for metric in listed]
    for column in columns:
        if columns.count(column) > 1:
            cause = f"two metrics would fill '{column}'. Give one of them another `column`."
            raise parser.fault("metrics", "column", cause)
    usual = [parser.component(LossMetric, {"use": name}, "metrics") for name in _ALWAYS_MEASURED]
    return (*(metric for metric in usual if metric.column_name not in columns), *listed)
