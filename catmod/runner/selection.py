"""Choosing the years that represent a pool best, without bias.

The pool is dealt into equal catalogues that are made as alike as can be, and one of them is picked
at random. Every year thus has exactly the same chance of being kept, however it was dealt. So the
kept years have equal weight, and the chance of exceeding any level of anything is unbiased.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from catmod.data.record import Array

_SWEEPS = 3
_SHORTEST_PERIOD = 1.5


def select(figures: Array, weights: Array, years: int, rng: np.random.Generator) -> Array:
    """The rows of the years to keep, one from each stratum, from the most severe stratum down.

    `figures` has shape (year, figure), and its rows are a multiple of `years`. The first two
    figures make the strata, and the catalogues are balanced on all, by their `weights`.
    """
    catalogues = deal(figures, weights, years)
    return catalogues[:, rng.integers(catalogues.shape[1])]


def deal(figures: Array, weights: Array, years: int) -> Array:
    """The rows of all the pool's years, with shape (stratum, catalogue).

    Each stratum in turn gives a year to each catalogue, by the assignment that leaves their
    exceedance curves, of every figure, closest together.
    """
    pool = len(figures)
    rarity = sum(np.log(pool - np.searchsorted(np.sort(x), x)) for x in figures.T[:2])
    strata = np.argsort(rarity, kind="stable").reshape(years, -1)
    curves = _Curves(figures, weights, years)
    totals = np.zeros((strata.shape[1], curves.size), np.float32)
    for sweep in range(_SWEEPS):
        for stratum in strata:
            added = curves.added_by(figures[stratum])
            added -= added.mean(axis=0)
            if sweep:
                totals -= added
            order = linear_sum_assignment(totals @ added.T)[1]
            totals += added[order]
            stratum[:] = stratum[order]
    return strata


class _Curves:
    """A year's part in each figure's exceedance curve, at return periods that double.

    It rises from 0 to 1 between the levels of two such periods, and is scaled by the root of the
    period, so that a plain run would err alike at each.
    """

    def __init__(self, figures: Array, weights: Array, years: int) -> None:
        count = max(int(np.log2(years / _SHORTEST_PERIOD)), 0) + 2
        periods = _SHORTEST_PERIOD * 2.0 ** np.arange(count)
        rank = len(figures) - np.ceil(len(figures) / periods).astype(int)
        levels = np.array([np.sort(figure)[rank] for figure in figures.T]).T
        gaps = np.diff(levels, axis=0)
        self._start = levels[:-1]
        self._slope = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps > 1e-30)
        self._scale = (np.sqrt(periods[:-1, None]) * weights).astype(np.float32)
        self.size = gaps.size

    def added_by(self, figures: Array) -> Array:
        share = figures[:, None] - self._start
        share *= self._slope
        share.clip(0, 1, out=share)
        share *= self._scale
        return share.reshape(len(figures), -1)
