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

from catmod.core.data.record import Array

RARITY = np.append(np.arange(0, 10, 0.5), np.arange(10, 27, 2.0))
"""Where the fit is tabulated: -ln of the share of the peaks that exceed a level."""
BIN_EDGES = np.concatenate([[0], np.geomspace(0.1, 300, 80), [np.inf]])
"""Of excesses, in units of their median."""

_SHAPE, _SHAPE_DEVIATION = -0.09, 0.11  # ordinary peaks of wind and waves are mostly bounded
_SCALES = (0.35, 2.8)  # in units of the median excess
_MIXED = 0.03  # the prior probability of a second kind: low, so that one storm cannot make it
_RARE_SHARES, _RARE_SCALES = (0.015, 0.8), (1.5, 15.0)  # its scale is in units of the first's
_RARE_SHAPE = 1 / 6  # heavy, as the Laplace anomalies of Rychlik and Mao (2019) are in wind
_LOG2_DRAWS = 15
_BLOCK_SITES = 128


@dataclass(frozen=True, eq=False)
class PeakPosterior:
    """For each site: the geometric mean `excess` at each of `RARITY`, the mean `shape` of the
    ordinary storms, and the probability that the climate is `mixed`.

    A median excess would jump as that probability passes a half, which one storm can decide.
    """

    excess: Array
    shape: Array
    mixed: Array


def fit_peaks(counts: Array) -> PeakPosterior:
    """Fit to the `counts` (site, bin) of peaks between `BIN_EDGES`, which need not be whole."""
    log_prior, log_chance, figures = _prior_sample()
    means = np.concatenate(
        [
            special.softmax(block @ log_chance + log_prior, axis=1) @ figures
            for block in np.array_split(counts, len(counts) // _BLOCK_SITES + 1)
        ]
    )
    return PeakPosterior(np.exp(means[:, :-2]) * RARITY, means[:, -2], means[:, -1])


@cache
def _prior_sample() -> tuple[Array, ...]:
    """The draws' log prior weights, each bin's log probability (bin, draw), and their figures
    (draw, figure): the log of the excess over each rarity, the shape, and whether mixed."""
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
    # A mixture's quantile lies between those of its parts, and is found by bisection.
    rarity = RARITY[:, None]
    ordinary = scale * special.exprel(shape * rarity)
    rare = scale * ratio * special.exprel(_RARE_SHAPE * rarity)
    low, high = np.minimum(ordinary, rare), np.maximum(ordinary, rare)
    for _ in range(12):
        middle = np.sqrt(low * high)
        beyond = survival(middle * rarity) > np.exp(-rarity)
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    log_excess = np.log(np.where(mixed, np.sqrt(low * high), ordinary))
    log_prior = np.log(np.where(mixed, _MIXED / 3, 1 - _MIXED))
    return log_prior, np.log(chance.clip(min=1e-100)), np.vstack([log_excess, shape, mixed]).T


def _gpd_survival(excess: Array, scale: Array, shape: Array | float) -> Array:
    with np.errstate(divide="ignore"):
        return np.exp(-np.log(np.maximum(1 + shape * excess / scale, 0)) / shape)
