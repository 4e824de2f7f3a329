"""Margins under which a power of the wind is a shifted and scaled standard variable."""

from abc import abstractmethod

import numpy as np

from catmod import Array, Distribution, Margins, Season, Sites
from catmod_hybrid_wind.interpolation import Interpolation


class TransformedMargins(Margins):
    """W = max(m + σX, 0)^(1/a), where X follows `residual`. What would be negative is a calm.

    Above `max_wind` the distribution is cut off, and the rest is scaled up to make one.
    """

    seasonal = True

    def __init__(
        self,
        sites: Sites,
        season: Season,
        quantile: float,
        residual: Distribution,
        max_wind: float | None = None,
    ) -> None:
        super().__init__(sites, season, quantile)
        self._residual, self._max_wind = residual, max_wind

    @abstractmethod
    def transform(self, site: Array, day: Array) -> tuple[Array, Array, Array]:
        """a, m and σ."""

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        chance = np.where(value < 0, 1.0, self._uncut(value, site, day))
        cut = self._cut(site, day)
        return np.maximum(chance - cut, 0) / (1 - cut)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        exponent, mean, sigma = self.transform(site, day)
        cut = self._cut(site, day)
        standard = self._residual.level(cut + probability * (1 - cut), site, day)
        wind = np.maximum(mean + sigma * standard, 0) ** (1 / exponent)
        return wind if self._max_wind is None else np.minimum(wind, self._max_wind)

    def _uncut(self, value: Array | float, site: Array, day: Array) -> Array:
        exponent, mean, sigma = self.transform(site, day)
        return self._residual.exceedance(
            (np.maximum(value, 0) ** exponent - mean) / sigma, site, day
        )

    def _cut(self, site: Array, day: Array) -> Array | float:
        return 0.0 if self._max_wind is None else self._uncut(self._max_wind, site, day)


def interpolate_transform(
    weights: Interpolation, exponent: Array, mean: Array, sigma: Array
) -> tuple[Array, Array, Array]:
    """a, m and σ at new sites. The units of m and σ depend on a, so what is interpolated is the
    median wind and the relative spread about it."""
    median, spread = weights(mean ** (1 / exponent)), weights(sigma / (exponent * mean))
    exponent = weights(exponent)
    return exponent, median**exponent, spread * exponent * median**exponent
