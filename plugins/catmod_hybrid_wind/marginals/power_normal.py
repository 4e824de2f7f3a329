"""Marginal `power-normal`: the transformed Gaussian distribution of Rychlik (2015)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from catmod import (
    Array,
    CatmodError,
    Hazard,
    Margins,
    Observations,
    Probabilities,
    Season,
    Sites,
    Tags,
    warn,
)
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.neighbours import nearest
from catmod_hybrid_wind.interpolation import ANYWHERE, Interpolation
from catmod_hybrid_wind.marginals.transformed import TransformedMargins, interpolate_transform
from catmod_hybrid_wind.marginals.upper_tail import FittedWind, WindMarginal
from catmod_hybrid_wind.moments import check_speeds
from catmod_hybrid_wind.options import forbid, require
from catmod_hybrid_wind.seasonal import SeasonalRegression, regressors, season_months, usable_months

_EXPONENTS = (0.05, 2.5)
_YEAR = "climate_year"
_TREND_COVERAGE, _TREND_YEARS = 0.7, 10
_FARTHEST_YEARS = 50
_DAYS_BEYOND_TOP_LEVEL = 5
_BLOCK_VALUES = 2_000_000
_GOLDEN = (np.sqrt(5) - 1) / 2

Coefficients = float | tuple[float, float, float] | None


class FittedPowerNormal(FittedWind):
    """Arrays have one row for each of `sites` or, if that is None, one for everywhere.

    `mean` and `log_variance` of W^a hold the coefficients of 1, cos 2πt, sin 2πt and the years
    since `year`, which is the date whose climate is simulated.
    """

    exponent: Array
    mean: Array
    log_variance: Array
    year: float

    def body(self, sites: Sites, season: Season) -> "_PowerNormalMargins":
        return _PowerNormalMargins(self, sites, season)

    def at(self, sites: Sites, season: Season) -> Margins:
        margins = super().at(sites, season)
        return _TrendingMargins(self, margins) if self.conditions() else margins

    def conditions(self) -> dict[str, float]:
        """The date whose climate is simulated, if there is a trend."""
        return {_YEAR: self.year} if self.mean[:, 3].any() else {}

    def in_year(self, year: float) -> "FittedPowerNormal":
        """The same fit, carried along its trend to the climate of another date."""
        shift = np.eye(4) + (year - self.year) * np.eye(4, k=-3)
        moved = {"mean": self.mean @ shift, "log_variance": self.log_variance @ shift}
        return self.model_copy(update={**moved, "year": year})

    def probabilities(self, observations: Observations) -> Probabilities:
        margins = self.at(observations.sites, observations.hazard.season)
        site, day = np.arange(len(observations.sites)), observations.day[:, None]
        exceedance, rate = (
            margins.exceedance(self.detrended(wind, observations), site, day)[None]
            for wind in (observations.values[0], margins.threshold)
        )
        return Probabilities(observations, exceedance, rate, whole=True)

    def detrended(self, wind: Array, observations: Observations) -> Array:
        """Winds at the observations' times and sites, carried to the climate of `year`."""
        if not self.mean[:, 3].any():
            return wind
        body = self.body(observations.sites, observations.hazard.season)
        years = (_decimal_year(observations) - self.year)[:, None]
        mean = regressors(observations.day) @ body.mean.T
        departure = wind**body.exponent - mean - years * body.mean[:, 3]
        departure *= np.exp(-years * body.log_variance[:, 3] / 2)
        return np.maximum(mean + departure, 0) ** (1 / body.exponent)

    def summary(self) -> dict[str, float | int | str]:
        figures: dict[str, float | int | str] = {
            "exponent, median": float(np.median(self.exponent)),
            "exponent, least": float(self.exponent.min()),
            "exponent, largest": float(self.exponent.max()),
        }
        if self.mean[:, 3].any():
            figures["climate of the year"] = round(self.year, 1)
        return figures | super().summary()


class _TrendingMargins(Margins):
    """The margins of one date, which can give those of another."""

    def __init__(self, fitted: FittedPowerNormal, own: Margins) -> None:
        super().__init__(own.sites, own.season, own.quantile)
        self._fitted, self._own, self.seasonal = fitted, own, own.seasonal

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._own.exceedance(value, site, day, variable)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._own.level(probability, site, day, variable)

    def parameters(self) -> dict[str, Array]:
        return self._own.parameters()

    def under(self, conditions: Mapping[str, float]) -> Margins:
        year = conditions.get(_YEAR, self._fitted.year)
        if year == self._fitted.year:
            return self
        margins = self._fitted.in_year(year).at(self.sites, self.season)
        margins.threshold = self.threshold
        return margins


