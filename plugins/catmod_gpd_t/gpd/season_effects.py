"""How stormy each season was in each region, learnt from the stations that saw it.

A station's total in a season, such as its count of exceedances, is on average its own level times
its exposure times the season's effect there. The effects have mean 1, are independent from season
to season, and have a correlation that falls exponentially with distance. Each station adds noise
of its own. Levels and effects are the best linear predictors, as in Bühlmann and Straub's
credibility theory, with the variances found by the method of moments.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.geometry import great_circle_km
from catmod.toolkit.neighbours import spread_out

_MOST_KNOTS, _MOST_SITES = 100, 400
_RANGES_KM = np.geomspace(50, 3200, 19)
_NEAR_KM = 500.0
"""The distance over which a pair's say in the range falls by a factor of e."""
_LEAST_NOISE = 0.1
_LEAST_EFFECT = 0.05
_SLIGHT_VARIANCE = 0.2
"""Effects that vary less than this count as partly known, since they matter less."""
_PASSES = 6


@dataclass(frozen=True, eq=False)
class SeasonEffects:
    """The effects as `modes` (site, mode) with independent standard normal weights in each season.

    `precision` (season, site) is that of a station's own total, relative to what was expected.
    `posterior` (season, mode, mode) is the covariance of the weights, given the totals.
    """

    modes: Array
    precision: Array
    posterior: Array

    @classmethod
    def of(cls, sites: Sites, counts: Array, exposure: Array) -> Self:
        """From counts of exceedances and the exposure to them, both with shape (season, site)."""
        expected = exposure * _ratio(counts.sum(axis=0), exposure.sum(axis=0))
        variance, range_km, noise = _moments(sites, counts, expected)
        knots = sites.take(spread_out(sites, min(len(sites), _MOST_KNOTS)))
        sizes, axes = np.linalg.eigh(np.exp(-_apart_km(knots, knots) / range_km))
        kept = sizes > 1e-8
        modes = np.exp(-_apart_km(sites, knots) / range_km) @ axes[:, kept]
        modes *= np.sqrt(variance / sizes[kept])
        finer = np.maximum(variance - np.sum(modes**2, axis=1), 0)
        precision = expected / (noise + finer * expected)
        inner = np.stack([(modes.T * row) @ modes for row in precision])
        return cls(modes, precision, np.linalg.inv(inner + np.eye(kept.sum())))

    def predicted(self, totals: Array, exposure: Array) -> Array:
        """Each station's total for a unit of exposure in every season, seen or not."""
        level = _ratio(totals.sum(axis=0), exposure.sum(axis=0))
        for _ in range(_PASSES):
            level = level * np.clip(self._levels(_ratio(totals, exposure * level)), 0.5, 2)
        effects = 1 + self._smoothed(_ratio(totals, exposure * level) - 1)
        # A station with no exceedances has no level, but its seasons still had their effects.
        return np.where(level > 0, level, 1e-12) * np.maximum(effects, _LEAST_EFFECT)

    def known(self) -> Array:
        """The share of each effect's variance that the stations explain, by (season, site)."""
        left = np.stack([np.sum(self.modes @ each * self.modes, axis=1) for each in self.posterior])
        return 1 - left / np.maximum(np.sum(self.modes**2, axis=1), _SLIGHT_VARIANCE)

    def _smoothed(self, residuals: Array) -> Array:
        return np.matvec(self.posterior, self.precision * residuals @ self.modes) @ self.modes.T

    def _levels(self, relative: Array) -> Array:
        """The generalised least squares mean of each station's column."""

        from scipy.sparse.linalg import LinearOperator, cg

        def score(values: Array) -> Array:
            return np.sum(self.precision * (values - self._smoothed(values)), axis=0)

        size, total = relative.shape[1], self.precision.sum(axis=0)
        normal = LinearOperator((size, size), lambda x: score(x) + (total == 0) * x, dtype=float)
        rough = LinearOperator((size, size), lambda x: x / np.where(total, total, 1), dtype=float)
        return 1 + cg(normal, score(relative - 1), rtol=1e-3, atol=1e-6, M=rough)[0]


def _moments(sites: Sites, counts: Array, expected: Array) -> tuple[float, float, float]:
    """The effects' variance and range, and a station's noise as a multiple of Poisson's."""
    sample = np.sort(np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES])
    expected, residual = expected[:, sample], (counts - expected)[:, sample]
    products, weight = residual.T @ residual, expected.T @ expected
    distance = _apart_km(sites.take(sample), sites.take(sample))
    say = np.exp(-distance / _NEAR_KM) * (1 - np.eye(sample.size))
    fits = []
    for range_km in _RANGES_KM:
        correlation = np.exp(-distance / range_km)
        along = max(np.sum(say * correlation * products), 0.0)
        variance = along / max(np.sum(say * correlation**2 * weight), 1e-300)
        fits.append((variance * along, variance, range_km))
    _, variance, range_km = max(fits)
    total, poisson = np.trace(products), max(expected.sum(), 1e-9)
    noise = max((total - variance * np.trace(weight)) / poisson, _LEAST_NOISE)
    variance = min(variance, total / max(np.trace(weight), 1e-9))
    return float(variance), float(range_km), float(noise)


def _apart_km(first: Sites, second: Sites) -> Array:
    return great_circle_km(first.lon[:, None], first.lat[:, None], second.lon, second.lat)


def _ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)
