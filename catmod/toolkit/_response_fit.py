"""Fitting how a marginal responds to climate indices. The seasons are the independent cases.

Each site's seasonal totals follow a generalised linear model with an intercept of its own. Its
slopes are shared with its neighbours', by local likelihood, over the distance that best predicts a
season that is left out. Each index's map of slopes is then shrunk by its jackknife variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy

from catmod.core.data.climate import FEWEST_SEASONS, ClimateIndices, Response, Slope
from catmod.core.data.hazard import month_of
from catmod.core.data.probabilities import Probabilities
from catmod.core.data.record import Array
from catmod.toolkit.geometry import great_circle_km
from catmod.toolkit.neighbours import spread_out
from catmod.toolkit.slopes import jackknife_variance, shrinkage

_MOST_SITES, _SCORING_STEPS = 300, 5
_REACHES_KM = (np.inf, 800, 400, 200, 100, 50)

Working: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a linear predictor (season, site) to the working residuals and their weights."""


def fit_response(
    data: Probabilities,
    indices: ClimateIndices,
    *,
    tail: bool = True,
    period: tuple[int, int] | None = None,
) -> Response:
    """Fit how the first variable responds to climate indices. It serves any marginal.

    A season's indices shift the marginal's normal scores, and stretch those above the threshold.
    Over the record's seasons together, the marginal stays as it was fitted. If the indices are of
    only some of the season's months, the other months have slopes of their own.

    Args:
        data: The record's probabilities under the fitted marginal.
        indices: The indices.
        tail: Whether to fit the rate of exceedances and their scale. Otherwise the season's level
            is fitted, from how often the median is passed.
        period: The first and last season that the marginal describes, if not all of the record.

    Returns:
        The response, for `Marginal.respond` to give.
    """
    observed, season = data.observations, data.observations.hazard.season
    usable = np.flatnonzero((data.exceedance[0] < data.rate[0]).any(axis=0))
    index = usable[np.sort(spread_out(observed.sites.take(usable), _MOST_SITES))]
    sites, starts = observed.sites.take(index), np.flatnonzero(np.diff(observed.year, prepend=-1))
    chance, rate = data.exceedance[0][:, index], data.rate[0][:, index]
    years = season.start_year(observed.times[starts])
    present = np.add.reduceat(np.isfinite(chance).any(axis=1), starts) > 0
    climate = indices.of_record(years[present], season)
    known = present & np.isin(years, climate.years)
    distance = great_circle_km(sites.lon[:, None], sites.lat[:, None], sites.lon, sites.lat)
    unit = climate.values.std(axis=0)
    anomaly = (climate.values - climate.values.mean(axis=0)) / unit
    seasons = _Seasons(anomaly, climate.years[:, None] == climate.years, distance)
    others = tuple(each for each in season.months if each not in (indices.months or season.months))
    others = others if len(others) < len(season.months) else ()
    later = np.isin(month_of(observed.day), others)[:, None]
    parts = {"": ~later, " in the other months": later} if others else {"": ~later}
    kept = np.zeros((2, len(parts), len(sites), unit.size))
    slopes: list[Slope] = []
    for part, (label, rows) in enumerate(parts.items()):
        record = _Record(np.where(rows, chance, np.nan), rate, starts, known)
        shift = seasons.fit(record.passes(rate if tail else np.full(rate.shape, 0.5)))
        share = float(np.mean(rate, where=np.isfinite(record.chance)))
        slopes += shift.slopes(
            climate.names, f"rate{label}", _density(scipy.special.ndtri(share)) / share / unit
        )
        kept[0, part] = shift.kept / unit
        if tail:
            stretch = seasons.fit(record.excesses(anomaly @ shift.kept.T))
            slopes += stretch.slopes(climate.names, f"scale{label}", 1 / unit)
            kept[1, part] = stretch.kept / unit
    drawn = np.isin(climate.years, range(period[0], period[1] + 1) if period else ())
    drawn |= drawn.sum() < FEWEST_SEASONS
    changes = {"years": climate.years[drawn], "values": climate.values[drawn]}
    return Response(
        climate=climate.model_copy(update=changes | {"slopes": tuple(slopes)}),
        lon=sites.lon,
        lat=sites.lat,
        shift=kept[0],
        stretch=kept[1],
        other_months=others,
    )


@dataclass(frozen=True, eq=False)
class _Record:
    """Each value's `chance` and its threshold's `rate`, with shape (time, site). Seasons begin at
    the rows `starts`, and the `known` ones have indices."""

    chance: Array
    rate: Array
    starts: Array
    known: Array

    def passes(self, rate: Array) -> Working:
        """The probit model of how often the level that has this usual `rate` is passed."""
        seen = np.isfinite(self.chance)
        steps = self._totals(seen)
        found, usual = (
            self._totals(x) / steps.clip(min=1) for x in (self.chance < rate, seen * rate)
        )

        def working(predictor: Array) -> tuple[Array, Array]:
            score = (scipy.special.ndtri(usual.clip(1e-6, 1 - 1e-6)) + predictor).clip(-6, 6)
            mean, density = scipy.special.ndtr(score), _density(score)
            return (found - mean) / density, steps * density**2 / (mean - mean**2)

        return working

    def excesses(self, shift: Array) -> Working:
        """The log-linear model of the excesses' scores, over what each season's `shift` implies."""
        above = self.chance < self.rate
        row, site = above.nonzero()
        start = -scipy.special.ndtri(self.rate[row, site])
        excess = np.zeros((2, *above.shape), np.float32)
        moved = np.zeros((self.known.size, shift.shape[1]))
        moved[self.known] = shift
        lowered = start - moved[np.searchsorted(self.starts, row, "right") - 1, site]
        excess[0, row, site] = -scipy.special.ndtri(self.chance[row, site].clip(min=1e-9)) - start
        excess[1, row, site] = _density(lowered) / scipy.special.ndtr(-lowered) - lowered
        found, implied, count = map(self._totals, (*excess, above))
        return lambda predictor: (found / implied.clip(min=1e-9) * np.exp(-predictor) - 1, count)

    def _totals(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.starts, dtype=float)[self.known]


