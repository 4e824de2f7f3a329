"""Marginal `egpd`: its options, and the way from them to a fit."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catmod import (
    Array,
    CatmodError,
    ClimateIndices,
    InputPath,
    Marginal,
    Observations,
    Response,
    warn,
)
from catmod.toolkit.climate import fit_response
from catmod_gpd_t.egpd.distribution import RATE
from catmod_gpd_t.egpd.fitted import FittedEgpd
from catmod_gpd_t.egpd.likelihood import SHARED, Classes, rough_tail
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.body import Body
from catmod_gpd_t.gpd.options import GpdOptions
from catmod_gpd_t.gpd.penalised_likelihood import at_stations, maximise
from catmod_gpd_t.gpd.reference import Reference, period_of
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.selection import domain_for
from catmod_gpd_t.gpd.smoothing import FLAT, Smoothing, choose_smoothing
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.time_terms import Blocks, TimeTerms

_SHARED_VARIANCES = [1.0, 1.0, 0.25]
"""Of the priors of the shape, the logit of the weight and the log of the ratio less 1."""
_PLAUSIBLE, _PLAUSIBLE_SLOPE, _FIRST_SLOPE_SD = 0.3, 0.03, 0.3
_STARTING_SHAPES = (-1.0, -0.05, 0.0, 0.3)
_FEWEST_AT_A_STATION, _FEWEST_IN_ALL, _FEWEST_SEASONS = 20, 300, 5
_RARE, _NOTED_MISCOUNT, _STANDARD_ERRORS, _OUTLIER_CHANCE = 0.001, 1.25, 2.5, 0.003


class Egpd(Marginal):
    """The extended generalised Pareto distribution, which needs no high threshold.

    P(Y ≤ y) = G(H(y)) after Naveau et al. (2016), where H is a generalised Pareto distribution and
    G a mixture of two powers. Its level and scale vary from place to place as those of `gpd` do.
    """

    name = "egpd"
    fitted = FittedEgpd

    quantile: float = Field(default=0.98, ge=0.5, lt=1)
    """Rows are stored, and the dependence is fitted, above this quantile. The fit ignores it."""
    covariates: tuple[str, ...] | Literal["auto"] = ()
    """What the parameters vary with, as for `gpd`."""
    rasters: dict[str, InputPath] | None = None
    """NetCDF maps by name, as for `gpd`."""
    seasonal: bool = False
    """Let the level and the scale vary with the time of year."""
    transform: Literal["mixture", "power"] = "mixture"
    """G: a mixture of two powers, or a single one."""
    censor: float = Field(default=0.75, ge=0, le=0.95)
    """The share of each station's positive values, from the lowest up, that is only counted."""
    body: bool = True
    """Has no effect, since low values are always modelled. It lets a recipe for `gpd` run."""

    @model_validator(mode="before")
    @classmethod
    def _covariates_as_for_gpd(cls, table: Any) -> Any:
        if isinstance(table, dict) and "covariates" in table:
            GpdOptions._names_or_auto(table["covariates"])
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._as_gpd()._consistent()  # type: ignore[operator]
        return self

    def fit(self, observations: Observations) -> FittedEgpd:
        observations = _at_usable_sites(observations)
        values = Unrounded.variable(observations, 0).spread
        domain = domain_for(
            self._as_gpd(), observations, values, np.full(values.shape[1], 1 - RATE)
        )
        timing = TimeTerms(season=observations.hazard.season if self.seasonal else None)
        positive = np.where(values > 0, values, np.nan)
        low = np.nanquantile(positive, max(self.censor, 1e-3), axis=0).astype(float)
        reference = Reference(observations, timing, period_of(observations, None))
        classes = Classes.of(reference, values, low, self.transform == "mixture")
        followed, smoothings, start = _smoothings(classes, domain.design(), values, timing)
        design = _following(domain.design(), followed)
        surfaces = _maximised(classes, design, smoothings, start)
        fitted = FittedEgpd(
            domain=domain.model_copy(update={"marginal": self.name}),
            timing=timing,
            mixture=classes.mixture,
            quantile=self.quantile,
            followed=followed,
            surfaces=tuple(surfaces),
            reference_period=reference.period,
            departure=classes.departure,
            low=low,
            body=_body(classes, surfaces, values, low),
        )
        _warn_of_the_record(observations)
        _warn_of_the_tail(observations, values, fitted)
        return fitted

    def respond(self, fitted: Any, observations: Observations, indices: ClimateIndices) -> Response:
        return fit_response(fitted._shared_probabilities(observations), indices)

    def refit(self, fitted: FittedEgpd, observations: Observations) -> FittedEgpd:
        """Fit to `observations` from the values of `fitted`, with its smoothing and censoring."""
        index = fitted.domain.stations.index_in(observations.sites)
        if (index < 0).any():
            raise CatmodError(
                f"marginal 'egpd': a refit needs every station of the fit, but "
                f"{fitted.domain.stations.name[index < 0][0]} is missing. Fit afresh."
            )
        observations = observations.at_sites(index)
        values = Unrounded.variable(observations, 0).spread
        reference = Reference(observations, fitted.timing, fitted.reference_period)
        classes = Classes.of(reference, values, fitted.low, fitted.mixture)
        design, start = (
            _following(fitted.domain.design(), fitted.followed),
            at_stations(fitted.surfaces),
        )
        smoothings = [surface.smoothing for surface in fitted.surfaces if surface.smoothing]
        surfaces = _maximised(classes, design, smoothings, start)
        body = _body(classes, surfaces, values, fitted.low)
        return fitted.model_copy(
            update={"surfaces": tuple(surfaces), "body": body, "departure": classes.departure}
        )

    def _as_gpd(self) -> GpdOptions:
        return GpdOptions.model_construct(covariates=self.covariates, rasters=self.rasters)


