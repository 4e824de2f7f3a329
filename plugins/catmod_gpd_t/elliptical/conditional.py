"""One event's Gaussian field, before its scale, in the form that kriging needs."""

import numpy as np

from catmod import Array
from catmod.toolkit.fields import FieldWithNugget, detailed_field
from catmod_gpd_t.elliptical.sampler import Stationary

_LEAST_NUGGET = (
    1e-4  # as much as an exact field adds, so that co-located stations can be factorised
)
_COMPASS = np.sqrt(2) * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
"""Four equally likely points with the mean and covariance of a standard bivariate normal."""


class EventField:
    """√(1−w) Z_event + √w Z_season at `points` (km) and `lags` (days), as a `GaussianField`.

    The storm's own velocity is not inferred. The covariance is averaged over it instead, which
    changes nothing within a step.
    """

    def __init__(self, event: Stationary, season: Stationary, points: Array, lags: Array) -> None:
        self._event, self._season, self._points, self._lags = event, season, points, lags
        self._velocities = np.unique(event.velocity + _COMPASS @ event.velocity_root.T, axis=0)
        field = detailed_field(event.correlation, points, lags)
        self._storm, self._anomaly = FieldWithNugget(field, event.nugget, 1 - event.share), None
        if event.share:
            steady = detailed_field(season.correlation, points, lags[:1])
            self._anomaly = FieldWithNugget(steady, season.nugget, event.share)

    def covariance(self, rows: Array, columns: Array, lag: int) -> Array:
        east, north = (axis[rows, None] - axis[columns] for axis in self._points.T)
        same, days = rows[:, None] == columns, np.sign(lag) * self._lags[abs(lag)]

        def of(part: Stationary, drifts: Array, apart: float) -> Array:
            nugget = part.nugget + (1 - part.nugget) * _LEAST_NUGGET
            smooth = sum(part.correlation(east - x, north - y, apart) for x, y in drifts)
            return (1 - nugget) / len(drifts) * smooth + nugget * (same & (apart == 0))

        still, share = np.zeros((1, 2)), self._event.share
        storm = of(self._event, days * self._velocities if lag else still, days)
        return (1 - share) * storm + share * of(self._season, still, 0) if share else storm

    def draw(self, rng: np.random.Generator) -> Array:
        anomaly = self._anomaly.draw(rng)[0] if self._anomaly else None
        return self._storm.draw(rng, rng.choice(self._velocities), anomaly)
