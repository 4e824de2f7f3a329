"""`WindClimate`: distributions, crossings, storms and return winds of a wind model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from catmod import Array, CatmodError, EventSet, Model, Observations, Season, Sites
from catmod.toolkit.geometry import KM_PER_DEGREE, Projection, wrap_longitude
from catmod.toolkit.neighbours import nearest
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.analytics.maxima import Names, annual_maxima, gev_levels, pick
from catmod_hybrid_wind.anomalies import Anomalies
from catmod_hybrid_wind.crossings import count_upcrossings
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.dependence.rice import Rice
from catmod_hybrid_wind.interpolation import ANYWHERE
from catmod_hybrid_wind.seasonal import season_months

_DAYS_POOLED = 5


class WindClimate:
    """The statistics that follow from a model of hourly wind, without simulating it.

    Methods take `at`, which is one site's name or several, and by default use all sites. Levels are
    in the model's units, and a year is one season.

    Args:
        source: A model whose dependence is `multiscale-gaussian` or `hybrid`, an event set that was
            made with one, or the folder of either.
        sites: Where the statistics are wanted. By default they are the event set's sites, or the
            observed ones.

    Example:
        ```python
        climate = WindClimate("caribbean")
        climate.return_winds([100, 1000], at=climate.sites.name[0])
        ```
    """

    def __init__(self, source: Model | EventSet | str | Path, sites: Sites | None = None) -> None:
        if isinstance(source, str | Path):
            is_set = (Path(source) / "manifest.json").exists()
            source = EventSet(source) if is_set else Model.load(source)
        model = source if isinstance(source, Model) else source.model
        if model is None or not isinstance(model.dependence, WindField):
            raise CatmodError(
                "Wind analytics need a model whose dependence is 'multiscale-gaussian' or 'hybrid'."
            )
        self.sites = sites or source.sites or ANYWHERE
        self._marginal, self._field = model.marginal, model.dependence
        self._season = model.hazard.season
        self._rice = Rice(model.marginal.at(self.sites, self._season), self._field)
        # The season in groups of a few days, none of which spans two months.
        month, date = self._season.dates(np.arange(self._season.steps_per_year))
        _, self._group = np.unique(month * 8 + (date - 1) // _DAYS_POOLED, return_inverse=True)
        self._steps = np.bincount(self._group)
        self._days = np.bincount(self._group, self._season.days) / self._steps

    def parameters(self, at: Names = None) -> pd.DataFrame:
        """The parameters of the dependence, with all time scales together.

        Args:
            at: The sites.

        Returns:
            A row for each site and month, with `duration_hours`, the lengths in km and the drift in
            km/h where the model has them, and the anomalies' count, `theta`, `p` and `kurtosis`.
        """
        site, month = np.meshgrid(pick(self.sites, at), season_months(self._season), indexing="ij")
        field, place = self._field, (month.ravel(), self._field.source(self.sites)[site.ravel()])
        matrix = kernel.overall(field.share, field.kernels)[place]
        extents, drift = kernel.extents(matrix).T, kernel.drift_kmh(matrix).T
        kinds = list(map(Anomalies, field.count[place], field.theta[place]))
        table = {"name": self.sites.name[site.ravel()], "month": month.ravel() + 1}
        table["duration_hours"] = extents[0]
        if field.spatial:
            table |= {"length_east_km": extents[1], "length_north_km": extents[2]}
            table |= {"drift_east_kmh": drift[0], "drift_north_kmh": drift[1]}
        table |= {"anomalies": field.count[place], "theta": field.theta[place]}
        return pd.DataFrame(table).assign(
            p=[kind.p for kind in kinds], kurtosis=[kind.kurtosis for kind in kinds]
        )

    def distribution(self, levels: ArrayLike, at: Names = None) -> pd.DataFrame:
        """The long-term distribution of the wind.

        Args:
            levels: Wind speeds.
            at: The sites, which are averaged in proportion to their areas.

        Returns:
            A row for each `wind`, whose `exceedance` is the share of time above it.
        """
        levels, site = _levels(levels), pick(self.sites, at)
        area = self.sites.area_km2
        weight = np.ones(site.size) if area is None else area[site]
        total = sum(
            steps * weight @ self._rice.exceedance(levels, site, np.full(site.size, day))
            for day, steps in zip(self._days, self._steps, strict=True)
        )
        share = total / weight.sum() / self._steps.sum()
        return pd.DataFrame({"wind": levels, "exceedance": share})

    def storms(
        self, levels: ArrayLike, at: Names = None, *, step_hours: float | None = None
    ) -> pd.DataFrame:
        """How often the wind rises through some levels, and for how long, by Rice's formula.

        Args:
            levels: Wind speeds.
            at: The sites.
            step_hours: How often the wind is looked at. By default it is the model's step, and a
                small one such as 0.01 gives continuous time.

        Returns:
            A row for each site and `wind`, with its `exceedance`, its `upcrossings` a year, and the
            mean `storm_hours` above it and `calm_hours` below. `strength` bounds the chance that a
            storm over the lowest level reaches this one.
        """
        if step_hours is not None and not 1e-3 <= step_hours <= 240:
            raise CatmodError("`step_hours` must be between 0.001 and 240.")
        levels, tables = _levels(levels), []
        for site in pick(self.sites, at):
            above, crossings = self._expected(levels, site, self._steps, step_hours)
            table = _storm_table(
                levels, above, crossings, self._steps.sum(), self._season.step_hours
            )
            tables.append(table.assign(name=self.sites.name[site]))
        return _named_first(tables)

    def compare(
        self, observations: Observations, levels: ArrayLike, at: Names = None
    ) -> pd.DataFrame:
        """Set a record's upcrossings and storm durations beside those that the model expects.

        Args:
            observations: A record with the model's months and step.
            levels: Wind speeds.
            at: The sites, of which those that were observed are used.

        Returns:
            A row for each site and `wind`, with the `upcrossings` in the whole record and the mean
            `storm_hours` and `calm_hours`. The record's own columns begin with `observed_`.
        """
        levels, tables, hours = _levels(levels), [], self._season.step_hours
        rows = observations.rows_with_lag(1)
        for site, column in self._observed(observations, at):
            series = observations.values[0, :, column]
            known = rows[np.isfinite(series[rows] + series[rows + 1])]
            steps = np.bincount(self._group[observations.step[known]], minlength=self._steps.size)
            above, crossings = self._expected(levels, site, steps)
            counted = count_upcrossings(series[known, None], series[known + 1, None], levels)[0]
            exceeding = known.size - np.searchsorted(np.sort(series[known + 1]), levels, "right")
            table = {
                "name": self.sites.name[site],
                "wind": levels,
                "observed_upcrossings": counted,
                "upcrossings": crossings,
                "observed_storm_hours": _ratio(hours * exceeding, counted),
                "storm_hours": _ratio(hours * above, crossings),
                "observed_calm_hours": _ratio(hours * (known.size - exceeding), counted),
                "calm_hours": _ratio(hours * (known.size - above), crossings),
            }
            tables.append(pd.DataFrame(table))
        return _named_first(tables)

    def return_winds(
        self,
        periods: Sequence[float] = (100, 1000),
        at: Names = None,
        observations: Observations | None = None,
    ) -> pd.DataFrame:
        """The wind that a year's maximum exceeds once in so many years, by Rice's method.

        Args:
            periods: Return periods in years, over 1.
            at: The sites.
            observations: A record to whose annual maxima a GEV is fitted, for comparison.

        Returns:
            A row for each site and `return_period`, with the wind in `rice`, and in `gev` where the
            site was observed.
        """
        years = np.array(periods, dtype=float, ndmin=1)
        if not (years.size and ((years > 1) & (years <= 1e7)).all()):
            raise CatmodError("Return periods must be over 1 year, and at most 10 million.")
        observed = dict(self._observed(observations, at)) if observations else {}
        margins, tables = self._rice.margins, []
        for site in pick(self.sites, at):
            ends = np.array([[0.01], [1e-3 / years.max() / self._steps.sum()]])
            low, high = np.broadcast_to(margins.level(ends, site, self._days), (2, self._days.size))
            levels = np.geomspace(max(low.max(), margins.threshold[site]), high.max(), 200)
            crossings = self._expected(levels, site, self._steps)[1]
            opening = self._rice.exceedance(levels, np.array([site]), self._season.days[:1])[0]
            # Crossings come as a Poisson process; for rare ones this is the paper's bound (16).
            rarity = -np.log((crossings + opening).clip(min=1e-300))
            rice = np.interp(-np.log(-np.log1p(-1 / years)), rarity, levels, left=np.nan)
            table = {"name": self.sites.name[site], "return_period": years, "rice": rice}
            if observations and site in observed:
                table["gev"] = gev_levels(annual_maxima(observations, observed[site]), years)
            tables.append(pd.DataFrame(table))
        return _named_first(tables)

    def correlation(self, lags_hours: ArrayLike, at: str, other: str | None = None) -> pd.DataFrame:
        """The latent field's correlation between a site and, so much later, itself or `other`.

        It is (40) and (41) of Rychlik (2015), averaged over the season's months.

        Args:
            lags_hours: The lags.
            at: The first site's name.
            other: The second site's name. By default it is the first site.

        Returns:
            A row for each of `lag_hours`, with its `correlation`.
        """
        field, lags = self._field, np.array(lags_hours, dtype=float, ndmin=1)
        pair = self.sites.take(pick(self.sites, [at, at if other is None else other]))
        km = (field.projection or Projection.around(self.sites)).km(pair.lon, pair.lat)
        if apart := bool(np.diff(km, axis=0).any()):
            field.require_space()
        separation = np.column_stack([lags, np.tile(km[1] - km[0], (lags.size, 1))])
        gaussian = (1 + field.theta) ** -field.count
        kernels = np.concatenate([field.kernels, field.anomaly_kernels[None], field.kernels[:1]])
        weather = field.share * (1 - apart * field.nugget[:, None, None]) * (1 - field.yearly_share)
        variance = np.array([*weather * gaussian, 1 - gaussian, field.yearly_share * gaussian])
        separation = np.repeat(separation[:, None], len(kernels), axis=1)
        separation[:, -1, 0] = 0  # the last part is fixed for the season
        first, second = ((slice(None), season_months(self._season), s) for s in field.source(pair))
        each = kernel.correlation(kernels[first], kernels[second], separation[:, :, None])
        total = (np.sqrt(variance[first] * variance[second]) * each).sum(axis=1).mean(axis=1)
        return pd.DataFrame({"lag_hours": lags, "correlation": total})

    def route(
        self,
        waypoints: Sequence[tuple[float, float]],
        levels: ArrayLike,
        *,
        speed_kmh: float,
        start: tuple[int, int],
    ) -> pd.DataFrame:
        """The wind that a ship meets on a voyage.

        Args:
            waypoints: The (lon, lat) points, in degrees, between which it sails straight.
            levels: Wind speeds.
            speed_kmh: The ship's speed.
            start: The (month, day) on which it leaves.

        Returns:
            A row for each `wind` with the columns of `storms`, in which `upcrossings` are a
            voyage's.
        """
        self._field.require_space()
        levels, hours = _levels(levels), self._season.step_hours
        ship, day, heading = _ship_positions(waypoints, speed_kmh, start, self._season)
        own = nearest(self.sites, ship.lon, ship.lat)[0]
        ship = ship.model_copy(update={"covariates": self.sites.take(own).covariates})
        rice, site = Rice(self._marginal.at(ship, self._season), self._field), np.arange(len(ship))
        if projection := self._field.projection:  # the map stretches east-west distances
            heading[:, 0] *= np.cos(np.radians(projection.lat)) / np.cos(np.radians(ship.lat))
        separation = hours * np.column_stack([np.ones(site.size), speed_kmh * heading])
        above = rice.exceedance(levels, site, day)
        crossings = rice.upcrossing(above, site, day, separation)
        return _storm_table(levels, above.sum(axis=0), crossings.sum(axis=0), site.size, hours)

    def _expected(
        self, levels: Array, site: int, steps: Array, step_hours: float | None = None
    ) -> tuple[Array, Array]:
        """The steps above each level and its upcrossings, in so many `steps` of each group."""
        sites, hours = np.full(self._days.size, site), step_hours or self._season.step_hours
        above = self._rice.exceedance(levels, sites, self._days)
        chance = self._rice.upcrossing(above, sites, self._days, np.array([hours, 0.0, 0.0]))
        return steps @ above, steps @ chance * self._season.step_hours / hours

    def _observed(self, observations: Observations, at: Names) -> list[tuple[int, int]]:
        """Each chosen site that was observed, and its column in the observations."""
        if observations.hazard.season != self._season:
            raise CatmodError("The observations' `months` and step must be the model's.")
        column = self.sites.index_in(observations.sites)
        pairs = [
            (int(site), int(column[site])) for site in pick(self.sites, at) if column[site] >= 0
        ]
        if not pairs:
            raise CatmodError("None of the sites was observed. Pass `sites=observations.sites`.")
        return pairs


def _levels(levels: ArrayLike) -> Array:
    levels = np.unique(np.asarray(levels, dtype=float))
    if not (levels.size and np.isfinite(levels).all()):
        raise CatmodError("Give at least one wind level, and only finite ones.")
    return levels


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 1e-200, bottom, np.nan)


def _storm_table(
    levels: Array, above: Array, crossings: Array, steps: float, step_hours: float
) -> pd.DataFrame:
    """(12) and (13) of Rychlik (2015), from the steps above each level and its upcrossings."""
    return pd.DataFrame(
        {
            "wind": levels,
            "exceedance": above / steps,
            "upcrossings": crossings,
            "storm_hours": _ratio(above * step_hours, crossings),
            "calm_hours": _ratio((steps - above) * step_hours, crossings),
            "strength": np.minimum(_ratio(crossings, crossings[:1]), 1),
        }
    )


def _named_first(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True)
    return table[["name", *table.columns.drop("name")]]


def _ship_positions(
    waypoints: Sequence[tuple[float, float]],
    speed_kmh: float,
    start: tuple[int, int],
    season: Season,
) -> tuple[Sites, Array, Array]:
    """The ship's place, the day of the year and its heading (east, north) at each step.

    Legs are straight in longitude and latitude, and take the shorter way round the Earth.
    """
    points = np.asarray(waypoints, dtype=float)
    if points.shape[1:] != (2,) or not (np.abs(points) <= (360, 89)).all() or not speed_kmh > 0:
        raise CatmodError("A route needs (lon, lat) waypoints, and a speed above 0.")
    legs = np.column_stack([wrap_longitude(np.diff(points[:, 0])), np.diff(points[:, 1])])
    narrowing = np.cos(np.radians(points[:-1, 1] + legs[:, 1] / 2))
    lengths = KM_PER_DEGREE * np.hypot(legs[:, 0] * narrowing, legs[:, 1])
    if not lengths.sum():
        raise CatmodError("A route needs at least two different waypoints.")
    month, date = season.dates(np.arange(season.steps_per_year))
    first = np.flatnonzero((month == start[0]) & (date == start[1]))[:1]
    steps = max(round(lengths.sum() / (speed_kmh * season.step_hours)), 1)
    room = season.steps_per_year - (first.sum() if len(season.months) < 12 else 0)
    if not first.size or steps > room:
        raise CatmodError(
            f"A voyage of {steps / season.steps_per_day:,.1f} days from (month, day) {start} is "
            f"not within the model's months, {list(season.months)}. Change `start` or the route."
        )
    sailed = (np.arange(steps) + 0.5) / steps * lengths.sum()
    leg = np.searchsorted(lengths.cumsum(), sailed)
    left = (lengths.cumsum()[leg] - sailed) / lengths[leg]
    lon, lat = (points[leg] + legs[leg] * (1 - left[:, None])).T
    heading = legs[leg] * np.column_stack([np.cos(np.radians(lat)), np.ones(steps)])
    ship = Sites(name=np.full(steps, "ship"), lon=lon, lat=lat)
    day = season.days[(first + np.arange(steps)) % season.steps_per_year]
    return ship, day, heading / np.linalg.norm(heading, axis=1, keepdims=True)
