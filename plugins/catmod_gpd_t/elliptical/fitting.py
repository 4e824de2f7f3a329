"""Fitting the process in three steps: space and ν, then clustering, then motion.

Neither later step alters the law of one day's field, so nothing is lost by taking them in turn.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from catmod import Array, Probabilities, warn
from catmod.toolkit.distributions import month_of
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.anisotropy import WhittleDependence
from catmod_gpd_t.clustering import constant_share, season_shares
from catmod_gpd_t.elliptical.motion import Motion, fit_motion
from catmod_gpd_t.elliptical.process import Process
from catmod_gpd_t.elliptical.seasonality import fit_months, with_monthly_clustering
from catmod_gpd_t.maximum_likelihood import FreeParameter, maximise
from catmod_gpd_t.pairwise_likelihood import CellTable, TailClasses

_INVERSE_NU = FreeParameter(centre=0.1, prior_sd=0.3, lower=0.001, upper=0.5)
_STILL = ((0.0, 0.0), (0.0, 0.0))


@dataclass(frozen=True, eq=False)
class FixedParameters:
    """What the recipe fixes. A `season_share` of None is fitted."""

    options: WhittleDependence
    motion: Motion
    season_share: float | None
    fit_tail: bool
    degrees_of_freedom: float | None

    def process(self, working: Mapping[str, float], projection: Projection | None) -> Process:
        """The process with these spatial parameters, as yet without motion."""
        return Process(
            **self.options.spatial(working),
            degrees_of_freedom=1 / working["1/nu"] if self.fit_tail else self.degrees_of_freedom,
            velocity=(0, 0),
            velocity_covariance=_STILL,
            dispersion=_STILL,
            clustering=constant_share(self.season_share or 0),
            projection=projection,
        )


def fit_process(
    fixed: FixedParameters, data: Probabilities, seasonal: bool, best: Process | None = None
) -> Process:
    """Fit by pairwise censored likelihood. A refit keeps the motion of the `best` fit."""
    projection = Projection.around(data.observations.sites)
    classes = TailClasses(data, projection)
    free = fixed.options.free_spatial_parameters(classes.points)
    free |= {"1/nu": _INVERSE_NU} if fixed.fit_tail else {}
    make = partial(fixed.process, projection=projection)
    whole = _fit_space(classes, free, make)
    process = make(whole)
    if seasonal:

        def fit_part(part: Probabilities, some: Mapping[str, FreeParameter]) -> dict[str, float]:
            return _fit_space(TailClasses(part, projection), some, lambda x: make({**whole, **x}))

        months = fit_months(data, whole, free, fit_part, make)
        process = process.model_copy(update={"months": months})
    if fixed.season_share is None:
        process = _with_clustering(process, data, classes.points)
    if best is not None:
        kept = ("velocity", "velocity_covariance", "dispersion")
        return process.model_copy(update={name: getattr(best, name) for name in kept})

    day = data.observations.hazard.season.steps_per_day
    lags = sorted({max(day // 4, 1), day, 2 * day}) if fixed.motion.free_parameters() else []
    lagged = [pairs for pairs in map(classes.pairs, lags) if pairs.first.size]
    if lags and not lagged:
        warn(
            "No two observations are a day or two apart, so the storms' motion is a guess. Give "
            "`velocity_km_day`, `velocity_sd_km_day` and `dispersion`, or use one-day events."
        )
    return fit_motion(fixed.motion, process, lagged, CellTable(classes, process.degrees_of_freedom))


def _fit_space(
    classes: TailClasses,
    free: Mapping[str, FreeParameter],
    process: Callable[[Mapping[str, float]], Process],
) -> dict[str, float]:
    """The working parameters that suit the same-day pairs best."""
    cells = lru_cache(maxsize=4)(lambda nu: CellTable(classes, nu))
    pairs = classes.pairs()

    def log_likelihood(working: dict[str, float]) -> float:
        if not pairs.first.size:
            return 0.0
        trial = process(working)
        correlation = (1 - trial.nugget) * trial.correlation.exactly(pairs.east, pairs.north)
        return pairs.log_likelihood(cells(trial.degrees_of_freedom)(correlation))

    return maximise(log_likelihood, free, "the spatial dependence")


def _with_clustering(process: Process, data: Probabilities, points: Array) -> Process:
    profile = None
    if process.months:
        process, by_month = with_monthly_clustering(process, data, points), np.zeros(13)
        by_month[[each.month for each in process.months]] = [x.clustering for x in process.months]
        profile = by_month[month_of(data.observations.day)]
    shares = season_shares(
        data, process.correlation_of(points), process.degrees_of_freedom, profile=profile
    )
    return process.model_copy(update={"clustering": shares})
