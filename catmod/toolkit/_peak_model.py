"""The distribution of storm peaks over a threshold, and its Bayesian fit.

Ordinary storms follow a generalised Pareto distribution (GPD). A mixed climate adds rarer storms
of another kind, such as hurricanes, whose excesses have a far larger scale. One GPD cannot follow
the bend between the two: it doubles the 100-year level of some such climates, and takes a third
off that of others. So the model is a mixture of two, and the record says if the second is there.

The posterior is found by weighting a fixed sample of the prior. There is no search that could
fail, and the result changes smoothly with the data.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from catmod.data.record import Array

RARITY = np.append(np.arange(0, 10, 0.5), np.arange(10, 27, 2.0))
"""Where the fit is tabulated: -ln of the share of the peaks that exceed a level."""
BIN_EDGES = np.concatenate([[0], np.geomspace(0.1, 300, 80), [np.inf]])
"""Of excesses, in units of their median."""

_SHAPE, _SHAPE_DEVIATION = -0.08, 0.11  # ordinary peaks of wind and waves are mostly bounded
_SCALES = (0.35, 2.8)  # in units of the median excess
_MIXED = 0.1  # the prior probability of a second kind of storm
_RARE_SHARES, _RARE_SCALES = (0.015, 0.8), (1.5, 15.0)  # its scale is in units of the first's
_RARE_SHAPE = 1 / 6  # heavy, as the Laplace anomalies of Rychlik and Mao (2019) are in wind
_LOG2_DRAWS = 15
_BLOCK_SITES = 64


@dataclass(frozen=True, eq=False)
class PeakPosterior:
    """For each site: the median `excess` at each of `RARITY`, the mean `shape` of the ordinary
    storms, and the probability that the climate is `mixed`."""

    excess: Array
    shape: Array
    mixed: Array


def fit_peaks(counts: Array) -> PeakPosterior:
    """Fit to the `counts` (site, bin) of peaks between `BIN_EDGES`, which need not be whole."""
    log_prior, log_chance, excess, shape, mixed = _prior_sample()
    order, fits = np.argsort(excess, axis=1), []
    for block in np.array_split(counts, len(counts) // _BLOCK_SITES + 1):
        weight = special.softmax(block @ log_chance + log_prior, axis=1)
        likely = (weight > 1e-8).any(axis=0)
        medians = []
        for levels, rising in zip(excess, order, strict=True):
            rising = rising[likely[rising]]
            medians.append(levels[rising[(weight[:, rising].cumsum(axis=1) < 0.5).sum(axis=1)]])
        fits.append(np.column_stack([*medians, weight @ shape, weight @ mixed]))
    table = np.concatenate(fits)
    return PeakPosterior(table[:, :-2], table[:, -2], table[:, -1])


@cache
def _prior_sample() -> tuple[Array, ...]:
    """Draws, on the last axis: their log prior weight, each bin's log probability, the excess at
    each rarity, the ordinary shape, and whether they are mixtures."""
    from scipy.stats import qmc

    draws = 2**_LOG2_DRAWS
    even = qmc.Sobol(4, scramble=False).random_base2(_LOG2_DRAWS).T + 0.5 / draws
    mixed = np.arange(draws) >= draws // 4
    scale, share, ratio = (
        low * (high / low) ** place
        for (low, high), place in zip((_SCALES, _RARE_SHARES, _RARE_SCALES), even, strict=False)
    )
    shape, share = _SHAPE + _SHAPE_DEVIATION * special.ndtri(even[3]), share * mixed

    def survival(excess: Array) -> Array:
        rare = _gpd_survival(excess, scale * ratio, _RARE_SHAPE)
        return (1 - share) * _gpd_survival(excess, scale, shape) + share * rare

    chance = -np.diff(survival(BIN_EDGES[:, None]), axis=0)
    # A mixture's quantile is found by bisection; the ordinary storms' own is its lower bound.
    ordinary = scale * special.exprel(shape * RARITY[:, None]) * RARITY[:, None]
    rare = scale * ratio * np.expm1(_RARE_SHAPE * RARITY[:, None]) / _RARE_SHAPE
    low, high = np.minimum(ordinary, rare), np.maximum(ordinary, rare)
    for _ in range(12):
        middle = np.sqrt(low * high)
        beyond = survival(middle) > np.exp(-RARITY[:, None])
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    excess = np.where(mixed, np.sqrt(low * high), ordinary)
    log_prior = np.log(np.where(mixed, _MIXED / 3, 1 - _MIXED))
    return log_prior, np.log(chance.clip(min=1e-100)), excess, shape, mixed


def _gpd_survival(excess: Array, scale: Array, shape: Array | float) -> Array:
    with np.errstate(divide="ignore"):
        return np.exp(-np.log(np.maximum(1 + shape * excess / scale, 0)) / shape)
