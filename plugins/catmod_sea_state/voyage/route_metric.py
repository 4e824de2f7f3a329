"""What the metrics of a voyage share: the route, the waves' direction and the kind of period."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from catmod import (
    Array,
    CatmodError,
    Event,
    Hazard,
    LossMetric,
    Measure,
    Observations,
    ObservationSource,
    Setting,
    Sites,
    warn,
)
from catmod_sea_state.voyage.route import Route
from catmod_sea_state.voyage.waves import Period, convert_period

Baseline: TypeAlias = Literal["proxy", "conditional-mean"]

_Waypoint = tuple[Annotated[float, Field(ge=-180, le=360)], Annotated[float, Field(ge=-90, le=90)]]
_Bearing = Annotated[float, Field(ge=0, le=360)]
_UNSTEADY_DIRECTION = 0.3  # the length of the mean of unit vectors


@dataclass(frozen=True, eq=False)
class Sea:
    """The sea along a route. `height` and `peak_period` have shape (voyage, point).

    `following` is the cosine of the angle between the ship's heading and the waves' travel.
    """

    height: Array
    peak_period: Array
    following: Array


@dataclass(frozen=True, eq=False)
class Voyages:
    """A ship on its route. `weights` (point, site) read a field along it, the ship is at each
    point `reached` steps after leaving, and `totals` sums over seas (variable, voyage, point)."""

    weights: sparse.csr_array
    reached: Array
    totals: Callable[[Array], dict[str, Array]]

    def __call__(self, fields: Array, steps: int = 1) -> dict[str, Array]:
        """The totals of a voyage leaving at each step of fields (variable, step, site).

        Its sea changes for `steps` steps and then stands still. Voyages that meet a gap, or run
        past the last field, are left out.
        """
        along = np.array([(self.weights @ field.T).T for field in fields])
        offset = np.minimum(self.reached, steps - 1)
        departures = np.arange(along.shape[1] - offset[-1])[:, None]
        along = along[:, departures + offset, np.arange(offset.size)]
        return self.totals(along[:, (along > 0).all(axis=(0, 2))])

    def through_event(self, fields: Array, continuous: bool) -> dict[str, Array]:
        """The totals of an event's one voyage, or without continuous time, of one a step."""
        if not continuous:
            return self(fields)
        return self(fields[:, : self.reached[-1] + 1], fields.shape[1])


