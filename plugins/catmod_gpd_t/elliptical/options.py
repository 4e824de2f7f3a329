"""The recipe's side of `student-t` and `gaussian`."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from catmod import CatmodError, Hazard, InputPath, Probabilities, Tags
from catmod_gpd_t.anisotropy import WhittleDependence, both
from catmod_gpd_t.clustering import Clustering
from catmod_gpd_t.elliptical.fitting import FixedParameters, fit_process
from catmod_gpd_t.elliptical.motion import Motion, read_velocities
from catmod_gpd_t.elliptical.process import Process
from catmod_gpd_t.elliptical.seasonality import margins_are_seasonal

Spread = Annotated[tuple[NonNegativeFloat, NonNegativeFloat], BeforeValidator(both)]


class Gaussian(WhittleDependence):
    """A Gaussian process of drifting storms that cluster within a season.

    Extremes at two sites become independent far enough out in the tail, so it gives fewer very
    wide storms than `student-t`.
    """

    name = "gaussian"
    fitted = Process

    velocity_km_day: tuple[float, float] | None = None
    """The storms' mean velocity, east and north. With no observations, 0 by default."""
    velocity_sd_km_day: Spread | None = None
    """Its standard deviation between storms, east and north. With no observations, 0."""
    dispersion: Spread | None = None
    """How fast a storm's pattern fades: the paper's M, in (ranges a day)², along and across
    the axis. With no observations, 1."""
    velocities: InputPath | None = None
    """A table of storm velocities (east_km_day, north_km_day) to take the drift from. With a
    `storm` column and several rows a storm, it gives the dispersion too."""
    clustering: Clustering = True
    """Fit the season's share of the variance, or give it. `false` is the paper's model of
    independent events, as is leaving it out with no observations."""
    seasonal: bool | None = None
    """Let the ranges, the nugget and the clustering change from month to month. By default they
    do where the margins are seasonal and the season is over three months long."""
    stationary: bool = False
    """Keep one correlation for the whole map and a nugget of white noise, as the paper does, and as
    giving `range_km` or `nugget` does. By default both vary where held-out seasons support it."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(conditional=True)

    @model_validator(mode="after")
    def _one_source_of_drift(self) -> Self:
        if self.velocities and (self.velocity_km_day or self.velocity_sd_km_day):
            raise ValueError("give `velocities` or `velocity_km_day` and its spread, not both")
        return self

    def fit(self, data: Probabilities) -> Process:
        seasonal = margins_are_seasonal(data) if self.seasonal is None else self.seasonal
        return fit_process(self._fixed(), data, seasonal)

    def refit(self, fitted: Process, data: Probabilities) -> Process:
        return fit_process(self._fixed(), data, bool(fitted.months), fitted)

    def given(self, hazard: Hazard) -> Process:
        self.require("range_km", "smoothness", "nugget")
        if self.seasonal:
            raise CatmodError(
                "[dependence] seasonal: it needs a fit. Add [observations], or remove it."
            )
        fixed = self._fixed()
        process = fixed.process({}, None)
        return process.model_copy(update=fixed.motion.completed(process, {}))

    def _fixed(self) -> FixedParameters:
        if self.velocities:
            motion = read_velocities(self.velocities, self.dispersion)
        else:
            sd = self.velocity_sd_km_day
            covariance = None if sd is None else np.diag(np.square(sd))
            motion = Motion(self.velocity_km_day, covariance, self.dispersion)
        share = None if self.clustering is True else float(self.clustering)
        stationary = self.stationary or self.range_km is not None or self.nugget is not None
        return FixedParameters(
            self, motion, share, fit_tail=False, degrees_of_freedom=None, stationary=stationary
        )


class StudentT(Gaussian):
    """A Student-t process of drifting storms that cluster within a season.

    Youngman and Stephenson's (2016) model: each event's whole field is divided by one
    √(χ²/ν), so that with a small ν the worst storms are wide as well as strong. A large ν is the
    Gaussian process, and real gusts have given the largest that is tried.
    """

    name = "student-t"

    degrees_of_freedom: float | None = Field(default=None, ge=1, le=1e6)
    """ν. The smaller, the more the extremes at distant sites coincide."""

    def given(self, hazard: Hazard) -> Process:
        self.require("range_km", "smoothness", "nugget", "degrees_of_freedom")
        return super().given(hazard)

    def _fixed(self) -> FixedParameters:
        nu = self.degrees_of_freedom
        return replace(super()._fixed(), fit_tail=nu is None, degrees_of_freedom=nu)
