"""Matching the tail of a generator's winds to the resampled record's, place by place.

Import this module only when it is needed.
"""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, maximum_filter

from catmod import Array
from catmod.toolkit.terrain import is_water
from catmod_cyclones.tracks import markov_chain as mc
from catmod_cyclones.tracks.calibration import Resampled
from catmod_cyclones.tracks.map_kernels import peak_rates, stretch
from catmod_cyclones.tracks.storm import GALE_MS

_PER_DEGREE, _COAST_CELLS = 2, 3
_PIXELS = 20  # in a degree of the map of water
_BASE_YEARS, _MATCHED_YEARS = 10, 100
_CORE_OVER_SITE = 1.1  # the wind of a storm that brings a site a rare wind, over that wind
_SLOPES = (0.5, 2.0)
_TRIALS_PER_STORM, _MOST_TRIALS, _ROUNDS = 500, 300_000, 5
_BINS, _SCATTER_MS, _DAMPING_MS = 110, 4.0, 3.0


def fit_tail(
    chain: mc.Chain, terms: Array, resampled: Resampled, years: int
) -> tuple[Array, Array | None]:
    """The maps for `map_kernels.stretch` with which the 100-year wind near land is the resampled
    record's. Winds under the 10-year one stay as they are, and those beyond keep the chain's tail.

    Weights alone cannot do this, since a 100-year wind rests on one or two of the record's storms.
    Stretching makes the basin's strongest storms too strong, so the `_lowering` that undoes that is
    fitted with it, and returned too.
    """
    storms = float(resampled.weights.sum())
    trials = min(int(_TRIALS_PER_STORM * storms), _MOST_TRIALS)
    near = _near_land(chain.land) & _visited(np.hstack(resampled.courses))
    tail = np.zeros((2, *near.shape), np.float32)
    if not near.any():
        return tail, None
    courses, ends, rates = mc.weighted_courses(chain, terms, tail, trials, np.random.default_rng(1))
    rates *= storms / years
    # The same storms, stretched as far as they can be, show each hour's potential intensity.
    utmost = tail + np.array([0, 100], np.float32)[:, None, None]
    bound = mc.weighted_courses(chain, terms, utmost, trials, np.random.default_rng(1))[0][2]
    bound, peaks = bound.astype(float), [course[2].max() for course in resampled.courses]
    strongest = _ranked(np.array(peaks), resampled.weights, storms)
    node_at = np.where(near, near.cumsum().reshape(near.shape) - 1, -1).astype(np.int32)
    past_ends = np.cumsum([course.shape[1] for course in resampled.courses])
    past = np.hstack(resampled.courses), past_ends, resampled.weights / years
    base, wanted = _return_winds(peak_rates(*past, node_at, _BINS))
    level, slope = np.zeros(near.shape), np.zeros(near.shape)
    level[near] = np.maximum(base * _CORE_OVER_SITE, GALE_MS)
    tail[0] = np.where(near, level, maximum_filter(level, 5, mode="wrap"))

    def corrected() -> tuple[Array, Array]:
        stretched = courses.astype(float)
        stretch(tail, stretched, bound)
        own = np.maximum.reduceat(stretched[2], np.r_[0, ends[:-1]])
        lowering = _lowering(_ranked(own, rates * years, storms), strongest)
        stretched[2] -= np.interp(stretched[2], *lowering)
        return stretched, lowering

    for _ in range(_ROUNDS):
        found = _return_winds(peak_rates(corrected()[0], ends, rates, node_at, _BINS))[1]
        miss = np.zeros(near.shape)
        miss[near] = (wanted - found) / ((wanted + found) / 2 - base + _DAMPING_MS).clip(
            _DAMPING_MS
        )
        miss[near] *= wanted > GALE_MS
        slope += gaussian_filter(miss, 0.5, mode="wrap")
        # A place whose own slope is at a bound gets its winds from storms that pass it by.
        refused = slope - slope.clip(*np.log(_SLOPES))
        slope = (slope + 2 * gaussian_filter(refused, 1.5, mode="wrap")).clip(*np.log(_SLOPES))
        tail[1] = np.expm1(slope)
    return tail, corrected()[1]


def _ranked(peaks: Array, counts: Array, storms: float) -> Array:
    """The peak winds that ..., 4, 2 and 1 of the record's storms are expected to pass, from about
    a quarter of them. `counts` is how many of those storms each of the `peaks` stands for."""
    order = np.argsort(-peaks)
    passing = 2.0 ** np.arange(int(np.log2(max(storms / 4, 2))), -1, -1)
    return np.interp(passing, np.cumsum(counts[order]), peaks[order])


def _lowering(generated: Array, resampled: Array) -> Array:
    """Some winds, and by how much each is lowered to make these two rankings agree: (2, wind).

    The weakest stays as it is, and any wind beyond the strongest is lowered as much as that.
    """
    excess = np.maximum(generated - resampled, 0)
    excess[0] = 0
    return np.array([generated, generated - np.maximum.accumulate(generated - excess)])


def _return_winds(rates: Array) -> Array:
    """The two return winds at each node, (2, node), allowing for scatter in a storm's wind."""
    above = gaussian_filter1d(rates, _SCATTER_MS, axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
    periods, winds = np.log([_BASE_YEARS, _MATCHED_YEARS]), np.arange(_BINS) - 0.5
    return np.array([np.interp(periods, each, winds) for each in -np.log(above + 1e-12)]).T


def _near_land(land: Array) -> Array:
    cells = land.shape[1] // (360 * _PER_DEGREE)
    coarse = land.reshape(-1, cells, 360 * _PER_DEGREE, cells).max(axis=(1, 3))
    # The finer map of water has islands that the land mask lacks.
    lon, lat = ((np.arange(-n * _PIXELS, n * _PIXELS) + 0.5) / _PIXELS for n in (180, 90))
    water = is_water(lon, lat[:, None]).reshape(
        len(coarse), -1, coarse.shape[1], _PIXELS // _PER_DEGREE
    )
    coarse = coarse | ~water.all(axis=(1, 3))
    return maximum_filter(np.vstack([coarse, coarse[-1]]), 2 * _COAST_CELLS + 1, mode="wrap")


def _visited(courses: Array) -> Array:
    visited = np.zeros((180 * _PER_DEGREE + 1, 360 * _PER_DEGREE), bool)
    lon, lat = np.round((courses[:2, courses[2] >= GALE_MS] + [[180], [90]]) * _PER_DEGREE)
    visited[lat.astype(int), lon.astype(int) % visited.shape[1]] = True
    return maximum_filter(visited, 2 * _COAST_CELLS + 1, mode="wrap")
