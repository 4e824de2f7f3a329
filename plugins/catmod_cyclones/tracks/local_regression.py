"""Linear regressions that vary from place to place."""

import numpy as np
import pandas as pd

from catmod import Array, CatmodError
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import k_nearest

_PRIOR_OBSERVATIONS = 10.0
_FEWEST_STEPS = 50


class LocalRegression:
    """The steps nearest to each node, with tricube weights. `node` is each step's own."""

    def __init__(self, nodes: Array, steps: pd.DataFrame, count: int) -> None:
        if len(steps) < _FEWEST_STEPS:
            raise CatmodError(
                'the tracks are too short for a generator. Use `method = "resample"`.'
            )
        places = unit_vectors(steps["lon"].to_numpy(), steps["lat"].to_numpy())
        distance, self._index = k_nearest(places, nodes, min(count, len(steps)))
        self._weight = (1 - (distance / (distance[:, -1:] + 1e-9)) ** 3) ** 3
        self.node = k_nearest(nodes, places, 1)[1][:, 0]

    def regress(self, terms: Array, response: Array) -> Array:
        """Each node's coefficients, shrunk towards those of all steps together."""
        prior = _PRIOR_OBSERVATIONS * terms.T @ terms / len(terms) + 1e-6 * np.eye(terms.shape[1])
        overall = np.linalg.lstsq(terms, response)[0]
        local = terms[self._index]
        weighted = (local * self._weight[..., None]).transpose(0, 2, 1)
        left = (response - terms @ overall)[self._index][..., None]
        return overall + np.linalg.solve(weighted @ local + prior, weighted @ left)[..., 0]

    def with_scatter(
        self, terms: Array, response: "pd.Series[float]", scatter_terms: Array
    ) -> tuple[Array, Array, Array]:
        """The coefficients of the mean and of the scatter, and the standardised errors."""
        mean = self.regress(terms, response.to_numpy())
        error = response.to_numpy() - (terms * mean[self.node]).sum(axis=1)
        scatter = self.regress(scatter_terms, np.abs(error) * np.sqrt(np.pi / 2))
        spread = (scatter_terms * scatter[self.node]).sum(axis=1)
        return mean, scatter, error / np.maximum(spread, 0.2 * np.abs(error).mean() + 1e-12)