def _following(design: Design, log_level: Array) -> Design:
    """With a slope on the log level, which measures a place's exposure best, as a last weight."""
    design = replace(design, to_weights=np.pad(design.to_weights, ((0, 1), (0, 0))))
    return design.with_slope(log_level - log_level.mean(), np.eye(len(design.to_weights))[-1])


def _smoothings(
    classes: Classes, plain: Design, values: Array, timing: TimeTerms
) -> tuple[Array, list[Smoothing], Array]:
    """From a pilot fit with site effects alone: its log levels, the smoothing, and a start."""
    slopes = (_FIRST_SLOPE_SD / timing.orders) ** 2
    levels = np.r_[_SHARED_VARIANCES, FLAT, slopes, FLAT, slopes]
    plausible = np.r_[np.zeros(SHARED), [_PLAUSIBLE, *[_PLAUSIBLE_SLOPE] * slopes.size] * 2]
    pilot = [Smoothing.constant(plain, sd**2, x) for sd, x in zip(plausible, levels, strict=True)]
    start = np.zeros((values.shape[1], levels.size))
    level, spread = rough_tail(values)
    # The start must be wide enough to reach down to the lowest values that count.
    spread = max(spread, float(np.median(1 - classes.edges[:, 0, 0] / level)) / 5)
    start[:, SHARED], start[:, -1 - slopes.size] = np.log(level), np.log(spread)
    found = at_stations(_maximised(classes, plain, pilot, start, None))
    design = _following(plain, found[:, SHARED])
    smoothings = [Smoothing.constant(design, level=x) for x in _SHARED_VARIANCES]
    for k, estimates in enumerate(classes.estimates(found), start=SHARED):
        if k > SHARED:
            smoothings.append(choose_smoothing(design, estimates, plausible[k], True, levels[k]))
        else:  # The level cannot follow itself, and every station keeps its own exposure.
            own = choose_smoothing(plain, estimates, plausible[k], True).keeping_slopes(plain)
            smoothings.append(Smoothing(columns=np.r_[own.columns, 0], site=max(own.site, 1e-4)))
    return found[:, SHARED], smoothings, found


