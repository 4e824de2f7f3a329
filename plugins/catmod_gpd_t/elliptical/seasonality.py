"""The dependence month by month: winter storms are wide and cluster, and summer gusts are local.

Each month's ranges, axis and nugget are fitted to that month's pairs, with the whole season's fit
as their prior. They are then smoothed from month to month, each weighted by its exceedances.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from catmod import Array, CatmodWarning, Observations, Probabilities
from catmod.toolkit.distributions import month_of
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS, season_shares
from catmod_gpd_t.elliptical.process import Month, Process
from catmod_gpd_t.maximum_likelihood import FreeParameter

_PRIOR_SD = {"log_range": 1.0, "stretch_east": 0.3, "stretch_diagonal": 0.3, "nugget": 0.2}
_FEWEST_EXCEEDANCES, _HALF_WEIGHT_EXCEEDANCES = 40, 200
_PARAMETER_PENALTY, _CLUSTERING_PENALTY = 0.5, 1.0
_MONTHS_AROUND = 1


def margins_are_seasonal(data: Probabilities) -> bool:
    """Whether the threshold's rate changes within a season of over three months."""
    year = data.observations.year
    rate = data.rate[0][year == np.bincount(year).argmax()]
    return len(data.observations.hazard.season.months) > 3 and bool(np.ptp(rate, axis=0).any())


def fit_months(
    data: Probabilities,
    whole: Mapping[str, float],
    free: Mapping[str, FreeParameter],
    fit: Callable[[Probabilities, Mapping[str, FreeParameter]], dict[str, float]],
    process: Callable[[Mapping[str, float]], Process],
) -> tuple[Month, ...]:
    """The spatial parameters of each month of the season.

    `whole` holds the working parameters of the whole season, `fit` fits some of them to some
    data, and `process` makes a process of them all.
    """
    months, month = data.observations.hazard.season.months, month_of(data.observations.day)
    varying = {
        name: replace(free[name], centre=whole[name], prior_sd=sd)
        for name, sd in _PRIOR_SD.items()
        if name in free
    }
    centre = np.array([whole[name] for name in varying])
    changes, weights = np.zeros((len(months), len(varying))), np.zeros(len(months))
    for i, each in enumerate(months):
        part = _at_rows(data, month == each)
        # Where they are too few, the neighbouring months speak for it.
        if (count := np.sum(part.exceedance < part.rate)) >= _FEWEST_EXCEEDANCES:
            changes[i] = list(fit(part, varying).values()) - centre
            weights[i] = count / (count + _HALF_WEIGHT_EXCEEDANCES)
    smooth = (centre + _smoothed(changes, weights, _PARAMETER_PENALTY)).clip(
        [each.lower for each in varying.values()], [each.upper for each in varying.values()]
    )
    fitted = (process({**whole, **dict(zip(varying, row, strict=True))}) for row in smooth)
    return tuple(
        Month(month=each, range_km=one.range_km, angle_deg=one.angle_deg, nugget=one.nugget)
        for each, one in zip(months, fitted, strict=True)
    )


def with_monthly_clustering(process: Process, data: Probabilities, points: Array) -> Process:
    """With each month's part in the clustering, from the three months around it."""
    month, count = month_of(data.observations.day), len(process.months)
    place = (month - process.months[0].month) % 12
    shares = np.zeros(count)
    for i, each in enumerate(process.months):
        apart = np.abs(place - i)
        near = (np.minimum(apart, 12 - apart) if count == 12 else apart) <= _MONTHS_AROUND
        if not near.any():
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CatmodWarning)  # the whole season's estimate warns
            ((_, shares[i]),) = season_shares(
                _at_rows(data, near),
                process.in_month(each.month).correlation_of(points),
                process.degrees_of_freedom,
                event_days=(USUAL_EVENT_DAYS,),
            )
    shares = _smoothed(shares[:, None], np.ones(count), _CLUSTERING_PENALTY)[:, 0].clip(min=0)
    parts = shares / shares.max() if shares.max() > 0 else np.ones(count)
    months = tuple(
        each.model_copy(update={"clustering": float(part)})
        for each, part in zip(process.months, parts, strict=True)
    )
    return process.model_copy(update={"months": months})


def _at_rows(data: Probabilities, rows: Array) -> Probabilities:
    """Some steps of the record. They need not follow each other, so lags mean nothing."""
    whole = data.observations
    part = Observations(
        whole.hazard, whole.sites, whole.times[rows], whole.year[rows], whole.values[:, rows]
    )
    return Probabilities(part, data.exceedance[:, rows], data.rate[:, rows], data.whole)


def _smoothed(values: Array, weights: Array, penalty: float) -> Array:
    """Whittaker's smoother of values with shape (month, parameter), cyclic for a whole year.

    Where no weight settles a value, it is zero.
    """
    unit = np.eye(len(values))
    bends = np.diff(np.r_[unit, unit[:2]] if len(values) == 12 else unit, 2, axis=0)
    matrix = np.diag(weights + 1e-3) + penalty * bends.T @ bends
    return np.linalg.solve(matrix, weights[:, None] * values)
