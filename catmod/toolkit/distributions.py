"""The usual distributions of latent fields, and the calendar that seasonal ones need."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from catmod.core.data.hazard import month_of
from catmod.core.data.record import Array
from catmod.core.interfaces.marginal import Distribution

__all__ = ["StandardNormal", "StudentT", "month_of"]

_NORMAL_REACH = 8.0


class _LogTable:
    """A positive function between ±`reach`, with its logarithm interpolated linearly."""

    _STEP = 2.0**-12

    def __init__(self, logarithm: Callable[[Array], Array], reach: float) -> None:
        self._reach = reach
        self._log = logarithm(np.arange(-reach, reach + 2 * self._STEP, self._STEP))

    def __call__(self, x: Array) -> Array:
        from catmod.toolkit._scanning import read_table

        found = read_table(self._log, self._reach, self._STEP, np.ravel(x))
        return np.exp(found, out=found).reshape(np.shape(x))[()]

    def inverse(self, y: Array) -> Array:
        """Where the function, which must fall, has these values."""
        knot = (self._log.size - 1 - np.searchsorted(self._log[::-1], np.log(y))).clip(
            0, self._log.size - 2
        )
        fraction = (np.log(y) - self._log[knot]) / np.minimum(np.diff(self._log)[knot], -1e-300)
        return (knot + fraction) * self._STEP - self._reach


@cache
def _normal_table() -> _LogTable:
    return _LogTable(lambda z: special.log_ndtr(-z), _NORMAL_REACH)


class StandardNormal(Distribution):
    """The same standard normal at every site and time.

    For float32 values, which simulation gives, the log survival function is read from a table.
    That is several times quicker, and errs by less than their own rounding.
    """

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        value = np.asarray(value)
        if value.dtype == np.float32 and np.abs(value).max(initial=0) < _NORMAL_REACH:
            return _normal_table()(value)
        return special.ndtr(-value.astype(float))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return -special.ndtri(probability)


class StudentT(Distribution):
    """Student's t at every site and time.

    The exact survival function would be the dearest step of a simulated event. Its logarithm is
    nearly straight in asinh(value), so it is read from a table, to one part in a million.

    Args:
        degrees_of_freedom: The parameter ν. A smaller one gives a heavier tail.
    """

    _REACH = 24.0
    _MOST_EXACT = 2000

    def __init__(self, degrees_of_freedom: float) -> None:
        self.degrees_of_freedom = degrees_of_freedom
        self._table = _LogTable(
            lambda x: np.log(special.stdtr(degrees_of_freedom, -np.sinh(x)).clip(min=1e-300)),
            self._REACH,
        )

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._table(np.arcsinh(value, dtype=float))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        distinct, index = np.unique(probability, return_inverse=True)
        if distinct.size > self._MOST_EXACT:  # as where seasonal margins differ by cell and day
            level = np.sinh(self._table.inverse(distinct.clip(1e-290, 1)))
        else:
            level = -special.stdtrit(self.degrees_of_freedom, distinct)
        level = np.where(distinct <= 0, np.inf, np.where(distinct >= 1, -np.inf, level))
        return level[index].reshape(np.shape(probability))
