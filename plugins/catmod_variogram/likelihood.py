"""The Gaussian likelihood of fields that share a variogram and a constant mean."""

import numpy as np
from scipy import linalg

from catmod import Array
from catmod.toolkit.fields import JITTER, Vecchia, correlation_matrix
from catmod_variogram.empirical import Sample
from catmod_variogram.models import Variogram

_MOST_EXACT = 1000
_NEIGHBOURS = 15


class Likelihood:
    """Exact for fields of up to 1,000 values, and by Vecchia's approximation for larger ones.

    Fields count as independent. Those with the same gaps share one factorisation.
    """

    def __init__(self, sample: Sample) -> None:
        values = sample.values - np.nanmean(sample.values)
        self.count = int(np.isfinite(values).sum())
        self._points = sample.points
        self._groups: list[tuple[Array, Array, Vecchia | None]] = []
        patterns, group = np.unique(np.isfinite(values), axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            index = np.flatnonzero(pattern)
            neighbours = None
            if index.size > _MOST_EXACT:
                neighbours = Vecchia(sample.points[index], _NEIGHBOURS)
                index = index[neighbours.order]
            if index.size:
                fields = values[group.ravel() == number][:, index]
                columns = np.column_stack([np.ones(index.size), fields.T])
                self._groups.append((index, columns, neighbours))

    def __call__(self, variogram: Variogram) -> float:
        """The log-likelihood, at the best mean."""
        small = len(self._points) <= _MOST_EXACT
        whole = correlation_matrix(variogram.correlation, self._points) if small else None
        log_spread = squares = cross = weight = 0.0
        for index, columns, neighbours in self._groups:
            if neighbours is not None:
                white, spread = _whiten_in_turn(variogram, columns, neighbours)
            elif whole is not None:
                white, spread = _whiten(variogram, columns, whole[np.ix_(index, index)])
            else:
                matrix = correlation_matrix(variogram.correlation, self._points[index])
                white, spread = _whiten(variogram, columns, matrix)
            ones, fields = white[:, 0], white[:, 1:]
            log_spread += fields.shape[1] * np.log(spread).sum()
            squares += (fields * fields).sum()
            cross += (ones @ fields).sum()
            weight += fields.shape[1] * (ones @ ones)
        misfit = squares - cross**2 / weight
        return float(-log_spread - (misfit + self.count * np.log(2 * np.pi)) / 2)


def _whiten(variogram: Variogram, columns: Array, correlation: Array) -> tuple[Array, Array]:
    covariance = variogram.partial_sill * correlation
    np.fill_diagonal(covariance, variogram.sill * (1 + JITTER))
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    white = linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
    return white, np.diag(factor)


def _whiten_in_turn(
    variogram: Variogram, columns: Array, neighbours: Vecchia
) -> tuple[Array, Array]:
    weights, spread = neighbours.regressions(
        lambda distance: variogram.partial_sill * variogram.correlation(distance), variogram.sill
    )
    terms = zip(weights.T, neighbours.index.T, strict=True)
    expected = sum(weight[:, None] * columns[index] for weight, index in terms)
    return (columns - expected) / spread[:, None], spread