def _density(score: Array) -> Array:
    return np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class _Fit:
    """Slopes with shape (site, index): as estimated, without each season, and as they are kept."""

    estimate: Array
    left_out: Array
    kept: Array
    error: float

    def slopes(self, names: tuple[str, ...], of: str, factor: Array) -> tuple[Slope, ...]:
        error = np.sqrt(jackknife_variance(self.left_out.mean(axis=1)))
        figures = factor * np.array([self.estimate.mean(axis=0), error, self.kept.mean(axis=0)])
        return tuple(
            Slope(index=name, of=of, estimate=estimate, error=error, kept=kept)
            for name, (estimate, error, kept) in zip(names, figures.T.tolist(), strict=True)
        )


@dataclass(frozen=True, eq=False)
class _Seasons:
    """Standardised indices (season, index). `same` marks copies of one season, as in a resample."""

    anomaly: Array
    same: Array
    distance_km: Array

    def fit(self, working: Working) -> _Fit:
        """An index that is shrunk to nothing is left out, and the others are fitted again."""
        used = np.ones(self.anomaly.shape[1], bool)
        whole = fit = self._best(working)
        while used.sum() > 1 and not fit.kept.any(axis=0).all():
            signal = (fit.estimate**2).mean(axis=0) / jackknife_variance(fit.left_out).mean(axis=0)
            used[np.flatnonzero(used)[signal.argmin()]] = False
            fit = replace(self, anomaly=self.anomaly[:, used])._best(working)
        estimate, left_out, kept = whole.estimate.copy(), whole.left_out.copy(), 0 * whole.kept
        estimate[:, used], left_out[..., used], kept[:, used] = fit.estimate, fit.left_out, fit.kept
        return _Fit(estimate, left_out, kept, fit.error)

    def _best(self, working: Working) -> _Fit:
        """The reaches are compared on the working data of the slopes that all sites share."""
        kernels = [np.exp(-self.distance_km / reach) for reach in _REACHES_KM]
        shared = self._scored(working, kernels[0])
        best = min(kernels, key=lambda kernel: self._shrunk(*shared, kernel).error)
        return self._shrunk(*self._scored(working, best), best)

    def _scored(self, working: Working, kernel: Array) -> tuple[Array, Array]:
        """The working responses and weights after Fisher's scoring."""
        predictor = np.zeros((len(self.anomaly), len(kernel)))
        for _ in range(_SCORING_STEPS):
            residual, weight = working(predictor)
            response = predictor + residual
            x, _, products, moments = self._sums(response, weight, kernel)
            fitted = np.vecdot(x, _solved(products.sum(axis=0), moments.sum(axis=0)))
            mean = (weight * response).sum(axis=0) / weight.sum(axis=0).clip(min=1e-12)
            predictor = predictor + (mean + fitted - predictor).clip(-0.5, 0.5)
        return response, weight

    def _sums(self, response: Array, weight: Array, kernel: Array) -> tuple[Array, ...]:
        """The centred indices and responses, and each season's pooled normal equations."""
        share = weight / weight.sum(axis=0).clip(min=1e-12)
        x, y = self.anomaly[:, None] - share.T @ self.anomaly, response - (share * response).sum(0)
        weighted = weight[..., None] * x
        products = (weighted[..., None] * x[:, :, None]).reshape(*weight.shape, -1)
        pooled = (kernel @ products).reshape(*x.shape, -1)
        return x, y, pooled, kernel @ (weighted * y[..., None])

    def _shrunk(self, response: Array, weight: Array, kernel: Array) -> _Fit:
        x, y, *sums = self._sums(response, weight, kernel)
        estimate = _solved(*(each.sum(axis=0) for each in sums))
        left_out = _solved(*(each.sum(axis=0) - each for each in sums))
        share = shrinkage((estimate**2).mean(axis=0), jackknife_variance(left_out).mean(axis=0))
        unseen = _solved(*(np.tensordot(~self.same, each, axes=1) for each in sums))
        error = np.sum(weight * (y - np.vecdot(x, share * unseen)) ** 2)
        return _Fit(estimate, left_out, share * estimate, float(error))


def _solved(products: Array, moments: Array) -> Array:
    """A unit ridge keeps a site with next to no data at zero."""
    return np.linalg.solve(products + np.eye(moments.shape[-1]), moments[..., None])[..., 0]
