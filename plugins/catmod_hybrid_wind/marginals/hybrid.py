"""Marginal `hybrid`: the transformed hybrid distribution of Rychlik and Mao (2019)."""

from functools import cached_property
from typing import Annotated

import numpy as np

from catmod import (
    Array,
    Hazard,
    Margins,
    Observations,
    Probabilities,
    Season,
    Sites,
)
from catmod_hybrid_wind.distribution import (
    HybridDistribution,
    HybridProbabilities,
    distinct_anomalies,
    month_index,
)
from catmod_hybrid_wind.interpolation import Interpolation
from catmod_hybrid_wind.marginals.transformed import TransformedMargins, interpolate_transform
from catmod_hybrid_wind.marginals.upper_tail import FittedWind, WindMarginal
from catmod_hybrid_wind.moments import fit_moments
from catmod_hybrid_wind.options import (
    AnomalyOptions,
    Numbers,
    by_month,
    forbid,
    monthly,
    require,
)
from catmod_hybrid_wind.seasonal import season_months


class FittedHybridMarginal(FittedWind):
    """Arrays have shape (month, site). m is `median ** exponent`. Only `months` are fitted."""

    months: tuple[int, ...]
    exponent: Array
    median: Array
    sigma: Array
    count: Array
    theta: Array
    smooth: bool = False
    """Whether a, m and σ run in straight lines from the middle of one month to the next's."""

    def body(self, sites: Sites, season: Season) -> Margins:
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
            **super().summary(),
        }


class _HybridMargins(TransformedMargins):
    def __init__(self, fitted: FittedHybridMarginal, sites: Sites, season: Season) -> None:
        weights = Interpolation(fitted.sites, sites)
        residual = HybridDistribution(fitted.count, fitted.theta, weights.nearest)
        super().__init__(sites, season, fitted.quantile, residual)
        self._fitted, self._nearest = fitted, weights.nearest
        stated = fitted.exponent, fitted.median**fitted.exponent, fitted.sigma
        self._parameters = interpolate_transform(weights, *(table.T for table in stated))
        self.seasonal = residual.seasonal or any(np.ptp(table, axis=0).any() for table in stated)

    def transform(self, site: Array, day: Array) -> tuple[Array, Array, Array]:
        if not self._fitted.smooth:
            place = site * 12 + month_index(day)
            exponent, mean, sigma = self._parameters
            return exponent.take(place), mean.take(place), sigma.take(place)
        earlier, part = np.divmod(day * (12 / 365) + 0.5, 1)
        place = site * 14 + earlier.astype(np.intp)
        exponent, log_median, spread = (
            (low := table.take(place)) + part * (table.take(place + 1) - low)
            for table in self._wrapped
        )
        mean = np.exp(exponent * log_median)
        return exponent, mean, spread * exponent * mean

    @cached_property
    def _wrapped(self) -> list[Array]:
        """a, the log median and the relative spread, with December before and January after."""
        exponent, mean, sigma = (table[:, np.arange(-1, 13) % 12] for table in self._parameters)
        tables = exponent, np.log(mean) / exponent, sigma / (exponent * mean)
        return [table.ravel() for table in tables]

    def parameters(self) -> dict[str, Array]:
        months = season_months(self.season)
        exponent, mean = (table[:, months] for table in self._parameters[:2])
        return {
            "exponent": exponent.mean(axis=1),
            "median": (mean ** (1 / exponent)).mean(axis=1),
            "largest kurtosis": self._fitted.kurtosis()[months].max(axis=0)[self._nearest],
        }


class HybridMarginal(AnomalyOptions, WindMarginal):
    """A power of the wind is Gaussian plus rare Laplace anomalies, varying through the year.

    W^a = m + σX, where X has mean 0, variance 1 and a kurtosis of 3 or more (Rychlik and Mao
    2019). A fit holds the tail to the record's storm peaks. It suits seas with tropical storms.
    """

    name = "hybrid"
    fitted = FittedHybridMarginal

    exponent: Annotated[Numbers, monthly(0.1, 3)] = None
    """The power a: one number or twelve. Without it, a is fitted."""
    median: Annotated[Numbers, monthly(1e-3, 1e3)] = None
    """Without observations: the median wind, m^(1/a). One number or twelve."""
    sigma: Annotated[Numbers, monthly(1e-4, 1e4)] = None
    """Without observations: the standard deviation of W^a. One number or twelve."""

    def fit(self, observations: Observations) -> FittedHybridMarginal:
        forbid(self, "marginal", "median", "sigma", "theta", "kurtosis")
        self._check_limit(float(np.nanmax(observations.values)), "the highest wind observed")
        exponent = None if self.exponent is None else by_month(self.exponent)
        moments = fit_moments(
            observations, self.estimator, self.smoothing_km, exponent, self.fixed_count()
        )
        hazard = observations.hazard
        body = FittedHybridMarginal(
            sites=observations.sites,
            months=hazard.season.months,
            quantile=self.quantile,
            smooth=self.estimator == "tail",
            **moments,
        )
        return self._completed(body, hazard, observations)

    def given(self, hazard: Hazard) -> FittedHybridMarginal:
        names = ("exponent", "median", "sigma")
        require(self, "marginal", *names)
        stated = {name: by_month(getattr(self, name)) for name in names}
        self._check_limit(stated["median"].max(), "the median")
        stated["count"], stated["theta"] = self.stated_anomalies("marginal")
        body = FittedHybridMarginal(
            sites=None, months=hazard.season.months, quantile=self.quantile, smooth=False, **stated
        )
        return self._completed(body, hazard, None)
