"""Calibration weighting of a generator's storms, after Deville and Särndal (1992).

Small errors in each step of a Markov chain add up over a storm's life, and regressions that are
smooth enough to fit cannot tell one stretch of coast from the next. So the generator keeps each
storm with a probability that is logistic in the storm's `exposure`. The coefficients make the kept
storms run as much track, and make as many landfalls, at each place and strength as the resampled
record does. This alters no storm, so each still grows and decays as the chain has it.

Import this module only when it is needed.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, logit

from catmod import Array, warn
from catmod_cyclones.tracks import markov_chain as mc
from catmod_cyclones.tracks.perturbation import Perturbation
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import GALE_MS

_RUNS_PER_STORM, _SHORT_AND_LONG_RECORD = (16, 8), (400, 1200)
"""One run of the chain in so many is kept, which is also the most that a storm's rate can gain.
A record of few storms is more uneven, and needs more."""
_TRIALS_PER_STORM, _MOST_TRIALS = 400, 220_000
_RESAMPLES_PER_STORM, _STRONG_MS = 50, 55.0
_COAST_DEGREES, _REGION_DEGREES = 1.6, 5
# The coefficients' prior standard deviations. Detail is fitted only near land.
_LOCAL_SD, _LANDFALL_SD, _REGIONAL_SD, _OVERALL_SD = 1.5, 1.0, 0.3, 3.0
_MOST_ITERATIONS = 400


@dataclass(frozen=True, eq=False)
class Resampled:
    """The record's storms from their first gale, perturbed many times, the strong ones most: each
    result's first day, its course, and the share of a storm that it stands for."""

    days: list[float]
    courses: list[Array]
    weights: Array

    @classmethod
    def of(cls, record: TrackRecord) -> Self:
        perturbation, rng = Perturbation(size=0), np.random.default_rng(0)
        days, courses, weights = [], [], []
        for storm in record.storms():
            begin = storm.hours[(storm.wind >= GALE_MS).argmax()]
            hourly = replace(storm, profile=None).at(np.arange(begin, storm.hours[-1] + 0.5))
            times = int(_RESAMPLES_PER_STORM * min(storm.wind.max() / _STRONG_MS, 1) ** 3) + 1
            changed = (perturbation.apply(hourly, rng) for _ in range(times))
            courses += [np.array([new.lon, new.lat, new.wind]) for new in changed]
            days += [storm.day + begin / 24] * times
            weights += [1 / times] * times
        return cls(days, courses, np.array(weights))

    def exposure(self, land: Array) -> Array:
        """The sum over the record's storms of their mean `markov_chain.exposure`."""
        total = np.zeros(mc.TERMS)
        for day, course, weight in zip(self.days, self.courses, self.weights, strict=True):
            index, amount = mc.exposure(day, course, land)
            np.add.at(total, index, amount * weight)
        return total


def calibrate(chain: mc.Chain, resampled: Resampled) -> Array:
    """The coefficients of `markov_chain.exposure` in the log odds of keeping a storm."""
    rng, count = np.random.default_rng(0), round(resampled.weights.sum())
    trials = min(_TRIALS_PER_STORM * count, _MOST_TRIALS)
    values, columns, starts, weights = mc.trial_storms(chain, trials, rng)
    runs = float(np.interp(count, _SHORT_AND_LONG_RECORD, _RUNS_PER_STORM))
    weights *= runs * count / trials
    # A term that no trial touches cannot be matched, and would have no finite coefficient.
    touched = np.zeros(mc.TERMS, bool)
    touched[columns] = True
    terms = np.flatnonzero(touched)
    columns = (np.cumsum(touched, dtype=np.int32) - np.int32(1))[columns]
    storms = sparse.csr_array((values, columns, starts), (weights.size, terms.size))
    target = resampled.exposure(chain.land)[terms]
    prior = _prior_factor(terms, chain.land)
    offset = logit(1 / runs)
    # Roughly the root of the curvature along each parameter, which speeds the search.
    scale = 1 / np.sqrt(1 + (prior.T @ target) * prior.max(axis=0).toarray())

    def dual(scaled: Array) -> tuple[float, Array]:
        normal = scaled * scale
        coefficients = prior @ normal
        score = (storms @ coefficients.astype(np.float32)).astype(float) + offset
        excess = (weights * expit(score)).astype(np.float32) @ storms - target
        value = weights @ np.logaddexp(0, score) - target @ coefficients + normal @ normal / 2
        return value, (prior.T @ excess + normal) * scale

    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-6, "maxcor": 6}
    result = minimize(dual, np.zeros(scale.size), jac=True, method="L-BFGS-B", options=options)
    if result.nit >= _MOST_ITERATIONS:
        warn("The generator's calibration did not converge. Check it with `catmod validate`.")
    coefficients = np.zeros(mc.TERMS)
    coefficients[terms] = prior @ (result.x * scale)
    coefficients[mc.FIRST_MONTH_TERM :][:12] += offset  # every storm has one month
    return coefficients


def _prior_factor(terms: Array, land: Array) -> sparse.csr_array:
    """The matrix that turns independent standard normals into these terms' coefficients."""
    from scipy.ndimage import maximum_filter

    on_lattice = np.flatnonzero(terms < 2 * mc.LATTICE_TERMS)
    shape = 2, mc.ROWS, mc.COLUMNS, mc.KNOTS
    landfall, row, column, knot = np.unravel_index(terms[on_lattice], shape)
    north, east = row / mc.CELLS_PER_DEGREE, column / mc.CELLS_PER_DEGREE
    per_degree = land.shape[0] // 180
    near_land = maximum_filter(land, int(2 * _COAST_DEGREES * per_degree), mode="wrap")
    coastal = near_land[(north * per_degree).astype(int) - 1, (east * per_degree).astype(int)]
    own = np.full(terms.size, _OVERALL_SD)
    own[on_lattice] = np.where(landfall, _LANDFALL_SD, _LOCAL_SD) * coastal
    blocks = [sparse.diags_array(own)]

    y, x = north / _REGION_DEGREES, east / _REGION_DEGREES
    regions = 2, 180 // _REGION_DEGREES + 2, 360 // _REGION_DEGREES, mc.KNOTS
    regional = sparse.csr_array((terms.size, int(np.prod(regions))))
    for up, right in np.ndindex(2, 2):
        corner = landfall, y.astype(int) + up, x.astype(int) + right, knot
        region = np.ravel_multi_index(corner, regions, mode="wrap")
        share = _REGIONAL_SD * np.abs((1 - up - y % 1) * (1 - right - x % 1))
        regional += sparse.csr_array((share, (on_lattice, region)), regional.shape)
    factor = sparse.hstack([*blocks, regional], format="csc")
    return factor[:, np.flatnonzero(factor.sum(axis=0))].tocsr()
