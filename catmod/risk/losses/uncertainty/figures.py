"""A catalogue's figures from a weighted sample of its years."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from catmod.core.data.record import Array

AAL = 0


class Sample(NamedTuple):
    """Some `years`, from 0 and the worst first, and how many years each stands for."""

    years: Array
    weights: Array

    @classmethod
    def of(cls, totals: Array, size: int) -> Self:
        """About `size` years, by their `totals` (year, portfolio and groups). The worst years of
        the portfolio are all taken, then those of the groups, and ever fewer of the calmer ones."""
        years, columns = totals.shape
        ranks = np.argsort(np.argsort(-totals, axis=0, kind="stable"), axis=0) + 1.0
        ranks[:, 1:] *= np.sqrt(columns)
        order = np.argsort(np.where(totals > 0, ranks, np.inf).min(axis=1), kind="stable")
        for certain in np.geomspace(years, 0.1, 200):
            if (chance := np.minimum(certain / np.arange(1, years + 1), 1)).sum() <= size:
                break
        taken = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
        return cls(order[taken], 1 / chance[taken])

    def half(self, which: int) -> Array:
        """The weights by which every other year makes a sample of its own."""
        return 2 * self.weights * (np.arange(self.weights.size) % 2 == which)


def rows(periods: Sequence[float], curve: str, figure: str = "level") -> Array:
    """Where `figures` has a curve's levels or TVaRs at each of the periods."""
    block = 2 * (curve == "aggregate") + (figure == "tvar")
    return 1 + block * len(periods) + np.arange(len(periods))


def figures(largest: Array, total: Array, weights: Array, periods: Sequence[float]) -> Array:
    """The AAL, and each curve's levels and TVaRs, with shape (figure, column).

    The years' `largest` and `total` losses have shape (year, column). A level is the mean of those
    from half its period to twice it. It serves only in ratios, which that makes steadier.
    """
    curves = (curve_figures(each, weights, periods) for each in (largest, total))
    return np.vstack([weights @ total / weights.sum(), *curves])


def curve_figures(annual: Array, weights: Array, periods: Sequence[float]) -> Array:
    """One curve's part of `figures`."""
    chance = 1 / np.asarray(periods, dtype=float)
    ends = np.array([chance / 2, np.minimum(2 * chance, 1), chance])
    columns = []
    for values in annual.T:
        order = np.argsort(-values, kind="stable")
        share = weights[order] / weights.sum()
        worse, worth = (np.r_[0, np.cumsum(each)] for each in (share, share * values[order]))
        rarer, commoner, tail = np.interp(ends, worse, worth)
        columns.append(np.r_[(commoner - rarer) / (ends[1] - ends[0]), tail / chance])
    return np.transpose(columns)


def factors(refits: Array, best: Array) -> Array:
    """The refits' figures over the best fit's, or 1 where that has no loss."""
    return np.divide(refits, best, out=np.ones_like(refits), where=best > 0)


def with_whole(losses: Array) -> Array:
    """Losses by group, with the whole portfolio's before them unless there is just one group."""
    if losses.shape[-1] == 1:
        return losses
    return np.concatenate([losses.sum(axis=-1, keepdims=True), losses], axis=-1)
