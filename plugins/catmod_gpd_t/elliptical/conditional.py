"""One event's Gaussian field, before its scale, in the form that kriging needs."""

import numpy as np

from catmod import Array
from catmod.toolkit.fields import detailed_field
from catmod_gpd_t.elliptical.sampler import Ground, Stationary

_LEAST_NUGGET = (
    1e-4  # as much as an exact field adds, so that co-located stations can be factorised
)
_COMPASS = np.sqrt(2) * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
"""Four equally likely points with the mean and covariance of a standard bivariate normal."""


class EventField:
    """√(1−w) Z_event + √w Z_season on some `ground` and at `lags` (days), as a `GaussianField`.

    The storm's own velocity is not inferred. The covariance is averaged over it instead, which
    changes nothing within a step.
    """

    def __init__(self, event: Stationary, season: Stationary, ground: Ground, lags: Array) -> None:
        self._event, self._season, self._ground, self._lags = event, season, ground, lags
        self._velocities = np.unique(event.velocity + _COMPASS @ event.velocity_root.T, axis=0)
        field = detailed_field(event.correlation, ground.places.deformed, lags)
        self._storm, self._anomaly = ground.with_nugget(field, event.nugget, 1 - event.share), None
        if event.share:
            steady = detailed_field(season.correlation, ground.places.deformed, lags[:1])
            self._anomaly = ground.with_nugget(steady, season.nugget, event.share)

    def covariance(self, rows: Array, columns: Array, lag: int) -> Array:
        ground = self._ground
        one, other = ground.places[rows[:, None]], ground.places[columns]
        east, north = np.moveaxis(one.deformed - other.deformed, -1, 0)
        local, days = rows[:, None] == columns, np.sign(lag) * self._lags[abs(lag)]
        if ground.short_share:
            near = np.exp(-np.linalg.norm(one.flat - other.flat, axis=-1) / ground.short_range_km)
            local = np.maximum(local, ground.short_share * near)

        def of(part: Stationary, drifts: Array, apart: float) -> Array:
            a, b = (1 - (1 - x.nugget(part.nugget)) * (1 - _LEAST_NUGGET) for x in (one, other))
            smooth = sum(part.correlation(east - x, north - y, apart) for x, y in drifts)
            smooth = np.sqrt(1 - a) * np.sqrt(1 - b) / len(drifts) * smooth
            return smooth if apart else smooth + np.sqrt(a) * np.sqrt(b) * local

        still, share = np.zeros((1, 2)), self._event.share
        storm = of(self._event, days * self._velocities if lag else still, days)
        return (1 - share) * storm + share * of(self._season, still, 0) if share else storm

    def draw(self, rng: np.random.Generator) -> Array:
        anomaly = self._anomaly.draw(rng)[0] if self._anomaly else None
        return self._storm.draw(rng, rng.choice(self._velocities), anomaly)
