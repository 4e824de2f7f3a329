"""Marginal `log-normal`: the logarithm is normal, with its own mean and spread at each site."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.special import ndtr

from catmod import (
    Array,
    CatmodError,
    ClimateIndices,
    FittedMarginal,
    Hazard,
    Marginal,
    Margins,
    Observations,
    Probabilities,
    Response,
    Season,
    Sites,
    Tags,
    warn,
)
from catmod.toolkit.climate import fit_response
from catmod.toolkit.distributions import month_of
from catmod.toolkit.neighbours import bilinear_weights, nearest
from catmod.toolkit.storm_peaks import StormPeakTail
from catmod_sea_state.coverage import covered, spacing_km
from catmod_sea_state.margins import LogNormalMargins, SeaStateMargins
from catmod_sea_state.period import METRES, ConditionalPeriod
from catmod_sea_state.residual import GivenHeight
from catmod_sea_state.time_series import correlation, independent_count

_Positive = Annotated[float, Field(gt=0)]
_FEWEST_VALUES = 10
_FEW_INDEPENDENT = 30
_TAIL = 0.02


class FittedLogNormal(FittedMarginal):
    """Moments of the logarithm with shape (variable, month, site).

    The months are the season's, or one for all, and the moments run on between their middles if
    `smooth`. Without `sites`, one site stands for all. `tail` takes over from the first variable's
    highest values, and `period` gives the second variable given the first.
    """

    log_mean: Array
    log_sd: Array
    quantile: float
    sites: Sites | None = None
    smooth: bool = False
    tail: StormPeakTail | None = None
    period: ConditionalPeriod | None = None

    def at(self, sites: Sites, season: Season) -> Margins:
        body = self._body(sites, season)
        margins = body if self.tail is None else self.tail.above(body)
        if self.period is None:
            return margins
        return SeaStateMargins(margins, self.period.interpolated(self._weights(sites)))

    def calibrated(self, dependence: Any) -> Self:
        if (tail := self.tail) is None:
            return self
        own = tail.calibrated(self._body(tail.sites, tail.season), dependence)
        return self if own is tail else self.model_copy(update={"tail": own})

    def _body(self, sites: Sites, season: Season) -> Margins:
        weights = self._weights(sites)
        mean, sd = (
            np.ascontiguousarray([each @ weights.T for each in moment])
            for moment in (self.log_mean, self.log_sd)
        )
        return LogNormalMargins(sites, season, self.quantile, mean, sd, self.smooth)

    def _weights(self, sites: Sites) -> sparse.csr_array:
        """What carries the fit to `sites`, with shape (site, fitted site)."""
        if self.sites is None:
            return sparse.csr_array(np.ones((len(sites), 1)))
        if ((index := sites.index_in(self.sites)) >= 0).all():
            return sparse.eye_array(len(self.sites), format="csr")[index]
        _check_covered(self.sites, sites)
        return bilinear_weights(self.sites, sites.lon, sites.lat)

    def probabilities(self, observations: Observations) -> Probabilities:
        """With `period`, the second variable's are those given the first, and so need both."""
        observations = _positive(observations)
        data = super().probabilities(observations)
        if self.period is None:
            return data
        tie = correlation(*data.normal_scores())
        sites, (height, period) = observations.sites, observations.values.astype(float)
        given = self.period.interpolated(self._weights(sites))
        score = given.score(period, height, np.arange(len(sites)), observations.day[:, None])
        data.exceedance[1] = ndtr(-score)
        return GivenHeight(observations, data.exceedance, data.rate, data.whole, tie)

    def summary(self) -> dict[str, float | int | str]:
        figures: dict[str, float | int | str] = {}
        for label, mean, sd in zip(("", "second "), self.log_mean, self.log_sd, strict=False):
            figures[f"{label}median"] = float(np.exp(mean.mean()))
            figures[f"{label}log_sd"] = float(sd.mean())
        if self.period is not None:
            figures["steepness limit"] = self.period.limit
        return figures | (self.tail.summary() if self.tail else {})


