"""Fitting the process in three steps: space and ν, then clustering, then motion.

Neither later step alters the law of one day's field, so nothing is lost by taking them in turn.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from catmod import Array, Probabilities, log, warn
from catmod.toolkit.distributions import month_of
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.anisotropy import WhittleDependence
from catmod_gpd_t.clustering import constant_share, season_shares
from catmod_gpd_t.elliptical.instruments import beside_another, noise_parameters, noisy
from catmod_gpd_t.elliptical.motion import Motion, fit_motion
from catmod_gpd_t.elliptical.process import LARGEST_FITTED_NU, NO_TAIL_DEPENDENCE, Process
from catmod_gpd_t.elliptical.seasonality import fit_months, with_monthly_clustering
from catmod_gpd_t.elliptical.spatial_fit import (
    NOISE,
    SHORT_RANGE,
    TAIL,
    Space,
    SpatialProblem,
    supported,
)
from catmod_gpd_t.maximum_likelihood import FreeParameter
from catmod_gpd_t.pairwise_likelihood import CellTable, PairLikelihood, TailClasses

_INVERSE_NU = FreeParameter(centre=0.1, prior_sd=0.3, lower=1 / LARGEST_FITTED_NU, upper=0.5)
_FOLDS, _FEWEST_SEASONS, _FEWEST_SITES = 6, 5, 15
_STILL = ((0.0, 0.0), (0.0, 0.0))


@dataclass(frozen=True, eq=False)
class FixedParameters:
    """What the recipe fixes. A `season_share` of None is fitted."""

    options: WhittleDependence
    motion: Motion
    season_share: float | None
    fit_tail: bool
    degrees_of_freedom: float | None
    stationary: bool

    def process(self, working: Mapping[str, float], projection: Projection | None) -> Process:
        """The process with these spatial parameters, as yet without motion."""
        return Process(
            **self.options.spatial(working),
            degrees_of_freedom=1 / working[TAIL] if self.fit_tail else self.degrees_of_freedom,
            velocity=(0, 0),
            velocity_covariance=_STILL,
            dispersion=_STILL,
            clustering=constant_share(self.season_share or 0),
            projection=projection,
            short_share=working.get("short_share", 0.0),
            short_range_km=np.exp(working.get("log_short_range", -np.inf)),
        )


def fit_process(
    fixed: FixedParameters, data: Probabilities, seasonal: bool, best: Process | None = None
) -> Process:
    """Fit by pairwise censored likelihood.

    A refit starts from the `best` fit, and keeps its motion and its choice of what to fit.
    """
    projection = (best and best.projection) or Projection.around(data.observations.sites)
    classes = TailClasses(data, projection)
    free = fixed.options.free_spatial_parameters(classes.points)
    free |= {TAIL: _INVERSE_NU} if fixed.fit_tail else {}
    make = partial(fixed.process, projection=projection)

    def problem_of(classes: TailClasses, folds: int = 1) -> SpatialProblem:
        pairs = classes.pairs(folds=folds)
        paired, (first, second) = np.unique([pairs.first, pairs.second], return_inverse=True)
        likelihood = PairLikelihood(classes, replace(pairs, first=first, second=second))
        network = data.observations.sites.take(paired).network
        return SpatialProblem(likelihood, classes.points[paired], make, network)

    seasons, gain = int(classes.reported.any(axis=1).sum()), None
    choosing = best is None and seasons >= _FEWEST_SEASONS and not fixed.stationary
    problem = problem_of(classes, min(seasons, _FOLDS) if choosing else 1)
    if best is not None:
        free |= noise_parameters(best.instrument_noise or ())
    elif seasons >= _FEWEST_SEASONS and (beside := beside_another(data.observations)):
        free |= noise_parameters(noisy(problem_of(classes, min(seasons, _FOLDS)), free, beside))
    if best is None:
        whole = problem.fit(Space({}), free)
    else:
        whole = problem.fit(_space_of(best), free | (SHORT_RANGE if best.short_share else {}))
    if choosing and len(problem.points) >= _FEWEST_SITES:
        whole, gain = supported(problem, whole, free)
    noise = {k.removeprefix(NOISE): whole.working[k] for k in free if k.startswith(NOISE)}
    found = {"held_out_gain": gain, "instrument_noise": noise or None}
    process = problem.process(whole).model_copy(update=found)
    if best is None and fixed.fit_tail and process.looks_gaussian:
        log.info("The tail dependence is %s.", NO_TAIL_DEPENDENCE)
    if seasonal:

        def fit_part(part: Probabilities, some: Mapping[str, FreeParameter]) -> dict[str, float]:
            month = problem_of(TailClasses(part, projection)).fit(whole, some, same_geography=True)
            return {name: month.working[name] for name in some}

        months = fit_months(data, whole.working, free, fit_part, make)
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
    cells = CellTable(classes, process.degrees_of_freedom)
    return fit_motion(fixed.motion, process, classes.points, lagged, cells)


def _space_of(process: Process) -> Space:
    """The inverse of `FixedParameters.process`."""
    along, across = np.log(process.range_km)
    stretch = (along - across) * np.exp(2j * np.radians(process.angle_deg))
    working = {
        "log_range": (along + across) / 2,
        "stretch_east": stretch.real,
        "stretch_diagonal": stretch.imag,
        "log_smoothness": np.log(process.smoothness),
        "nugget": process.nugget,
        TAIL: 1 / (process.degrees_of_freedom or np.inf),
    }
    if process.short_share:
        working["short_share"] = process.short_share
        working["log_short_range"] = np.log(process.short_range_km)
    return Space(working, process.geography)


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
