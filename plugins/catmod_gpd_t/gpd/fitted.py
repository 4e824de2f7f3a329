"""The stored result of a `gpd` fit, and its prediction at any sites."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
from pydantic import Field

from catmod import (
    Array,
    CatmodError,
    FittedMarginal,
    Observations,
    Probabilities,
    Record,
    Season,
    Sites,
)
from catmod_gpd_t.gpd.body import Body, BodyCurves
from catmod_gpd_t.gpd.cross_validation import error_covariance
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.margins import HIGHEST_RATE, Cycle, GpdMargins, SiteTails
from catmod_gpd_t.gpd.offsets import Offset, factors
from catmod_gpd_t.gpd.regions import Region, blended
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.time_terms import TimeTerms, season_years

_TREND = "trend_level"

_SLIGHT_DEPARTURE = 1.1


class Tail(Record):
    """The model of one variable.

    `logit_rate` is of the mean rate over the fit's period. `rate_slopes` and `scale_slopes` are
    those of the log rate and log scale on each term of time. `least_reach` is an excess, rounded
    up, that each station's distribution must allow, in refits too. `share_above` is the share of
    all values, infilled ones included, that exceed the threshold in the reference period.
    The surfaces describe the reference network's instruments, and `offsets` the others'.
    With `regions`, theirs give all but the threshold and the rate away from the stations.
    `departures` are the factors on each station's rate and scale that give its own record's.
    """

    threshold: Surface
    logit_rate: Surface
    log_scale: Surface
    shape: Surface
    rate_slopes: tuple[Surface, ...] = ()
    scale_slopes: tuple[Surface, ...] = ()
    body: Body | None = None
    least_reach: Array = Field(default_factory=lambda: np.empty(0))
    exceedances: int = 0
    share_above: float = 0.0
    log_likelihood: float = 0.0
    offsets: tuple[Offset, ...] = ()
    regions: tuple[Region, ...] = ()
    departures: Array | None = None

    def as_recorded(self) -> Self:
        if self.departures is None:
            return self
        rate = scipy.special.expit(self.logit_rate.at_stations) * self.departures[0]
        logit_rate = scipy.special.logit(np.minimum(rate, HIGHEST_RATE))
        log_scale = self.log_scale.at_stations + np.log(self.departures[1])
        changes = {
            "logit_rate": self.logit_rate.model_copy(update={"at_stations": logit_rate}),
            "log_scale": self.log_scale.model_copy(update={"at_stations": log_scale}),
        }
        return self.model_copy(update={**changes, "departures": None})

    def excess_surfaces(self) -> list[Surface]:
        """The surfaces of the excesses, in the order of their likelihood's parameters."""
        return [self.shape, self.log_scale, *self.scale_slopes]

    def surfaces(self) -> list[Surface]:
        fixed = [self.threshold, self.logit_rate, self.log_scale, self.shape]
        return [*fixed, *self.rate_slopes, *self.scale_slopes]


