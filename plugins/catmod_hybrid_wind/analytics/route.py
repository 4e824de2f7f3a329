"""Where a ship is at each step of a voyage."""

from collections.abc import Sequence

import numpy as np

from catmod import Array, CatmodError, Season, Sites
from catmod.toolkit.geometry import KM_PER_DEGREE, wrap_longitude


def positions(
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
