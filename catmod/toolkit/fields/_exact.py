"""Simulation at a few hundred sites, by a Cholesky factor of the whole event's covariance."""

import numpy as np
import scipy

from catmod.core.data.record import Array
from catmod.toolkit.correlation import CoxIsham

_JITTER = 1e-4  # a share of white noise that lets co-located sites be factorised
_FACTOR_BYTES = 200e6
_MOST_VELOCITIES = 256


class ExactField:
    """A `SpaceTimeField` that is exact, by one Cholesky factor for each velocity.

    Args:
        correlation: The correlation in space and time.
        points: Positions in km east and north, with shape (site, 2).
        lags: The times of an event's steps in days, evenly from 0.
    """

    def __init__(self, correlation: CoxIsham, points: Array, lags: Array) -> None:
        self._correlation, self._lags, self._sites = correlation, lags, len(points)
        self._east, self._north = (axis[:, None] - axis for axis in points.T)
        self._same_step = correlation(self._east, self._north)
        self._same_step[np.diag_indices(self._sites)] = 1 + _JITTER
        self._size = self._sites * lags.size
        self._factors: dict[tuple[float, ...], Array] = {}
        self.white = np.zeros(self._sites)
        self.most_velocities = int(min(_FACTOR_BYTES / (2 * self._size**2), _MOST_VELOCITIES))
        """How many velocities' factors can be kept. The caller draws from no more than these."""

    def draw(self, rng: np.random.Generator, velocity: Array) -> Array:
        """A float32 field (step, site) from `rng`, for a `velocity` east and north in km a day."""
        key = tuple(velocity) if self._lags.size > 1 else ()
        if key not in self._factors:
            self._factors[key] = self._factorise(velocity)
        noise = rng.standard_normal(self._size, dtype=np.float32)
        field = scipy.linalg.blas.stpmv(self._size, self._factors[key], noise, lower=True)
        return field.reshape(-1, self._sites)

    def _factorise(self, velocity: Array) -> Array:
        """The lower Cholesky factor, packed by columns."""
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
        factor = scipy.linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
        packed = scipy.linalg.lapack.dtrttp(factor, uplo="L")[0] / np.sqrt(1 + _JITTER)
        return np.where(np.abs(packed) < 1e-12, 0, packed).astype(np.float32)  # no slow subnormals
