"""Marginal `gpd`: the way from its options to a fit."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from catmod import (
    Array,
    CatmodError,
    ClimateIndices,
    Hazard,
    Marginal,
    Observations,
    Response,
    Tags,
    warn,
)
from catmod.toolkit.climate import fit_response
from catmod_gpd_t.gpd.fitted import FittedGpd, Tail
from catmod_gpd_t.gpd.fitting import TailFitter
from catmod_gpd_t.gpd.infill import infill
from catmod_gpd_t.gpd.offsets import Offset, estimate_offsets
from catmod_gpd_t.gpd.options import GpdOptions
from catmod_gpd_t.gpd.reference import Reference, period_of
from catmod_gpd_t.gpd.regions import regions_of
from catmod_gpd_t.gpd.rounding import Unrounded, face_value_suffices
from catmod_gpd_t.gpd.selection import domain_for
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.threshold import SiteQuantiles
from catmod_gpd_t.gpd.time_terms import Blocks, TimeTerms, Trend
from catmod_gpd_t.gpd.trend_errors import with_trend_errors

_HIGHEST_SHARE = 0.5


class Gpd(GpdOptions, Marginal):
    """Generalised Pareto excesses of a high threshold, varying smoothly from place to place.

    P(Y > y) = rate · (1 + shape · (y - threshold) / scale)^(-1 / shape) above the threshold,
    after Youngman and Stephenson (2016). Threshold, rate, log scale and shape are splines of
    position and covariates, with smoothing chosen from the data. To state them outright, give
    `threshold`, `rate`, `scale` and `shape`. Two variables get a model each, with a body.
    """

    name = "gpd"
    fitted = FittedGpd

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        conditions = fitted.conditions() if fitted else {}
        return Tags(variable_counts=(1, 2), censored=not self.body, conditions=conditions)

    def given(self, hazard: Hazard) -> FittedGpd:
        if self.threshold is None or self.rate is None or self.scale is None or self.shape is None:
            raise CatmodError(
                "[marginal]: with no [observations] to fit to, 'gpd' needs `threshold`, `rate`, "
                "`scale` and `shape`. Give all four, or add [observations]."
            )
        self._check_variables(hazard)
        tail = Tail(
            threshold=Surface.constant(self.threshold),
            logit_rate=Surface.constant(scipy.special.logit(self.rate)),
            log_scale=Surface.constant(np.log(self.scale)),
            shape=Surface.constant(self.shape),
        )
        return FittedGpd(tails=(tail,))

    def fit(self, observations: Observations) -> FittedGpd:
        if self.scale is not None:
            return self.given(observations.hazard)
        self._check_variables(observations.hazard)
        observations = _at_observed_sites(observations)
        table = self.trend if isinstance(self.trend, Path) else None
        timing = TimeTerms(
            season=observations.hazard.season if self.seasonal else None,
            trend=Trend.over(observations, table, self.trend_level) if self.trend else None,
        )
        resolution = self._resolution(observations)
        unrounded = _unrounded(observations, resolution)
        asked = None if isinstance(self.reference_period, str) else self.reference_period
        period = None if self.reference_period == "own" else period_of(observations, asked)
        reference = Reference(observations, timing, period)
        domain, tails = None, []
        for variable, values in enumerate(unrounded):
            infilled = self._infilled(observations, variable)
            complete = values.filled(infilled)
            level = np.nanquantile(complete, 1 - self.tail_share, axis=0)
            departure = reference.departure(complete, level)
            quantile = 1 - np.minimum(self.tail_share * departure.whole_rate, _HIGHEST_SHARE)
            domain = domain or domain_for(self, observations, values.spread, quantile)
            offsets: tuple[Offset, ...] = ()
            if self.offsets and observations.networks[1:] and not variable:
                quantiles = SiteQuantiles.of(complete, quantile, Blocks.of(observations))
                offsets = estimate_offsets(observations, domain, quantiles, departure.scale)
            above = values.spread > (level if self.threshold is None else self.threshold)
            regions = regions_of(observations, domain, above.sum(axis=0))
            fitter = TailFitter(
                self, reference, variable, domain, values, infilled, offsets, regions
            )
            tails.append(fitter.fit(quantile))
        fitted = FittedGpd(
            tails=tuple(tails),
            domain=domain,
            timing=timing,
            resolution=resolution,
            reference_period=period,
        )
        return with_trend_errors(fitted, observations, warned=True)

    def respond(self, fitted: Any, observations: Observations, indices: ClimateIndices) -> Response:
        period = None if fitted.timing.trend else fitted.reference_period
        return fit_response(fitted._shared_probabilities(observations), indices, period=period)

    def refit(self, fitted: FittedGpd, observations: Observations) -> FittedGpd:
        """Keep the threshold, smoothing and offsets of `fitted`; fit the rest to `observations`."""
        if fitted.domain is None:
            return fitted
        index = fitted.domain.stations.index_in(observations.sites)
        if (index < 0).any():
            raise CatmodError(
                f"marginal 'gpd': a refit needs every station of the fit, but "
                f"{fitted.domain.stations.name[index < 0][0]} is missing. Fit afresh."
            )
        observations = observations.at_sites(index)
        reference, tails = Reference(observations, fitted.timing, fitted.reference_period), []
        for variable, values in enumerate(_unrounded(observations, fitted.resolution)):
            tail, infilled = fitted.tails[variable], self._infilled(observations, variable)
            fitter = TailFitter(
                self,
                reference,
                variable,
                fitted.domain,
                values,
                infilled,
                tail.offsets,
                tail.regions,
            )
            tails.append(fitter.refit(tail))
        return with_trend_errors(fitted.model_copy(update={"tails": tuple(tails)}), observations)

    def _resolution(self, observations: Observations) -> float | None:
        """The step of the records, or None if it is to be found from their ties."""
        if self.resolution is None and self.threshold is not None:
            exact = face_value_suffices(Unrounded.variable(observations, 0), self.threshold)
            return 0.0 if exact else None
        return None if self.resolution == "auto" else self.resolution

    def _infilled(self, observations: Observations, variable: int) -> Array | None:
        if self._predictors is None:
            return None
        return infill(observations, variable, self._predictors, self.infill_power)

    @cached_property
    def _predictors(self) -> Observations | None:
        return self.infill.read() if self.infill else None

    def _check_variables(self, hazard: Hazard) -> None:
        if self.threshold is not None and len(hazard.variables) > 1:
            raise CatmodError(
                "[marginal] threshold: one number cannot suit two variables. Fit to observations "
                "with `quantile`, or choose one of them with `variables`."
            )


def _unrounded(observations: Observations, resolution: float | None) -> list[Unrounded]:
    return [
        Unrounded.variable(observations, i, resolution) for i in range(len(observations.values))
    ]


def _at_observed_sites(observations: Observations) -> Observations:
    if np.isinf(observations.values).any():
        raise CatmodError("marginal 'gpd': some observations are infinite. Blank them.")
    observed = np.isfinite(observations.values).any(axis=1).all(axis=0)
    if observed.all():
        return observations
    if not observed.any():
        raise CatmodError("marginal 'gpd': no site has a value of every variable. Check the data.")
    warn(
        f"marginal 'gpd': {(~observed).sum():,} site(s), such as "
        f"{observations.sites.name[~observed][0]}, have no values. They get the smooth surfaces."
    )
    return observations.at_sites(observed)
