"""The usual distributions of latent fields, and the calendar that seasonal ones need."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from catmod.core.data.hazard import month_of
from catmod.core.data.record import Array
from catmod.core.interfaces.marginal import Distribution

__all__ = ["StandardNormal", "StudentT", "month_of"]

_NEAR, _LOGIT_REACH = 8.0, 20.0
_STEP = 2.0**-12


class _Table:
    """A function between ±`reach`, interpolated linearly."""

    def __init__(self, function: Callable[[Array], Array], reach: float, step: float) -> None:
        self._reach, self._step = reach, step
        self._values = function(np.arange(-reach, reach + 2 * step, step))

    def __call__(self, x: Array) -> Array:
        from catmod.toolkit._scanning import read_table

        found = np.array(x, float, order="C")
        read_table(self._values, self._reach, self._step, found.reshape(-1))
        return found

    def inverse(self, y: Array) -> Array:
        """Where the function, which must fall, has these values."""
        values = self._values
        knot = (values.size - 1 - np.searchsorted(values[::-1], y)).clip(0, values.size - 2)
        fraction = (y - values[knot]) / np.minimum(values[knot + 1] - values[knot], -1e-300)
        return (knot + fraction) * self._step - self._reach


class _Survival:
    """A survival function, from its `logarithm`. For float32 values near 0, which simulation gives,
    that is read from a table, which is much quicker and errs by less than their own rounding."""

    def __init__(self, logarithm: Callable[[Array], Array]) -> None:
        self._logarithm = logarithm

    def __call__(self, value: Array) -> Array:
        found = self._table(value)
        if (far := np.abs(value) >= _NEAR).any():
            found[far] = self._logarithm(value[far].astype(float))
        return np.exp(found, out=found)[()]

    @cached_property
    def _table(self) -> _Table:
        return _Table(self._logarithm, _NEAR, _STEP)


_NORMAL = _Survival(lambda z: scipy.special.log_ndtr(-z))


class StandardNormal(Distribution):
    """The same standard normal at every site and time."""

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        value = np.asarray(value)
        if value.dtype == np.float32:
            return _NORMAL(value)
        return scipy.special.ndtr(-value.astype(float))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return -scipy.special.ndtri(probability)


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
        self._table = _Table(
            lambda x: np.log(scipy.special.stdtr(degrees_of_freedom, -np.sinh(x)).clip(min=1e-300)),
            self._REACH,
            _STEP,
        )
        self._quickly = _Survival(self._logarithm)

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        value = np.asarray(value)
        return self._quickly(value) if value.dtype == np.float32 else np.exp(self._logarithm(value))

    def _logarithm(self, value: Array) -> Array:
        return self._table(np.arcsinh(value, dtype=float))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        probability = np.asarray(probability, float)
        if probability.size > self._MOST_EXACT:  # as where seasonal margins differ by cell and day
            with np.errstate(divide="ignore", invalid="ignore"):
                logit = np.log(probability / (1 - probability))
            if logit.min() > -_LOGIT_REACH and 0 > logit.max() > logit.min():
                return self._by_logit(logit)
        distinct, index = np.unique(probability, return_inverse=True)
        if distinct.size > self._MOST_EXACT:
            level = np.sinh(self._table.inverse(np.log(distinct.clip(1e-290, 1))))
        else:
            level = -scipy.special.stdtrit(self.degrees_of_freedom, distinct)
        level = np.where(distinct <= 0, np.inf, np.where(distinct >= 1, -np.inf, level))
        return level[index].reshape(np.shape(probability))

    @cached_property
    def _by_logit(self) -> _Table:
        def level(logit: Array) -> Array:
            return np.sinh(self._table.inverse(scipy.special.log_expit(logit)))

        return _Table(level, _LOGIT_REACH, 4 * _STEP)
