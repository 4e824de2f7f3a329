"""The wave period given the height, through a steepness that has a limit.

A sea's steepness is s = 2π H / (g T²). Its logit, log(s / (limit - s)), has a centre and a spread
that follow the height at each site, and a shape that follows the height at all sites alike. Above
a site's highest observed sea they stay as they are there, so the period grows as √H.
"""

from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from catmod import Array, CatmodError, Observations, Record
from catmod_sea_state.time_series import independent_count
from catmod_sea_state.voyage.waves import GRAVITY

METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048}
"""The units of height that are known."""

_KNOTS = 9
_SCORES = np.linspace(-3.5, 3.5, 15)  # the normal scores at which the shape is held
_SCORE_STEP = _SCORES[1] - _SCORES[0]
_HARMONICS = np.column_stack(
    [wave(2 * np.pi * k * np.arange(365) / 365) for k in (1, 2) for wave in (np.cos, np.sin)]
)
_BY_SITE = ("bounds", "centre", "spread", "cycle")
_FEWEST_VALUES, _FEWEST_SEASONS = 10, 3
_LEAST_SPREAD = 0.2  # as a share of the site's usual one
_HEADROOM = 1.02  # of the limit over the steepest sea
_STRAY = 1.25  # a sea this much steeper than all but one in 2,000 is taken for a fault
# Penalties, as the independent values that each is worth: on the bends of a site's centre, the
# slopes of its spread, its seasonal cycle, and a shape that is not the normal one.
_BENDS, _SLOPES, _CYCLE, _NORMAL = 10.0, 10.0, 5.0, 1.0


def steepness(height: Array, period: Array) -> Array:
    """2π H / (g T²), the height in metres over the length in deep water of a wave of T seconds."""
    return 2 * np.pi / GRAVITY * height / period**2


class ConditionalPeriod(Record):
    """The distribution of the period given the height, at some sites.

    A site's knots are evenly spaced in the logarithm of the height between its two `bounds`.
    `centre` and `spread` have shape (site, knot). `cycle` (site, 4) holds two yearly harmonics of
    the centre, which fade out towards the highest seas. `shape` (knot, score) holds quantiles of
    the standardised logit. `metres` is the length of the height's unit.
    """

    limit: float
    metres: float
    bounds: Array
    centre: Array
    spread: Array
    cycle: Array
    shape: Array

    @classmethod
    def fit(cls, observations: Observations) -> tuple[Self, Array]:
        """The fit at the sites that have enough pairs of height and period, and their indices."""
        height, period = np.where(observations.values > 0, observations.values, np.nan)
        metres = METRES[observations.hazard.units[0]]
        steep = steepness(metres * height.astype(float), period)
        enough = np.flatnonzero(np.isfinite(steep).sum(axis=0) >= _FEWEST_VALUES)
        if not enough.size:
            raise CatmodError(
                f"[marginal]: no site has {_FEWEST_VALUES} times with both a height and a period. "
                "Give a longer record, or model the height alone."
            )
        steep = steep[:, enough]
        logs = np.log(np.where(np.isnan(steep), np.nan, height[:, enough]), dtype=float)
        limit = _HEADROOM * min(np.nanmax(steep), _STRAY * np.nanquantile(steep, 0.9995))
        bounds = np.column_stack([np.nanquantile(logs, 0.002, axis=0), np.nanmax(logs, axis=0)])
        bounds[:, 1] = np.maximum(bounds[:, 1], bounds[:, 0] + 1e-3)
        position = (_KNOTS - 1) * ((logs - bounds[:, 0]) / np.ptp(bounds, axis=1)).clip(0, 1)
        logit = _logit(steep, limit)
        worth = independent_count(logit - np.nanmean(logit, axis=0))
        weight = worth / np.median(np.isfinite(logit).sum(axis=0))
        seasonal = observations.years >= _FEWEST_SEASONS
        harmonics = seasonal * _HARMONICS[observations.day.astype(int)]

        bends, slopes = (np.diff(np.eye(_KNOTS), n, axis=0) for n in (2, 1))
        centre, fitted = _smoothed(position, logit, harmonics, weight, _BENDS * bends.T @ bends)
        errors = np.abs(logit - fitted) / np.sqrt(2 / np.pi)
        typical = np.maximum(np.nanmean(errors, axis=0), 1e-6)
        spread, relative = _smoothed(
            position, errors / typical, 0 * harmonics, weight, _SLOPES * slopes.T @ slopes
        )
        spread = typical[:, None] * spread[:, :_KNOTS].clip(min=_LEAST_SPREAD)
        known = np.isfinite(logit)
        standardised = ((logit - fitted) / typical / relative.clip(min=_LEAST_SPREAD))[known]
        arrays = {
            "bounds": bounds,
            "centre": centre[:, :_KNOTS],
            "spread": spread,
            "cycle": centre[:, _KNOTS:],
            "shape": _shape(position[known], standardised, weight),
        }
        arrays = {name: array.astype(np.float32) for name, array in arrays.items()}
        return cls(limit=limit, metres=metres, **arrays), enough

    def interpolated(self, weights: sparse.csr_array) -> Self:
        """At other sites, whose `weights` have shape (new site, site)."""
        tables = {name: weights @ getattr(self, name) for name in _BY_SITE}
        return self.model_copy(update={k: v.astype(np.float32) for k, v in tables.items()})

    def level(self, score: Array, height: Array, site: Array, day: Array) -> Array:
        """The period with this normal score among seas of that height. Longer ones score higher."""
        logit = self._logits((-score - _SCORES[0]) / _SCORE_STEP, height, site, day)
        return np.sqrt(
            2 * np.pi / GRAVITY * self.metres / self.limit * height * (1 + np.exp(-logit))
        )

    def score(self, period: Array, height: Array, site: Array, day: Array) -> Array:
        """The inverse of `level`; NaN where either value is."""
        logit = _logit(steepness(self.metres * height, period), self.limit)
        lower = np.zeros(logit.shape)
        for stride in (8, 4, 2, 1):
            trial = np.minimum(lower + stride, _SCORES.size - 2)
            lower = np.where(self._logits(trial, height, site, day) < logit, trial, lower)
        below, above = (self._logits(lower + step, height, site, day) for step in (0, 1))
        return -_SCORES[0] - _SCORE_STEP * (lower + (logit - below) / (above - below))

    def _logits(self, place: Array, height: Array, site: Array, day: Array) -> Array:
        from catmod_sea_state.lookups import by_row, logits

        rows = place, np.log(np.maximum(height, 1e-30)), site, day
        tables = self.bounds, self.centre, self.spread, self.cycle, self.shape
        return by_row(logits, rows, *tables, _HARMONICS)


