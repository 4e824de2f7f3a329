"""What both marginals put on their distribution: a tail held to storm peaks, and a limit."""

from abc import abstractmethod
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field

from catmod import (
    Array,
    CatmodError,
    ClimateIndices,
    FittedMarginal,
    Hazard,
    Marginal,
    Margins,
    Observations,
    Response,
    Season,
    Sites,
    warn,
)
from catmod.toolkit.climate import fit_response
from catmod.toolkit.storm_peaks import StormPeakTail
from catmod_hybrid_wind.distribution import MID_MONTH
from catmod_hybrid_wind.interpolation import ANYWHERE
from catmod_hybrid_wind.options import SMOOTHING_KM, Estimator
from catmod_hybrid_wind.seasonal import season_months

RECORD_GUST = 113.0
"""The highest wind that an anemometer has measured, in m/s."""
_CATALOGUE_YEARS = 10_000


class FittedWind(FittedMarginal):
    """A body of transformed wind at `sites` or, if that is None, for everywhere."""

    sites: Sites | None
    quantile: float
    max_wind: float | None = None
    tail: StormPeakTail | None = None
    """None for stated parameters and the papers' estimators, whose tail is the body's own."""

    @abstractmethod
    def body(self, sites: Sites, season: Season) -> Margins:
        """The margins without the `tail` or the limit."""

    def at(self, sites: Sites, season: Season) -> Margins:
        margins = self.body(sites, season)
        if self.tail:
            margins = self.tail.above(margins)
        return margins if self.max_wind is None else _TruncatedMargins(margins, self.max_wind)

    def calibrated(self, dependence: Any) -> Self:
        if (tail := self.tail) is None:
            return self
        own = tail.calibrated(self.body(tail.sites, tail.season), dependence)
        return self if own is tail else self.model_copy(update={"tail": own})

    def summary(self) -> dict[str, float | int | str]:
        return self.tail.summary() if self.tail else {}


Wind = TypeVar("Wind", bound=FittedWind)


class WindMarginal(Marginal):
    """The options that both marginals share."""

    estimator: Estimator = "tail"
    """"tail" holds the tail to the record's storm peaks; "paper" is the paper's own fit."""
    smoothing_km: float = Field(default=SMOOTHING_KM, ge=0)
    """The radius over which fitted parameters are pooled; 0 fits each site alone."""
    max_wind: float | None = Field(default=None, gt=0)
    """A physical limit at which the distribution is cut off. The model itself has none."""
    quantile: float = Field(default=0.98, ge=0.5, lt=1)
    """The quantile over the season that is each site's threshold."""

    def respond(self, fitted: Any, observations: Observations, indices: ClimateIndices) -> Response:
        return fit_response(fitted._shared_probabilities(observations), indices, tail=False)

    def _check_limit(self, wind: float, meaning: str) -> None:
        if self.max_wind is not None and self.max_wind <= wind:
            raise CatmodError(f"[marginal] max_wind: it must be above {meaning}, {wind:g}.")

    def _completed(self, fitted: Wind, hazard: Hazard, observations: Observations | None) -> Wind:
        """The fitted or stated body, with its tail and its limit."""
        tail = None
        if observations and self.estimator == "tail":
            body = fitted.body(observations.sites, hazard.season)
            tail = StormPeakTail.fit(observations, body, self.smoothing_km)
        fitted = fitted.model_copy(update={"tail": tail, "max_wind": self.max_wind})
        if self.max_wind is None and hazard.units[0] == "m/s":
            _warn_of_impossible_winds(fitted, hazard.season)
        return fitted


def _warn_of_impossible_winds(fitted: FittedWind, season: Season) -> None:
    margins = fitted.at(fitted.sites or ANYWHERE, season)
    site, day = np.arange(len(margins.sites)), MID_MONTH[season_months(season), None]
    chance = margins.exceedance(np.array(RECORD_GUST), site, day).mean(axis=0).max()
    if chance * season.steps_per_year * _CATALOGUE_YEARS > 1:
        warn(
            f"The tail has no end: at one site it passes {RECORD_GUST:g} m/s, the highest gust "
            f"ever measured, on a step in every {1 / chance / season.steps_per_year:,.0f} years. "
            "Set `max_wind` in [marginal] to the highest wind that you think possible."
        )


class _TruncatedMargins(Margins):
    """Above `max_wind` the distribution is cut off, and the rest is scaled up to make one."""

    def __init__(self, uncut: Margins, max_wind: float) -> None:
        super().__init__(uncut.sites, uncut.season, uncut.quantile)
        self._uncut, self._max_wind, self.seasonal = uncut, np.array(max_wind), uncut.seasonal

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        cut = self._uncut.exceedance(self._max_wind, site, day)
        return np.maximum(self._uncut.exceedance(value, site, day) - cut, 0) / (1 - cut)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        cut = self._uncut.exceedance(self._max_wind, site, day)
        wind = self._uncut.level(cut + probability * (1 - cut), site, day)
        return np.minimum(wind, self._max_wind)

    def parameters(self) -> dict[str, Array]:
        return self._uncut.parameters()
