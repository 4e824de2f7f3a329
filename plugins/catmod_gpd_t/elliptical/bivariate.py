"""The probabilities of pairs of tail classes under a bivariate t or normal, by correlation."""

import numpy as np
from scipy import sparse, special

from catmod import Array
from catmod_gpd_t.pairwise_likelihood import TailClasses

_INTERVALS = 1000


def joint_exceedance(edges: Array, nu: float | None) -> Array:
    """P(both are beyond these exceedance probabilities), on an even grid of arcsin(correlation).

    `edges` runs from 1 to 0. The derivative by that angle is in closed form (Genz 2004, for the
    t), and is integrated up from correlation -1 by two-point Gauss rules.
    """
    a = -special.stdtrit(nu, edges[1:-1]) if nu else -special.ndtri(edges[1:-1])
    width = np.pi / _INTERVALS
    offsets = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    angle = (-np.pi / 2 + width * (np.arange(_INTERVALS)[:, None] + offsets))[..., None, None]
    form = (a**2 + a[:, None] ** 2 - 2 * np.outer(a, a) * np.sin(angle)) / np.cos(angle) ** 2
    slope = np.exp(-nu / 2 * np.log1p(form / nu) if nu else -form / 2) / (2 * np.pi)
    joint = np.tile(np.maximum(edges + edges[:, None] - 1, 0), (_INTERVALS + 1, 1, 1))
    joint[1:, 1:-1, 1:-1] += np.cumsum(slope.mean(axis=1), axis=0) * width
    return joint


class CellTable:
    """The pair probabilities of some classes, for any correlation or mixture of correlations."""

    def __init__(self, classes: TailClasses, nu: float | None) -> None:
        self._table = classes.cells(joint_exceedance(classes.edges, nu))

    def __call__(self, correlation: Array, weights: Array | None = None) -> Array:
        """With `weights`, each pair has a row of correlations that occur with those chances."""
        correlation = correlation.reshape(len(correlation), -1)
        pairs, nodes = correlation.shape
        place = (np.arcsin(correlation.clip(-1, 1)) / np.pi + 0.5) * _INTERVALS
        # Quadratic B-spline weights keep the likelihood smooth, for its numerical gradient.
        knot = np.rint(place).clip(1, _INTERVALS - 1)
        f = (place - knot).clip(-0.5, 0.5)
        share = np.stack([(0.5 - f) ** 2 / 2, 0.75 - f * f, (0.5 + f) ** 2 / 2], axis=-1)
        if weights is not None:
            share *= weights[:, None]
        columns = knot.astype(np.int32)[..., None] + np.array([-1, 0, 1], np.int32)
        starts = np.arange(pairs + 1, dtype=np.int32) * 3 * nodes
        shape = (pairs, _INTERVALS + 1)
        return sparse.csr_array((share.ravel(), columns.ravel(), starts), shape=shape) @ self._table
