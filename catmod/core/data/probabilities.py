"""The seam between a marginal and a dependence: observations as exceedance probabilities."""

from dataclasses import dataclass

import numpy as np
import scipy

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.shapes import require_shape
from catmod.core.errors import CatmodError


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
        observed = self.observations
        if observed.censored is not None:
            modelled = self.whole | (self.exceedance[0] < self.rate[0] * (1 - 1e-6))
            for row, site in np.argwhere(observed.censored & modelled)[:1]:
                raise CatmodError(
                    f"station {observed.sites.name[site]} reports nothing below "
                    f"{observed.values[0, row, site]:.3g} {observed.hazard.units[0]}, but the "
                    "marginal models lower values. Raise its threshold above that limit, or leave "
                    "the station out with `exclude_values`."
                )

    def normal_scores(self) -> Array:
        """Every value on the standard normal scale: by the marginal if `whole`, else by rank."""
        if self.observations.censored is not None:
            raise CatmodError(
                "the rank of every value is needed, but the calm ones are censored: known only to "
                "be below a reporting limit. Use a dependence that is fitted to the tail alone, or "
                "a variable that is always reported, such as the mean wind. If the gaps are in "
                'truth random, set `censored_below = "none"`.'
            )
        if self.whole:
            return -scipy.special.ndtri(np.clip(self.exceedance, 1e-12, 1 - 1e-12))
        from scipy.stats import rankdata

        values = self.observations.values
        ranks = rankdata(values, axis=1, nan_policy="omit")
        return scipy.special.ndtri(ranks / (np.isfinite(values).sum(axis=1, keepdims=True) + 1))
