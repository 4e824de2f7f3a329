"""The same-day correlation that suits the pairs best, and how much of it the record supports.

A fit is by Fisher scoring of the penalised pairwise likelihood, and takes a few steps. The pairs
share their stations and storms, so that likelihood overstates what is known. What to fit is
therefore chosen on seasons that are held out.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace

import numpy as np
import scipy

from catmod import Array, warn
from catmod_gpd_t.elliptical.geography import LARGEST_WEIGHTS, Geography
from catmod_gpd_t.elliptical.process import Process
from catmod_gpd_t.maximum_likelihood import FreeParameter
from catmod_gpd_t.pairwise_likelihood import PairLikelihood

TAIL = "1/nu"
NOISE = "noise of "
"""Before a network's name: the share of its stations' variance that comes of their instruments."""
SHORT_RANGE = {
    "short_share": FreeParameter(0.0, 0.5, 0.0, 0.9),
    "log_short_range": FreeParameter(np.log(40), 1.0, np.log(10), np.log(150)),
}
_USUAL, _SUPPLE = 0.3, 0.9  # flexibilities of a geography
_LEAST_GAIN, _LEAST_SHORT_GAIN = 3.0, 0.1
"""Held-out gains that a geography and a short range seldom reach by chance in synthetic data."""
_PRIOR_SDS = np.array([1.0, 1.0, 3.0])  # of a knot's weights, in units of the flexibility
_MOST_STEPS, _MOST_HALVINGS = 200, 12
_CLOSE, _CLOSE_ENOUGH_TO_SCORE = 1e-4, 0.01  # gains of log-likelihood at which a search ends
_NUDGE, _NUDGE_KM = 1e-5, 0.01


@dataclass(frozen=True, eq=False)
class Space:
    """The working parameters of a fit, and its geography if it is not stationary."""

    working: Mapping[str, float]
    geography: Geography | None = None


@dataclass(frozen=True, eq=False)
class SpatialProblem:
    """Pairs of the sites at `points` (km), and how working parameters `make` a process.

    `network` names that of each site, for the parameters of `NOISE`.
    """

    likelihood: PairLikelihood
    points: Array
    make: Callable[[Mapping[str, float]], Process]
    network: Array | None = None

    def process(self, space: Space) -> Process:
        return self.make(space.working).model_copy(update={"geography": space.geography})

    def log_likelihood(self, space: Space) -> float:
        process, pairs = self.process(space), self.likelihood.pairs
        places = process.places(self.points)
        correlation = process.between(places[pairs.first], places[pairs.second])
        return self.likelihood(correlation * self._read(space.working), process.degrees_of_freedom)

    def _read(self, working: Mapping[str, float]) -> Array:
        """The share of each pair's correlation that its instruments pass on."""
        share, pairs = np.ones(len(self.points)), self.likelihood.pairs
        for name in (name for name in working if name.startswith(NOISE)):
            share[self.network == name.removeprefix(NOISE)] = np.sqrt(1 - working[name])
        return share[pairs.first] * share[pairs.second]

    def fit(
        self,
        start: Space,
        free: Mapping[str, FreeParameter],
        *,
        same_geography: bool = False,
        close: float = _CLOSE,
    ) -> Space:
        """Fit the `free` parameters, and the geography of `start` unless it is to stay the same."""
        from scipy.optimize import lsq_linear

        geography = None if same_geography else start.geography
        rows = [(start.working.get(name, x.centre), *astuple(x)) for name, x in free.items()]
        if geography:
            each = geography.weights, 0, geography.flexibility * _PRIOR_SDS
            columns = np.broadcast_arrays(*each, -LARGEST_WEIGHTS, LARGEST_WEIGHTS)
            rows += zip(*(column.ravel() for column in columns), strict=True)
        if not rows:
            return start
        values, centre, sd, lower, upper = np.array(rows, dtype=float).T

        def space(values: Array) -> Space:
            working = {**start.working, **dict(zip(free, values.tolist(), strict=False))}
            if not geography:
                return Space(working, start.geography)
            weights = values[len(free) :].reshape(-1, 3)
            return Space(working, geography.model_copy(update={"weights": weights}))

        def objective(values: Array) -> float:
            return self.log_likelihood(space(values)) - np.square((values - centre) / sd).sum() / 2

        best = objective(values := values.clip(lower, upper))
        for _ in range(_MOST_STEPS):
            score, information = self._derivatives(space(values), list(free), bool(geography))
            root = scipy.linalg.cholesky(information + np.diag(sd**-2))
            target = scipy.linalg.solve_triangular(
                root, score - (values - centre) / sd**2, trans="T"
            )
            box = np.maximum(lower - values, -1), np.minimum(upper - values, 1)
            step, before = lsq_linear(root, target, box, method="bvls").x, best
            for halvings in range(_MOST_HALVINGS):
                trial = (values + step / 2**halvings).clip(lower, upper)
                if (reached := objective(trial)) > best:
                    values, best = trial, reached
                    break
            if best - before < close:
                return space(values)
        warn(
            f"The fit of the spatial dependence did not converge in {_MOST_STEPS} steps. Check the "
            "result with `catmod validate`, or fix some of its parameters in [dependence]."
        )
        return space(values)

    def _derivatives(self, space: Space, names: list[str], mapped: bool) -> tuple[Array, Array]:
        """The score and the information, by these parameters and then the geography's weights."""
        process, pairs = self.process(space), self.likelihood.pairs
        places = process.places(self.points)
        first, second = places[pairs.first], places[pairs.second]
        correlation, read = process.between(first, second), self._read(space.working)
        slopes = np.zeros((correlation.size, len(names)))
        for column, name in enumerate(names):
            working = {**space.working, name: space.working[name] + _NUDGE}
            nudged = self.make(working).between(first, second) * (self._read(working) / read)
            slopes[:, column] = (nudged - correlation) / _NUDGE
        if mapped:
            assert space.geography
            # A pair's correlation hangs on the weights through its two places alone.
            moves = [replace(second, deformed=second.deformed + x) for x in _NUDGE_KM * np.eye(2)]
            east, north = ((process.between(first, x) - correlation) / _NUDGE_KM for x in moves)
            one, other = (
                (process.between(replace(a, log_odds=a.log_odds + _NUDGE), b) - correlation)
                / _NUDGE
                for a, b in ((first, second), (second, first))
            )
            entries = np.column_stack([-east, -north, one, east, north, other])
            columns = 3 * np.column_stack([pairs.first, pairs.second])[..., None] + np.arange(3)
            by_place = scipy.sparse.csr_array(
                (entries.ravel(), columns.ravel(), 6 * np.arange(correlation.size + 1)),
                shape=(correlation.size, 3 * len(self.points)),
            )
            jacobian = space.geography.jacobian(self.points).reshape(3 * len(self.points), -1)
            slopes = np.hstack([slopes, by_place @ jacobian])
        nu, correlation, slopes = (
            process.degrees_of_freedom,
            correlation * read,
            slopes * read[:, None],
        )
        of_pairs, products = self.likelihood.derivatives(correlation, nu, TAIL in names)
        weighted = slopes * np.sqrt(products[0, 0])[:, None]
        score, information = of_pairs[0] @ slopes, weighted.T @ weighted
        if TAIL in names:
            tail = names.index(TAIL)
            information[tail] = information[:, tail] = products[0, 1] @ slopes
            score[tail], information[tail, tail] = of_pairs[1].sum(), products[1, 1].sum()
        return score, information

    def held_out(self, fitted: Space, free: Mapping[str, FreeParameter]) -> Array:
        """The log-likelihood of each fold of seasons, when this fit is made again without it."""
        scores = []
        for fold in np.eye(self.likelihood.pairs.folds.shape[1], dtype=bool):
            seen, unseen = (
                replace(self, likelihood=self.likelihood.of_folds(x)) for x in (~fold, fold)
            )
            scores.append(
                unseen.log_likelihood(seen.fit(fitted, free, close=_CLOSE_ENOUGH_TO_SCORE))
            )
        return np.array(scores)