def _logit(steep: Array, limit: float) -> Array:
    return -np.log(np.maximum(limit / steep, _HEADROOM**0.5) - 1)


def _hats(position: Array) -> Array:
    return np.maximum(1 - np.abs(position[:, None] - np.arange(_KNOTS)), 0)


def _smoothed(
    position: Array, values: Array, harmonics: Array, weight: float, roughness: Array
) -> tuple[Array, Array]:
    """Penalised least squares of values (time, site) on the knots and the fading harmonics.

    A site's curve is penalised for `roughness` in its departure from the curve of all sites.
    Returns the coefficients, with shape (site, knot + 4), and the fitted values.
    """

    def design(site: int) -> tuple[Array, Array]:
        rows = np.isfinite(values[:, site])
        place = position[rows, site]
        fading = 1 - place[:, None] / (_KNOTS - 1)
        return rows, np.hstack([_hats(place), fading * harmonics[rows]])

    count, size = values.shape[1], _KNOTS + harmonics.shape[1]
    penalty = np.diag(np.where(np.arange(size) < _KNOTS, 1e-6, _CYCLE))
    penalty[:_KNOTS, :_KNOTS] += roughness
    means = np.nanmean(values, axis=0)
    normal, sides = np.empty((count, size, size)), np.empty((count, size, 1))
    for site in range(count):
        rows, basis = design(site)
        normal[site] = weight * basis.T @ basis
        sides[site, :, 0] = weight * (values[rows, site] - means[site]) @ basis
    # Neighbours share their seas, so many sites are worth only about √count of them.
    common = np.linalg.solve(normal.sum(axis=0) + count**0.5 * penalty, sides.sum(axis=0)) * (
        count > 1
    )
    coefficients = np.linalg.solve(normal + penalty, sides + penalty @ common)[:, :, 0]
    coefficients[:, :_KNOTS] += means[:, None]
    fitted = np.full(values.shape, np.nan)
    for site in range(count):
        rows, basis = design(site)
        fitted[rows, site] = basis @ coefficients[site]
    return coefficients, fitted


def _shape(position: Array, standardised: Array, weight: float) -> Array:
    """The quantiles at each knot. A gap between two is the normal one where data are few."""
    order = np.argsort(standardised)
    position, standardised, chances = position[order], standardised[order], ndtr(_SCORES)
    beyond = np.minimum(chances[1:], 1 - chances[:-1]).clip(max=0.5) - np.diff(chances)
    shape = np.tile(_SCORES, (_KNOTS, 1))
    for knot in range(_KNOTS):
        shares = np.maximum(1 - np.abs(position - knot), 0)
        if (total := shares.sum()) == 0:
            continue
        found = np.interp(chances * total, np.cumsum(shares), standardised)
        trust = weight * total * beyond / (weight * total * beyond + _NORMAL)
        gaps = np.maximum(trust * np.diff(found) + (1 - trust) * _SCORE_STEP, 0.02)
        gaps[[0, -1]] = gaps[[0, -1]].clip(max=_SCORE_STEP)  # these run on for ever
        rising, middle = np.r_[0, np.cumsum(gaps)], _SCORES.size // 2
        shape[knot] = rising - rising[middle] + trust[middle] * found[middle]
    return shape
