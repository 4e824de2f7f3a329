"""The fitted Student-t or Gaussian process, and its sampler.

An event's latent field is (√(1−w) Z_event + √w Z_season) / √(χ²_ν / ν). Z_event has the
Cox-Isham correlation with a nugget. Z_season has the same correlation in space and is drawn once
a year, so stormy winters cluster while margins and same-day dependence stay as they were.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from catmod import Array, CatmodError, FieldSampler, FittedDependence, Season, Sites
from catmod.toolkit.distributions import StandardNormal, StudentT
from catmod.toolkit.geometry import Projection
from catmod.toolkit.random import fill_normals
from catmod_gpd_t.cox_isham import CoxIsham, rotated
from catmod_gpd_t.fields import Field, field_for

Pair = tuple[float, float]
MAX_STEPS = 744  # a month of hours
USUAL_EVENT_DAYS = 3


def as_pairs(matrix: Array) -> tuple[Pair, Pair]:
    (a, b), (c, d) = matrix.tolist()
    return (a, b), (c, d)


class Process(FittedDependence):
    """Vectors are (east, north), and velocities in km a day.

    `range_km` is along and across the axis at `angle_deg`, anticlockwise from east. A storm's
    own velocity is normal, with mean `velocity` and `velocity_covariance`; `dispersion` is the
    paper's M. `clustering` lists (event length in days, w). No `degrees_of_freedom` means a
    Gaussian process, and no `projection` one centred on the simulated sites.
    """

    range_km: Pair
    angle_deg: float
    smoothness: float
    nugget: float
    degrees_of_freedom: float | None
    velocity: Pair
    velocity_covariance: tuple[Pair, Pair]
    dispersion: tuple[Pair, Pair]
    clustering: tuple[Pair, ...]
    projection: Projection | None

    @property
    def correlation(self) -> CoxIsham:
        ranges = rotated(np.square(self.range_km), self.angle_deg)
        return CoxIsham(ranges, self.smoothness, np.array(self.dispersion))

    @property
    def velocity_root(self) -> Array:
        """A square root of the velocity's covariance, which may be singular."""
        values, vectors = np.linalg.eigh(self.velocity_covariance)
        return vectors * np.sqrt(values.clip(min=0)) @ vectors.T

    def season_share(self, event_days: float = USUAL_EVENT_DAYS) -> float:
        """w. Shorter events leave more of the weather's persistence to it."""
        days, shares = zip(*self.clustering, strict=True)
        return float(np.interp(event_days, days, shares))

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        if steps > MAX_STEPS:
            raise CatmodError(
                f"[simulator] days: this dependence draws events of up to {MAX_STEPS} steps, not "
                f"{steps:,}. Use fewer days."
            )
        return _Sampler(
            self, sites, np.arange(steps) / season.steps_per_day, steps / season.steps_per_day
        )

    def with_nugget(self, nugget: float) -> Self:
        return self.model_copy(update={"nugget": nugget})

    def summary(self) -> dict[str, float | int | str]:
        def listed(values: Array | Pair, digits: int = 0) -> str:
            return ", ".join(f"{value:.{digits}f}" for value in values)

        axes = rotated(1 / np.array(self.range_km), self.angle_deg)
        spread = np.linalg.eigvalsh(axes @ np.array(self.dispersion) @ axes)[::-1]
        return {
            **({"degrees_of_freedom": nu} if (nu := self.degrees_of_freedom) else {}),
            "range_km": listed(self.range_km),
            "angle_deg": self.angle_deg,
            "smoothness": self.smoothness,
            "nugget": self.nugget,
            "velocity_km_day": listed(self.velocity),
            "velocity_sd_km_day": listed(np.sqrt(np.diag(self.velocity_covariance))),
            "dispersion (eigenvalues)": listed(spread, 2),
            "clustering": self.season_share(),
        }


class _Layer:
    """A field with its nugget, scaled to carry `share` of the variance."""

    def __init__(self, field: Field, steps: int, nugget: float, share: float) -> None:
        self._field = field
        self._weight = float(np.sqrt(share * (1 - nugget)))
        self._noise_weight = np.sqrt(
            share * (nugget + (1 - nugget) * field.white), dtype=np.float32
        )
        self._out = np.empty((steps, field.white.size), np.float32)

    def draw(self, rng: np.random.Generator, velocity: Array, offset: Array, scale: float) -> Array:
        from catmod_gpd_t.fields._kernels import blend

        smooth = self._field.draw(rng, velocity)
        fill_normals(rng, self._out)
        blend(self._out, self._noise_weight, smooth, self._weight, offset, scale)
        return self._out


class _Sampler(FieldSampler):
    def __init__(self, process: Process, sites: Sites, lags: Array, event_days: float) -> None:
        self._nu = process.degrees_of_freedom
        self.latent = StudentT(self._nu) if self._nu else StandardNormal()
        self._mean, self._root = np.array(process.velocity), process.velocity_root
        self._zero = np.zeros(len(sites), np.float32)
        projection = process.projection or Projection.around(sites)

        def layer(lags: Array, share: float) -> _Layer:
            field = field_for(process.correlation, projection, sites, lags, bool(self._root.any()))
            return _Layer(field, lags.size, process.nugget, share)

        share = process.season_share(event_days)
        self._event = layer(lags, 1 - share)
        self._season = layer(lags[:1], share) if share else None

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        season_rng, rng = rng.spawn(2)
        offset = self._zero
        if self._season:
            offset = self._season.draw(season_rng, self._mean, self._zero, 1.0)[0]
        for window in windows:
            velocity = self._mean + self._root @ rng.standard_normal(2)
            scale = np.sqrt(self._nu / rng.chisquare(self._nu)) if self._nu else 1.0
            yield self._event.draw(rng, velocity, offset, scale)[None, : len(window)]
