"""The options of `max-stable`, and its fit by pairwise censored likelihood."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from catmod import Hazard, Probabilities
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.anisotropy import WhittleDependence
from catmod_gpd_t.max_stable.process import Schlather
from catmod_gpd_t.maximum_likelihood import FreeParameter, maximise
from catmod_gpd_t.pairwise_likelihood import TailClasses

_UNBOUNDED_KM = 1e7


class MaxStable(WhittleDependence):
    """Schlather's max-stable process with random sets: dependence never fades up the tail.

    A sensitivity test, as in Youngman and Stephenson (2016), and many times slower than
    `student-t`. Its storms do not drift, and do not cluster within a season.
    """

    name = "max-stable"
    fitted = Schlather

    radius_km: float | None = Field(default=None, gt=0)
    """A storm's radius: sites twice this far apart are independent. With no observations,
    unbounded by default."""
    persistence: float | None = Field(default=None, ge=0, lt=1)
    """The chance that an extreme lasts into the next step. With no observations, 0."""

    def fit(self, data: Probabilities) -> Schlather:
        projection = Projection.around(data.observations.sites)
        classes = TailClasses(data, projection)
        pairs = classes.pairs()
        edges = classes.edges
        reciprocal = -np.log1p(-edges[1:])

        def log_likelihood(working: dict[str, float]) -> float:
            if not pairs.first.size:
                return 0.0
            trial = self._process(working, projection)
            exponent = trial.exponent(pairs.east, pairs.north, reciprocal[:, None], reciprocal)
            joint = np.tile(np.minimum(edges[:, None], edges), (pairs.first.size, 1, 1))
            joint[:, 1:, 1:] = edges[1:, None] + edges[1:] + np.expm1(-exponent)
            return pairs.log_likelihood(classes.cells(joint))

        free = self.free_spatial_parameters(classes.points)
        if self.radius_km is None:
            size = np.log(max(np.hypot(*np.ptp(classes.points, axis=0)), 10.0))
            free["log_radius"] = FreeParameter(size, 2.0, size - 3, size + 6)
        working = maximise(log_likelihood, free, "the max-stable dependence")
        return self._process({**working, "persistence": _persistence(data)}, projection)

    def given(self, hazard: Hazard) -> Schlather:
        self.require("range_km", "smoothness", "nugget")
        return self._process({}, None)

    def _process(self, working: Mapping[str, float], projection: Projection | None) -> Schlather:
        fitted = working.get("persistence", 0.0)
        return Schlather(
            **self.spatial(working),
            radius_km=self.radius_km or np.exp(working.get("log_radius", np.log(_UNBOUNDED_KM))),
            persistence=fitted if self.persistence is None else self.persistence,
            projection=projection,
        )


def _persistence(data: Probabilities) -> float:
    """From P(below the threshold on two steps running) = P(below)^(2 - persistence)."""
    rows = data.observations.rows_with_lag(1)
    present, below = np.isfinite(data.exceedance[0]), data.exceedance[0] >= data.rate[0]
    paired = present[rows] & present[rows + 1]
    now, then = below[rows][paired], below[rows + 1][paired]
    if now.all() or then.all() or not (now & then).any():
        return 0.0
    once = (now.mean() + then.mean()) / 2
    return float(np.clip(2 - np.log((now & then).mean()) / np.log(once), 0, 0.99))
