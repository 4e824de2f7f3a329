"""Dependences `multiscale-gaussian` and `hybrid`: their options, stated or fitted."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from catmod import Array, CatmodError, Dependence, Hazard, Probabilities, Tags
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.distribution import HybridProbabilities
from catmod_hybrid_wind.moments import fit_moments
from catmod_hybrid_wind.options import SMOOTHING_KM, AnomalyOptions, Estimator, forbid, require

PERIODS_DAYS = (40.0, 5.0, 1.0)

Extent = Annotated[float, Field(ge=0.01, le=1e5)]
Lengths = tuple[Extent, Extent]
Velocity = tuple[float, float]


class MovingAverageOptions(Dependence):
    """What the two dependences share: a Gaussian field on one or more time scales."""

    fitted = WindField

    duration_hours: Extent | tuple[Extent, ...] | None = None
    """Without observations: τ, the mean time that the wind stays above its median. One number,
    or one for each time scale."""
    shares: tuple[PositiveFloat, ...] | None = None
    """Without observations: each time scale's share of the Gaussian variance. Equal by default."""
    lengths_km: Lengths | tuple[Lengths, ...] | None = None
    """[Lx, Ly], the mean east-west and north-south extent of windy weather, or a pair for each
    time scale. Stated with observations, they replace the spatial fit, which one site needs."""
    velocity_kmh: Velocity | tuple[Velocity, ...] | None = None
    """With `lengths_km`: the weather's [east, north] velocity, or a pair for each time scale."""
    periods_days: tuple[PositiveFloat, ...] | None = Field(default=None, max_length=7)
    """Where the fit first cuts the time scales apart: [40, 5, 1] by default, [] for one scale."""
    estimator: Estimator = "tail"
    """"tail" refines the filters and matches storms' duration and reach; "paper" does neither."""
    smoothing_km: float = Field(default=SMOOTHING_KM, ge=0)
    """The radius over which fitted parameters are smoothed; 0 fits each site alone."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(continuous=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.velocity_kmh is not None and self.lengths_km is None:
            raise ValueError("`velocity_kmh` needs `lengths_km`")
        if any(longer <= shorter for longer, shorter in pairwise(self.periods_days or ())):
            raise ValueError("list `periods_days` from the longest to the shortest")
        if self.shares is not None and abs(sum(self.shares) - 1) > 0.01:
            raise ValueError(f"`shares` add up to {sum(self.shares):g}, not 1")
        if () in (self.duration_hours, self.lengths_km, self.velocity_kmh):
            raise ValueError("a list of time scales cannot be empty")
        return self

    def _anomalies(self, data: Probabilities | None) -> tuple[Array, Array]:
        """N and ϑ with shape (month, site): fitted to `data`, or else as stated."""
        none = np.zeros((12, len(data.observations.sites) if data else 1))
        return none, none

    def _periods(self) -> tuple[float, ...]:
        return PERIODS_DAYS if self.periods_days is None else self.periods_days

    def fit(self, data: Probabilities) -> WindField:
        from catmod_hybrid_wind.dependence.fitting import fit_field

        forbid(self, "dependence", "duration_hours", "shares")
        return fit_field(
            data,
            *self._anomalies(data),
            periods_days=self._periods(),
            refine=self.estimator == "tail",
            smoothing_km=self.smoothing_km,
            stated=None if self.lengths_km is None else self._kernels,
        )

    def given(self, hazard: Hazard) -> WindField:
        require(self, "dependence", "duration_hours", "lengths_km")
        durations = np.array(self.duration_hours, dtype=float, ndmin=1)
        shares = np.array(self.shares or [1.0] * durations.size)
        if shares.size != durations.size:
            raise CatmodError("[dependence] shares: give one for each of `duration_hours`.")
        if durations.min() < hazard.season.step_hours / 4:
            raise CatmodError(
                f"[dependence] duration_hours: {durations.min():g} is far below the step of "
                f"{hazard.season.step_hours:g} hours. Lower [hazard] `step_hours`."
            )
        share, durations = (
            np.tile(table[:, None, None], (1, 12, 1))
            for table in (shares / shares.sum(), durations)
        )
        kernels = self._kernels(share, durations)
        count, theta = self._anomalies(None)
        return WindField(
            sites=None,
            projection=None,
            months=hazard.season.months,
            spatial=True,
            share=share,
            kernels=kernels,
            nugget=np.zeros(len(share)),
            anomaly_kernels=kernel.overall(share, kernels),
            count=count,
            theta=theta,
        )

    def _kernels(self, share: Array, durations: Array) -> Array:
        """Λ from the stated lengths and velocities, and τ with axes (scale, month, site).

        One pair of lengths is the whole field's, and each scale's is in proportion to its τ.
        """
        lengths, velocity = np.array(self.lengths_km), np.array(self.velocity_kmh or (0.0, 0.0))
        for name, stated in (("lengths_km", lengths), ("velocity_kmh", velocity)):
            if stated.ndim == 2 and len(stated) != len(share):
                raise CatmodError(
                    f"[dependence] {name}: give one pair, or one for each of the {len(share)} "
                    "time scale(s)."
                )
        spread = 1.0
        if lengths.ndim == 1:
            spread = (durations * np.sqrt((share / durations**2).sum(axis=0)))[..., None]
        lengths, velocity = lengths.reshape(-1, 1, 1, 2) * spread, velocity.reshape(-1, 1, 1, 2)
        pace = np.linalg.norm(velocity * durations[..., None] / lengths, axis=-1)
        if (fastest := np.median(pace, axis=(1, 2)).max()) > kernel.MOST_GRADIENT_CORRELATION:
            raise CatmodError(
                "[dependence] velocity_kmh: weather this fast would pass a site in less than its "
                f"duration τ. Divide the velocity by {fastest * 1.05:.2f} or more, or raise "
                "`lengths_km`."
            )
        return kernel.positive_definite(kernel.kernel_matrix(durations, lengths, velocity))


class MultiscaleGaussian(MovingAverageOptions):
    """A Gaussian field of moving weather on four time scales, continuous in time.

    Each scale has a Gaussian correlation whose duration, lengths and velocity vary with place
    and month (Rychlik 2015).
    """

    name = "multiscale-gaussian"


class HybridDependence(AnomalyOptions, MovingAverageOptions):
    """A Gaussian field of moving weather plus rare drifting storms, continuous in time.

    The storms are anomalies with Laplace peaks (Rychlik and Mao 2019). Under marginal `hybrid`
    a fit uses that marginal's N and ϑ; under any other it fits them to the observations.
    """

    name = "hybrid"

    def _periods(self) -> tuple[float, ...]:
        one_scale = self.periods_days is None and self.estimator == "paper"
        return () if one_scale else super()._periods()

    def _anomalies(self, data: Probabilities | None) -> tuple[Array, Array]:
        if data is None:
            return self.stated_anomalies("dependence")
        forbid(self, "dependence", "theta", "kurtosis")
        if isinstance(data, HybridProbabilities) and self.anomalies is None:
            return data.count, data.theta
        moments = fit_moments(
            data.observations, self.estimator, self.smoothing_km, count=self.fixed_count()
        )
        return moments["count"], moments["theta"]
