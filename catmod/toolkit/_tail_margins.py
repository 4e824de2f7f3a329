"""The margins of a storm-peak tail: a body spliced to an exponential tail, and then mapped."""

from collections.abc import Callable

import numpy as np

from catmod.core.data.record import Array
from catmod.core.interfaces.marginal import Margins

JOIN = 0.05
"""The probability at which the exponential tail takes over from the body."""
_FIRST, _STEP, _KNOTS = -1.0, 1 / 32, 129  # of the map, in logarithms of value over reference


def harmonics(day: Array) -> tuple[Array | float, ...]:
    """1, and the cosines and sines of one and of two cycles a year."""
    angle = 2 * np.pi / 365 * np.asarray(day)
    cos, sin = np.cos(angle), np.sin(angle)
    return 1.0, cos, sin, 2 * cos**2 - 1, 2 * cos * sin


def map_table(log_map: Callable[[Array], Array]) -> Array:
    """A map between logarithms at the knots that `MappedMargins` reads: (site, knot)."""
    knots = _FIRST + _STEP * np.arange(_KNOTS)
    least = 1e-5 * knots  # a strict rise, so that the map has an inverse
    return np.maximum.accumulate(log_map(knots) - least, axis=1) + least


class SplicedMargins(Margins):
    """The `body` up to its 95% level u of the day, and u (1 + scale × exponential) above it.

    `log_scale` (site, harmonic) holds the terms of the scale's logarithm.
    """

    seasonal = True

    def __init__(self, body: Margins, log_scale: Array) -> None:
        super().__init__(body.sites, body.season, body.quantile)
        self._body, self._log_scale = body, np.ascontiguousarray(log_scale.T)

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        chance = self._body.exceedance(value, site, day, variable)
        if variable:
            return chance
        excess = value / self._body.level(np.array(JOIN), site, day) - 1
        tail = JOIN * np.exp(-np.maximum(excess, 0) / self._scale(site, day))
        return np.where(excess > 0, tail, chance)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        if variable:
            return self._body.level(probability, site, day, variable)
        level = self._body.level(np.maximum(probability, JOIN), site, day)
        level, probability, site, day = np.broadcast_arrays(level, probability, site, day)
        # Of a whole field, only one value in twenty needs the tail.
        level, high = level.astype(float, order="C"), np.flatnonzero(probability < JOIN)
        rarity = -np.log(np.maximum(probability.take(high), 1e-300) / JOIN)
        level.reshape(-1)[high] *= 1 + self._scale(site.take(high), day.take(high)) * rarity
        return level

    def parameters(self) -> dict[str, Array]:
        return self._body.parameters()

    def reference(self) -> Array:
        """Each site's u, averaged over the season."""
        site, days = np.arange(len(self.sites)), self.season.days
        days = days[((np.arange(12) + 0.5) * days.size / 12).astype(int), None]
        levels = self._body.level(np.array(JOIN), site, days)
        return np.broadcast_to(levels, (12, site.size)).mean(axis=0)

    def _scale(self, site: Array, day: Array) -> Array:
        terms = zip(self._log_scale, harmonics(day), strict=True)
        return np.exp(sum(term[site] * wave for term, wave in terms))


class MappedMargins(Margins):
    """Margins whose first variable is a rising function of `inner`'s, given by a `map_table`."""

    seasonal = True

    def __init__(self, inner: SplicedMargins, table: Array) -> None:
        super().__init__(inner.sites, inner.season, inner.quantile)
        # By knot and then site, since neighbours' values lie at nearly the same knot.
        self._inner, self._table, self._reference = inner, table.T.ravel(), inner.reference()

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        unmapped = value if variable else self._backward(value, site)
        return self._inner.exceedance(unmapped, site, day, variable)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        level = self._inner.level(probability, site, day, variable)
        return level if variable else self._forward(level, site)

    def season_level(self, probability: float, variable: int = 0) -> Array:
        level = self._inner.season_level(probability, variable)
        return level if variable else self._forward(level, np.arange(level.size))

    def parameters(self) -> dict[str, Array]:
        return self._inner.parameters()

    def _forward(self, value: Array, site: Array) -> Array:
        log = np.log(np.maximum(value / self._reference.take(site), np.exp(_FIRST)))
        place, count = (log - _FIRST) * (1 / _STEP), len(self.sites)
        knot = np.fmin(place, _KNOTS - 2).astype(np.intp)
        row = site + knot * count
        low = self._table.take(row)
        return value * np.exp(low + (place - knot) * (self._table[count:].take(row) - low) - log)

    def _backward(self, value: Array, site: Array) -> Array:
        count = len(self.sites)
        log = np.log(np.clip(value / self._reference[site], 1e-300, 1e100))
        log = np.maximum(log, self._table[site])
        row, stride = site + np.zeros(log.shape, np.intp), count * (_KNOTS // 2)
        while stride >= count:
            row += stride * (self._table[row + stride] <= log)
            stride //= 2
        low = self._table[row]
        place = row // count + (log - low) / (self._table[row + count] - low)
        return value * np.exp(np.minimum(_FIRST + _STEP * place - log, 200))
