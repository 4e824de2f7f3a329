"""Fitting the latent field: from probabilities to time scales, kernels and durations."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from catmod import Array, Observations, Probabilities, warn
from catmod.toolkit.geometry import Projection
from catmod.toolkit.neighbours import smooth
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.dependence.excursions import match_excursions
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.dependence.filtering import time_scales
from catmod_hybrid_wind.dependence.gradients import Gradients
from catmod_hybrid_wind.dependence.interannual import yearly_share
from catmod_hybrid_wind.distribution import (
    MID_MONTH,
    HybridDistribution,
    HybridProbabilities,
    month_index,
)
from catmod_hybrid_wind.seasonal import SeasonalRegression, regressors, season_months, usable_months

_SAME_PLACE_KM = 0.1
_LEAST_EXTENT = 0.25  # of the sites, as a share of the length that they are to tell
_FEWEST_STEPS = 2.0
_STORMY = 0.02  # of the time: what events are usually made of
_LIGHTEST_AIR = -2.0  # standard deviations


def fit_field(
    data: Probabilities,
    count: Array,
    theta: Array,
    *,
    periods_days: Sequence[float],
    refine: bool,
    smoothing_km: float,
    stated: Callable[[Array, Array], Array] | None,
) -> WindField:
    """`stated` makes the kernels from shares and durations, where the lengths are not fitted."""
    observations = data.observations
    sites, season = observations.sites, observations.hazard.season
    usable = usable_months(observations)
    latent = _latent(data, count, theta, usable)
    if refine:  # a stalled anemometer jumps to and from 0, which is no gradient of the weather
        np.maximum(latent, _LIGHTEST_AIR, out=latent)
    projection = Projection.around(sites)
    positions = projection.km(sites.lon, sites.lat)
    in_space = stated is None and bool(np.ptp(positions, axis=0).max() > _SAME_PLACE_KM)
    gradients = Gradients(observations, positions, usable, smoothing_km)
    scales = [
        (_variance(observations, part, usable), *gradients.fit(part, in_space))
        for part in time_scales(observations, latent, periods_days, refine)
    ]
    variance, kernels, nugget = (np.array(column) for column in zip(*scales, strict=True))
    share = smooth(sites, (variance / variance.sum(axis=0)).T, smoothing_km).T
    share[:, np.setdiff1d(np.arange(12), season_months(season))] = share[:, [season.months[0] - 1]]
    field = WindField(
        sites=sites,
        projection=projection,
        months=season.months,
        spatial=in_space or stated is not None,
        share=share,
        kernels=kernels,
        nugget=nugget,
        anomaly_kernels=kernel.overall(share, kernels),
        count=count,
        theta=theta,
    )
    if refine:
        stormy = _STORMY * _seasonal_cycle(data)
        field = match_excursions(
            field, observations, latent, stormy, positions if in_space else None
        )
        yearly = yearly_share(field, observations, latent, stormy)
        field = field.model_copy(update={"yearly_share": yearly})
    if stated is not None:
        field = _with_stated_lengths(field, stated)
    _warn_of_limits(field, positions if in_space else None, season.step_hours)
    return field


def _latent(data: Probabilities, count: Array, theta: Array, usable: Array) -> Array:
    """The observations on the field's scale, with shape (time, site).

    Each month is ranked afresh in two cases. A tail model's scores still hold the annual cycle.
    And a marginal that misses the storms gives them scores that the anomalies would inflate again.
    """
    scores, month = data.normal_scores()[0], month_index(data.observations.day)
    site = np.arange(scores.shape[1])
    hybrid, latent = HybridDistribution(count, theta, site), np.empty(scores.shape, np.float32)
    trusted = isinstance(data, HybridProbabilities) or (data.whole and not (count * theta).any())
    for m in np.unique(month):
        own = np.where(usable[m], scores[month == m], np.nan)
        exceedance = ndtr(-own)
        if not trusted:
            exceedance = 1 - pd.DataFrame(own).rank().to_numpy() / (
                np.isfinite(own).sum(axis=0) + 1
            )
        latent[month == m] = hybrid.level(exceedance, site, MID_MONTH[m])
    return latent


def _seasonal_cycle(data: Probabilities) -> Array:
    """How often each month is above the threshold, as a ratio to the season: (month, site).

    Storms are matched where events are made, which is not equally in every month.
    """
    observations = data.observations
    rate, month = (
        np.broadcast_to(data.rate[0], data.exceedance.shape[1:]),
        month_index(observations.day),
    )
    cycle, months = (
        np.ones((12, len(observations.sites))),
        season_months(observations.hazard.season),
    )
    if data.whole:
        monthly = np.array([rate[month == m].mean(axis=0) for m in months])
        cycle[months] = monthly / monthly.mean(axis=0)
    return np.nan_to_num(cycle, nan=1).clip(min=0.01)


def _variance(observations: Observations, part: Array, usable: Array) -> Array:
    """A time scale's variance in the middle of each month, by (5) of Rychlik (2015)."""
    months = season_months(observations.hazard.season)
    coefficients = SeasonalRegression(observations).log_variance(part)
    variance = np.full(usable.shape, np.nan)
    variance[months] = np.exp(regressors(MID_MONTH[months]) @ coefficients.T)
    return np.where(usable, variance, np.nan)


def _with_stated_lengths(field: WindField, stated: Callable[[Array, Array], Array]) -> WindField:
    """The anomalies get the whole field's lengths and direction, and keep their own duration."""
    kernels = stated(field.share, kernel.extents(field.kernels)[..., 0])
    overall = kernel.overall(field.share, kernels)
    stretch = np.sqrt(overall[..., 0, 0] / field.anomaly_kernels[..., 0, 0])
    anomalies = kernel.stretched(overall, time=float(np.median(stretch)))
    return field.model_copy(update={"kernels": kernels, "anomaly_kernels": anomalies})


def _warn_of_limits(field: WindField, positions: Array | None, step_hours: float) -> None:
    overall = kernel.overall(field.share, field.kernels)[np.array(field.months) - 1]
    duration, *lengths = np.median(kernel.extents(overall), axis=(0, 1))
    if duration < _FEWEST_STEPS * step_hours or step_hours == 24:
        warn(
            f"A step of {step_hours:g} hours is coarse for wind whose τ is about {duration:.0f}. "
            "The fit describes the steps as they are, but its durations and velocities are not "
            "those of the weather between them."
        )
    if positions is None:
        return
    extent = np.ptp(positions, axis=0)
    for direction, span, length in zip(("east-west", "north-south"), extent, lengths, strict=True):
        if span < _LEAST_EXTENT * length:
            basis = "extrapolated from the gradient" if span > _SAME_PLACE_KM else "assumed"
            warn(
                f"The sites span {span:,.0f} km {direction}, too little to tell the wind's length "
                f"scale that way: {length:,.0f} km is {basis}. To simulate a larger region, fit to "
                "one, or state `lengths_km` in [dependence]."
            )
