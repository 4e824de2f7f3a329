"""Simulation at a few hundred sites, by a Cholesky factor of the whole event's covariance."""

import numpy as np
from scipy.linalg import blas, cholesky

from catmod import Array
from catmod_gpd_t.cox_isham import CoxIsham

_JITTER = 1e-4  # a share of white noise that lets co-located sites be factorised


class ExactField:
    def __init__(self, correlation: CoxIsham, points: Array, lags: Array) -> None:
        self._correlation, self._lags, self._sites = correlation, lags, len(points)
        self._east, self._north = (axis[:, None] - axis for axis in points.T)
        self._same_step = correlation(self._east, self._north)
        self._same_step[np.diag_indices(self._sites)] = 1 + _JITTER
        self._velocity: Array | None = None
        self._factor = np.empty((0, 0))
        self.white = np.zeros(self._sites)

    def draw(self, rng: np.random.Generator, velocity: Array) -> Array:
        moved = self._lags.size > 1 and not np.array_equal(velocity, self._velocity)  # type: ignore[arg-type]
        if moved or self._velocity is None:
            self._velocity, self._factor = velocity, self._factorise(velocity)
        noise = rng.standard_normal(len(self._factor)) / np.sqrt(1 + _JITTER)
        field = blas.dtrmv(self._factor, noise, lower=True)
        return field.astype(np.float32).reshape(-1, self._sites)

    def _factorise(self, velocity: Array) -> Array:
        steps, sites = self._lags.size, self._sites
        covariance = np.zeros((steps * sites, steps * sites), order="F")
        for apart, lag in enumerate(self._lags):
            east, north = velocity * lag
            block = (
                self._correlation(self._east - east, self._north - north, lag)
                if apart
                else self._same_step
            )
            for column in range(0, (steps - apart) * sites, sites):
                row = column + apart * sites
                covariance[row : row + sites, column : column + sites] = block
        return cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
