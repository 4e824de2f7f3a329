"""Choosing the years that represent a pool best, without bias.

The pool is dealt into equal catalogues that are made as alike as can be, and one of them is picked
at random. Every year thus has exactly the same chance of being kept, however it was dealt. So the
kept years have equal weight, and the chance of exceeding any level of anything is unbiased.
"""

from typing import NamedTuple

import numpy as np

from catmod.data.record import Array

_SWEEPS = 3
_SHORTEST_PERIOD, _SHORTEST_PORTFOLIO_PERIOD = 1.5, 25.0
_LEVELS_PER_DOUBLING = 6


class Balance(NamedTuple):
    """How much the variance of each figure's exceedance curve matters, and how many of the last
    figures are made-up portfolios. Those are many, so only their rare years are balanced."""

    weights: Array
    portfolios: int = 0

    @property
    def bytes_per_year(self) -> int:
        """The memory for a year of the pool: its figures, and the levels that it passes."""
        return 100 + 12 * (self.weights.size - self.portfolios) + 3 * self.portfolios


def select(figures: Array, balance: Balance, years: int, rng: np.random.Generator) -> Array:
    """The rows of the years to keep, one from each stratum, from the most severe stratum down.

    `figures` has shape (year, figure), and its rows are a multiple of `years`. Only the order of
    each figure's values counts. The first two figures and the portfolios make the strata.
    """
    catalogues = deal(figures, balance, years)
    return catalogues[:, rng.integers(catalogues.shape[1])]


def deal(figures: Array, balance: Balance, years: int) -> Array:
    """The rows of all the pool's years, with shape (stratum, catalogue).

    Each stratum in turn gives a year to each catalogue, by the assignment that leaves their
    exceedance curves closest together: their counts of years over each level of every figure.
    """
    from scipy.optimize import linear_sum_assignment

    from catmod.runner._selection_kernels import add, overlaps

    count = int(_LEVELS_PER_DOUBLING * np.log2(max(years / _SHORTEST_PERIOD, 1))) + 1
    periods = _SHORTEST_PERIOD * 2 ** (np.arange(count) / _LEVELS_PER_DOUBLING)
    passed, severity = _levels_passed(figures, balance, periods)
    strata = np.lexsort((-figures[:, 0], -severity)).reshape(years, -1)
    # Two years overlap in the levels that both pass. Each level counts by its period, so that a
    # plain run would err alike at all of them.
    shared = np.r_[0, periods.cumsum()].astype(np.float32)
    shared, weights = np.minimum.outer(shared, shared), balance.weights.astype(np.float32)
    held = np.zeros((strata.shape[1], weights.size, count + 1), np.float32)
    for sweep in range(_SWEEPS):
        for stratum in strata:
            if sweep:
                add(held, stratum, *passed, shared, -weights)
            stratum[:] = stratum[linear_sum_assignment(overlaps(held, stratum, *passed))[1]]
            add(held, stratum, *passed, shared, weights)
    return strata


def _levels_passed(
    figures: Array, balance: Balance, periods: Array
) -> tuple[tuple[Array, Array, Array], Array]:
    """How many of each figure's return levels each year passes, as the row starts, columns and
    values of a sparse (year, figure) matrix, and the sum of those that make the strata."""
    from scipy import sparse

    pool, first_portfolio = len(figures), figures.shape[1] - balance.portfolios
    rank = pool - np.ceil(pool / periods).astype(int)
    rare = min(int(np.searchsorted(periods, _SHORTEST_PORTFOLIO_PERIOD)), periods.size // 2)
    severity, rows, counts = np.zeros(pool), [], []
    for index, figure in enumerate(figures.T):
        figure, made_up = figure.astype(np.float32), index >= first_portfolio
        levels = np.sort(figure)[rank]
        rows.append(np.flatnonzero(figure > levels[rare if made_up else 0]).astype(np.int32))
        counts.append(np.searchsorted(levels, figure[rows[-1]]).astype(np.uint8))
        if made_up or index < 2:
            severity[rows[-1]] += balance.weights[index] * counts[-1]
    starts = np.cumsum([0, *map(len, rows)])
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    passed = sparse.csc_array((np.hstack(counts), np.hstack(rows), starts), figures.shape).tocsr()
    return (passed.indptr, passed.indices, passed.data), severity
