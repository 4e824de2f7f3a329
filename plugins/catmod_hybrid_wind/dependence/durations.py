"""Matching the durations of storms, which the variance of the gradient does not pin down.

In a Gaussian field the wind changes as fast in a storm as at any other time. Observed wind does
not, and a hurricane outlasts the everyday wind's τ by far.
"""

from dataclasses import dataclass

import numpy as np

from catmod import Array, Observations
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.anomalies import Anomalies
from catmod_hybrid_wind.crossings import upcrossing_chance
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.law import MID_MONTH, HybridLaw, month_index

_STORMY = 0.01  # of the time: the middle of the 2% that events are usually made of
_ANOMALOUS = 4.0  # standard deviations
_FEWEST_STORMS = 30
_CELLS = 16
_GAUSSIAN_FACTORS = np.geomspace(1 / 2, 2, 9)
_ANOMALY_FACTORS = np.geomspace(1 / 2, 16, 6)


def match_durations(field: WindField, observations: Observations, latent: Array) -> WindField:
    """Slow or quicken the faster half of the time scales, for the top 1% of each month's wind to
    last as long as observed; and the anomalies, for values over four standard deviations."""
    sites = np.arange(latent.shape[1])
    law = HybridLaw(field.count, field.theta, sites)
    levels = law.level(np.full(field.count.shape, _STORMY), sites, MID_MONTH[:, None])
    stormy = _Excursions.above(levels, observations, latent)
    levels = np.where(field.count * field.theta > 0, _ANOMALOUS, np.inf)
    anomalous = _Excursions.above(levels, observations, latent)
    if stormy.crossings < _FEWEST_STORMS:
        return field
    hours = observations.hazard.season.step_hours
    anomalies = 1.0
    if anomalous.crossings:
        paced = _paced(field, _best_pace(field, stormy, law, hours), hours)
        trials = (_stretched(paced, factor) for factor in _ANOMALY_FACTORS)
        expected = [anomalous.expected(trial, law, hours) for trial in trials]
        anomalies = _most_likely(_ANOMALY_FACTORS, expected, anomalous.crossings)
    field = _stretched(field, anomalies)
    return _paced(field, _best_pace(field, stormy, law, hours), hours)


@dataclass(frozen=True, eq=False)
class _Excursions:
    """The observed steps above `levels` (month, site), and how many upcrossings began them."""

    levels: Array
    steps: Array
    crossings: int

    @classmethod
    def above(cls, levels: Array, observations: Observations, latent: Array) -> "_Excursions":
        rows, month = observations.rows_with_lag(1), month_index(observations.day)
        steps, crossings = np.zeros(levels.shape), 0
        for m in np.unique(month[rows]):
            before, after = (latent[rows[month[rows] == m] + lag] for lag in (0, 1))
            high = (after > levels[m]) & np.isfinite(before)
            steps[m] = high.sum(axis=0)
            crossings += int((high & (before <= levels[m])).sum())
        return cls(levels, steps, crossings)

    def expected(self, field: WindField, law: HybridLaw, hours: float) -> float:
        """The upcrossings that `field` has for so many steps, from a sample of site-months."""
        total = self.steps.cumsum()
        cells = np.searchsorted(total, (np.arange(_CELLS) + 0.5) / _CELLS * total[-1])
        cells, repeats = np.unique(cells, return_counts=True)
        month, site = np.unravel_index(cells, self.steps.shape)
        level = self.levels[month, site]
        correlation = field.gaussian_correlation(month, site, np.array([hours, 0, 0]))
        step = hours / kernel.extents(field.anomaly_kernels[month, site])[:, 0]
        kinds = map(Anomalies, field.count[month, site], field.theta[month, site])
        chance = list(map(upcrossing_chance, kinds, level, correlation, step))
        above = law.exceedance(level, site, MID_MONTH[month])
        return float(total[-1] * np.average(chance / above, weights=repeats))


def _best_pace(field: WindField, stormy: _Excursions, law: HybridLaw, hours: float) -> float:
    expected = [stormy.expected(_paced(field, f, hours), law, hours) for f in _GAUSSIAN_FACTORS]
    return _most_likely(_GAUSSIAN_FACTORS, expected, stormy.crossings)


def _most_likely(factors: Array, expected: list[float], observed: int) -> float:
    """The factor under which the count is likeliest, with a standard normal prior on its log."""
    trial = np.linspace(*np.log(factors[[0, -1]]), 401)
    log_mean = np.interp(trial, np.log(factors), np.log(expected))
    return float(np.exp(trial[np.argmax(observed * log_mean - np.exp(log_mean) - trial**2 / 2)]))


def _paced(field: WindField, factor: float, hours: float) -> WindField:
    """No τ is made shorter than a step, which would only add to the cost of simulating it."""
    kernels = field.kernels.copy()
    for scale in kernels[len(kernels) // 2 :]:
        shortest = kernel.extents(scale)[..., 0].min()
        scale[:] = kernel.slowed(scale, max(factor, min(hours / shortest, 1)))
    return field.model_copy(update={"kernels": kernels})


def _stretched(field: WindField, factor: float) -> WindField:
    return field.model_copy(
        update={"anomaly_kernels": kernel.slowed(field.anomaly_kernels, factor)}
    )
