"""The usual distributions of latent fields, and the calendar that seasonal ones need."""

import numpy as np
from scipy import special

from catmod.data.hazard import month_of
from catmod.data.record import Array
from catmod.interfaces.marginal import Distribution

__all__ = ["StandardNormal", "StudentT", "month_of"]


class StandardNormal(Distribution):
    """The same standard normal at every site and time."""

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return special.ndtr(-np.asarray(value, dtype=float))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return -special.ndtri(probability)


class StudentT(Distribution):
    """Student's t at every site and time.

    The exact survival function would be the dearest step of a simulated event. Its logarithm is
    nearly straight in asinh(value), so it is read from a table, to one part in a million.
    """

    _REACH, _STEP = 24.0, 2.0**-12

    def __init__(self, degrees_of_freedom: float) -> None:
        self.degrees_of_freedom = degrees_of_freedom
        knots = np.arange(-self._REACH, self._REACH + 2 * self._STEP, self._STEP)
        self._log = np.log(special.stdtr(degrees_of_freedom, -np.sinh(knots)).clip(min=1e-300))
        self._slope = np.diff(self._log)

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        angle = np.arcsinh(value, dtype=float)
        place = (
            np.minimum(np.maximum(angle, -self._REACH), self._REACH) + self._REACH
        ) / self._STEP
        knot = np.fmax(place, 0).astype(np.intp)
        return np.exp(self._log[knot] + (place - knot) * self._slope[knot])

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        distinct, index = np.unique(probability, return_inverse=True)
        level = -special.stdtrit(self.degrees_of_freedom, distinct)
        level = np.where(distinct <= 0, np.inf, np.where(distinct >= 1, -np.inf, level))
        return level[index].reshape(np.shape(probability))
