"""Censored observations as counts for pairs of sites: all that a pairwise likelihood needs.

The tail is cut into classes, each half as likely as the one before. An observation is then an
interval of exceedance probability: one class, or all that lies below its site's threshold. A
pair's likelihood is a small table of counts against a table of probabilities, whatever the
length of the record, and ties, gaps and wild values do no harm.
"""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import scipy

from catmod import Array, CatmodError, Probabilities
from catmod.toolkit.geometry import Projection
from catmod.toolkit.neighbours import k_nearest

_CLASSES_BELOW_USUAL_RATE = 7
_MOST_PAIRS, _MOST_LAGGED_PAIRS = 6000, 2000
_MOST_PAIR_STEPS = 300_000_000
_FEWEST_EXCEEDANCES = 30
_NEIGHBOURS = 3
_WORTH_A_CLASS = 1.2
_DRAWS_A_PAIR = 4  # of random pairs, since some have no season in common
_INTERVALS = 1000


@dataclass(frozen=True, eq=False)
class PairCounts:
    """For each pair: its sites, the offset from first to second (km), and the flattened table
    of how often the first was in each category while the second, `lag` days on, was in each.
    `folds` holds those tables for each group of seasons, with shape (pair, fold, cell)."""

    first: Array
    second: Array
    east: Array
    north: Array
    lag: float
    counts: Array
    folds: Array

    @property
    def weight(self) -> float:
        """Scales the pairwise log-likelihood so that each observation counts about once."""
        return np.unique([self.first, self.second]).size / max(2 * self.first.size, 1)

    def log_likelihood(self, probabilities: Array) -> float:
        seen = self.counts > 0
        return self.weight * float(self.counts[seen] @ np.log(probabilities[seen].clip(min=1e-15)))


