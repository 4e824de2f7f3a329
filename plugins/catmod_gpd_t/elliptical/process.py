"""The fitted Student-t or Gaussian process.

An event's latent field is (√(1−w) Z_event + √w Z_season) / √(χ²_ν / ν). Z_event has the
Cox-Isham correlation with a nugget. Z_season has the same correlation in space and is drawn once
a year, so stormy winters cluster while margins and same-day dependence stay as they were.

In a seasonal process, Z_event and w are those of the month that holds the middle of the event.
Z_season keeps the correlation of the whole season.
"""

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from catmod import (
    Array,
    CatmodError,
    ConditionalSampler,
    FieldSampler,
    FittedDependence,
    Record,
    Season,
    Sites,
)
from catmod.toolkit.correlation import CoxIsham, rotated
from catmod.toolkit.distributions import month_of
from catmod.toolkit.geometry import Projection
from catmod.toolkit.kriging import KrigingSampler
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS, Shares, share_for
from catmod_gpd_t.elliptical.conditional import EventField
from catmod_gpd_t.elliptical.sampler import Sampler, Stationary

Pair = tuple[float, float]
MAX_STEPS = 744  # a month of hours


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
        whole, *months = self._stationary(season, steps)
        projection = self.projection or Projection.around(sites)
        return Sampler(whole, months, self.degrees_of_freedom, projection, sites, season, steps)

    def conditional_sampler(
        self, sites: Sites, stations: Sites, season: Season, steps: int
    ) -> ConditionalSampler:
        whole, *months = self._stationary(season, steps)
        parts, lags = months or [whole], np.arange(steps) / season.steps_per_day
        projection = self.projection or Projection.around(sites)

        def field(places: Sites, part: int) -> EventField:
            return EventField(parts[part], whole, projection.km(places.lon, places.lat), lags)

        part_of_step = (month_of(season.days) - season.months[0]) % 12 % len(parts)
        return KrigingSampler(sites, stations, steps, field, self.degrees_of_freedom, part_of_step)

    def _stationary(self, season: Season, steps: int) -> list[Stationary]:
        """The process of the whole season, and then that of each month if they differ."""
        if steps > MAX_STEPS:
            raise CatmodError(
                f"[simulator] days: this dependence draws events of up to {MAX_STEPS} steps, not "
                f"{steps:,}. Use fewer days."
            )
        days = steps / season.steps_per_day
        return [
            Stationary(
                x.correlation, x.nugget, x.season_share(days), np.array(x.velocity), x.velocity_root
            )
            for x in [self, *(self.in_month(month) for month in season.months if self.months)]
        ]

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
