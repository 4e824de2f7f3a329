"""How storms drift and fade: from the recipe, a table of velocities, or pairs at a lag."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import catmod
from catmod import Array, CatmodError
from catmod.toolkit.correlation import rotated
from catmod_gpd_t.elliptical.process import Pair, Process, as_pairs
from catmod_gpd_t.maximum_likelihood import FreeParameter, maximise
from catmod_gpd_t.pairwise_likelihood import CellTable, PairCounts

_FEWEST_STORMS = 5


@dataclass(frozen=True, eq=False)
class Motion:
    """What is stated of the motion; None is left to the fit. `dispersion` is a pair in (ranges
    a day)² along and across the axis, or the matrix M in (km a day)²."""

    mean: Pair | None
    covariance: Array | None
    dispersion: Pair | Array | None

    def free_parameters(self) -> dict[str, FreeParameter]:
        """Working parameters, in ranges a day."""
        free = {}
        if self.mean is None:
            free["east"] = free["north"] = FreeParameter(0, 3.0, -15, 15)
        if self.covariance is None:
            free["log_sd_east"] = free["log_sd_north"] = FreeParameter(-0.7, 1.0, -4, 1.5)
        if self.dispersion is None:
            free["log_along"] = free["log_across"] = FreeParameter(0, 3.0, -6, 8)
        return free

    def completed(self, process: Process, working: Mapping[str, float]) -> dict[str, Any]:
        """The process's fields of motion, from what is stated, else `working`, else defaults."""

        def pair(first: str, second: str, default: float) -> Array:
            return np.array([working.get(first, default), working.get(second, default)])

        unit = np.sqrt(np.diag(process.correlation.ranges))
        mean = self.mean or tuple((unit * pair("east", "north", 0)).tolist())
        covariance, dispersion = self.covariance, self.dispersion
        if covariance is None:
            covariance = np.diag((unit * np.exp(pair("log_sd_east", "log_sd_north", -np.inf))) ** 2)
        if not isinstance(dispersion, np.ndarray):
            in_ranges = np.array(dispersion or np.exp(pair("log_along", "log_across", 0)))
            dispersion = rotated(in_ranges * np.square(process.range_km), process.angle_deg)
        return {
            "velocity": mean,
            "velocity_covariance": as_pairs(covariance),
            "dispersion": as_pairs(dispersion),
        }


def fit_motion(
    motion: Motion, process: Process, points: Array, lagged: Sequence[PairCounts], cells: CellTable
) -> Process:
    """Maximise the censored likelihood of lagged pairs, mixed over the storm's own velocity."""
    scores, chances = _normal_nodes()
    share, places, fixed = process.season_share(), process.places(points), []
    smooth = np.sqrt(1 - places.nugget(process.nugget))
    for pairs in lagged:
        first, second = places[pairs.first], places[pairs.second]
        steady = share * np.where(pairs.first == pairs.second, 1, process.between(first, second))
        weight = (1 - share) * smooth[pairs.first] * smooth[pairs.second]
        fixed.append(np.vstack([(second.deformed - first.deformed).T, weight, steady])[..., None])

    def log_likelihood(working: dict[str, float]) -> float:
        trial = process.model_copy(update=motion.completed(process, working))
        east, north = (trial.velocity + scores @ trial.velocity_root).T
        total = 0.0
        for pairs, (x, y, weight, steady) in zip(lagged, fixed, strict=True):
            moving = trial.correlation(x - east * pairs.lag, y - north * pairs.lag, pairs.lag)
            total += pairs.log_likelihood(cells(weight * moving + steady, chances))
        return total

    best = maximise(log_likelihood, motion.free_parameters(), "the storms' motion")
    return process.model_copy(update=motion.completed(process, best))


def _normal_nodes() -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights for a standard bivariate normal, less the far corners."""
    score, weight = np.polynomial.hermite_e.hermegauss(5)
    chances = np.outer(weight, weight).ravel()
    scores = np.stack(np.meshgrid(score, score), axis=-1).reshape(-1, 2)
    kept = chances > 1e-3 * chances.sum()
    return scores[kept], chances[kept] / chances[kept].sum()


def read_velocities(path: Path, dispersion: Pair | None) -> Motion:
    """The mean and spread of storms' own velocities. As in the paper, velocities within one
    storm have covariance M/2."""
    table = catmod.read_table(path, expect=("east_km_day", "north_km_day"))
    velocity = np.column_stack([table.numbers("east_km_day"), table.numbers("north_km_day")])
    names = table.text("storm") if table.find("storm") else np.arange(len(velocity))
    _, storm, rows = np.unique(names, return_inverse=True, return_counts=True)
    if rows.size < _FEWEST_STORMS:
        raise CatmodError(
            f"{path}: {rows.size} storm(s) cannot give a spread of velocities. List at least "
            f"{_FEWEST_STORMS}, or give `velocity_km_day` and `velocity_sd_km_day`."
        )
    own = np.column_stack([np.bincount(storm, axis) / rows for axis in velocity.T])
    east, north = own.mean(axis=0).tolist()
    freedom = len(velocity) - rows.size
    if dispersion is not None or freedom < _FEWEST_STORMS:
        return Motion((east, north), np.cov(own.T), dispersion)
    within = velocity - own[storm]
    return Motion((east, north), np.cov(own.T), 2 * within.T @ within / freedom)
