"""Matching how long storms last and how far they reach, which gradients do not pin down.

In a Gaussian field the wind changes as fast in a storm as at any other time. Observed wind does
not, and a hurricane outlasts the everyday wind's τ by far.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from catmod import Array, Observations
from catmod.toolkit.neighbours import k_nearest
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.anomalies import Anomalies
from catmod_hybrid_wind.crossings import upcrossing_chance
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.distribution import MID_MONTH, HybridDistribution, month_index

_ANOMALOUS = 4.0  # standard deviations
_FEWEST_STORMS, _FEWEST_ANOMALIES = 30, 5
_ERRORS_IN_SPACE = 2.0  # a storm's edge passes between two given sites only now and then
_CELLS, _SAMPLES = 16, 8192
_GAUSSIAN_FACTORS = np.geomspace(1 / 2, 2, 5)
_ANOMALY_FACTORS = np.geomspace(1 / 2, 16, 6)

Change = Callable[[WindField, float], WindField]


def match_excursions(
    field: WindField,
    observations: Observations,
    latent: Array,
    chance: Array,
    positions: Array | None,
) -> WindField:
    """Rescale the kernels so that the model crosses as often as the record:

    - the faster half of the time scales in time, at the level exceeded with `chance` (month, site);
    - the anomalies in time, for values over four standard deviations;
    - everything east-west and north-south, at that level between neighbouring `positions`.
    """
    sites, hours = np.arange(latent.shape[1]), observations.hazard.season.step_hours
    distribution = HybridDistribution(field.count, field.theta, sites)
    stormy = distribution.level(chance, sites, MID_MONTH[:, None])
    anomalous = np.where(field.count * field.theta > 0, _ANOMALOUS, np.inf)

    def count(levels: Array, lag: int, partner: Array, offset: Array) -> _Excursions:
        separation = np.column_stack([np.full(sites.size, lag * hours), offset])
        return _Excursions(
            distribution, levels, separation, *_count(observations, latent, levels, lag, partner)
        )

    paced = partial(_paced, hours=hours)
    still = np.zeros((sites.size, 2))
    storms, anomalies = count(stormy, 1, sites, still), count(anomalous, 1, sites, still)
    pace = storms.correction(field, paced)
    if anomalies.crossings >= _FEWEST_ANOMALIES:
        stretch = anomalies.likeliest(paced(field, pace), _stretched, _ANOMALY_FACTORS)
        field = _stretched(field, stretch)
        pace = storms.correction(field, paced)
    field = paced(field, pace)
    if positions is None:
        return field
    for axis in range(2):
        partner = _next_along(positions, axis)
        offset = positions - positions[partner]
        along = np.abs(offset[:, axis]) > np.abs(offset[:, 1 - axis])
        edges = count(np.where(along, stormy, np.inf), 0, partner, offset)
        widened = partial(_widened, axis=axis)
        field = widened(field, edges.correction(field, widened, _ERRORS_IN_SPACE))
    return field


def _next_along(positions: Array, axis: int) -> Array:
    """Each place's nearest other, where distance across the axis counts five times over."""
    points = positions * np.where(np.arange(2) == axis, 1, 5)
    pair = k_nearest(points, points, 2)[1]
    return np.where(pair[:, 1] == np.arange(len(positions)), pair[:, 0], pair[:, 1])


def _count(
    observations: Observations, latent: Array, levels: Array, lag: int, partner: Array
) -> tuple[Array, int, float]:
    """The steps above `levels` (month, site), how many of them were not so `lag` steps before
    at the site's `partner`, and the relative standard error of that share, from the seasons."""
    rows, month = observations.rows_with_lag(lag), month_index(observations.day)
    steps, (above, crossed) = np.zeros(levels.shape), np.zeros((2, observations.years))
    for m in np.unique(month[rows]):
        own = rows[month[rows] == m]
        before = latent[own][:, partner]
        high = (latent[own + lag] > levels[m]) & np.isfinite(before)
        steps[m] = high.sum(axis=0)
        for total, counted in ((above, high), (crossed, high & (before <= levels[m, partner]))):
            total += np.bincount(observations.year[own], counted.sum(axis=1), total.size)
    crossings = int(crossed.sum())
    scatter = ((crossed - above * crossings / max(above.sum(), 1)) ** 2).sum()
    return steps, crossings, np.sqrt(max(scatter, crossings)) / max(crossings, 1)


@dataclass(frozen=True, eq=False)
class _Excursions:
    """Observed `steps` above `levels`, and their upcrossings over each site's `separation`."""

    distribution: HybridDistribution
    levels: Array
    separation: Array
    steps: Array
    crossings: int
    error: float

    def likeliest(self, field: WindField, change: Change, factors: Array) -> float:
        """The factor that best explains the count, under a standard normal prior on its log."""
        expected = [self._expected(change(field, factor)) for factor in factors]
        trial = np.log(np.geomspace(factors[0], factors[-1], 401))
        miss = np.interp(trial, np.log(factors), np.log(expected)) - np.log(self.crossings)
        return float(np.exp(trial[np.argmin((miss / self.error) ** 2 + trial**2)]))

    def correction(self, field: WindField, change: Change, errors: float = 1.0) -> float:
        """The likeliest factor, shrunk towards 1 by the share of the misfit that so many standard
        `errors` explain (James and Stein), since gradients are far less noisy than storms."""
        if self.crossings < _FEWEST_STORMS:
            return 1.0
        misfit = np.log(self._expected(field) / self.crossings)
        if abs(misfit) <= (noise := errors * self.error):
            return 1.0
        return self.likeliest(field, change, _GAUSSIAN_FACTORS) ** (1 - (noise / misfit) ** 2)

    def _expected(self, field: WindField) -> float:
        """The upcrossings that `field` has for so many steps, from a sample of site-months."""
        total = self.steps.cumsum()
        spread = np.arange(1, _CELLS + 1) * (np.sqrt(5) - 1) / 2 % 1  # never in step with a grid
        cells, repeats = np.unique(np.searchsorted(total, spread * total[-1]), return_counts=True)
        month, site = np.unravel_index(cells, self.steps.shape)
        level, separation = self.levels[month, site], self.separation[site]
        correlation = field.gaussian_correlation(month, site, separation)
        step = np.sqrt(kernel.squared_distance(field.anomaly_kernels[month, site], separation))
        kinds = map(Anomalies, field.count[month, site], field.theta[month, site])
        cases = zip(kinds, level, correlation, step, strict=True)
        chance = [upcrossing_chance(*case, samples=_SAMPLES) for case in cases]
        above = self.distribution.exceedance(level, site, MID_MONTH[month])
        return float(total[-1] * np.average(chance / above, weights=repeats))


def _paced(field: WindField, factor: float, hours: float) -> WindField:
    """No τ is made shorter than a step, which would only add to the cost of simulating it."""
    kernels = field.kernels.copy()
    for scale in kernels[len(kernels) // 2 :]:
        shortest = kernel.extents(scale)[..., 0].min()
        scale[:] = kernel.stretched(scale, time=max(factor, min(hours / shortest, 1)))
    return field.model_copy(update={"kernels": kernels})


def _stretched(field: WindField, factor: float) -> WindField:
    kernels = kernel.stretched(field.anomaly_kernels, time=factor)
    return field.model_copy(update={"anomaly_kernels": kernels})


def _widened(field: WindField, factor: float, axis: int) -> WindField:
    space = (factor, 1.0) if axis == 0 else (1.0, factor)
    names = ("kernels", "anomaly_kernels")
    wider = {name: kernel.stretched(getattr(field, name), space=space) for name in names}
    return field.model_copy(update=wider)