class _PowerNormalMargins(TransformedMargins):
    def __init__(self, fitted: FittedPowerNormal, sites: Sites, season: Season) -> None:
        super().__init__(sites, season, fitted.quantile, StandardNormal())
        weights = Interpolation(fitted.sites, sites)
        self._typical = regressors(season.days).mean(axis=0)
        mean, log_variance = fitted.mean @ self._typical, fitted.log_variance @ self._typical
        self.exponent, centre, sigma = interpolate_transform(
            weights, fitted.exponent, mean, np.exp(log_variance / 2)
        )
        # Departures from the season's average carry over in units that do not depend on a.
        constant = np.eye(4)[0]
        swing = (fitted.mean - np.outer(mean, constant)) / (fitted.exponent * mean)[:, None]
        self.mean = centre[:, None] * (constant + self.exponent[:, None] * weights(swing))
        self.log_variance = weights(fitted.log_variance - np.outer(log_variance, constant))
        self.log_variance[:, 0] += 2 * np.log(sigma)
        self.seasonal = bool(fitted.mean[:, 1:3].any() or fitted.log_variance[:, 1:3].any())

    def transform(self, site: Array, day: Array) -> tuple[Array, Array, Array]:
        angle = 2 * np.pi / 365 * day
        cos, sin = np.cos(angle), np.sin(angle)
        mean, log_variance = (
            table[site, 0] + table[site, 1] * cos + table[site, 2] * sin
            for table in (self.mean, self.log_variance)
        )
        return self.exponent[site], mean, np.exp(log_variance / 2)

    def parameters(self) -> dict[str, Array]:
        median = (self.mean @ self._typical) ** (1 / self.exponent)
        return {"exponent": self.exponent, "median": median}