class LogNormal(Marginal):
    """Log-normal at each site through the year, for one variable or for wave height and period.

    The mean and standard deviation of the logarithm are the sample's (Ochi's model). By default
    the height's tail is fitted to storm peaks, and the period follows the height, with a limit on
    steepness.
    """

    name = "log-normal"
    fitted = FittedLogNormal

    tail: Literal["storm-peaks", "log-normal"] = "storm-peaks"
    """With "log-normal", it is the model of Hildeman, Bolin and Rychlik: each variable log-normal
    in each month, with no fitted tail and no limit on steepness, as with stated parameters."""
    by_month: bool = True
    """Standardise each month by itself. If false, the season as a whole."""
    quantile: float = Field(default=0.98, gt=0, lt=1)
    """The quantile of the first variable, over the season, that is each site's threshold."""
    max_zero_share: float = Field(default=0.05, ge=0, le=1)
    """Zeros have no logarithm, and count as gaps. Refuse a site with a larger share of them."""
    median: _Positive | tuple[_Positive, _Positive] | None = None
    """Without observations: the median everywhere, or a pair for two variables."""
    log_sd: _Positive | tuple[_Positive, _Positive] | None = None
    """Without observations: the standard deviation of the logarithm, or a pair."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(variable_counts=(1, 2))

    def given(self, hazard: Hazard) -> FittedLogNormal:
        _check_order(hazard)
        count = len(hazard.variables)
        if self.median is None or self.log_sd is None:
            raise CatmodError(
                "[marginal]: without [observations], `log-normal` needs `median` and `log_sd`."
            )
        if np.size(self.median) != count or np.size(self.log_sd) != count:
            wanted = "one number" if count == 1 else "a pair, such as [2.5, 8.0],"
            raise CatmodError(f"[marginal]: give {wanted} for each of `median` and `log_sd`.")
        log_mean, log_sd = np.reshape([np.log(self.median), self.log_sd], (2, count, 1, 1))
        return FittedLogNormal(log_mean=log_mean, log_sd=log_sd, quantile=self.quantile)

    def respond(self, fitted: Any, observations: Observations, indices: ClimateIndices) -> Response:
        return fit_response(fitted._shared_probabilities(observations), indices, tail=False)

    def fit(self, observations: Observations) -> FittedLogNormal:
        if self.median is not None or self.log_sd is not None:
            raise CatmodError(
                "[marginal]: `median` and `log_sd` are fitted to the observations. Remove them."
            )
        _check_order(observations.hazard)
        moments = [
            self._moments(observations, name, self._logarithms(observations, name, values))
            for name, values in zip(observations.hazard.variables, observations.values, strict=True)
        ]
        log_mean, log_sd = np.swapaxes(moments, 0, 1)
        fitted = FittedLogNormal(
            log_mean=log_mean, log_sd=log_sd, quantile=self.quantile, sites=observations.sites
        )
        if self.tail == "storm-peaks":
            fitted = _with_storms(fitted, _positive(observations))
        if fitted.tail is None:
            _check_tail(fitted.probabilities(observations))
        return fitted

    def refit(self, fitted: FittedLogNormal, observations: Observations) -> FittedLogNormal:
        kept = {} if fitted.smooth else {"tail": "log-normal"}
        return self.model_copy(update=kept).fit(observations)

    def _logarithms(self, observations: Observations, name: str, values: Array) -> Array:
        sites = observations.sites
        if (values < 0).any():
            row, site = np.argwhere(values < 0)[0]
            raise CatmodError(
                f"[marginal]: '{name}' is {values[row, site]:g} at {_place(sites, site)} on "
                f"{observations.times[row]}, and a log-normal value cannot be negative. If that "
                f"marks a gap, add `missing = [{values[row, site]:g}]` to [observations]."
            )
        zeros = (values == 0).sum(axis=0)
        share = zeros / np.maximum(np.isfinite(values).sum(axis=0), 1)
        if share.max() > self.max_zero_share:
            raise CatmodError(
                f"[marginal]: {share.max():.0%} of '{name}' at {_place(sites, share.argmax())} is "
                "zero, which a log-normal value never is. If zeros mark ice or gaps, add "
                "`missing = [0]` to [observations]. If they are real, use another marginal, or "
                "raise `max_zero_share` to model the other values alone."
            )
        if zeros.any():
            warn(
                f"{zeros.sum():,} zero(s) of '{name}', at most {share.max():.1%} of a site's "
                "values, have no logarithm and are treated as gaps."
            )
        return np.log(np.where(values > 0, values, np.nan), dtype=float)

    def _moments(self, observations: Observations, name: str, logs: Array) -> Array:
        """The mean and standard deviation, with shape (2, month, site)."""
        months, month = observations.hazard.season.months, month_of(observations.day)
        seen = np.unique(month[np.isfinite(logs).any(axis=1)])
        if absent := [each for each in months if each not in seen]:
            raise CatmodError(
                f"[marginal]: '{name}' has no observation in month(s) {absent} of the season. Set "
                f"`months` in [observations] to a run of those that have: {seen.tolist()}."
            )
        groups = [logs[month == each] for each in months] if self.by_month else [logs]
        moments = np.stack([_sample_moments(group) for group in groups], axis=1)
        _fill(moments, _sample_moments(logs), observations.sites, name)
        independent = np.median([independent_count(g - _sample_moments(g)[0]) for g in groups])
        if independent < _FEW_INDEPENDENT:
            advice = " or set `by_month = false`" if len(groups) > 1 else ""
            warn(
                f"Each log-normal fit of '{name}' rests on about {independent:.0f} independent "
                f"values, so its spread is uncertain by {100 / np.sqrt(2 * independent):.0f}% and "
                f"its far tail by much more. Give a longer record{advice}."
            )
        return moments


def _positive(observations: Observations) -> Observations:
    return replace(
        observations, values=np.where(observations.values > 0, observations.values, np.nan)
    )


def _with_storms(fitted: FittedLogNormal, observations: Observations) -> FittedLogNormal:
    """The monthly fit made smooth, with a tail of storm peaks and the period given the height."""
    sites, hazard = observations.sites, observations.hazard
    fitted = fitted.model_copy(update={"smooth": True})
    tail = StormPeakTail.fit(observations, fitted.at(sites, hazard.season))
    period = None
    if hazard.units[1:] == ("s",) and hazard.units[0] in METRES:
        period, known = ConditionalPeriod.fit(observations)
        donor = nearest(sites.take(known), sites.lon, sites.lat)[0]
        donor[known] = np.arange(known.size)
        period = period.interpolated(sparse.eye_array(known.size, format="csr")[donor])
    return fitted.model_copy(update={"tail": tail, "period": period})


def _sample_moments(logs: Array) -> Array:
    """The mean and standard deviation at each site; NaN where values are too few or all alike."""
    count = np.isfinite(logs).sum(axis=0)
    mean = np.nansum(logs, axis=0) / np.maximum(count, 1)
    sd = np.sqrt(np.nansum((logs - mean) ** 2, axis=0) / np.maximum(count - 1, 1))
    return np.where((count >= _FEWEST_VALUES) & (sd > 1e-6), [mean, sd], np.nan)


def _fill(moments: Array, pooled: Array, sites: Sites, name: str) -> None:
    """Give a site that lacks a month's fit that of the nearest site with one.

    Where no site has one, each takes its fit to the whole season.
    """
    lacking = np.isnan(moments[0])
    if np.isnan(pooled[0]).all():
        raise CatmodError(
            f"[marginal]: no site has {_FEWEST_VALUES} values of '{name}' that differ. Give a "
            "longer record."
        )
    for month in np.flatnonzero(lacking.any(axis=1)):
        source = pooled if lacking[month].all() else moments[:, month]
        known = np.flatnonzero(np.isfinite(source[0]))
        donor = known[nearest(sites.take(known), sites.lon, sites.lat)[0]]
        moments[:, month, lacking[month]] = source[:, donor[lacking[month]]]
    if lacking.any():
        affected = np.flatnonzero(lacking.any(axis=0))
        warn(
            f"{affected.size:,} site(s), such as {_place(sites, affected[0])}, have under "
            f"{_FEWEST_VALUES} differing values of '{name}' in some month, as under ice. There "
            "they take the nearest fitted site's distribution, or the whole season's if no site "
            "has one, and are simulated as open water."
        )


def _check_tail(data: Probabilities) -> None:
    """Warn where the share of values in the fit's upper 2% is far from 2%, and not by chance."""
    for name, exceedance in zip(data.observations.hazard.variables, data.exceedance, strict=True):
        chances = exceedance[np.isfinite(exceedance)]
        ratio = np.mean(chances < _TAIL) / _TAIL
        error = (_TAIL * independent_count(exceedance - 0.5)) ** -0.5
        if not 0.5 < ratio < 2 and abs(ratio - 1) > 3 * error:
            warn(
                f"{ratio * _TAIL:.2%} of '{name}' is above the level that `log-normal` puts at "
                f"{_TAIL:.0%}, so its tail is far too {'heavy' if ratio < 1 else 'light'} for "
                "these data. Use `gpd` for the extremes."
            )


