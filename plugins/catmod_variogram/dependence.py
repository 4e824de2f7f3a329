"""Dependence `variogram`: a Gaussian field with a fitted or stated semivariogram."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catmod import (
    Array,
    CatmodError,
    ConditionalSampler,
    Dependence,
    FieldSampler,
    FittedDependence,
    Hazard,
    Probabilities,
    Season,
    Sites,
    Tags,
    log,
    warn,
)
from catmod.toolkit.fields import GaussianSampler
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod.toolkit.kriging import KrigingSampler
from catmod_variogram.conditional import VariogramField
from catmod_variogram.empirical import EmpiricalVariogram, Sample, diagonal
from catmod_variogram.envelopes import Choice, fit_each, rank
from catmod_variogram.fitting import Method, Weights
from catmod_variogram.models import MODELS, SMOOTHNESS_BOUNDS, ModelName, Variogram, fields_of

# Budgets in pairs of values. Beyond them, sites are left out at random.
_PAIRS_TO_FIT, _PAIRS_PER_SIMULATION = 1e10, 2e6
_FIELDS_PER_SIMULATION = 400
_STRONGEST_LAG_CORRELATION = 0.999


class FittedVariogram(FittedDependence):
    """A variogram with a sill of 1 and its range in km, and the envelopes that judged it."""

    variogram: Variogram
    lag_correlation: float = 0.0
    choice: Choice | None = None

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        source = fields_of(self.variogram, sites)
        return GaussianSampler(source, self.variogram.nugget, self.lag_correlation)

    def conditional_sampler(
        self, sites: Sites, stations: Sites, season: Season, steps: int
    ) -> ConditionalSampler:
        def field(places: Sites, part: int) -> VariogramField:
            return VariogramField(self.variogram, self.lag_correlation, places, steps)

        return KrigingSampler(sites, stations, steps, field)

    def with_nugget(self, nugget: float) -> Self:
        variogram = self.variogram.model_copy(update={"nugget": nugget, "partial_sill": 1 - nugget})
        return self.model_copy(update={"variogram": variogram})

    def summary(self) -> dict[str, float | int | str]:
        variogram = self.variogram
        return {
            "model": variogram.model,
            "range_km": variogram.range,
            "practical_range_km": variogram.practical_range,
            "nugget": variogram.nugget,
            **({} if variogram.smoothness is None else {"smoothness": variogram.smoothness}),
            "lag_correlation": self.lag_correlation,
        }


class VariogramDependence(Dependence):
    """A Gaussian field with a semivariogram, after Fang, Li, Pang and Liu.

    It is fitted to the normal scores of the observations, pooled over time, so its sill is 1.
    Parameters that are given stay fixed. The steps of an event follow a first-order
    autoregression. A Gaussian field has no tail dependence: for windstorms, compare `student-t`.
    """

    name = "variogram"
    fitted = FittedVariogram

    model: Literal["auto", "exponential", "gaussian", "spherical", "matern"] = "auto"
    """"auto" fits all four and chooses by their envelopes; without data it is exponential."""
    range_km: float | None = Field(default=None, gt=0, le=1e5)
    """The range parameter a. The exponential model reaches 95% of its sill at 3a."""
    nugget: float | None = Field(default=None, ge=0, le=1)
    """The share of the variance that is independent from site to site; 0 without data."""
    smoothness: float | None = Field(default=None, gt=0, le=SMOOTHNESS_BOUNDS[1])
    """The Matérn model's ν, where 0.5 is exponential."""
    lag_correlation: float | None = Field(default=None, gt=-1, lt=1)
    """The correlation from one step of an event to the next; 0 without data."""
    method: Method = "wls"
    """Ordinary or weighted least squares, or maximum likelihood."""
    weights: Weights = "pairs"
    """The weight of a bin in weighted least squares."""
    bins: int = Field(default=15, ge=1, le=1000, strict=True)
    """The number of equal bins of distance."""
    max_distance_km: float | None = Field(default=None, gt=0)
    """The end of the last bin. By default, half the diagonal of the sites' bounding box."""
    simulations: int = Field(default=99, ge=2, le=9999, strict=True)
    """The number of simulations behind each envelope."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(conditional=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.smoothness is not None and self.model != "matern":
            raise ValueError('`smoothness` is for the Matérn model. Set `model = "matern"`')
        return self

    def given(self, hazard: Hazard) -> FittedVariogram:
        if self.range_km is None or (self.model == "matern" and self.smoothness is None):
            missing = "range_km" if self.range_km is None else "smoothness"
            raise CatmodError(f"[dependence]: give `{missing}`, or add [observations] to fit it.")
        variogram = Variogram(
            model="exponential" if self.model == "auto" else self.model,
            range=self.range_km,
            smoothness=self.smoothness,
        )
        stated = FittedVariogram(variogram=variogram, lag_correlation=self.lag_correlation or 0.0)
        return stated.with_nugget(self.nugget or 0.0)

    def fit(self, data: Probabilities) -> FittedVariogram:
        if self.range_km is not None and self.model == "auto":
            raise CatmodError("[dependence] range_km: its meaning depends on `model`. Set that.")
        empirical, lag_correlation = self._empirical(data)
        variograms = self._fit(empirical, MODELS if self.model == "auto" else [self.model])
        sample = empirical.require_sample("An envelope")
        judged = _thinned(_fullest_stretch(sample), _PAIRS_PER_SIMULATION).binned(empirical.edges)
        choice = rank(judged, variograms, self.simulations, seed=1)
        best = choice.candidates[0]
        if best.inside < best.bins / 2 and _largest_error(choice.best, empirical) > 0.1:
            warn(
                f"The {choice.best.model} variogram fits poorly: {best.inside} of {best.bins} bins "
                "are inside its envelope. See `catmod report`, and try another `model`."
            )
        return FittedVariogram(
            variogram=choice.best, lag_correlation=lag_correlation, choice=choice
        )

    def refit(self, fitted: Any, data: Probabilities) -> FittedVariogram:
        empirical, lag_correlation = self._empirical(data)
        (variogram,) = self._fit(empirical, [fitted.variogram.model])
        return FittedVariogram(variogram=variogram, lag_correlation=lag_correlation)

    def _empirical(self, data: Probabilities) -> tuple[EmpiricalVariogram, float]:
        """The pooled semivariogram of the normal scores, and their correlation in time."""
        observations, scores = data.observations, data.normal_scores()[0]
        points = EARTH_RADIUS_KM * unit_vectors(observations.sites.lon, observations.sites.lat)
        if diagonal(points) == 0:
            raise CatmodError(
                "[dependence]: a variogram cannot be fitted to one site. Add sites, or use "
                "another dependence."
            )
        rows = observations.rows_with_lag(1)
        lag_correlation = self.lag_correlation
        if lag_correlation is None:
            lag_correlation = _correlation(scores[rows], scores[rows + 1])
        carry = np.zeros(len(scores))
        carry[rows + 1] = lag_correlation
        sample = _thinned(Sample(points, scores, EARTH_RADIUS_KM, carry=carry), _PAIRS_TO_FIT)
        if len(sample.points) < len(points):
            log.info("The variogram uses %d of the sites, picked at random", len(sample.points))
        reach = self.max_distance_km or diagonal(points) / 2
        return sample.binned(np.linspace(0, reach, self.bins + 1)), lag_correlation

    def _fit(self, empirical: EmpiricalVariogram, models: Sequence[ModelName]) -> list[Variogram]:
        return fit_each(
            empirical,
            models,
            method=self.method,
            weights=self.weights,
            nugget=self.nugget,
            sill=1.0,
            range=self.range_km,
            smoothness=self.smoothness,
        )


def _correlation(earlier: Array, later: Array) -> float:
    both = np.isfinite(earlier) & np.isfinite(later)
    if both.sum() < 3 or not (earlier[both].std() and later[both].std()):
        return 0.0
    correlation = np.corrcoef(earlier[both], later[both])[0, 1]
    return float(np.clip(correlation, -_STRONGEST_LAG_CORRELATION, _STRONGEST_LAG_CORRELATION))


def _thinned(sample: Sample, pairs: float) -> Sample:
    most = max(int(np.sqrt(2 * pairs / len(sample.values))), 50)
    kept = np.sort(np.random.default_rng(0).permutation(len(sample.points))[:most])
    return replace(sample, points=sample.points[kept], values=sample.values[:, kept])


def _fullest_stretch(sample: Sample) -> Sample:
    """The run of consecutive fields, few enough to simulate, that holds the most values."""
    assert sample.carry is not None
    length = min(len(sample.values), _FIELDS_PER_SIMULATION)
    held = np.convolve(np.isfinite(sample.values).sum(axis=1), np.ones(length), "valid")
    rows = slice(held.argmax(), held.argmax() + length)
    return replace(sample, values=sample.values[rows], carry=np.r_[0, sample.carry[rows][1:]])


def _largest_error(variogram: Variogram, empirical: EmpiricalVariogram) -> float:
    return float(np.nanmax(np.abs(variogram(empirical.distance) - empirical.semivariance)))
