"""From a recipe to a fitted model."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from catmod.core.data.hazard import Hazard
from catmod.core.data.held import PREFIX
from catmod.core.data.in_memory import is_data
from catmod.core.data.observations import Observations
from catmod.core.errors import CatmodError, CatmodWarning, log, on_disk, users_level, warn
from catmod.core.interfaces.marginal import FittedMarginal, Marginal
from catmod.core.interfaces.tags import get_tags
from catmod.core.progress import stages
from catmod.core.registry import installed
from catmod.engine.blending import blend_of, check_simulator
from catmod.engine.bootstrap import with_replicates
from catmod.engine.climate import (
    judge_response,
    marginal_response,
    simulator_responds,
    with_stored_parts,
)
from catmod.engine.plausibility import recall_verdicts, warn_of_gross_misses
from catmod.inputs.checksums import checksums
from catmod.inputs.readers.steps import warn_of_steps
from catmod.inputs.recipe import PartLike, Recipe, RecipeLike
from catmod.inputs.recipe.parsing import is_list_of_networks
from catmod.store.model import Model
from catmod.store.model.model import check_destination
from catmod.toolkit._responding import given_indices

_USUAL_MARGINAL, _USUAL_DEPENDENCE = "gpd", "student-t"
_MOST_RECALLED = 8


def fit(
    recipe: "RecipeLike | Observations | list[Any]",
    out: str | Path | None = None,
    *,
    marginal: PartLike | None = None,
    dependence: PartLike | None = None,
    simulator: PartLike | None = None,
    uncertainty: Mapping[str, Any] | None = None,
    climate: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **reading: Any,
) -> Model:
    """Fit a model to observations.

    Args:
        recipe: A TOML file, a dict of the same shape, or the observations themselves: an
            `Observations`, a DataFrame, an xarray object, or a list of networks, each a dict with
            a `name` and the keys of [observations].
        out: A folder in which to store the model.
        marginal: The marginal, in place of the recipe's: a name, a dict with `use` and options, or
            an instance. For observations alone it is "gpd" by default.
        dependence: The dependence, likewise. For observations alone it is "student-t" by default.
        simulator: A simulator that has something to fit, such as tracks, likewise.
        uncertainty: The [uncertainty] table, such as `{"replicates": 50}` for a bootstrap.
        climate: The [climate] table, such as `{"path": table, "indices": ["nao"]}`.
        overwrite: Whether to replace a stored model in `out`.
        progress: Whether to show the stage that the fit has reached. By default it is shown in a
            notebook.
        **reading: For a DataFrame or an xarray object, the keys of the [observations] table, such
            as `sites`, `units` and `months`.

    Returns:
        The fitted model.

    Example:
        ```python
        model = catmod.fit(observations, marginal={"use": "gpd", "quantile": 0.97})
        model.return_levels(200)
        ```
    """
    if out is not None:
        check_destination(on_disk(out), overwrite)
    bare = is_data(recipe) or is_list_of_networks(recipe)
    if reading and not bare:
        raise CatmodError(
            f"fit: `{next(iter(reading))}` is no argument of `fit` with a recipe. Put the keys for "
            "reading observations in the recipe's [observations] table."
        )
    loaded = Recipe.load({"observations": {"path": recipe, **reading}} if bare else recipe)
    if bare:
        marginal = _USUAL_MARGINAL if marginal is None else marginal
        dependence = _USUAL_DEPENDENCE if dependence is None else dependence
    loaded = loaded.with_tables(
        marginal=marginal,
        dependence=dependence,
        simulator=simulator,
        uncertainty=uncertainty,
        climate=climate,
    )
    if simulator is not None and loaded.simulator and not loaded.simulator.fitted:
        warn(f"Simulator '{loaded.simulator.name}' has nothing to fit. Give it to `run` instead.")
    with stages(progress):
        model = build_model(loaded)
    if out is not None:
        model.save(out, overwrite=overwrite)
    return model


def build_model(recipe: Recipe, stored: Model | None = None) -> Model:
    """Fit the parts that the recipe has tables for, and take the rest from its stored model,
    which is opened unless it is given."""
    stored = stored or (Model.load(recipe.model) if recipe.model else None)
    if recipe.blend or (stored and stored.blend):
        with naming(recipe):
            return _blend(recipe, stored)
    recipe = with_stored_parts(recipe, stored)
    _check_complete(recipe, stored)
    refitting = bool(recipe.marginal or recipe.dependence)
    with _kept_warnings() as raised:
        observations = None
        if recipe.observations and (refitting or (recipe.simulator and recipe.simulator.fitted)):
            observations = recipe.observations.read()
        with naming(recipe), single_threaded():
            model = _assemble(recipe, stored, observations)
    noted = stored.warnings if stored else ()
    if len(noted) > _MOST_RECALLED:
        noted = (f"{len(noted)} warnings, which `catmod report` and `Model.warnings` list",)
    for old in noted:
        log.info("Noted when the stored model was fitted: %s", old)
    for path in recipe.observations.input_files() if recipe.observations else ():
        raised = [text.replace(str(path), path.name) for text in raised]  # a model travels
    recall_verdicts(model.verdicts)
    return replace(model, warnings=tuple(dict.fromkeys([*model.warnings, *raised])))


def fitted_to(recipe: Recipe, observations: Observations | None) -> Model:
    """The recipe's model, with these observations in place of its own."""
    stored = Model.load(recipe.model) if recipe.model else None
    _check_complete(recipe, stored)
    return _assemble(recipe, stored, observations)