class FittedGpd(FittedMarginal):
    """A tail for each variable. `domain` is None where the parameters were stated outright.

    `resolution` is the step of the records, or None where it is found from their ties.
    `reference_period` is None where each station stands for its own record.
    """

    tails: tuple[Tail, ...]
    domain: Domain | None = None
    timing: TimeTerms = Field(default_factory=TimeTerms)
    resolution: float | None = None
    reference_period: tuple[int, int] | None = None

    def covariates(self) -> tuple[str, ...]:
        if self.domain is None:
            return ()
        return tuple(x for x in self.domain.stations.covariates if x not in self.domain.derived)

    def optional_covariates(self) -> tuple[str, ...]:
        derived = set(self.domain.derived if self.domain else ())
        return ("elevation",) if derived & {"elevation", "relative_height"} else ()

    def at(self, sites: Sites, season: Season) -> GpdMargins:
        if self.timing.season and not set(season.months) <= set(self.timing.season.months):
            raise CatmodError(
                f"marginal 'gpd' has seasonal margins for months {self.timing.season.months} "
                f"alone, not {season.months}. Fit it to those months."
            )
        sites, station = self._located(sites)
        extrapolated = np.zeros(len(sites), bool)
        if self.domain and (new := station < 0).any():
            extrapolated[new] = self.domain.extrapolated(sites.take(new))
        predicted = [self._predict(tail, sites, station) for tail in self.tails]

        def tails(conditions: Mapping[str, float]) -> list[SiteTails]:
            level = 0.0
            if trend := self.timing.trend:
                level = float(trend.standardised(conditions.get(_TREND, trend.level)))
            return [each.at_level(level) for each in predicted]

        return GpdMargins(sites, season, tails, extrapolated, station < 0, self._error_covariance)

    def conditions(self) -> dict[str, float | list[float]]:
        """The conditions to which the margins respond, at the levels that are simulated."""
        if not (trend := self.timing.trend):
            return {}
        return {_TREND: trend.known.tolist() if trend.recorded else trend.level}

    def with_trend(self, **changes: Any) -> Self:
        """This fit with some fields of its trend changed."""
        assert self.timing.trend
        trend = self.timing.trend.model_copy(update=changes)
        return self.model_copy(update={"timing": self.timing.model_copy(update={"trend": trend})})

    def as_recorded(self) -> Self:
        if (trend := self.timing.trend) and not trend.recorded:
            return self.with_trend(level=float(trend.known.mean()), recorded=True).as_recorded()
        departures = [tail.departures for tail in self.tails if tail.departures is not None]
        if not departures or np.abs(np.log(departures)).max() < np.log(_SLIGHT_DEPARTURE):
            return self
        return self.model_copy(update={"tails": tuple(tail.as_recorded() for tail in self.tails)})

    def probabilities(self, observations: Observations) -> Probabilities:
        """Each season is judged by its own level of the trend.

        A value whose rounding step holds the threshold is placed within that step, so that the
        share of values above the threshold is its rate.
        """
        sites, station = self._located(observations.sites)
        trend, site = self.timing.trend, np.arange(len(sites))
        levels = trend.in_years(season_years(observations)) if trend else 0 * observations.day
        exceedance = np.empty(observations.values.shape)
        varies = bool(trend or self.timing.season)
        rate = np.empty(exceedance.shape if varies else (len(self.tails), 1, len(sites)))
        for variable, tail in enumerate(self.tails):
            predicted = self._predict(tail, sites, station)
            recorded = observations.values[variable]
            spread = Unrounded.variable(observations, variable, self.resolution).spread
            crossed = (recorded > predicted.threshold) != (spread > predicted.threshold)
            values = np.where(crossed, spread, recorded)
            for year in np.unique(observations.year):
                rows = np.flatnonzero(observations.year == year)
                tails, day = predicted.at_level(levels[rows[0]]), observations.day[rows, None]
                exceedance[variable, rows] = tails.exceedance(values[rows], site, day)
                rate[variable, rows if varies else 0] = tails.parameters(site, day)[1]
        exceedance[np.isnan(observations.values)] = np.nan
        whole = self.tails[0].body is not None
        return Probabilities(
            observations, exceedance, np.broadcast_to(rate, exceedance.shape), whole
        )

    def summary(self) -> dict[str, float | int | str]:
        """The first variable's parameters, as their median and range over the stations."""
        tail, trend = self.tails[0], self.timing.trend
        figures: dict[str, float | int | str] = {}
        for name, surface, inverse_link in (
            ("threshold", tail.threshold, np.asarray),
            ("rate", tail.logit_rate, scipy.special.expit),
            ("scale", tail.log_scale, np.exp),
            ("shape", tail.shape, np.asarray),
        ):
            values = inverse_link(surface.at_stations if self.domain else surface.weights)
            figures[name] = float(np.median(values))
            if np.ptp(values) > 1e-4 * np.abs(values).max():
                figures[f"{name}_range"] = f"{values.min():.3g} to {values.max():.3g}"
        if self.domain:
            figures.update(exceedances=tail.exceedances, log_likelihood=tail.log_likelihood)
            if covariates := self.domain.stations.covariates:
                figures["covariates"] = ", ".join(covariates)
        if self.reference_period and not trend:
            figures["reference_period"] = "{} to {}".format(*self.reference_period)
        figures |= {f"offset_{offset.network}": str(offset) for offset in tail.offsets}
        if trend:
            unit = float(trend.standardised(1.0) - trend.standardised(0.0))
            figures["trend_level"] = trend.level
            for name, slopes in (("rate", tail.rate_slopes), ("scale", tail.scale_slopes)):
                own = slopes[-1].at_stations
                figures[f"log_{name}_trend"] = unit * float(np.median(trend.shrunk(own, own, name)))
            figures |= {f"{slope.of} on {slope.index}": str(slope) for slope in trend.slopes}
        return figures

    def _located(self, sites: Sites) -> tuple[Sites, Array]:
        """The sites with any covariates from the terrain, and which station each is, or -1."""
        if self.domain is None:
            return sites, np.full(len(sites), -1)
        station = sites.index_in(self.domain.stations)
        return self.domain.described(sites) if (station < 0).any() else sites, station

    def _error_covariance(self, variable: int) -> Array:
        if self.domain is None:
            return np.zeros((3, 3))
        return error_covariance(self.domain, *self.tails[variable].surfaces()[:3])

    def _predict(self, tail: Tail, sites: Sites, station: Array) -> "_PredictedTail":
        surfaces, new = tail.surfaces(), station < 0
        weights = np.column_stack([surface.weights for surface in surfaces])
        values = np.tile(weights[0][:, None], len(sites))
        if self.domain and new.any():
            values[:, new] = self.domain.evaluate(sites.take(new), weights).T
            if tail.regions:
                level = values[0, new]
                values[2:, new] = blended(
                    tail.regions, self.domain.stations, sites.take(new), level
                )
        for row, surface in zip(values, surfaces, strict=True):
            row[new] = row[new].clip(surface.low, surface.high)
            row[~new] = surface.at_stations[station[~new]]
        threshold, logit_rate, log_scale, shape = values[:4]
        if tail.offsets:
            level, spread = factors(tail.offsets, sites.name)
            threshold, log_scale = threshold * level, log_scale + np.log(level * spread)
        rate_slopes, scale_slopes = (part.T for part in np.split(values[4:], 2))
        if (trend := self.timing.trend) and tail is self.tails[0]:
            stations = tail.rate_slopes[-1].at_stations, tail.scale_slopes[-1].at_stations
            rate_slopes[:, -1] = trend.shrunk(rate_slopes[:, -1], stations[0], "rate")
            scale_slopes[:, -1] = trend.shrunk(scale_slopes[:, -1], stations[1], "scale")
        rate = 1 / (1 + np.exp(-logit_rate)) * np.exp(-self.timing.log_mean(rate_slopes))
        body = None
        if tail.body and self.domain:
            body = tail.body.at(self.domain.stations, sites, station, threshold)
        return _PredictedTail(
            self.timing, threshold, rate, np.exp(log_scale), shape, rate_slopes, scale_slopes, body
        )


@dataclass(frozen=True, eq=False)
class _PredictedTail:
    """A tail at particular sites, with its rate and scale where every term of time is zero."""

    timing: TimeTerms
    threshold: Array
    rate: Array
    scale: Array
    shape: Array
    rate_slopes: Array
    scale_slopes: Array
    body: BodyCurves | None

    def at_level(self, trend: float) -> SiteTails:
        """The tails at a standardised value of the trend's covariate."""
        rate, scale, cycle = self.rate, self.scale, None
        if self.timing.trend:
            rate = np.minimum(rate * np.exp(trend * self.rate_slopes[:, -1]), HIGHEST_RATE)
            scale = scale * np.exp(trend * self.scale_slopes[:, -1])
        if count := self.timing.seasonal_terms:
            slopes = (each[:, :count].copy() for each in (self.rate_slopes, self.scale_slopes))
            cycle = Cycle(self.timing.by_day(), *slopes)
        return SiteTails(self.threshold, rate, scale, self.shape, cycle, self.body)
