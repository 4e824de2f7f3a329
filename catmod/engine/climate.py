"""Fitting the response to climate indices, and judging the view that a run takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from catmod.core.data.climate import Climate, ClimateIndices, Response
from catmod.core.data.observations import Observations
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, unwarned, warn
from catmod.core.interfaces.marginal import FittedMarginal, Marginal
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import get_tags
from catmod.engine.plan import YearPlan
from catmod.inputs.recipe import Recipe
from catmod.store.model import Model
from catmod.store.model.parts import FittedParts
from catmod.toolkit._responding import responding
from catmod.toolkit.climate import covered
from catmod.toolkit.neighbours import spread_out
from catmod.toolkit.slopes import warn_of_drift

_RELATED = 0.5  # a correlation
_LARGE_MOVE, _SITES_SAMPLED = 2.0, 100
_FAR, _TOO_FAR = 0.25, 2.0  # beyond the record, in multiples of its range


def simulator_responds(recipe: Recipe) -> bool:
    """Whether the response is the simulator's, which has a record of its own, or the marginal's."""
    return bool(recipe.simulator and recipe.simulator.fitted)


def with_stored_parts(recipe: Recipe, stored: Model | None) -> Recipe:
    """The recipe with the tables of its stored model that [climate] has to fit again.

    A new marginal or dependence is fitted with the stored model's indices.
    """
    if stored is None or simulator_responds(recipe):
        return recipe
    if not (recipe.climate or (stored.response and (recipe.marginal or recipe.dependence))):
        return recipe
    if "observations" not in stored.recipe or not (recipe.climate or recipe.observations):
        return recipe
    kinds = ("observations", "marginal", "dependence", "climate")
    lacking: dict[str, Any] = {k: stored.recipe[k] for k in kinds if not getattr(recipe, k)}
    log.info("For [climate], the stored model's marginal and dependence are fitted again")
    return recipe.with_tables(**lacking)


def marginal_response(
    marginal: Marginal | None,
    fitted: FittedMarginal,
    observations: Observations | None,
    indices: ClimateIndices,
) -> Response:
    """The response of the recipe's marginal."""
    if marginal is None or observations is None:
        raise CatmodError(
            "[climate]: a response is fitted to observations. Add [observations], or state the "
            "change outright with `factors` in [simulator]."
        )
    if not get_tags(marginal, fitted).every_step:
        raise CatmodError(
            f"[climate]: with marginal '{marginal.name}' it is the simulator that responds. Add "
            "the [simulator] table."
        )
    log.info("Fitting the response to %s", ", ".join(indices.names))
    return marginal.respond(fitted, observations, indices)


def judge_response(climate: Climate) -> None:
    """Warn of slopes that may not be the climate's."""
    for name, values in zip(climate.names, climate.values.T, strict=True):
        own = [slope for slope in climate.slopes if slope.index == name]
        warn_of_drift("[climate]", own, values, climate.years)


def judge_view(model: FittedParts, simulator: Simulator, plan: YearPlan, sites: Sites) -> None:
    """Refuse a view that cannot be had, and warn of one that is far from the record."""
    for each in simulator.factors or ():
        if not covered(each, sites.lon, sites.lat).any():
            raise CatmodError(
                "[simulator] factors: no simulated site lies in the region of one of them. Check "
                "its `countries`, or give the corners of its `polygon` as [lon, lat]."
            )
    if simulator.factors and not (model.capabilities.every_step or get_tags(simulator).factors):
        raise CatmodError(
            f"[simulator] factors: simulator '{simulator.name}' makes its own values, and does not "
            "apply stated factors to them. Remove `factors`."
        )
    held, own = simulator.climate or {}, model.models()[0]
    if own.climate:
        _judge_indices(own.climate, {name: np.mean(plan.conditions[name]) for name in held})
    trend = own.tags("marginal").conditions and own.marginal.as_recorded() is not own.marginal
    if not (held or simulator.factors or trend):
        return
    ratio = _exceedances_ratio(own, simulator, plan, sites)
    log.info("This view has %.3g times the exceedances of the record's climate", ratio)
    if not 1 / _LARGE_MOVE <= ratio <= _LARGE_MOVE:
        warn(
            f"This view of the climate has {ratio:.2g} times the record's expected exceedances, "
            "and the tail moves by more. Check it against the slopes' errors before you use it."
        )


def _judge_indices(climate: Climate, held: Mapping[str, Any]) -> None:
    past = climate.conditions()
    for name in held.keys() & past.keys():
        low, high, value = min(past[name]), max(past[name]), held[name]
        beyond = max(low - value, value - high) / (high - low)
        span = f"{name} = {value:.3g} lies outside the record's {low:.3g} to {high:.3g}"
        if beyond > _TOO_FAR:
            raise CatmodError(
                f"[simulator] climate: {span}, by over twice that range. Check its units."
            )
        if beyond > _FAR:
            warn(f"[simulator] climate: {span}, so the view rests on the response holding on.")
        for other in sorted(past.keys() - held.keys()):
            if abs(tie := np.corrcoef(past[name], past[other])[0, 1]) > _RELATED:
                warn(
                    f"[simulator] climate: {other} goes with {name} in the record (correlation "
                    f"{tie:.2f}), but is still drawn from all its past values. Hold it too."
                )


def _exceedances_ratio(
    model: FittedParts, simulator: Simulator, plan: YearPlan, sites: Sites
) -> float:
    years = [dict(zip(plan.conditions, each, strict=True)) for each in plan.choices]
    if not model.capabilities.every_step:
        if not (climate := model.climate):
            return 1.0
        kept = {x.index: x.kept for x in climate.slopes if x.of == "rate"}
        slopes = [kept.get(name, 0.0) for name in climate.names]
        view = np.exp([climate.anomaly(year) @ slopes for year in years]).mean()
        return float(view / np.exp((climate.values - climate.values.mean(axis=0)) @ slopes).mean())
    some, season = sites.take(spread_out(sites, _SITES_SAMPLED)), model.hazard.season
    with unwarned():  # said for all sites
        own, recorded = (x.at(some, season) for x in (model.marginal, model.marginal.as_recorded()))
    margins = responding(own, model.response, simulator.factors)
    view = np.mean([margins.under(year).season_exceedance(own.threshold) for year in years])
    return float(view / recorded.season_exceedance(own.threshold).mean())
