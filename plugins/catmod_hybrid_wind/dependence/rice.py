"""The chances of exceeding and of upcrossing a wind speed, under any marginal."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from catmod import Array, CatmodError, Margins, Sites
from catmod.toolkit.storm_peaks import gaussian_upcrossing_chance
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.anomalies import Anomalies, log_survival
from catmod_hybrid_wind.crossings import upcrossing_chance
from catmod_hybrid_wind.distribution import MID_MONTH, HybridDistribution, month_index
from catmod_hybrid_wind.seasonal import season_months

_RAREST = np.log(1e-13)
_FINE, _ROUGH = (0.01, 16384), (0.15, 4096)
"""The rounding of logarithms, by which similar sites and months share a table, and its draws."""


class Field(Protocol):
    """What crossings depend on, of a `WindField`."""

    @property
    def count(self) -> Array: ...

    @property
    def theta(self) -> Array: ...

    @property
    def anomaly_kernels(self) -> Array: ...

    def source(self, sites: Sites) -> Array: ...

    def gaussian_correlation(self, month: Array, source: Array, separation: Array) -> Array: ...


class Rice:
    """A wind level is carried to the latent scale, where the field's crossings are known.

    `rough` is far quicker at many sites, and good to about 10%.
    """

    def __init__(self, margins: Margins, field: Field, rough: bool = False) -> None:
        self._rounding, self._samples = _ROUGH if rough else _FINE
        self.margins, self._field = margins, field
        self._source = field.source(margins.sites)
        self._distribution = HybridDistribution(field.count, field.theta, self._source)

    def exceedance(self, levels: Array, site: Array, day: Array) -> Array:
        """With shape (moment, level), for one `site` and `day` a moment."""
        if not self.margins.whole and levels.min() < (top := self.margins.threshold[site].max()):
            raise CatmodError(
                f"The marginal knows only winds above its threshold, {top:.2f}. Ask for higher "
                "levels, or fit a marginal of the whole distribution."
            )
        chance = self.margins.exceedance(levels[None, :], site[:, None], day[:, None])
        return np.broadcast_to(chance, (site.size, levels.size))

    def upcrossing(self, exceedance: Array, site: Array, day: Array, separation: Array) -> Array:
        """The chance of rising through each level over a step of (hours, km east, km north)."""
        month, source = month_index(day), self._source[site]
        field, separation = self._field, np.broadcast_to(separation, (site.size, 3))
        correlation = field.gaussian_correlation(month, source, separation)
        step = np.sqrt(kernel.squared_distance(field.anomaly_kernels[month, source], separation))
        rarer = np.minimum(exceedance, 1 - exceedance).clip(min=1e-300)  # the field is symmetric
        level = self._distribution.level(rarer, site[:, None], day[:, None])
        chance = gaussian_upcrossing_chance(level, correlation[:, None])
        count, theta = field.count[month, source], field.theta[month, source]
        for i in np.flatnonzero(count * theta):
            rungs = np.rint(np.log([1 - correlation[i], step[i]]) / self._rounding)
            rounded = np.exp(rungs * self._rounding)
            knots, ratio = _per_exceedance(Anomalies(count[i], theta[i]), self._samples, *rounded)
            chance[i] = rarer[i] * np.interp(level[i], knots, ratio)
        return chance

    def excursion_steps(self, levels: Array) -> Array:
        """The mean steps that wind stays above `levels` (site, level), over the whole season."""
        season, site = self.margins.season, np.arange(len(levels))
        one_step = np.array([season.step_hours, 0.0, 0.0])
        above, crossings = np.zeros((2, *levels.shape))
        for month in season_months(season):
            day = np.full(site.size, MID_MONTH[month])
            chance = self.margins.exceedance(levels, site[:, None], day[:, None]).clip(min=1e-30)
            above += chance
            crossings += self.upcrossing(chance, site, day, one_step)
        return above / crossings


@lru_cache(maxsize=4096)
def _per_exceedance(
    anomalies: Anomalies, samples: int, decorrelation: float, step: float
) -> tuple[Array, Array]:
    """Upcrossings over exceedances, which varies slowly enough with the level to interpolate."""
    levels = np.sinh(np.linspace(0, 7, 71))
    log = log_survival(anomalies, levels)
    levels, log = levels[log > _RAREST], log[log > _RAREST]
    chance = upcrossing_chance(anomalies, levels, 1 - decorrelation, step, samples)
    return levels, np.minimum(chance / np.exp(log), 1)
