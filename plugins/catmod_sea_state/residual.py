"""Between the period's own normal score and its score given the height.

The marginal describes the period given the height, so that no sea is too steep. In space, though,
it is the period itself that is smooth and far-reaching, and a field fitted to what the height
leaves of it ties distant periods too loosely. So `spde` fits γ z + √(1 - γ²) e, with z the height's
score, e the period's given the height and γ their site's correlation, and hands back e.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from catmod import Array, FieldSampler, Probabilities

_STRONGEST = 0.99


@dataclass(frozen=True, eq=False)
class GivenHeight(Probabilities):
    """Probabilities of which the period's are given the height. `correlation` is that between the
    height's normal scores and the period's own at each site."""

    correlation: Array

    def of_whole_period(self) -> Probabilities:
        """The same, with the part that the height explains put back into the period."""
        height, rest = self.normal_scores()
        tie = np.nan_to_num(self.correlation).clip(-_STRONGEST, _STRONGEST)
        period = ndtr(-tie * height - np.sqrt(1 - tie**2) * rest)
        exceedance = np.array([self.exceedance[0], period])
        return Probabilities(self.observations, exceedance, self.rate, self.whole)


class ResidualSampler(FieldSampler):
    """Two Gaussian fields, the second less its regression on the first at the same site, where
    they have this `correlation`. Both are standard normal, and independent at each site."""

    def __init__(self, fields: FieldSampler, correlation: Array) -> None:
        self._fields, self.latent = fields, fields.latent
        self._slope = correlation.astype(np.float32)
        self._scale = ((1 - correlation**2) ** -0.5).astype(np.float32)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        for field in self._fields.draw(rng, windows):
            field[1] -= self._slope * field[0]
            field[1] *= self._scale
            yield field
