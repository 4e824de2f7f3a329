"""Choosing the years that represent a pool best, without bias.

The pool is dealt into equal catalogues that are made as alike as can be, and one of them is picked
at random. Every year thus has exactly the same chance of being kept, however it was dealt. So the
kept years have equal weight, and the chance of exceeding any level of anything is unbiased.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from catmod.core.data.record import Array

_SWEEPS = 3
_SHORTEST_PERIOD, _SHORTEST_PORTFOLIO_PERIOD = 1.5, 25.0
_LEVELS_PER_DOUBLING = 6
_OWN_LADDERS = 6  # of levels, each a little above the last, for a loss of the user's own
_SWAPPED_PERIOD = 40  # years that are rarer than this may change strata
_SWAPPED_AT_ONCE = 5000  # their overlaps take 100 MB
_TEMPERATURES = np.geomspace(0.1, 0.005, 80)  # as shares of a year's overlap with itself


class Balance(NamedTuple):
    """How much the variance of each figure's exceedance curve matters, and how many of the last
    figures are made-up portfolios. Those are many, so only their rare years are balanced.

    `own` lists the figures that are the exact losses of the user's portfolios. Catalogues that
    agree at two levels can still differ between them, so these have more levels, which also gives
    them more weight.
    """

    weights: Array
    portfolios: int = 0
    own: tuple[int, ...] = ()

    @property
    def bytes_per_year(self) -> int:
        """The memory for a year of the pool: its figures, and the levels that it passes."""
        ladders = self.weights.size - self.portfolios + (_OWN_LADDERS - 1) * len(self.own)
        return 100 + 12 * ladders + 3 * self.portfolios


class View(NamedTuple):
    """Figures with shape (year, figure), of which only the order counts. They are of the whole
    pool, or of some `rows` of it that stand for its worst years."""

    figures: Array
    balance: Balance
    rows: Array | None = None

    def figure(self, index: int, pool: int) -> Array:
        """One figure for every year of the pool. Years that were not seen come lowest."""
        whole = np.full(pool, -np.inf, np.float32)
        whole[slice(None) if self.rows is None else self.rows] = self.figures[:, index]
        return whole


def deal(views: Sequence[View], years: int) -> Array:
    """The rows of all the pool's years, with shape (rank, catalogue).

    The first view is of the whole pool, which is a multiple of `years`. Each view's first two
    figures and its portfolios rank the years.

    The catalogues' exceedance curves are brought close together: their counts of years over each
    level of every figure. Each stratum of like years first gives one to each catalogue, and the
    rare years are then swapped across strata.
    """
    count = int(_LEVELS_PER_DOUBLING * np.log2(max(years / _SHORTEST_PERIOD, 1))) + 1
    periods = _SHORTEST_PERIOD * 2 ** (np.arange(count) / _LEVELS_PER_DOUBLING)
    passed, weights, severity = _levels_passed(views, periods)
    ranked = np.lexsort((-views[0].figures[:, 0], -severity))
    strata = ranked.reshape(years, -1).copy()
    tally = _Tally(strata.shape[1], passed, weights, periods)
    for sweep in range(_SWEEPS):
        for stratum in strata:
            if sweep:
                tally.add(stratum, -1)
            tally.assign(stratum)
    rare, rng = strata[: years // _SWAPPED_PERIOD], np.random.default_rng(0)
    groups = -(-rare.size // _SWAPPED_AT_ONCE)
    for group in range(groups):
        tally.anneal(rare[group::groups], rng)
    return ranked[np.sort(np.argsort(ranked)[strata], axis=0)]


class _Tally:
    """How much any year would overlap each catalogue's years, in the levels that both pass.

    The less that the years within catalogues overlap, the more alike the catalogues are. Each level
    counts by its period, so that a plain run would err alike at all of them.
    """

    def __init__(self, catalogues: int, passed: Any, weights: Array, periods: Array) -> None:
        from catmod.engine.pooling import _selection_kernels

        self._kernels, self._passed = _selection_kernels, passed
        self._entries = passed.indptr, passed.indices, passed.data
        self._weights, shared = weights.astype(np.float32), np.r_[0, periods.cumsum()]
        self._shared = np.minimum.outer(shared, shared).astype(np.float32)
        self._held = np.zeros((catalogues, weights.size, shared.size), np.float32)

    def add(self, stratum: Array, sign: int = 1) -> None:
        self._kernels.add(self._held, stratum, *self._entries, self._shared, sign * self._weights)

    def assign(self, stratum: Array) -> None:
        """Put a stratum's years in the order of the catalogues that suit them, and add them."""
        from scipy.optimize import linear_sum_assignment

        overlaps = self._kernels.overlaps(self._held, stratum, *self._entries)
        stratum[:] = stratum[linear_sum_assignment(overlaps)[1]]
        self.add(stratum)

    def anneal(self, strata: Array, rng: np.random.Generator) -> None:
        """Swap these added years between catalogues, by simulated annealing."""
        years, catalogue = strata.flatten(), np.arange(strata.size) % strata.shape[1]
        reach = self._shared[-1][self._passed[years].T.toarray("C")] * self._weights[:, None]
        with_years = self._kernels.pairwise_overlaps(reach)
        overlaps = self._kernels.overlaps(self._held, years, *self._entries)
        overlaps = (overlaps - overlaps.mean(axis=0)).astype(np.float32)
        for temperature in _TEMPERATURES:
            allowed = temperature * with_years.diagonal() * rng.standard_exponential(years.size)
            self._kernels.swap(catalogue, overlaps, with_years, allowed.astype(np.float32))
        swapped = years[np.argsort(catalogue, kind="stable")].reshape(-1, len(strata)).T
        for stratum, new in zip(strata, swapped, strict=True):
            self.add(stratum, -1)
            stratum[:] = new
            self.add(stratum)


def _levels_passed(views: Sequence[View], periods: Array) -> tuple[Any, Array, Array]:
    """How many return levels of each ladder each year passes, as a sparse (year, ladder) matrix by
    rows, with the ladders' weights, and the sum of those that rank the years. Most figures have one
    ladder."""
    from scipy import sparse

    pool = len(views[0].figures)
    rare = min(int(np.searchsorted(periods, _SHORTEST_PORTFOLIO_PERIOD)), periods.size // 2)
    severity, rows, counts, weights = np.zeros(pool), [], [], []
    shifts = 2 ** (np.arange(_OWN_LADDERS) / _OWN_LADDERS / _LEVELS_PER_DOUBLING)
    for figures, balance, seen in views:
        ranks = np.maximum(len(figures) - np.ceil(pool / np.outer(shifts, periods)).astype(int), 0)
        for index, figure in enumerate(figures.T):
            figure = figure.astype(np.float32)
            made_up = index >= figures.shape[1] - balance.portfolios
            for levels in np.sort(figure)[ranks if index in balance.own else ranks[:1]]:
                above = np.flatnonzero(figure > levels[rare if made_up else 0])
                rows.append((above if seen is None else seen[above]).astype(np.int32))
                counts.append(np.searchsorted(levels, figure[above]).astype(np.uint8))
                weights.append(balance.weights[index])
            if made_up or index < 2:
                severity[rows[-1]] += weights[-1] * counts[-1]
    starts = np.cumsum([0, *map(len, rows)])
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    passed = sparse.csc_array((np.hstack(counts), np.hstack(rows), starts), (pool, len(rows)))
    return passed.tocsr(), np.array(weights), severity
