"""Refits to records that are resampled by whole years, which keeps all dependence within them."""

import warnings
from dataclasses import replace

import numpy as np

from catmod.core.data.climate import ClimateIndices
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, CatmodWarning, log, unwarned, warn
from catmod.inputs.recipe import Recipe
from catmod.store.model import Fit, Model
from catmod.toolkit._responding import given_indices

_FEWEST_SEASONS = 5


def with_replicates(
    model: Model, recipe: Recipe, observations: Observations | None, indices: ClimateIndices | None
) -> Model:
    """The model with the refits that the recipe asks for.

    A simulator with a record of its own, such as tracks, resamples that. The marginal and the
    dependence then stay as they are, unless they have enough seasons to resample too.
    """
    wanted, simulator = recipe.uncertainty.replicates, recipe.simulator
    if not wanted:
        if recipe.uncertainty.mix and not model.replicates:
            raise CatmodError("[uncertainty] mix: the model has no refits. Set `replicates`.")
        return model
    seeds, states = np.random.SeedSequence(recipe.uncertainty.seed).spawn(wanted), None
    if simulator and simulator.fitted:
        rngs = [np.random.default_rng(seed.spawn(1)[0]) for seed in seeds]
        states = simulator.refits(model.simulator, rngs)
    if obstacle := _obstacle(recipe, observations):
        if states is None:
            raise CatmodError(f"[uncertainty] replicates: {obstacle}")
        log.info("Only the simulator's own record is resampled")
        fits: list[Fit | None] = [Fit(model.marginal, model.dependence)] * wanted
    else:
        assert observations
        fits = _refits(model, recipe, observations, indices, seeds)
    if states:
        fits = [fit and replace(fit, simulator=x) for fit, x in zip(fits, states, strict=True)]
    return replace(model, replicates=tuple(filter(None, fits)))


def observed_seasons(observations: Observations) -> Array:
    """The seasons, from 0, in which any site has a value."""
    return np.unique(observations.year[np.isfinite(observations.values[0]).any(axis=1)])


def _obstacle(recipe: Recipe, observations: Observations | None) -> str | None:
    if not (observations and recipe.marginal and recipe.dependence):
        return (
            "refitting needs [observations], [marginal] and [dependence]. Add them, or remove "
            "`replicates`."
        )
    if (seasons := observed_seasons(observations).size) < _FEWEST_SEASONS:
        return (
            f"{seasons} season(s) are too few to resample; {_FEWEST_SEASONS} are needed. Remove "
            "`replicates`."
        )
    return None


def _refits(
    model: Model,
    recipe: Recipe,
    observations: Observations,
    indices: ClimateIndices | None,
    seeds: list[np.random.SeedSequence],
) -> list[Fit | None]:
    """One for each seed, or None where the refit failed."""
    assert recipe.marginal and recipe.dependence
    observed, best = observed_seasons(observations), model.uncalibrated or model.marginal
    fits: list[Fit | None] = []
    failures, warned, wanted = [], [], len(seeds)
    for index, seed in enumerate(seeds):
        if index % 10 == 0:
            log.info("Refitting to resampled seasons: %d of %d", index + 1, wanted)
        sample = observations.of_years(np.random.default_rng(seed).choice(observed, observed.size))
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", CatmodWarning)
                marginal = recipe.marginal.refit(best, sample)
                data, response = marginal._shared_probabilities(sample), None
                if indices and model.response:
                    with unwarned():
                        response = recipe.marginal.respond(marginal, sample, indices)
                data = given_indices(data, response, indices)
                dependence = recipe.dependence.refit(model.dependence, data)
                if response and model.response:  # its years draw from the same seasons
                    response = response.model_copy(update={"climate": model.response.climate})
                fits.append(Fit(marginal.calibrated(dependence), dependence, None, response))
            warned += [str(w.message) for w in caught if w.category is CatmodWarning][:1]
        except CatmodError as error:
            fits.append(None)
            failures.append(str(error))
    if len(failures) == wanted:
        raise CatmodError(f"[uncertainty] replicates: every refit failed. The first: {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} of {wanted} refits failed and are left out, so intervals may be too "
            f"narrow. The first: {failures[0]}"
        )
    if warned:
        warn(f"{len(warned)} of {wanted} refits gave warnings. The first: {warned[0]}")
    return fits
