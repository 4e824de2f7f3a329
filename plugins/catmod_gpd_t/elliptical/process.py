"""The fitted Student-t or Gaussian process, and its sampler.

An event's latent field is (√(1−w) Z_event + √w Z_season) / √(χ²_ν / ν). Z_event has the
Cox-Isham correlation with a nugget. Z_season has the same correlation in space and is drawn once
a year, so stormy winters cluster while margins and same-day dependence stay as they were.

In a seasonal process, Z_event and w are those of the month that holds the middle of the event.
Z_season keeps the correlation of the whole season.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from catmod import Array, CatmodError, FieldSampler, FittedDependence, Record, Season, Sites
from catmod.toolkit.correlation import CoxIsham, rotated
from catmod.toolkit.distributions import StandardNormal, StudentT, month_of
from catmod.toolkit.fields import ExactField, FieldWithNugget, space_time_field
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS, Shares, share_for

Pair = tuple[float, float]
MAX_STEPS = 744  # a month of hours
_FEWEST_VELOCITIES = 16


def as_pairs(matrix: Array) -> tuple[Pair, Pair]:
    (a, b), (c, d) = matrix.tolist()
    return (a, b), (c, d)


class Month(Record):
    """A calendar month's own parameters. `clustering` is the fraction of w that applies in it."""

    month: int
    range_km: Pair
    angle_deg: float
    nugget: float
    clustering: float = 1.0


class Process(FittedDependence):
    """Vectors are (east, north), and velocities in km a day.

    `range_km` is along and across the axis at `angle_deg`, anticlockwise from east. A storm's
    own velocity is normal, with mean `velocity` and `velocity_covariance`; `dispersion` is the
    paper's M. `clustering` lists (event length in days, w). No `degrees_of_freedom` means a
    Gaussian process, and no `projection` one centred on the simulated sites. A seasonal process
    has `months`, and its other fields describe the season as a whole.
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
    months: tuple[Month, ...] = ()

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

    def correlation_of(self, points: Array) -> Callable[[Array], Array]:
        """A function that gives the same-day correlations among some of these points (km)."""

        def among(index: Array) -> Array:
            east, north = (axis[:, None] - axis for axis in points[index].T)
            return (1 - self.nugget) * self.correlation(east, north)

        return among

    def in_month(self, month: int) -> Self:
        """The stationary process of a calendar month: this one, unless it is seasonal."""
        if not self.months:
            return self
        own = next((each for each in self.months if each.month == month), None)
        if own is None:
            raise CatmodError(
                f"The dependence is seasonal, and was fitted to months "
                f"{tuple(each.month for each in self.months)} alone, not {month}. Fit it to those."
            )
        shares = tuple((days, share * own.clustering) for days, share in self.clustering)
        spatial = own.model_dump(include={"range_km", "angle_deg", "nugget"})
        return self.model_copy(update={**spatial, "clustering": shares, "months": ()})

    def on_day(self, day: float) -> Self:
        """The stationary process on a day of the year, where 0 is 1 January."""
        return self.in_month(int(month_of(day)))

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        if steps > MAX_STEPS:
            raise CatmodError(
                f"[simulator] days: this dependence draws events of up to {MAX_STEPS} steps, not "
                f"{steps:,}. Use fewer days."
            )
        return _Sampler(self, sites, season, steps)

    def with_nugget(self, nugget: float) -> Self:
        months = tuple(each.model_copy(update={"nugget": nugget}) for each in self.months)
        return self.model_copy(update={"nugget": nugget, "months": months})

    def summary(self) -> dict[str, float | int | str]:
        def listed(values: Iterable[float], digits: int = 0) -> str:
            return ", ".join(f"{value:.{digits}f}" for value in values)

        axes = rotated(1 / np.array(self.range_km), self.angle_deg)
        spread = np.linalg.eigvalsh(axes @ np.array(self.dispersion) @ axes)[::-1]
        by_month = {
            "months": ", ".join(str(each.month) for each in self.months),
            "range_km by month": listed([np.sqrt(np.prod(x.range_km)) for x in self.months]),
            "nugget by month": listed([x.nugget for x in self.months], 2),
            "clustering by month": listed(
                [self.season_share() * x.clustering for x in self.months], 2
            ),
        }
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
            **(by_month if self.months else {}),
        }


class _Storms:
    """Draws Z_event of a stationary process. `rivals` is how many such share the memory."""

    def __init__(
        self, process: Process, sites: Sites, lags: Array, share: float, rivals: int
    ) -> None:
        self.share = share
        self._mean, self._root = np.array(process.velocity), process.velocity_root
        drifting = bool(self._root.any()) and lags.size > 1
        projection = process.projection or Projection.around(sites)
        field = space_time_field(process.correlation, projection, sites, lags, drifting)
        self._field = FieldWithNugget(field, lags.size, process.nugget, 1 - share)
        # Factorising for every event would cost a hundred times the draw.
        self._scores = None
        if drifting and isinstance(field, ExactField):
            self._scores = _normal_lattice(max(field.most_velocities // rivals, _FEWEST_VELOCITIES))

    def draw(self, rng: np.random.Generator, offset: Array | None, nu: float | None) -> Array:
        if self._scores is None:
            score = rng.standard_normal(2)
        else:
            score = self._scores[rng.integers(len(self._scores))]
        scale = np.sqrt(nu / rng.chisquare(nu)) if nu else 1.0
        return self._field.draw(rng, self._mean + self._root @ score, offset, scale)


class _Sampler(FieldSampler):
    def __init__(self, process: Process, sites: Sites, season: Season, steps: int) -> None:
        self._nu = process.degrees_of_freedom
        self.latent = StudentT(self._nu) if self._nu else StandardNormal()
        lags, days = np.arange(steps) / season.steps_per_day, steps / season.steps_per_day
        parts = (
            [process.in_month(month) for month in season.months] if process.months else [process]
        )
        self._storms = [_Storms(x, sites, lags, x.season_share(days), len(parts)) for x in parts]
        self._part_of_step = (month_of(season.days) - season.months[0]) % 12 % len(parts)
        self._share, self._season = process.season_share(days), None
        if self._share:
            projection = process.projection or Projection.around(sites)
            steady = space_time_field(process.correlation, projection, sites, lags[:1], False)
            self._season = FieldWithNugget(steady, 1, process.nugget, self._share)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        season_rng, rng = rng.spawn(2)
        anomaly = self._season.draw(season_rng)[0] if self._season else None
        for window in windows:
            middle = (window.start + len(window) // 2) % self._part_of_step.size
            storms, offset = self._storms[self._part_of_step[middle]], anomaly
            if anomaly is not None and storms.share != self._share:
                offset = anomaly * np.float32(np.sqrt(storms.share / self._share))
            yield storms.draw(rng, offset, self._nu)[None, : len(window)]


def _normal_lattice(count: int) -> Array:
    """Equally likely points, on a sunflower spiral, with a standard bivariate normal's mean and
    covariance."""
    index = np.arange(count) + 0.5
    angle = index * np.pi * (3 - np.sqrt(5))
    points = np.sqrt(-2 * np.log(index / count)) * np.stack([np.cos(angle), np.sin(angle)])
    points -= points.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / count), points).T