def _maximised(
    classes: Classes,
    design: Design,
    smoothings: list[Smoothing],
    start: Array,
    what: str | None = "the distribution",
) -> list[Surface]:
    """From `start`, with its shape raised if some value would otherwise be out of reach."""
    for least in _STARTING_SHAPES:
        raised = np.c_[np.maximum(start[:, 0], least), start[:, 1:]]
        surfaces = maximise(classes, design, smoothings, raised, what, "egpd")
        if classes.value(at_stations(surfaces)) > -np.inf:
            return surfaces
    raise CatmodError("marginal 'egpd': no tail reaches the largest values. Exclude faulty ones.")


def _body(classes: Classes, surfaces: list[Surface], values: Array, low: Array) -> Body:
    rates = 1 - classes.chances(at_stations(surfaces))[..., 0]
    return Body.fit(values, low, rates.T.clip(1e-9, 1 - 1e-9), classes.counts.sum(axis=2).T)


def _at_usable_sites(observations: Observations) -> Observations:
    values, name = observations.values[0], observations.hazard.variables[0]
    if np.isinf(values).any():
        raise CatmodError("marginal 'egpd': some observations are infinite. Blank them.")
    count = np.sum(values > 0, axis=0)
    usable = (count >= _FEWEST_AT_A_STATION) & (np.fmax.reduce(values) > np.fmin.reduce(values))
    if count[usable].sum() < _FEWEST_IN_ALL:
        raise CatmodError(
            f"marginal 'egpd': too few positive values of '{name}' that vary: "
            f"{count[usable].sum()}, where {_FEWEST_IN_ALL} are needed. Give more observations, "
            "or use 'gpd' for a variable that is mostly negative."
        )
    if not usable.all():
        warn(
            f"marginal 'egpd': {(~usable).sum():,} site(s), such as "
            f"{observations.sites.name[~usable][0]}, have under {_FEWEST_AT_A_STATION} positive "
            "values, or values that never change. They get the smooth surfaces."
        )
    return observations.at_sites(usable)


def _warn_of_the_record(observations: Observations) -> None:
    if observations.networks[1:]:
        warn(
            "marginal 'egpd' gives all networks one shape, and does not allow for what their "
            "instruments read against each other. Fit them apart, or use 'gpd', which does."
        )
    if observations.years < _FEWEST_SEASONS:
        warn(
            f"marginal 'egpd': {observations.years} season(s) are too few for a trustworthy tail. "
            "Give a longer record."
        )


def _warn_of_the_tail(observations: Observations, values: Array, fitted: FittedEgpd) -> None:
    """Warn of a value that the fit can hardly explain, and of a tail that the bulk has bent."""
    margins = fitted.as_recorded().at(observations.sites, observations.hazard.season)
    chance = margins.exceedance(values, np.arange(values.shape[1]), observations.day[:, None])
    count = np.isfinite(values).sum()
    if count * np.nanmin(chance) < _OUTLIER_CHANCE:
        row, site = np.unravel_index(np.nanargmin(chance), chance.shape)
        warn(
            f"marginal 'egpd': {observations.values[0, row, site]:g} "
            f"{observations.hazard.units[0]} at station {observations.sites.name[site]} on "
            f"{observations.times[row].astype('datetime64[D]')} lies far beyond the fitted tail. "
            "If it is a fault, exclude it. If it is sound, the tail is too light: use 'gpd'."
        )
    blocks = Blocks.of(observations)
    above = blocks.grouped(blocks.counts(chance < _RARE)).sum(axis=1)
    expected = _RARE * blocks.grouped(blocks.counts(np.isfinite(values))).sum(axis=1)
    ratio = (above.sum() + 1) / (expected.sum() + 1)
    error = np.sqrt(max(np.sum((above - ratio * expected) ** 2), above.sum()) + 1) / (
        above.sum() + 1
    )
    if abs(np.log(ratio)) > max(np.log(_NOTED_MISCOUNT), _STANDARD_ERRORS * error):
        warn(
            f"marginal 'egpd': the level of one step in {1 / _RARE:,.0f} was exceeded "
            f"{above.sum():,.0f} times, where {expected.sum():,.0f} are expected, so the tail is "
            f"too {'light' if ratio > 1 else 'heavy'}. Raise `censor`, or use 'gpd'."
        )