def _check_order(hazard: Hazard) -> None:
    if hazard.units in [("s", length) for length in METRES]:
        period, height = hazard.variables
        raise CatmodError(
            "[marginal]: thresholds and metrics refer to the first variable, which must be the "
            f'height. Write `variables = ["{height}", "{period}"]`.'
        )


def _check_covered(observed: Sites, sites: Sites) -> None:
    outside = np.flatnonzero(~covered(observed, sites.lon, sites.lat))
    if not outside.size:
        return
    subject = f"{outside.size:,} simulated site(s), such as {_place(sites, outside[0])},"
    if observed.grid is None:
        warn(
            f"{subject} are far from every station, and take the nearest stations' log-normal fit."
        )
        return
    reach_km = 1.5 * spacing_km(observed)
    far = outside[nearest(observed, sites.lon[outside], sites.lat[outside])[1] > reach_km]
    if far.size:
        raise CatmodError(
            f"[simulator]: {far.size:,} simulated site(s), such as {_place(sites, far[0])}, are on "
            "land or beyond the observed grid, where `log-normal` has no fit. Shrink the region, "
            'or add `only = "sea"` to the grid.'
        )
    warn(f"{subject} are just outside the observed cells, and take their neighbours' fit.")


def _place(sites: Sites, index: int) -> str:
    return f"site {sites.name[index]} (lon {sites.lon[index]:g}, lat {sites.lat[index]:g})"
