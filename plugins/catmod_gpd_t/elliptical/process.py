"""The fitted Student-t or Gaussian process, and its sampler.

An event's latent field is (√(1−w) Z_event + √w Z_season) / √(χ²_ν / ν). Z_event has the
Cox-Isham correlation with a nugget. Z_season has the same correlation in space and is drawn once
a year, so stormy winters cluster while margins and same-day dependence stay as they were.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from catmod import Array, CatmodError, FieldSampler, FittedDependence, Season, Sites
from catmod.toolkit.correlation import CoxIsham, rotated
from catmod.toolkit.distributions import StandardNormal, StudentT
from catmod.toolkit.fields import ExactField, FieldWithNugget, space_time_field
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS, Shares, share_for

Pair = tuple[float, float]
MAX_STEPS = 744  # a month of hours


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
    clustering: Shares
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
        return share_for(self.clustering, event_days)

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


class _Sampler(FieldSampler):
    def __init__(self, process: Process, sites: Sites, lags: Array, event_days: float) -> None:
        self._nu = process.degrees_of_freedom
        self.latent = StudentT(self._nu) if self._nu else StandardNormal()
        self._mean, self._root = np.array(process.velocity), process.velocity_root
        projection = process.projection or Projection.around(sites)

        correlation, share = process.correlation, process.season_share(event_days)
        drifting = bool(self._root.any()) and lags.size > 1
        field = space_time_field(correlation, projection, sites, lags, drifting)
        self._event = FieldWithNugget(field, lags.size, process.nugget, 1 - share)
        # Factorising for every event would cost a hundred times the draw.
        self._scores = None
        if drifting and isinstance(field, ExactField):
            self._scores = _normal_lattice(field.most_velocities)
        self._season = None
        if share:
            steady = space_time_field(correlation, projection, sites, lags[:1], drifting=False)
            self._season = FieldWithNugget(steady, 1, process.nugget, share)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        season_rng, rng = rng.spawn(2)
        offset = self._season.draw(season_rng)[0] if self._season else None
        for window in windows:
            if self._scores is None:
                score = rng.standard_normal(2)
            else:
                score = self._scores[rng.integers(len(self._scores))]
            velocity = self._mean + self._root @ score
            scale = np.sqrt(self._nu / rng.chisquare(self._nu)) if self._nu else 1.0
            yield self._event.draw(rng, velocity, offset, scale)[None, : len(window)]


def _normal_lattice(count: int) -> Array:
    """Equally likely points, on a sunflower spiral, with a standard bivariate normal's mean and
    covariance."""
    index = np.arange(count) + 0.5
    angle = index * np.pi * (3 - np.sqrt(5))
    points = np.sqrt(-2 * np.log(index / count)) * np.stack([np.cos(angle), np.sin(angle)])
    points -= points.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / count), points).T
