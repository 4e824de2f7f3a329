"""The distributions of wave height and period at given sites."""

import numpy as np
from scipy.special import ndtr

from catmod import Array, Margins, Season, Sites
from catmod.toolkit.distributions import month_of
from catmod_sea_state.period import ConditionalPeriod


def month_position(season: Season, smooth: bool) -> Array:
    """For each day of the year, its month of the season, from 0.

    If `smooth`, whole numbers fall in the middle of each month, and days between take fractions.
    Only a whole year runs on from its last month to its first, which is then number 12.
    """
    day, count = np.arange(365), len(season.months)
    month = (month_of(day) - season.months[0]) % 12
    if smooth:
        first = np.searchsorted(month_of(day), month_of(day))
        month = month + (day - first + 0.5) / np.bincount(month)[month] - 0.5
    return month % 12 if count == 12 else month.clip(0, count - 1)


class LogNormalMargins(Margins):
    """`log_mean` and `log_sd` have shape (variable, month of the season, site)."""

    def __init__(
        self,
        sites: Sites,
        season: Season,
        quantile: float,
        log_mean: Array,
        log_sd: Array,
        smooth: bool,
    ) -> None:
        super().__init__(sites, season, quantile)
        self._log_mean, self._log_sd = log_mean, log_sd
        months = log_mean.shape[1]
        self.seasonal = months > 1
        self._onward, month = np.modf(month_position(season, smooth))
        self._months = np.array([month, month + 1], np.intp) % months

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        mean, higher = (self._logarithms(score, site, day, variable) for score in (0.0, 1.0))
        with np.errstate(divide="ignore"):
            return ndtr((mean - np.log(np.maximum(value, 0), dtype=float)) / (higher - mean))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        from catmod_sea_state.lookups import normal_score

        return np.exp(self._logarithms(normal_score(probability), site, day, variable))

    def parameters(self) -> dict[str, Array]:
        medians, spreads = np.exp(self._log_mean.mean(axis=1)), self._log_sd.mean(axis=1)
        found = {"median": medians[0], "log_sd": spreads[0]}
        if len(medians) == 2:
            found |= {"second_median": medians[1], "second_log_sd": spreads[1]}
        return found

    def _logarithms(self, score: Array | float, site: Array, day: Array, variable: int) -> Array:
        from catmod_sea_state.lookups import by_row, logarithms

        tables = self._log_mean[variable], self._log_sd[variable], self._months, self._onward
        return by_row(logarithms, (np.asarray(score), site, day), *tables)


class SeaStateMargins(Margins):
    """Margins whose second variable, the period, is simulated given the first, the height.

    `exceedance` and `level` describe each variable by itself.
    """

    def __init__(self, separate: Margins, period: ConditionalPeriod) -> None:
        super().__init__(separate.sites, separate.season, separate.quantile)
        self._separate, self.period = separate, period
        self.seasonal = separate.seasonal or bool(period.cycle.any())

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._separate.exceedance(value, site, day, variable)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._separate.level(probability, site, day, variable)

    def joint_levels(self, probability: Array, site: Array, day: Array) -> Array:
        from catmod_sea_state.lookups import normal_score

        height, score = self.level(probability[0], site, day), normal_score(probability[1])
        return np.array([height, self.period.level(score, height, site, day)])

    def parameters(self) -> dict[str, Array]:
        return self._separate.parameters()
