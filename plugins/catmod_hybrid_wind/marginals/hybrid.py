"""Marginal `hybrid`: the transformed hybrid distribution of Rychlik and Mao (2019)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from catmod import (
    Array,
    CatmodError,
    FittedMarginal,
    Hazard,
    Marginal,
    Margins,
    Observations,
    Probabilities,
    Season,
    Sites,
    warn,
)
from catmod_hybrid_wind.distribution import (
    MID_MONTH,
    HybridDistribution,
    distinct_anomalies,
    month_index,
)
from catmod_hybrid_wind.interpolation import ANYWHERE, Interpolation
from catmod_hybrid_wind.marginals.transformed import TransformedMargins, interpolate_transform
from catmod_hybrid_wind.moments import fit_moments
from catmod_hybrid_wind.options import (
    AnomalyOptions,
    Estimator,
    Numbers,
    by_month,
    forbid,
    monthly,
    require,
)
from catmod_hybrid_wind.seasonal import season_months

RECORD_GUST = 113.0
"""The highest wind that an anemometer has measured, in m/s."""
_CATALOGUE_YEARS = 10_000


@dataclass(frozen=True, eq=False)
class HybridProbabilities(Probabilities):
    """Probabilities with the N and ϑ behind them, so that a dependence can use the same."""

    count: Array
    theta: Array


class FittedHybridMarginal(FittedMarginal):
    """Arrays have shape (month, site), for `sites` or, if that is None, for everywhere.

    m is `median ** exponent`. Only the rows of `months` are fitted.
    """

    sites: Sites | None
    months: tuple[int, ...]
    exponent: Array
    median: Array
    sigma: Array
    count: Array
    theta: Array
    quantile: float
    max_wind: float | None

    def at(self, sites: Sites, season: Season) -> Margins:
        return _HybridMargins(self, sites, season)

    def probabilities(self, observations: Observations) -> Probabilities:
        nearest = Interpolation(self.sites, observations.sites).nearest
        return HybridProbabilities(
            **vars(super().probabilities(observations)),
            count=self.count[:, nearest],
            theta=self.theta[:, nearest],
        )

    def kurtosis(self) -> Array:
        """The kurtosis of the transformed wind, with shape (month, site)."""
        kinds, index = distinct_anomalies(self.count, self.theta)
        return np.array([kind.kurtosis for kind in kinds])[index]

    def summary(self) -> dict[str, float | int | str]:
        rows = np.array(self.months) - 1
        kurtosis, count = self.kurtosis()[rows], self.count[rows]
        stormy = kurtosis > 3
        return {
            "exponent, median": float(np.median(self.exponent[rows])),
            "median wind": float(np.median(self.median[rows])),
            "kurtosis, mean": float(kurtosis.mean()),
            "kurtosis, largest": float(kurtosis.max()),
            "share of site-months with anomalies": float(stormy.mean()),
            "anomalies there, median": float(np.median(count[stormy])) if stormy.any() else 0.0,
        }


class _HybridMargins(TransformedMargins):
    def __init__(self, fitted: FittedHybridMarginal, sites: Sites, season: Season) -> None:
        weights = Interpolation(fitted.sites, sites)
        residual = HybridDistribution(fitted.count, fitted.theta, weights.nearest)
        super().__init__(sites, season, fitted.quantile, residual, fitted.max_wind)
        self._fitted, self._nearest = fitted, weights.nearest
        stated = fitted.exponent, fitted.median**fitted.exponent, fitted.sigma
        self._parameters = interpolate_transform(weights, *(table.T for table in stated))
        self.seasonal = residual.seasonal or any(np.ptp(table, axis=0).any() for table in stated)

    def transform(self, site: Array, day: Array) -> tuple[Array, Array, Array]:
        place = site * 12 + month_index(day)
        exponent, mean, sigma = self._parameters
        return exponent.take(place), mean.take(place), sigma.take(place)

    def parameters(self) -> dict[str, Array]:
        months = season_months(self.season)
        exponent, mean = (table[:, months] for table in self._parameters[:2])
        return {
            "exponent": exponent.mean(axis=1),
            "median": (mean ** (1 / exponent)).mean(axis=1),
            "largest kurtosis": self._fitted.kurtosis()[months].max(axis=0)[self._nearest],
        }


class HybridMarginal(AnomalyOptions, Marginal):
    """A power of the wind is Gaussian plus rare Laplace anomalies, month by month.

    W^a = m + σX, where X has mean 0, variance 1 and a kurtosis of 3 or more (Rychlik and Mao
    2019). It suits seas with tropical storms.
    """

    name = "hybrid"
    fitted = FittedHybridMarginal

    exponent: Annotated[Numbers, monthly(0.1, 3)] = None
    """The power a: one number or twelve. Without it, a is fitted."""
    median: Annotated[Numbers, monthly(1e-3, 1e3)] = None
    """Without observations: the median wind, m^(1/a). One number or twelve."""
    sigma: Annotated[Numbers, monthly(1e-4, 1e4)] = None
    """Without observations: the standard deviation of W^a. One number or twelve."""
    estimator: Estimator = "tail"
    """"tail" takes moments of the winds above the median; "paper" takes those of all winds."""
    max_wind: float | None = Field(default=None, gt=0)
    """A physical limit at which the distribution is cut off. The model itself has none."""
    quantile: float = Field(default=0.98, ge=0.5, lt=1)
    """The quantile over the season that is each site's threshold."""

    def fit(self, observations: Observations) -> FittedHybridMarginal:
        forbid(self, "marginal", "median", "sigma", "theta", "kurtosis")
        self._check_limit(float(np.nanmax(observations.values)), "the highest wind observed")
        exponent = None if self.exponent is None else by_month(self.exponent)
        moments = fit_moments(
            observations, self.estimator, self.smoothing_km, exponent, self.fixed_count()
        )
        return self._stored(observations.sites, observations.hazard, **moments)

    def given(self, hazard: Hazard) -> FittedHybridMarginal:
        names = ("exponent", "median", "sigma")
        require(self, "marginal", *names)
        stated = {name: by_month(getattr(self, name)) for name in names}
        self._check_limit(stated["median"].max(), "the median")
        count, theta = self.stated_anomalies("marginal")
        return self._stored(None, hazard, count=count, theta=theta, **stated)

    def _check_limit(self, wind: float, meaning: str) -> None:
        if self.max_wind is not None and self.max_wind <= wind:
            raise CatmodError(f"[marginal] max_wind: it must be above {meaning}, {wind:g}.")

    def _stored(self, sites: Sites | None, hazard: Hazard, **tables: Array) -> FittedHybridMarginal:
        fitted = FittedHybridMarginal(
            sites=sites,
            months=hazard.season.months,
            quantile=self.quantile,
            max_wind=self.max_wind,
            **tables,
        )
        if self.max_wind is None and hazard.units[0] == "m/s":
            _warn_of_impossible_winds(fitted, hazard.season)
        return fitted


def _warn_of_impossible_winds(fitted: FittedHybridMarginal, season: Season) -> None:
    margins = fitted.at(fitted.sites or ANYWHERE, season)
    site, day = np.arange(len(margins.sites)), MID_MONTH[season_months(season), None]
    chance = margins.exceedance(np.array(RECORD_GUST), site, day).mean(axis=0).max()
    if chance * season.steps_per_year * _CATALOGUE_YEARS > 1:
        warn(
            f"The hybrid tail has no end: at one site it passes {RECORD_GUST:g} m/s, the highest "
            f"gust ever measured, on a step in every {1 / chance / season.steps_per_year:,.0f} "
            "years. Set `max_wind` in [marginal] to the highest wind that you think possible."
        )