def supported(
    problem: SpatialProblem, stationary: Space, free: Mapping[str, FreeParameter]
) -> tuple[Space, tuple[float, float]]:
    """The `stationary` fit, with a geography and a short range if held-out seasons favour them.

    A geography is kept if it beats the stationary fit by more than chance would explain. A more
    supple one may then beat it in turn. The result includes that gain and its error.
    """
    base = problem.held_out(stationary, free)

    def tried(flexibility: float) -> tuple[Space, float, float]:
        flat = Geography.over(problem.points).model_copy(update={"flexibility": flexibility})
        space = problem.fit(Space(stationary.working, flat), free)
        gains = problem.held_out(space, free) - base
        return space, float(gains.sum()), float(gains.std(ddof=1) * np.sqrt(gains.size))

    chosen, gain, error = tried(_USUAL)
    if not (varies := gain > max(error, _LEAST_GAIN)):
        chosen = stationary
    elif (supple := tried(_SUPPLE))[1] > max(gain, supple[2]):
        chosen, gain, error = supple
    both = {**free, **SHORT_RANGE}
    grained = problem.fit(replace(chosen, working={**chosen.working, "short_share": 0.3}), both)
    if problem.held_out(grained, both).sum() > base.sum() + varies * gain + _LEAST_SHORT_GAIN:
        chosen = grained
    return chosen, (gain, error)
