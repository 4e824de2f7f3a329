"""Margins under which a power of the wind is a shifted and scaled standard variable."""

from abc import abstractmethod

import numpy as np

from catmod import Array, Distribution, Margins, Season, Sites
from catmod_hybrid_wind.interpolation import Interpolation


class TransformedMargins(Margins):
    """W = max(m + σX, 0)^(1/a), where X follows `residual`. What would be negative is a calm."""

    seasonal = True

    def __init__(
        self, sites: Sites, season: Season, quantile: float, residual: Distribution
    ) -> None:
        super().__init__(sites, season, quantile)
        self._residual = residual

    @abstractmethod
    def transform(self, site: Array, day: Array) -> tuple[Array, Array, Array]:
        """a, m and σ."""

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        exponent, mean, sigma = self.transform(site, day)
        standard = (np.maximum(value, 0) ** exponent - mean) / sigma
        return np.where(value < 0, 1.0, self._residual.exceedance(standard, site, day))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        exponent, mean, sigma = self.transform(site, day)
        standard = self._residual.level(probability, site, day)
        return np.maximum(mean + sigma * standard, 0) ** (1 / exponent)


def interpolate_transform(
    weights: Interpolation, exponent: Array, mean: Array, sigma: Array
) -> tuple[Array, Array, Array]:
    """a, m and σ at new sites. The units of m and σ depend on a, so what is interpolated is the
    median wind and the relative spread about it."""
    median, spread = weights(mean ** (1 / exponent)), weights(sigma / (exponent * mean))
    exponent = weights(exponent)
    return exponent, median**exponent, spread * exponent * median**exponent