class PowerNormal(WindMarginal):
    """A power of the wind is Gaussian, with a seasonal mean and variance.

    W^a has a mean and a log variance that are each an annual harmonic plus a trend (Rychlik
    2015). A fit holds the tail to the record's storm peaks. It suits open seas without tropical
    storms.
    """

    name = "power-normal"
    fitted = FittedPowerNormal

    exponent: float | None = Field(default=None, ge=_EXPONENTS[0], le=3)
    """The power a. Without it, a is fitted at each site."""
    mean: Coefficients = None
    """Without observations: the mean of W^a, or its coefficients of 1, cos 2πt and sin 2πt."""
    log_variance: Coefficients = None
    """Without observations: the log variance of W^a, or its three coefficients."""
    trend: bool = True
    """Fit linear trends, at sites with ten years of data that cover most of the record."""
    year: float | None = None
    """The year whose climate is simulated. Without it, the middle of the record."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(conditions=fitted.conditions() if fitted else {})

    def fit(self, observations: Observations) -> FittedPowerNormal:
        forbid(self, "marginal", "mean", "log_variance")
        check_speeds(observations)
        self._check_limit(float(np.nanmax(observations.values)), "the highest wind observed")
        season = observations.hazard.season
        whole = usable_months(observations)[season_months(season)].all(axis=0)
        if not whole.any():
            raise CatmodError(
                "no site has enough data in every month of the season. Add data, or narrow "
                "[observations] `months`."
            )
        used = observations if whole.all() else observations.at_sites(whole)
        time = _decimal_year(used)
        middle = float(time[np.isfinite(used.values[0]).any(axis=1)].mean())
        trend = self._trending(used, time, middle)
        year = middle if self.year is None else self.year + 0.5
        regression = SeasonalRegression(used, time - year)
        blocks = np.array_split(np.arange(trend.size), used.values.size // _BLOCK_VALUES + 1)
        fits = [self._fit_sites(used, regression, block, trend) for block in blocks if block.size]
        exponent, mean, log_variance = (np.concatenate(part) for part in zip(*fits, strict=True))
        _check_mean(mean, season)
        sites = observations.sites
        source = nearest(used.sites, sites.lon, sites.lat)[0]
        source[whole] = np.arange(whole.sum())
        body = FittedPowerNormal(
            sites=sites,
            exponent=exponent[source],
            mean=mean[source],
            log_variance=log_variance[source],
            year=year,
            quantile=self.quantile,
        )
        if self.year is not None:  # otherwise the peaks stand for the middle of the record already
            values = body.detrended(observations.values, observations)
            observations = replace(observations, values=values)
        fitted = self._completed(body, observations.hazard, observations)
        at_limit = np.isclose(exponent[:, None], _EXPONENTS, rtol=0, atol=0.01).any(axis=1)
        if self.exponent is None and at_limit.any() and not fitted.tail:
            warn(
                f"At {at_limit.sum():,} site(s), such as {used.sites.name[at_limit][0]}, no power "
                f"from {_EXPONENTS[0]} to {_EXPONENTS[1]} makes the wind Gaussian, so the tail "
                "may be wrong there. Compare marginal 'hybrid' or 'gpd'."
            )
        return fitted

    def given(self, hazard: Hazard) -> FittedPowerNormal:
        require(self, "marginal", "exponent", "mean", "log_variance")
        mean, log_variance = np.zeros((2, 1, 4))
        for table, stated in ((mean, self.mean), (log_variance, self.log_variance)):
            table[0, : np.size(np.asarray(stated))] = stated
        _check_mean(mean, hazard.season)
        body = FittedPowerNormal(
            sites=None,
            exponent=np.array([self.exponent]),
            mean=mean,
            log_variance=log_variance,
            year=0.0,
            quantile=self.quantile,
        )
        median = body.body(ANYWHERE, hazard.season).parameters()["median"]
        self._check_limit(median.max(), "the median")
        return self._completed(body, hazard, None)

    def _trending(self, observations: Observations, time: Array, middle: float) -> Array:
        """The sites whose own record is long enough to carry a trend to the reference year."""
        present = np.isfinite(observations.values[0])
        first = np.where(present, time[:, None], np.inf).min(axis=0)
        span = np.where(present, time[:, None], -np.inf).max(axis=0) - first
        seasons = present.sum(axis=0) / observations.hazard.season.steps_per_year
        trend = (seasons >= _TREND_YEARS - 0.5) & (span >= _TREND_COVERAGE * np.ptp(time))
        trend &= self.trend
        if self.year is not None and not trend.any():
            raise CatmodError(
                f"[marginal] year: it needs a trend, and so `trend = true` and {_TREND_YEARS} "
                "years of data. Remove `year`."
            )
        if self.year is not None and abs(self.year - middle) > np.ptp(time) / 2 + _FARTHEST_YEARS:
            raise CatmodError(
                f"[marginal] year: {self.year:g} is over {_FARTHEST_YEARS} years outside the "
                "record, too far to carry a straight line. Choose a nearer year."
            )
        return trend

    def _fit_sites(
        self, observations: Observations, regression: SeasonalRegression, sites: Array, trend: Array
    ) -> tuple[Array, Array, Array]:
        wind = observations.values[0][:, sites].astype(float)
        size = np.isfinite(wind).sum(axis=0)
        # A calm is any wind too light to record. As 0 it would be an outlier under a low power.
        wind = np.maximum(wind, np.where(wind > 0, wind, np.inf).min(axis=0))

        def standardised(exponent: Array) -> tuple[Array, Array, Array]:
            residual = wind**exponent
            mean = regression.mean(residual, trend[sites])
            residual -= regression.design @ mean.T
            log_variance = regression.log_variance(residual, trend[sites])
            return mean, log_variance, residual * np.exp(regression.design @ log_variance.T / -2)

        if self.estimator == "paper":
            probability = np.linspace(0.99, 0.01, 99)[:, None]
        else:
            rarest = _DAYS_BEYOND_TOP_LEVEL * observations.hazard.season.steps_per_day / size
            probability = np.geomspace(0.5, np.minimum(rarest, 0.02), 40)
        rows = np.rint((1 - probability) * (size - 1)).astype(int)
        expected = StandardNormal().level(probability, sites, sites)

        def distance(exponent: Array) -> Array:
            score = np.take_along_axis(np.sort(standardised(exponent)[2], axis=0), rows, axis=0)
            if self.estimator == "paper":
                return ((ndtr(-score) - probability) ** 2).sum(axis=0)
            return ((score - expected) ** 2).sum(axis=0)

        fixed = self.exponent
        exponent = _minimise(distance, sites.size) if fixed is None else np.full(sites.size, fixed)
        return exponent, *standardised(exponent)[:2]


def _minimise(distance: Callable[[Array], Array], size: int) -> Array:
    """The exponent with the least distance at each site, by golden section."""
    near, far = (np.full(size, end) for end in _EXPONENTS)
    best = near + _GOLDEN * (far - near)
    least = distance(best)
    for _ in range(12):
        trial = far + _GOLDEN * (near - far)
        value = distance(trial)
        better = value < least
        near, far = np.where(better, near, far), np.where(better, best, trial)
        best, least = np.where(better, trial, best), np.minimum(value, least)
    return best


def _check_mean(mean: Array, season: Season) -> None:
    if (regressors(season.days[:: season.steps_per_day]) @ mean.T).min() <= 0:
        raise CatmodError(
            "[marginal]: the mean of the transformed wind is not positive all season, so the "
            "median wind would be a calm. Check `mean` or `year`, or use marginal 'hybrid'."
        )


def _decimal_year(observations: Observations) -> Array:
    return 1970 + observations.times.astype("datetime64[Y]").astype(int) + observations.day / 365
