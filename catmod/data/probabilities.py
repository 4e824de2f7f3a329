"""The seam between a marginal and a dependence: observations as exceedance probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from catmod.data.observations import Observations
from catmod.data.record import Array
from catmod.data.shapes import require_shape


@dataclass(frozen=True, eq=False)
class Probabilities:
    """What a dependence is fitted to. All arrays have shape (variable, time, site).

    `exceedance` is the probability of a larger value, NaN in gaps. `rate` is the probability
    of exceeding the threshold, so a value is above the threshold where `exceedance < rate`.
    Unless `whole`, the marginal knows the tail alone, and values at or below the threshold
    are censored: their `exceedance` equals `rate`.
    """

    observations: Observations
    exceedance: Array
    rate: Array
    whole: bool

    def __post_init__(self) -> None:
        axes = dict(zip(("variable", "time", "site"), self.observations.values.shape, strict=True))
        require_shape("Probabilities: `exceedance`", self.exceedance, **axes)
        require_shape("Probabilities: `rate`", self.rate, **axes)

    def normal_scores(self) -> Array:
        """Every value on the standard normal scale: by the marginal if `whole`, else by rank."""
        if self.whole:
            return -ndtri(np.clip(self.exceedance, 1e-12, 1 - 1e-12))
        from scipy.stats import rankdata

        values = self.observations.values
        ranks = rankdata(values, axis=1, nan_policy="omit")
        return ndtri(ranks / (np.isfinite(values).sum(axis=1, keepdims=True) + 1))
