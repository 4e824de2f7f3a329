"""The stored result of an `egpd` fit, and its margins at any sites."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from catmod import (
    Array,
    CatmodError,
    FittedMarginal,
    Margins,
    Observations,
    Probabilities,
    Season,
    Sites,
)
from catmod.toolkit.neighbours import inverse_distance_weights
from catmod_gpd_t.egpd.distribution import ExtendedPareto
from catmod_gpd_t.egpd.likelihood import SHARED, family
from catmod_gpd_t.gpd.body import Body
from catmod_gpd_t.gpd.cross_validation import error_covariance
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.fitted import FittedGpd
from catmod_gpd_t.gpd.penalised_likelihood import at_stations
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.time_terms import TimeTerms

_NEIGHBOURS = 6
_HIGHEST_RATE = 1 - 1e-9


class FittedEgpd(FittedMarginal):
    """`surfaces` are in the likelihood's order. Each has one more weight than the basis has
    functions, which is its slope on the log level; `followed` is that at the stations.

    Below each station's `low` the values were censored, and follow `body`. The margins are for
    `reference_period`, and `departure` takes each station's to the seasons that it saw.
    """

    domain: Domain
    timing: TimeTerms
    mixture: bool
    quantile: float
    followed: Array
    surfaces: tuple[Surface, ...]
    reference_period: tuple[int, int] | None
    departure: Array
    low: Array
    body: Body

    def covariates(self) -> tuple[str, ...]:
        return FittedGpd(tails=(), domain=self.domain).covariates()

    def optional_covariates(self) -> tuple[str, ...]:
        return FittedGpd(tails=(), domain=self.domain).optional_covariates()

    def at(self, sites: Sites, season: Season) -> "EgpdMargins":
        if self.timing.season and not set(season.months) <= set(self.timing.season.months):
            raise CatmodError(
                f"marginal 'egpd' has seasonal margins for months {self.timing.season.months} "
                f"alone, not {season.months}. Fit it to those months."
            )
        station = sites.index_in(self.domain.stations)
        parameters, extrapolated = at_stations(self.surfaces)[station], np.zeros(len(sites), bool)
        if (new := station < 0).any():
            described = self.domain.described(sites.take(new))
            extrapolated[new] = self.domain.extrapolated(described)
            weights = np.column_stack([surface.weights for surface in self.surfaces])
            lowest, highest = np.transpose([(each.low, each.high) for each in self.surfaces])
            values = self.domain.evaluate(described, weights[:-1])
            level = values.clip(lowest, highest)[:, SHARED] - self.followed.mean()
            parameters[new] = (values + np.outer(level, weights[-1])).clip(lowest, highest)
        return EgpdMargins(sites, season, self, parameters, station, extrapolated)

    def as_recorded(self) -> Self:
        if not self.departure.any():
            return self
        own = (at_stations(self.surfaces) + self.departure).T
        surfaces = tuple(
            surface.model_copy(update={"at_stations": values})
            for surface, values in zip(self.surfaces, own, strict=True)
        )
        return self.model_copy(update={"surfaces": surfaces, "departure": 0 * self.departure})

    def probabilities(self, observations: Observations) -> Probabilities:
        """A value whose rounding step holds the threshold is placed within that step."""
        threshold = self.at(observations.sites, observations.hazard.season).threshold
        values = Unrounded.variable(observations, 0)
        crossed = (values.recorded > threshold) != (values.spread > threshold)
        placed = np.where(crossed, values.spread, values.recorded)[None]
        found = super().probabilities(replace(observations, values=placed))
        return replace(found, observations=observations)

    def summary(self) -> dict[str, float | int | str]:
        """The shared parameters, and the median and range over the stations of the others."""
        margins = self.at(self.domain.stations, self.timing.season or Season())
        figures: dict[str, float | int | str] = {"shape": margins.family.shape}
        if self.mixture:
            figures.update(weight=margins.family.weight, ratio=margins.family.ratio)
        for name, values in (("level", margins.usual_level), ("scale", margins.usual_scale)):
            figures[name] = float(np.median(values))
            figures[f"{name}_range"] = f"{values.min():.3g} to {values.max():.3g}"
        if covariates := self.domain.stations.covariates:
            figures["covariates"] = ", ".join(covariates)
        return figures


class EgpdMargins(Margins):
    """`parameters` has shape (site, parameter). `station` is a site's index in the fit, or -1."""

    def __init__(
        self,
        sites: Sites,
        season: Season,
        fit: FittedEgpd,
        parameters: Array,
        station: Array,
        extrapolated: Array,
    ) -> None:
        super().__init__(sites, season, fit.quantile)
        self.seasonal = fit.timing.season is not None
        self.family: ExtendedPareto = family(at_stations(fit.surfaces)[0], fit.mixture)
        level, spread = np.split(parameters[:, SHARED:], 2, axis=1)
        self.usual_level, self.usual_scale = np.exp([level[:, 0], level[:, 0] + spread[:, 0]])
        self._slopes, self._terms = (level[:, 1:], (level + spread)[:, 1:]), fit.timing.by_day()
        self._fit, self._unobserved, self._extrapolated = fit, station < 0, extrapolated
        stations = fit.domain.stations
        near = inverse_distance_weights(
            stations, sites.lon, sites.lat, _NEIGHBOURS, taper="linear", softening_km=1, own=station
        )
        self._low = self.usual_level * (near @ (fit.low / np.exp(fit.surfaces[SHARED].at_stations)))
        self._low[station >= 0] = fit.low[station[station >= 0]]
        self._body = fit.body.at(stations, sites, station, self._low)

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        site = np.asarray(site, np.intp)
        low = self._low[site]
        result = self.family.exceedance(np.maximum(value, low), *self._on(site, day))
        if np.any(value < low):
            rate = np.minimum(result, _HIGHEST_RATE)
            result = np.where(value < low, self._body.exceedance(value, rate, site), result)
        return result

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        site = np.asarray(site, np.intp)
        low, on = self._low[site], self._on(site, day)
        result = self.family.quantile(probability, *on)
        if np.any(below := result <= low):
            rate = np.minimum(self.family.exceedance(low, *on), _HIGHEST_RATE)
            with np.errstate(divide="ignore", invalid="ignore"):
                result = np.where(below, self._body.level(probability, rate, site), result)
        return result

    def prediction_sd(self, value: Array, site: Array, variable: int = 0) -> Array:
        """By the delta method, with the tail taken as generalised Pareto above the usual level."""
        if not self._unobserved.any():
            return super().prediction_sd(value, site)
        excess = np.maximum(value - self.usual_level[site], 0)
        slopes = np.stack(np.broadcast_arrays(self.usual_scale[site], 0, excess), axis=-1)
        variance = np.vecdot(slopes @ self._error_covariance, slopes)
        return np.sqrt(np.maximum(variance, 0)) * self._unobserved[site]

    def parameters(self) -> dict[str, Array]:
        """A seasonal level or scale is its geometric mean over the season."""
        return {
            "threshold": self.threshold,
            "level": self.usual_level,
            "scale": self.usual_scale,
            "shape": np.full(len(self.sites), self.family.shape),
            "extrapolated": self._extrapolated,
        }

    def _on(self, site: Array, day: Array) -> tuple[Array, Array]:
        """The level and the scale on some days."""
        level, scale = self.usual_level[site], self.usual_scale[site]
        if not self.seasonal:
            return level, scale
        terms = self._terms.take(np.asarray(day).astype(np.intp), axis=0, mode="wrap")
        first, second = (np.exp(np.vecdot(x.take(site, axis=0), terms)) for x in self._slopes)
        return level * first, scale * second

    @cached_property
    def _error_covariance(self) -> Array:
        level, spread = (self._fit.surfaces[k] for k in (SHARED, -1 - self._terms.shape[1]))
        values = (
            np.exp(level.at_stations),
            0 * level.at_stations,
            level.at_stations + spread.at_stations,
        )
        surfaces = (spread.model_copy(update={"at_stations": each}) for each in values)
        return error_covariance(self._fit.domain, *surfaces)
