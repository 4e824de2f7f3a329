"""The fitted Student-t or Gaussian process.

An event's latent field is (√(1−w) Z_event + √w Z_season) / √(χ²_ν / ν). Z_event has the
Cox-Isham correlation with a nugget. Z_season has the same correlation in space and is drawn once
a year, so stormy winters cluster while margins and same-day dependence stay as they were.

In a seasonal process, Z_event and w are those of the month that holds the middle of the event.
Z_season keeps the correlation of the whole season.

With a geography, that correlation holds on a deformed map, and the nugget varies from place to
place. Both are the same in every month, as is the share of the nugget that has a short range.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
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
from catmod.toolkit.correlation import CoxIsham, quadratic, rotated, whittle
from catmod.toolkit.distributions import month_of
from catmod.toolkit.geometry import Projection
from catmod.toolkit.kriging import KrigingSampler
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS, Shares, share_for
from catmod_gpd_t.elliptical.conditional import EventField
from catmod_gpd_t.elliptical.geography import Geography, Places
from catmod_gpd_t.elliptical.sampler import Ground, Sampler, Stationary

Pair = tuple[float, float]
MAX_STEPS = 744  # a month of hours
LARGEST_FITTED_NU = 1000
NO_TAIL_DEPENDENCE = (
    f"none: ν (degrees_of_freedom) is at its bound of {LARGEST_FITTED_NU:,}, so `student-t` is "
    "`gaussian` here"
)
_LOG_DISTANCE = np.linspace(-12, 4, 1601)


def as_pairs(matrix: Array) -> tuple[Pair, Pair]:
    (a, b), (c, d) = matrix.tolist()
    return (a, b), (c, d)


@lru_cache(maxsize=4)
def _whittle_table(smoothness: float) -> Array:
    """Good to 1e-5, and quick to make for each trial of a fit."""
    return whittle(np.exp(_LOG_DISTANCE), smoothness)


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

    With a `geography`, ranges and velocities are on its deformed map, and `nugget` is the usual
    one. `short_share` of the nugget has an exponential correlation of `short_range_km` on the flat
    map. `held_out_gain` is what a geography gained in log-likelihood, with its standard error.
    `instrument_noise` is the share of some networks' variance that the fit set aside as their own.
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
    geography: Geography | None = None
    short_share: float = 0.0
    short_range_km: float = 0.0
    held_out_gain: Pair | None = None
    instrument_noise: dict[str, float] | None = None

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

    @property
    def looks_gaussian(self) -> bool:
        return bool(np.isclose(self.degrees_of_freedom or 0, LARGEST_FITTED_NU))

    def places(self, points: Array) -> Places:
        """Points of the flat map (km), as this process sees them."""
        if self.geography:
            return self.geography.places(points)
        return Places(points, points, np.zeros(len(points)))

    def between(self, first: Places, second: Places) -> Array:
        """The same-day correlations of different sites at these places, which broadcast."""
        east, north = np.moveaxis(second.deformed - first.deformed, -1, 0)
        square = quadratic(rotated(np.power(self.range_km, -2.0), self.angle_deg), east, north)
        table, spacing = _whittle_table(self.smoothness), _LOG_DISTANCE[1] - _LOG_DISTANCE[0]
        place = (np.log(square + 1e-300) / 2 - _LOG_DISTANCE[0]) / spacing
        knot = (place := place.clip(0, table.size - 1.001)).astype(np.intp)
        smooth = table[knot] + (place - knot) * np.diff(table)[knot]
        one, other = first.nugget(self.nugget), second.nugget(self.nugget)
        correlation = np.sqrt((1 - one) * (1 - other)) * smooth
        if self.short_share:
            distance = np.sqrt(np.square(second.flat - first.flat) @ np.ones(2))
            near = self.short_share * np.exp(-distance / self.short_range_km)
            correlation += np.sqrt(one * other) * near
        return correlation

    def correlation_of(self, points: Array) -> Callable[[Array], Array]:
        """A function that gives the same-day correlations among some of these points (km)."""

        def among(index: Array) -> Array:
            places = self.places(points[index])
            return self.between(places[np.arange(index.size)[:, None]], places)

        return among

    def in_month(self, month: int) -> Self:
        """The process of a calendar month: this one, unless it is seasonal."""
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
        """The process on a day of the year, where 0 is 1 January."""
        return self.in_month(int(month_of(day)))

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        whole, *months = self._stationary(season, steps)
        ground = self._ground(sites, self.projection or Projection.around(sites))
        return Sampler(whole, months, self.degrees_of_freedom, ground, season, steps)

    def conditional_sampler(
        self, sites: Sites, stations: Sites, season: Season, steps: int
    ) -> ConditionalSampler:
        whole, *months = self._stationary(season, steps)
        parts, lags = months or [whole], np.arange(steps) / season.steps_per_day
        projection = self.projection or Projection.around(sites)
        grounds: list[Ground] = []

        def field(places: Sites, part: int) -> EventField:
            grounds[:] = grounds or [self._ground(places, projection)]  # the places never change
            return EventField(parts[part], whole, grounds[0], lags)

        part_of_step = (month_of(season.days) - season.months[0]) % 12 % len(parts)
        return KrigingSampler(sites, stations, steps, field, self.degrees_of_freedom, part_of_step)

    def _ground(self, sites: Sites, projection: Projection) -> Ground:
        places = self.places(projection.km(sites.lon, sites.lat))
        short = self.short_share, self.short_range_km
        return Ground(sites, projection, places, self.geography is not None, short)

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
        if geography := self.geography:
            geography = geography.model_copy(update={"weights": geography.weights * [1, 1, 0]})
        return self.model_copy(update={"nugget": nugget, "months": months, "geography": geography})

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
            **({"tail dependence": NO_TAIL_DEPENDENCE} if self.looks_gaussian else {}),
            "range_km": listed(self.range_km),
            "angle_deg": self.angle_deg,
            "smoothness": self.smoothness,
            "nugget": self.nugget,
            **self._over_the_map(),
            "velocity_km_day": listed(self.velocity),
            "velocity_sd_km_day": listed(np.sqrt(np.diag(self.velocity_covariance))),
            "dispersion (eigenvalues)": listed(spread, 2),
            "clustering": self.season_share(),
            **(by_month if self.months else {}),
        }

    def _over_the_map(self) -> dict[str, str]:
        lines = {}
        if self.short_share:
            short = f"{self.short_share:.0%} of it has a range of {self.short_range_km:.0f} km"
            lines["nugget's short range"] = short
        if geography := self.geography:
            stretch = geography.stretches(geography.knots)
            nugget = geography.places(geography.knots).nugget(self.nugget)
            lines["over the map"] = (
                f"ranges vary from {1 / stretch.max():.2f} to {1 / stretch.min():.2f} times these, "
                f"and the nugget from {nugget.min():.2f} to {nugget.max():.2f}"
            )
        elif self.held_out_gain:
            lines["over the map"] = "stationary, as the record supports no more"
        if self.held_out_gain:
            lines["held-out gain of varying"] = "{:.1f} ± {:.1f}".format(*self.held_out_gain)
        for name, share in (self.instrument_noise or {}).items():
            lines[f"noise of {name}"] = f"{share:.0%} of its variance, which is not simulated"
        return lines
