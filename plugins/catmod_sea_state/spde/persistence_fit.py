"""Fitting the time scales and the drift to the observed correlation in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.optimize import nnls

from catmod import Array, CatmodError, Probabilities, log
from catmod_sea_state.coverage import spread_out
from catmod_sea_state.spde.clusters import Openings
from catmod_sea_state.spde.correlogram import Exceedances, Lags, correlogram, lead
from catmod_sea_state.spde.drift import Advection, Drift
from catmod_sea_state.spde.persistence import Persistence, TimeScale, autocorrelation
from catmod_sea_state.spde.sampling import MeshSampler

_VALUES_USED = 2_000_000
_FEWEST_SITES, _MOST_SITES = 8, 300
_MOST_SCALES = (5, 3)  # for each variable: every scale adds to the cost of a step
_IMMATERIAL = 1.0  # in the sum of squared misfits, each over its tolerance
_LEAD_HOURS = (3, 6, 12, 24, 48)
_SLOWEST_DRIFTING_HOURS = 100.0
_SPEEDS_KM_H = np.geomspace(5, 120, 15)
_LEAD_TOLERANCE = 0.2  # loose, so that drift is never bought with a worse fit at each site
_CLEAR_LEAD = 3.0  # standard errors
_ROUNDS = 3
_FADING = 4  # the change for storm counts fades out by so many times the longest calm


def fit_persistence(data: Probabilities, space: MeshSampler | None, shared: float) -> Persistence:
    """Fit to the observations, given the fields at their sites (None for one site).

    `shared` is the share of the second variable's variance that the first one's noise drives.
    """
    observations = data.observations
    lags, used = Lags.of(observations), sites_used(data)
    scores = data.normal_scores()[:, :, used]
    storms = Exceedances.of(data, lags, used)
    targets = observed_correlograms(lags, scores, storms)
    if not np.isfinite(targets[:, 0]).all():
        raise CatmodError(
            f"[dependence]: no two values are one step ({lags.step_hours:g} h) apart, so `spde` "
            "cannot fit how long a sea lasts. Set `step_hours` in [observations] to the record's "
            'own step, or `time = "independent"`.'
        )
    kept: Array | float = 1.0
    velocity = None
    first = _Problem.of(lags, targets[0])
    leads = _Leads.of(lags, scores[0], space, used) if space and used.size > 1 else None
    if leads is not None:
        speed = min(_SPEEDS_KM_H, key=lambda s: first.with_drift(leads, s).solve()[1])
        first, kept = first.with_drift(leads, speed), leads.kept(speed * lags.hours)
        velocity = (float(speed * leads.direction[0]), float(speed * leads.direction[1]))
    scales = [first.sparse_solution(_MOST_SCALES[0])]
    if storms is not None:
        share = storms.yearly_share(autocorrelation(scales[0], lags.hours, kept))
        scales[0] = _with_yearly(scales[0], share)
    if len(targets) == 2:
        inherited = shared * (1 - autocorrelation(scales[0], lags.hours, kept))
        second = _Problem.of(lags, targets[1], inherited, 1 - shared)
        scales.append(second.sparse_solution(_MOST_SCALES[1]))
    log.info("Fitted the correlation in time at %d site(s)", used.size)
    drifts = any(scale.drifts for scale in scales[0])
    return Persistence(scales=tuple(scales), drift_km_h=velocity if drifts else None)


def sites_used(data: Probabilities) -> Array:
    """Some of the sites with data, spread over the region: the fewer, the longer the record."""
    known = np.flatnonzero(np.isfinite(data.exceedance[0]).sum(axis=0) >= 3)
    count = np.clip(_VALUES_USED // data.exceedance.shape[1], _FEWEST_SITES, _MOST_SITES)
    return known[spread_out(data.observations.sites.take(known), int(count))]


def observed_correlograms(lags: Lags, scores: Array, storms: Exceedances | None) -> Array:
    """What the model is fitted to, with shape (variable, bin), from scores at some sites."""
    found = np.array([correlogram(lags, series) for series in scores])
    if storms is not None and np.isfinite(found[0, 0]):
        found[0] = _held_to_counts(lags, storms.correlogram(found[0]), Openings(lags, storms))
    return found


def _held_to_counts(lags: Lags, correlation: Array, openings: Openings) -> Array:
    """The correlation, changed until a Gaussian process has as many storms as the record.

    Pairs of exceedances come mostly from the longest storms, so a process that matches them has
    too few storms wherever real ones differ much in length.
    """
    hours = np.r_[openings.hours, _FADING * openings.hours[-1]]
    for _ in range(_ROUNDS):
        problem = _Problem.of(lags, correlation)
        scales = problem.scales(np.flatnonzero(problem.solve()[0]))
        shortfall = openings.shortfall(partial(autocorrelation, scales, kept=1.0))
        # Crossings go as the square root of 1 - r, which is nearly -ln r.
        power = np.exp(2 * np.interp(lags.hours, hours, np.r_[shortfall, 0]))
        correlation = np.sign(correlation) * np.abs(correlation) ** power
    return correlation


def _with_yearly(scales: tuple[TimeScale, ...], share: float) -> tuple[TimeScale, ...]:
    """The scales with this share of each moved into one that lasts the year."""
    passing = [
        scale.model_copy(update={"share": (1 - share) * scale.share})
        for scale in scales
        if np.isfinite(scale.hours)
    ]
    lasting = TimeScale(share=1 - sum(scale.share for scale in passing), hours=np.inf)
    return (*passing, lasting) if share else scales


@dataclass(frozen=True, eq=False)
class _Leads:
    """How far sites upstream foretell those downstream, which only drift makes them do.

    `observed` is that lead after each of `hours`, averaged over pairs of sites by how much a
    drift in this `direction` gives them. `weights` holds each pair of modes' part in it.
    """

    direction: Array
    hours: Array
    observed: Array
    unit: Drift
    kernels: Array
    weights: Array

    @classmethod
    def of(cls, lags: Lags, scores: Array, space: MeshSampler, used: Array) -> Self | None:
        """None unless the two halves of the record agree on a lead."""
        steps = np.unique(np.maximum(np.round(np.divide(_LEAD_HOURS, lags.step_hours)), 1))
        steps = steps[steps < lags.edges[-1]].astype(int)
        if not steps.size:
            return None
        one, other = np.triu_indices(used.size, 1)
        halves = np.array([lead(lags, scores, one, other, step) for step in steps])
        advection, kernels = Advection(space.elements, space.matern[0]), space.kernels(used, 0)
        seen = advection.modes.T @ kernels
        slopes = (seen.T @ advection.generators @ seen)[:, other, one]
        early, late = np.linalg.lstsq(slopes.T, halves[0].T, rcond=0.05)[0].T
        mean, error = (early + late) / 2, (early - late) / 2
        if np.linalg.norm(mean @ slopes) <= _CLEAR_LEAD * np.linalg.norm(error @ slopes):
            return None
        direction = mean / np.linalg.norm(mean)
        pattern = direction @ slopes / np.linalg.norm(direction @ slopes)
        unit = Drift.at(advection, direction)
        loadings = unit.loadings(kernels)
        weights = -pattern @ (loadings[other].conj() * loadings[one]).imag
        observed = halves.mean(axis=1) @ pattern
        return cls(direction, steps * lags.step_hours, observed, unit, kernels, weights)

    def modelled(self, speed_km_h: float) -> Array:
        """The lead of a frozen field that drifts at this speed."""
        return np.sin(np.outer(speed_km_h * self.hours, self.unit.frequencies)) @ self.weights

    def kept(self, distance_km: Array) -> Array:
        return self.unit.kept(self.kernels, distance_km)


@dataclass(frozen=True, eq=False)
class _Problem:
    """Least squares for the shares of candidate time scales, which are ≥ 0 and add up to 1.

    The rows of `design` (row, scale) and `target` are those of the variogram at `hours`, each
    over its `tolerance`, and then those of the leads.
    """

    candidates: Sequence[TimeScale]
    hours: Array
    tolerance: Array
    design: Array
    target: Array

    @classmethod
    def of(cls, lags: Lags, observed: Array, inherited: Array | float = 0, own: float = 1) -> Self:
        """The variogram, 1 - `observed`, is to be `inherited` plus `own` times that of the fit."""
        known = np.isfinite(observed)
        hours, correlation = lags.hours[known], observed[known].clip(0, 1 - 1e-6)
        tolerance = (1 - correlation) * (0.04 * correlation + 0.015)
        tolerance[0] /= 3  # the first lag alone sets how often the threshold is crossed
        lasting = lags.step_hours / 4 * 2 ** np.arange(0, np.log2(2 * lags.edges[-1]), 0.5)
        candidates = [TimeScale(share=1, hours=0)]
        candidates += [TimeScale(share=1, hours=h, smooth=s) for h in lasting for s in (0, 1)]
        candidates += [TimeScale(share=1, hours=np.inf)] * lags.many_seasons
        design = own * np.column_stack([1 - each.correlation(hours) for each in candidates])
        target = (1 - observed - inherited)[known] / tolerance
        return cls(candidates, hours, tolerance, design / tolerance[:, None], target)

    def with_drift(self, leads: _Leads, speed_km_h: float) -> "_Problem":
        moving = [
            each.model_copy(update={"drifts": True})
            for each in self.candidates
            if 0 < each.hours <= _SLOWEST_DRIFTING_HOURS
            and each.fades_within(leads.unit.crossing_hours / speed_km_h)
        ]
        moving = moving or [TimeScale(share=1, hours=0)]
        kept, frozen = leads.kept(speed_km_h * self.hours), leads.modelled(speed_km_h)
        variograms = np.column_stack([1 - m.correlation(self.hours) * kept for m in moving])
        ahead = np.column_stack([m.correlation(leads.hours) * frozen for m in moving])
        allowed = _LEAD_TOLERANCE * np.abs(leads.observed).max()
        design = np.block(
            [
                [self.design, variograms / self.tolerance[:, None]],
                [np.zeros((len(ahead), len(self.candidates))), ahead / allowed],
            ]
        )
        target = np.r_[self.target, leads.observed / allowed]
        return _Problem([*self.candidates, *moving], self.hours, self.tolerance, design, target)

    def solve(self, columns: Array | None = None) -> tuple[Array, float]:
        """The best shares of all the candidates, or of some, and the sum of squared misfits."""
        design = self.design if columns is None else self.design[:, columns]
        # With shares that add up to 1 the problem is homogeneous, and one more row sets its size.
        centred = design - self.target[:, None]
        size = max(np.linalg.norm(centred, axis=0).min(), 1e-6)
        rows = np.vstack([centred / size, np.ones(design.shape[1])])
        shares = nnls(rows, np.eye(len(rows))[-1], maxiter=100 * rows.shape[1])[0]
        shares /= shares.sum()
        return shares, float(np.sum((centred @ shares) ** 2))

    def sparse_solution(self, most: int) -> tuple[TimeScale, ...]:
        """At most so many scales, and fewer if those fit about as well."""
        shares, misfit = self.solve()
        chosen = np.flatnonzero(shares)
        while chosen.size > 1:
            trials = (np.delete(chosen, index) for index in range(chosen.size))
            fewer = self._exchanged(min(trials, key=lambda some: self.solve(some)[1]))
            if chosen.size <= most and self.solve(fewer)[1] > 1.1 * misfit + _IMMATERIAL:
                break
            chosen = fewer
        return self.scales(chosen)

    def scales(self, chosen: Array) -> tuple[TimeScale, ...]:
        """These candidates with their best shares, the quickest first."""
        scales = [
            self.candidates[index].model_copy(update={"share": float(share)})
            for index, share in zip(chosen.tolist(), self.solve(chosen)[0], strict=True)
            if share > 0
        ]
        return tuple(sorted(scales, key=lambda scale: scale.hours))

    def _exchanged(self, chosen: Array) -> Array:
        """Put in each one's place, in turn, the candidate that does best there."""
        for place in range(chosen.size):
            trials = np.tile(chosen, (len(self.candidates), 1))
            trials[:, place] = np.arange(len(trials))
            chosen = min(trials, key=lambda some: self.solve(some)[1])
        return chosen
