"""A variogram's field in the form that kriging needs."""

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.fields import GaussianSampler
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod_variogram.models import Variogram, fields_of

_LEAST_NUGGET = 1e-5  # lets co-located stations, and very smooth fields, be factorised


class VariogramField:
    """A `GaussianField` of so many steps, which follow a first-order autoregression."""

    def __init__(
        self, variogram: Variogram, lag_correlation: float, places: Sites, steps: int
    ) -> None:
        self._variogram, self._carry, self._steps = variogram, lag_correlation, steps
        self._nugget = max(variogram.nugget, _LEAST_NUGGET)
        self._points = EARTH_RADIUS_KM * unit_vectors(places.lon, places.lat)
        source = fields_of(variogram, self._points)
        self._sampler = GaussianSampler(source, self._nugget, lag_correlation)

    def covariance(self, rows: Array, columns: Array, lag: int) -> Array:
        from scipy.spatial.distance import cdist

        smooth = self._variogram.correlation(cdist(self._points[rows], self._points[columns]))
        same_step = (1 - self._nugget) * smooth + self._nugget * (rows[:, None] == columns)
        return same_step * self._carry ** abs(lag)

    def draw(self, rng: np.random.Generator) -> Array:
        return next(self._sampler.draw(rng, [range(self._steps)]))[0]
