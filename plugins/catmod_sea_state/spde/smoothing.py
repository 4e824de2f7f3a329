"""From white noise at the nodes to a field of variance 1 at the sites."""

import numpy as np
from scipy import sparse

from catmod import Array
from catmod_sea_state.spde.elements import Elements, Operator
from catmod_sea_state.spde.parameters import MaternField
from catmod_sea_state.spde.rational import Rational, ResolventSum
from catmod_sea_state.spde.simd import LANES, aligned_like

_POWER_TOLERANCE = 1e-3
_VARIANCE_TOLERANCE = 1e-6
_SOLVE_TOLERANCE = 1e-6  # a factor's entry is dropped if under this over the condition number
_FLOAT32_BOUND = 2e4  # rounding errors grow with the width of the spectrum


class Smoother:
    """The linear map from noise to one field, less its nugget.

    A^(-α/2) is applied as partial fractions, each a well-conditioned sparse solve. Each site is
    then scaled by the variance that this very map gives it, so coasts, the mesh's edge and
    interpolation all leave the variance at 1. The noise's rows are in elimination order.
    """

    def __init__(self, elements: Elements, field: MaternField, projector: sparse.csr_array) -> None:
        operator = Operator(elements, field)
        self._dtype = np.float32 if operator.bound < _FLOAT32_BOUND else np.float64
        self._rational = Rational.within(field.alpha / 2, operator.bound, _POWER_TOLERANCE)
        self._residues = self._rational.residues.tolist()
        shifts = np.r_[0.0, self._rational.poles]
        least = _SOLVE_TOLERANCE * (1 + shifts) / (operator.bound + shifts)
        self._factors = elements.elimination.factors(operator.entries, shifts, least, self._dtype)

        weights = projector @ sparse.diags_array(operator.mass**-0.5)
        covariance = _neighbour_covariance(elements, operator, self._rational)
        variance = (weights @ covariance).multiply(weights).sum(axis=1)
        scaled = sparse.diags_array(variance**-0.5) @ weights
        self._to_sites = scaled.tocsr()[:, elements.elimination.order].astype(self._dtype)

    def field(self, noise: Array) -> Array:
        """Fields with shape (site, column), from noise with shape (node, column)."""
        return self._to_sites @ self._power(noise)

    def kernels(self, sites: Array) -> Array:
        """The weight of each node's noise in the field at some sites, with shape (node, site)."""
        return self._power(self._to_sites[sites].T.toarray())

    def mean_correlation(self) -> float:
        """The correlation averaged over all pairs of sites: the variance of the field's mean."""
        return float((self._power(self._to_sites.mean(axis=0)[:, None]) ** 2).sum())

    def _power(self, columns: Array) -> Array:
        """A^(-α/2) times any number of columns."""
        count = columns.shape[1]
        if count != LANES:
            padded = np.pad(columns, [(0, 0), (0, -count % LANES)])
            batches = np.hsplit(padded, padded.shape[1] // LANES)
            return np.hstack([self._power(batch) for batch in batches])[:, :count]
        columns = np.ascontiguousarray(columns, dtype=self._dtype)
        total, term = aligned_like(columns), aligned_like(columns)
        np.multiply(columns, self._rational.scale, out=total)
        for residue, factor in zip(self._residues, self._factors[1:], strict=True):
            np.multiply(columns, residue, out=term)
            factor.solve(term)
            total += term
        for _ in range(self._rational.whole):
            self._factors[0].solve(total)
        return total


def _neighbour_covariance(
    elements: Elements, operator: Operator, rational: Rational
) -> sparse.csr_array:
    """The square of the rational function of A, between the nodes that share a triangle."""
    resolvents = ResolventSum.within(rational, operator.bound, _VARIANCE_TOLERANCE)
    inverses = elements.elimination.inverses(operator.entries, resolvents.shifts)[0]
    return elements.matrix(inverses @ resolvents.weights(rational))