def _blend(recipe: Recipe, stored: Model | None) -> Model:
    own = recipe.observations or recipe.hazard or recipe.marginal or recipe.dependence
    if own or recipe.climate or recipe.uncertainty.replicates or recipe.uncertainty.mix:
        raise CatmodError(
            "a blend takes everything that is fitted from its members, and cannot `mix` refits. "
            "Leave it only [simulator], [output] and [[metrics]], and change the members' recipes."
        )
    model = stored or blend_of(recipe, build_model)
    check_simulator(recipe, model)
    return model


def single_threaded() -> Any:
    """Hold BLAS to one thread: results then don't depend on the number of cores or workers."""
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be limited)

    return threadpool_limits(1)


def _by_name(digests: dict[str, str]) -> dict[str, str]:
    """Checksums by file name. Files of one name in several folders are numbered from the second."""
    named: dict[str, str] = {}
    seen: Counter[str] = Counter()
    for path, digest in digests.items():
        name = Path(path.removeprefix(PREFIX)).name
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = digest
    return named


def _check_complete(recipe: Recipe, stored: Model | None) -> None:
    if stored:
        recipe.check_combination(stored.part_classes(), len(stored.hazard.variables))
        return
    if not (recipe.observations or recipe.hazard):
        raise CatmodError(
            f"{recipe.source}: there is nothing to build a model from. Add [observations] to fit "
            'one, `model = "folder"` to use a stored one, or [hazard] to give parameters.'
        )
    for kind in ("marginal", "dependence"):
        if getattr(recipe, kind) is None:
            raise CatmodError(
                f"{recipe.source}: the [{kind}] table is missing. Add it with a `use` key; "
                "`catmod plugins` lists the choices."
            )


def _hazard(recipe: Recipe, stored: Model | None, observations: Observations | None) -> Hazard:
    if stored and observations and not stored.hazard.matches(observations.hazard):
        raise CatmodError(
            f"the observations ({observations.hazard}) are not what the stored model describes "
            f"({stored.hazard}). Make them match, or remove `model`."
        )
    if source := stored or observations:
        return source.hazard
    assert recipe.hazard
    return recipe.hazard.hazard()


def _check_censoring(marginal: Marginal, observations: Observations) -> None:
    if observations.censored is not None and not get_tags(marginal).censored:
        raise CatmodError(
            f"marginal '{marginal.name}' with these options needs every value, but "
            f"{observations.censored.sum():,} are censored: known only to be below a reporting "
            "limit. Use a marginal of the tail alone, or a variable that is always reported, such "
            'as the mean wind. If the gaps are in truth random, set `censored_below = "none"`.'
        )