class TailClasses:
    """The category of every observation. `edges` falls from 1 to 0, and category c spans the
    exceedance probabilities from `edges[upper[c]]` down to `edges[lower[c]]`."""

    def __init__(self, data: Probabilities, projection: Projection) -> None:
        self.observations = data.observations
        self.points = projection.km(self.observations.sites.lon, self.observations.sites.lat)
        probability, rate = _evened(data.exceedance[0], data.rate[0])
        present = np.isfinite(probability)
        year = self.observations.year
        self.reported = np.array([present[year == y].any(axis=0) for y in range(year.max() + 1)])
        """Whether each season has a value at each site."""
        if (found := int((probability < rate).sum())) < _FEWEST_EXCEEDANCES:
            raise CatmodError(
                f"[dependence]: too few exceedances to fit it: {found}, where "
                f"{_FEWEST_EXCEEDANCES} are needed. Use more data or a lower threshold."
            )
        usual, common, highest = np.quantile(rate[probability < rate], [0.03, 0.4, 0.9])
        above = int(np.clip(np.log2(highest / usual), 0, 4))
        ladder = usual * 2.0 ** np.arange(above, -_CLASSES_BELOW_USUAL_RATE, -1)
        if common > _WORTH_A_CLASS * ladder[0]:  # or a few calm sites would censor all the rest
            ladder = np.r_[common, ladder]
        self.edges = np.array([1, *ladder[ladder < 1], 0])
        censor = np.searchsorted(-self.edges, -rate).clip(1, self.edges.size - 1)
        place = np.searchsorted(-self.edges, -np.where(present, probability, 1), side="right")
        exact = place > censor
        span = np.where(exact, (place - 1) * self.edges.size + place, censor)
        spans = np.unique(span[present])
        self.upper, self.lower = np.divmod(spans, self.edges.size)
        # Sites first, for quick gathering. Gaps get one more category, which is then dropped.
        self._category = np.where(present, np.searchsorted(spans, span), spans.size).T.astype(
            np.int16, order="C"
        )

    def cells(self, joint: Array) -> Array:
        """Each pair of categories' probability, flattened, from the probabilities that both
        sites are beyond each pair of edges, with shape (..., edge, edge)."""
        rows = joint[..., self.upper, :] - joint[..., self.lower, :]
        table = rows[..., self.upper] - rows[..., self.lower]
        return table.reshape(*joint.shape[:-2], -1)

    def pairs(self, steps: int = 0, folds: int = 1) -> PairCounts:
        """Counts at a lag, for all pairs or, in a large network, a sample with close ones in it.

        Sites that never reported together make no pair. The seasons are dealt to `folds` in turn.
        """
        rows = self.observations.rows_with_lag(steps)
        most = _MOST_LAGGED_PAIRS if steps else _MOST_PAIRS
        first, second = self._choose(steps, min(most, _MOST_PAIR_STEPS // max(rows.size, 1)))
        size = self.upper.size + 1
        fold = (np.cumsum(self.reported.any(axis=1)) % folds)[self.observations.year[rows]]
        early = (self._category[:, rows] + (fold * size).astype(np.int16)) * np.int16(size)
        early, late = map(np.ascontiguousarray, (early, self._category[:, rows + steps]))
        counts = np.zeros((first.size, folds, size - 1, size - 1), np.float32)
        for index, (one, other) in enumerate(zip(first, second, strict=True)):
            table = np.bincount(early[one] + late[other], minlength=folds * size * size)
            counts[index] = table.reshape(folds, size, size)[:, :-1, :-1]
        kept = counts.any(axis=(1, 2, 3))
        first, second = first[kept], second[kept]
        tables = counts[kept].reshape(first.size, folds, (size - 1) ** 2)
        east, north = (self.points[second] - self.points[first]).T
        lag = steps / self.observations.hazard.season.steps_per_day
        return PairCounts(first, second, east, north, lag, tables.sum(axis=1, dtype=float), tables)

    def _choose(self, steps: int, most: int) -> tuple[Array, Array]:
        sites = len(self.points)
        if sites**2 <= most * (1 if steps else 2):
            first, second = np.divmod(np.arange(sites**2), sites)
        else:
            rng = np.random.default_rng(steps)
            centres = rng.permutation(sites)[: most // (4 * (_NEIGHBOURS + 1))]
            near = k_nearest(self.points, self.points[centres], _NEIGHBOURS + 1)[1]
            close = np.array([np.repeat(centres, near.shape[1]), near.ravel()])
            # Pairs among the centres alone, as the cost of a geography grows with the sites.
            among = np.sort(centres)
            drawn = among[rng.integers(among.size, size=(2, _DRAWS_A_PAIR * most))]
            drawn = drawn[:, (self.reported[:, drawn[0]] & self.reported[:, drawn[1]]).any(axis=0)]
            chosen = np.hstack([close, drawn[:, : most - close.shape[1]]])
            first, second = np.unique(chosen if steps else np.sort(chosen, axis=0), axis=1)
        wanted = np.ones(first.size, bool) if steps else first < second
        return first[wanted], second[wanted]


def _evened(exceedance: Array, rate: Array) -> tuple[Array, Array]:
    """Respace each site's exceedances as their ranks say, breaking ties at random.

    Rounded values and small errors in the margins would otherwise leave classes too full or too
    empty, which the likelihood would take for dependence. Censored values get probability 1.
    """
    rng = np.random.default_rng(0)
    probability = np.where(np.isnan(exceedance), np.nan, 1.0)
    evened = np.zeros(exceedance.shape)
    for site in range(exceedance.shape[1]):
        present = np.isfinite(exceedance[:, site])
        above = np.flatnonzero(exceedance[:, site] < rate[:, site])
        if not above.size:
            continue
        evened[:, site] = np.minimum(rate[:, site] * above.size / rate[present, site].sum(), 1)
        # The count expected beyond probability p is the sum over steps of min(p, rate).
        knots = np.sort(evened[present, site])
        expected = np.cumsum(knots) + knots * np.arange(knots.size - 1, -1, -1)
        order = above[np.lexsort([rng.random(above.size), exceedance[above, site]])]
        ranks = np.arange(above.size) + 0.5
        probability[order, site] = np.interp(ranks, np.r_[0, expected], np.r_[0, knots])
    return probability, evened


def joint_exceedance(edges: Array, nu: float | None) -> Array:
    """P(both are beyond these exceedance probabilities), on an even grid of arcsin(correlation).

    `edges` runs from 1 to 0. The derivative by that angle is in closed form (Genz 2004, for the
    t), and is integrated up from correlation -1 by two-point Gauss rules.
    """
    a = -scipy.special.stdtrit(nu, edges[1:-1]) if nu else -scipy.special.ndtri(edges[1:-1])
    width = np.pi / _INTERVALS
    offsets = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    angle = (-np.pi / 2 + width * (np.arange(_INTERVALS)[:, None] + offsets))[..., None, None]
    form = (a**2 + a[:, None] ** 2 - 2 * np.outer(a, a) * np.sin(angle)) / np.cos(angle) ** 2
    slope = np.exp(-nu / 2 * np.log1p(form / nu) if nu else -form / 2) / (2 * np.pi)
    joint = np.tile(np.maximum(edges + edges[:, None] - 1, 0), (_INTERVALS + 1, 1, 1))
    joint[1:, 1:-1, 1:-1] += np.cumsum(slope.mean(axis=1), axis=0) * width
    return joint


class CellTable:
    """The pair probabilities of some classes, for any correlation or mixture of correlations."""

    def __init__(self, classes: TailClasses, nu: float | None) -> None:
        self.table = classes.cells(joint_exceedance(classes.edges, nu))

    def __call__(self, correlation: Array, weights: Array | None = None) -> Array:
        """With `weights`, each pair has a row of correlations that occur with those chances."""
        correlation = correlation.reshape(len(correlation), -1)
        pairs, nodes = correlation.shape
        place = (np.arcsin(correlation.clip(-1, 1)) / np.pi + 0.5) * _INTERVALS
        # Quadratic B-spline weights keep the likelihood smooth, for its numerical gradient.
        knot = np.rint(place).clip(1, _INTERVALS - 1)
        f = (place - knot).clip(-0.5, 0.5)
        share = np.stack([(0.5 - f) ** 2 / 2, 0.75 - f * f, (0.5 + f) ** 2 / 2], axis=-1)
        if weights is not None:
            share *= weights[:, None]
        columns = knot.astype(np.int32)[..., None] + np.array([-1, 0, 1], np.int32)
        starts = np.arange(pairs + 1, dtype=np.int32) * 3 * nodes
        shape = (pairs, _INTERVALS + 1)
        shares = scipy.sparse.csr_array((share.ravel(), columns.ravel(), starts), shape=shape)
        return shares @ self.table


class PairLikelihood:
    """The log-likelihood of same-step pairs, as a function of their correlations and of ν."""

    def __init__(self, classes: TailClasses, pairs: PairCounts) -> None:
        self.pairs = pairs
        self._pair, self._cell = np.nonzero(pairs.counts)
        self._folds = pairs.weight * pairs.folds[self._pair, :, self._cell].T.astype(float)
        self._counts = self._folds.sum(axis=0)
        self._logs = lru_cache(maxsize=4)(
            lambda nu: np.log(CellTable(classes, nu).table.clip(min=1e-15))
        )

    def of_folds(self, chosen: Array) -> Self:
        """That of the seasons in the folds of a mask."""
        part, counts = copy(self), self._folds[chosen].sum(axis=0)
        seen = np.flatnonzero(counts)
        part._pair, part._cell, part._counts = self._pair[seen], self._cell[seen], counts[seen]
        return part

    def __call__(self, correlation: Array, nu: float | None) -> float:
        return float(self._counts @ self._terms(correlation, nu)[0])

    def derivatives(
        self, correlation: Array, nu: float | None, by_tail: bool
    ) -> tuple[Array, Array]:
        """Each pair's score (2, pair) and information (2, 2, pair), by its correlation and by 1/ν.

        The information is the sum of the squared scores of its observations, so it is never
        negative. What concerns ν is left at zero unless `by_tail`.
        """
        value, slope = self._terms(correlation, nu)
        scores, size = [slope], correlation.size
        if nu and by_tail:
            scores.append((self._terms(correlation, 1 / (1 / nu + 1e-4))[0] - value) / 1e-4)
        score, information = np.zeros((2, size)), np.zeros((2, 2, size))
        for i, each in enumerate(scores):
            score[i] = np.bincount(self._pair, weighted := self._counts * each, size)
            for j in range(i + 1):
                products = np.bincount(self._pair, weighted * scores[j], size)
                information[i, j] = information[j, i] = products
        return score, information

    def _terms(self, correlation: Array, nu: float | None) -> tuple[Array, Array]:
        """The log-probability of each cell that was seen, and its slope by the correlation."""
        logs, angle = self._logs(nu), np.arcsin(correlation.clip(-1 + 1e-6, 1 - 1e-6))
        knot, beyond = np.divmod((angle / np.pi + 0.5) * _INTERVALS, 1)
        at = (knot.astype(np.intp) * logs.shape[1])[self._pair] + self._cell
        low = logs.take(at)
        rise = logs.take(at + logs.shape[1]) - low
        rate = _INTERVALS / np.pi / np.cos(angle)
        return low + beyond[self._pair] * rise, rate[self._pair] * rise
