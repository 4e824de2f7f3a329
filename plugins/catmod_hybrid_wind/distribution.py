"""The distribution of the standardised hybrid field at each site and month."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import special

from catmod import Array, Distribution, Probabilities
from catmod.toolkit.distributions import month_of
from catmod_hybrid_wind.anomalies import Anomalies, log_survival

MID_MONTH = 365 / 12 * (np.arange(12) + 0.5)
"""A day of the year near the middle of each month."""
_KNOTS = 2048
_ANGLE_STEP = np.arcsinh(1000.0) / _KNOTS
_SCORE_STEP = 16.0 / _KNOTS


@dataclass(frozen=True, eq=False)
class HybridProbabilities(Probabilities):
    """Probabilities with the N and ϑ behind them, so that a dependence can use the same."""

    count: Array
    theta: Array


def month_index(day: Array) -> Array:
    """The calendar month of a day of the year, from 0."""
    return month_of(day) - 1


def runs(month: Array) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of one month."""
    return pairwise([0, *(np.flatnonzero(np.diff(month)) + 1).tolist(), month.size])


def distinct_anomalies(count: Array, theta: Array) -> tuple[list[Anomalies], Array]:
    """The different anomalies in arrays of N and ϑ, and the place of each element among them."""
    pairs, index = np.unique(
        np.where(count * theta > 0, count + 1j * theta, 0), return_inverse=True
    )
    kinds = [Anomalies(float(pair.real), float(pair.imag)) for pair in pairs]
    return kinds, index.reshape(count.shape)


class HybridDistribution(Distribution):
    """Mean 0 and variance 1, with N and ϑ of shape (month, source) and a `source` for each site.

    Values go to normal scores and back through tables, to about one part in 100,000.
    """

    def __init__(self, count: Array, theta: Array, source: Array) -> None:
        used, self._source = np.unique(source, return_inverse=True)
        kinds, self._kind = distinct_anomalies(count[:, used], theta[:, used])
        self.seasonal = bool((self._kind != self._kind[0]).any())
        self._gaussian = all(kind.gaussian for kind in kinds)
        self._scores, self._levels = (
            np.concatenate(tables) for tables in zip(*map(_tables, kinds), strict=True)
        )

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        score = np.asarray(value, dtype=float)
        if not self._gaussian:
            place = np.arcsinh(np.abs(score)) / _ANGLE_STEP
            score = np.copysign(self._read(self._scores, place, site, day), score)
        return special.ndtr(-score)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        score = -special.ndtri(probability)
        if self._gaussian:
            return score
        level = np.copysign(self._read(self._levels, np.abs(score) / _SCORE_STEP, site, day), score)
        return np.where(np.isinf(score), score, level)

    def _read(self, tables: Array, place: Array, site: Array, day: Array) -> Array:
        knot = np.fmin(place, _KNOTS - 1).astype(np.intp)
        row = self._kind[month_index(day), self._source[site]] * (_KNOTS + 1) + knot
        low = tables[row]
        return low + (np.minimum(place, 1e6) - knot) * (tables[row + 1] - low)


@lru_cache(maxsize=1024)
def _tables(anomalies: Anomalies) -> tuple[Array, Array]:
    """The normal score at even steps of asinh(value), and the value at even steps of the score."""
    knots = np.arange(_KNOTS + 1)
    values = np.sinh(knots * _ANGLE_STEP)
    scores = -special.ndtri_exp(log_survival(anomalies, values))
    scores[0] = 0.0
    return scores, np.interp(knots * _SCORE_STEP, scores, values)