def _assemble(recipe: Recipe, stored: Model | None, observations: Observations | None) -> Model:
    hazard = _hazard(recipe, stored, observations)
    recipe.check_combination(stored.part_classes() if stored else (), len(hazard.variables))
    parts: dict[str, Any] = {"recipe": {}, "sites": None}
    if stored:
        parts = {field.name: getattr(stored, field.name) for field in fields(stored)}
    made = ["observations"] if observations else []
    if recipe.marginal:
        made.append("marginal")
        if observations:
            _check_censoring(recipe.marginal, observations)
            log.info("Fitting marginal '%s' to %s", recipe.marginal.name, _describe(observations))
            parts.update(marginal=recipe.marginal.fit(observations), sites=observations.sites)
        else:
            parts["marginal"] = recipe.marginal.given(hazard)
    elif stored and recipe.dependence:
        parts["marginal"] = _as_fitted(stored)
    indices = recipe.climate.read() if recipe.climate else None
    if indices:
        made.append("climate")
    data = None
    if recipe.dependence and observations:
        data = parts["marginal"]._shared_probabilities(observations)  # the response needs them too
    if indices and not simulator_responds(recipe):
        marginal = parts["marginal"]
        parts["response"] = marginal_response(recipe.marginal, marginal, observations, indices)
    elif recipe.marginal:
        parts["response"] = None
    if recipe.dependence:
        made.append("dependence")
        if data:
            log.info("Fitting dependence '%s'", recipe.dependence.name)
            data = given_indices(data, parts.get("response"), indices)
            parts["dependence"] = recipe.dependence.fit(data)
        else:
            parts["dependence"] = recipe.dependence.given(hazard)
    if recipe.marginal or recipe.dependence:
        plain = parts["marginal"]
        own = plain.calibrated(parts["dependence"])
        parts.update(marginal=own, uncalibrated=None if own is plain else plain, replicates=())
    if recipe.marginal and observations and get_tags(recipe.marginal, parts["marginal"]).every_step:
        warn_of_gross_misses(parts["marginal"], observations)
        warn_of_steps(observations)
    if recipe.simulator and recipe.simulator.fitted:
        same = parts["recipe"].get("simulator", {}).get("use") == recipe.simulator.name
        earlier = parts.get("simulator") if same else None
        parts["simulator"] = recipe.simulator.fit(observations, earlier)
        if indices:
            parts["simulator"] = recipe.simulator.respond(parts["simulator"], indices)
        if parts["simulator"] is not earlier:
            made.append("simulator")
            refits = parts.get("replicates", ())  # those of the earlier state no longer apply
            parts["replicates"] = () if any(each.simulator for each in refits) else refits
    resolved = recipe.resolved()
    tables = {**parts["recipe"], **{name: resolved[name] for name in made}}
    files = checksums(path for name in made for path in getattr(recipe, name).input_files())
    parts.update(
        hazard=hazard,
        recipe=tables,
        inputs={**parts.get("inputs", {}), **_by_name(files)},
    )
    if made:
        parts["verdicts"] = {}  # they were of another fit
        used = ((kind, table["use"]) for kind, table in tables.items() if "use" in table)
        parts["versions"] = installed().versions(used)
    model = Model(**parts)
    if indices and model.climate:
        judge_response(model.climate)
    elif not model.climate:
        tables.pop("climate", None)
    return with_replicates(model, recipe, observations, indices)


def _as_fitted(stored: Model) -> FittedMarginal:
    """A stored model's marginal as it was before its dependence adjusted it."""
    if stored.uncalibrated is not None:
        return stored.uncalibrated
    if stored.marginal.calibrated(stored.dependence) is not stored.marginal:
        warn(
            "The stored marginal's tail was adjusted to the length of its old dependence's storms, "
            "and a model of its format cannot undo that. Rare levels may be out by several per "
            "cent. Add a [marginal] table, to fit it again."
        )
    return stored.marginal


def _describe(observations: Observations) -> str:
    count = np.isfinite(observations.values[0]).sum()
    return f"{count:,} values at {len(observations.sites):,} sites in {observations.years} seasons"


@contextmanager
def naming(recipe: Recipe) -> Iterator[None]:
    """Put the recipe's name before any fault raised within."""
    try:
        yield
    except CatmodError as error:
        place = f"{recipe.source}: "
        raise CatmodError(place + str(error).removeprefix(place)) from None


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Collect catmod's warnings whatever the user's filters, and then raise them as usual."""
    kept: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CatmodWarning)
            yield kept
    finally:
        for warning in {str(w.message): w for w in caught}.values():
            if warning.category is CatmodWarning:
                kept.append(str(warning.message))
            warnings.warn(warning.message, stacklevel=users_level())
