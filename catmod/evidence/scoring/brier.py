"""A threshold-weighted CRPS, as a sum of Brier scores over a ladder of high levels.

With a weight of 1 / (p (1 - p)) at a level whose chance is p, a rare level counts as much as a
common one. The levels come from the forecasts and never from the outcomes, so the score is proper
(Gneiting and Ranjan 2011). It is also quadratic in the forecasts' probabilities, so the score of
any blend follows from the same sums.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from catmod.core.data.record import Array

_RESAMPLES = 400


class Ladder:
    """Some models' chances of passing high levels of some quantities.

    Args:
        forecasts: For each model, a sample of the same size with shape (draw, quantity).
        chances: The levels, as chances of exceedance under an equal blend of the models.
    """

    def __init__(self, forecasts: Sequence[Array], chances: Array) -> None:
        samples, rungs = np.array(forecasts), chances[:, None]
        self._levels = np.quantile(np.concatenate(samples), 1 - chances, axis=0, method="higher")
        self._chance = np.array([(samples > level).mean(axis=1) for level in self._levels])
        usual = self._chance.mean(axis=1).clip(rungs / 2, 1 - (1 - rungs) / 2)
        self._weight = 1 / (usual * (1 - usual) * chances.size)

    def errors_product(self, outcomes: Array) -> Array:
        """The sum, over some outcomes, of the weighted products of the models' errors.

        Args:
            outcomes: What happened, with shape (case, quantity), and NaN where that is unknown.

        Returns:
            A matrix P with shape (model, model), averaged over the levels and the known quantities.
            A model's score is on the diagonal, and a blend with the weights w scores w P w.
        """
        cases, chance = np.isfinite(outcomes).sum(axis=0), self._chance
        passed = np.array([(outcomes > level).sum(axis=0) for level in self._levels])
        weight = self._weight / max(np.count_nonzero(cases), 1)
        return np.asarray(
            np.einsum("lq,lmq,lnq->mn", weight * passed, 1 - chance, 1 - chance)
            + np.einsum("lq,lmq,lnq->mn", weight * (cases - passed), chance, chance)
        )


def stacking_weights(products: Array) -> Array:
    """The blend with the best score, from each season's `errors_product`.

    A few decades leave that blend very uncertain, so this is its mean over resampled seasons.
    """
    rng, seasons = np.random.default_rng(0), len(products)
    picks = rng.integers(seasons, size=(_RESAMPLES, seasons))
    return np.mean([_best_blend(products[each].mean(axis=0)) for each in picks], axis=0)


def _best_blend(product: Array) -> Array:
    """The weights from 0, adding up to 1, with the least w P w. Equal models share theirs."""
    ridge = 1e-9 * np.trace(product) * np.eye(len(product))
    root = np.linalg.cholesky(product + ridge).T
    # The least of |R v|² + (1 - Σv)² over v ≥ 0 is a multiple of the weights.
    scaled = nnls(np.vstack([root, np.ones(len(root))]), np.r_[np.zeros(len(root)), 1])[0]
    return np.asarray(scaled / scaled.sum())