class VoyageMetric(LossMetric):
    """A rate summed over a voyage.

    Where time is continuous, an event is one voyage, which leaves at its first step and meets the
    sea as it changes. Where steps are independent, as in the paper, each is one voyage through a
    sea that stands still, and the event's value is their mean.
    """

    waypoints: tuple[_Waypoint, ...] = Field(min_length=2)
    """The route as [lon, lat] pairs in sailing order, joined by great circles."""
    speed_m_s: float = Field(gt=0, le=50)
    """The ship's speed. A knot is 0.5144 m/s."""
    period: Period | None = None
    """What the second variable is: Tp (peak), Tz (zero-crossing), Tm01 (mean) or Te (energy)."""
    waves_from: _Bearing | tuple[_Bearing, ...] | None = None
    """Degrees clockwise from north that the waves come from: one number, or one a waypoint."""
    observations: ObservationSource | None = None
    """A table like [observations]. Without `waves_from`, the mean of its first `extras` serves."""
    baseline: Baseline | None = None
    """Take the period from the height: Tz = 3.75 √Hs, or by regression in `observations`."""
    points: int = Field(default=100, ge=1, le=10_000, strict=True)
    """How many equal stretches the route is cut into."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.period is None and self.baseline != "proxy":
            raise ValueError(
                '`period` is missing: say whether the period is "Tp", "Tz", "Tm01" or "Te". '
                "ECMWF's mwp and CMEMS's VTM10 are Te, VTM02 is Tz, and pp1d and VTPK are Tp"
            )
        if isinstance(self.waves_from, tuple) and len(self.waves_from) != len(self.waypoints):
            raise ValueError("`waves_from` needs one number, or one for each waypoint")
        if self.observations is None and self.waves_from is None:
            raise ValueError(
                "the waves' direction is missing. Give `waves_from`, or take it from data with "
                '`observations = { path = "...", variables = ["swh", "mwp"], extras = ["mwd"] }`'
            )
        if self.observations is None and self.baseline == "conditional-mean":
            raise ValueError("the conditional mean is fitted to data. Give `observations`")
        return self

    @abstractmethod
    def rates(self, sea: Sea) -> dict[str, Array]:
        """Rates per second at each point, keyed by what to append to the column's name."""

    def prepare(self, setting: Setting) -> Measure:
        if not np.isneginf(setting.floor).all():
            raise CatmodError(
                f"[[metrics]] '{self.name}' needs the whole sea along the route, but only rows "
                'above a threshold are stored. Add `keep = "all"` to [output].'
            )
        if setting.capabilities.peak_footprints:
            raise CatmodError(
                f"[[metrics]] '{self.name}' needs the sea at every step, and this simulator keeps "
                'each event\'s peaks alone. Set `use = "windows"` in [simulator].'
            )
        known = self.observations.read() if self.observations else None
        voyages = self.voyages(setting.hazard, setting.sites, known)

        def measure(event: Event) -> dict[str, float]:
            fields = dense_fields(event, len(setting.sites))
            totals = voyages.through_event(fields, setting.capabilities.continuous)
            return {key: float(total.sum() / max(total.size, 1)) for key, total in totals.items()}

        return measure

    def voyages(self, hazard: Hazard, sites: Sites, known: Observations | None) -> Voyages:
        """The voyages through fields at `sites`. `known` supplies the direction and the
        regression, where they are needed."""
        _check_variables(hazard, 1 if self.baseline else 2, f"'{self.name}' needs")
        route = Route(self.waypoints, self.points)
        weights = route.weights(sites, "simulated")
        following = -np.cos(np.radians(route.heading_degrees - self._directions(route, known)))
        peak_period = self._peak_period(route, known)
        seconds = 1000 * route.length_km / self.speed_m_s / self.points

        def totals(along: Array) -> dict[str, Array]:
            rates = self.rates(Sea(along[0], peak_period(along), following))
            return {key: seconds * rate.sum(axis=1) for key, rate in rates.items()}

        reached = (np.arange(self.points) + 0.5) * seconds / (3600 * hazard.season.step_hours)
        return Voyages(weights, np.round(reached).astype(int), totals)

    def _directions(self, route: Route, known: Observations | None) -> Array:
        if self.waves_from is not None:
            at_waypoints = np.broadcast_to(self.waves_from, len(self.waypoints))
            return route.between_waypoints(at_waypoints.tolist())
        if known is None or not known.extras:
            raise CatmodError(
                "[[metrics]] observations: name the waves' direction in it, as in "
                '`extras = ["mwd"]`, or give `waves_from`.'
            )
        name, degrees = next(iter(known.extras.items()))
        weights = route.weights(known.sites, "observed")
        used = np.unique(weights.indices)
        arrows = np.exp(1j * np.radians(degrees[:, used]))
        if not np.isfinite(arrows).any(axis=0).all():
            raise CatmodError(
                f"[[metrics]] observations: '{name}' has no value on part of the route. Give "
                "`waves_from`."
            )
        mean = weights[:, used] @ np.nanmean(arrows, axis=0)
        if np.median(np.abs(mean)) < _UNSTEADY_DIRECTION:
            warn(
                f"'{name}' has no prevailing direction along most of the route, so its mean says "
                "little. Choose `months` in the metric's `observations`, or give `waves_from`."
            )
        return np.degrees(np.angle(mean))

    def _peak_period(self, route: Route, known: Observations | None) -> Callable[[Array], Array]:
        """From the variables along the route to the peak period there."""
        kind = self.period
        if self.baseline == "proxy" or kind is None:
            return lambda along: convert_period(3.75 * np.sqrt(along[0]), "Tz", "Tp")
        if self.baseline is None or known is None:
            return lambda along: convert_period(along[1], kind, "Tp")
        factor, exponent = _power_law(route, known)
        return lambda along: convert_period(factor * along[0] ** exponent, kind, "Tp")


def _power_law(route: Route, known: Observations) -> tuple[Array, Array]:
    """period = factor · height^exponent at each point: the mean of log period given log height."""
    _check_variables(known.hazard, 2, "observations must hold")
    weights = route.weights(known.sites, "observed")
    along = np.array([(weights @ series.T).T for series in known.values])
    usable = (along > 0).all(axis=0)
    if usable.sum(axis=0).min() < 3:
        raise CatmodError("[[metrics]] observations: part of the route has under three values.")
    logs = np.log(np.where(usable, along, np.nan))
    means = np.nanmean(logs, axis=1)
    height, period = logs - means[:, None]
    exponent = np.nansum(height * period, axis=0) / np.maximum(np.nansum(height**2, axis=0), 1e-12)
    return np.exp(means[1] - exponent * means[0]), exponent


def _check_variables(hazard: Hazard, count: int, subject: str) -> None:
    if hazard.units[:count] != ("m", "s")[:count]:
        found = ", ".join(
            f"{v} in {u}" for v, u in zip(hazard.variables, hazard.units, strict=True)
        )
        wanted = "a wave height in m" + (" and then a period in s" if count == 2 else "")
        raise CatmodError(
            f"[[metrics]] {subject} {wanted}, not {found}. Choose them with `variables`. With "
            'the height alone, set `baseline = "proxy"`.'
        )


def dense_fields(event: Event, sites: int) -> Array:
    """An event's rows with shape (variable, step, site), and NaN where there is none."""
    if event.site.size == event.steps * sites:
        return event.values.reshape(-1, event.steps, sites)
    fields = np.full((len(event.values), event.steps, sites), np.nan, np.float32)
    fields[:, event.step, event.site] = event.values
    return fields
