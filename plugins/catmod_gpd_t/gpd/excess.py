"""The generalised Pareto distribution of excesses, with its log scale and shape as surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catmod import Array
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.penalised_likelihood import at_stations, maximise
from catmod_gpd_t.gpd.smoothing import FLAT, SiteEstimates, Smoothing, choose_smoothing
from catmod_gpd_t.gpd.surface import Surface

SHAPE, LOG_SCALE = 0, 1
"""The first two parameters. Those that follow are the log scale's slopes on the terms of time."""

# How much each parameter plausibly varies from place to place, as a standard deviation.
_PLAUSIBLE_SHAPE, _PLAUSIBLE_LOG_SCALE, _PLAUSIBLE_SLOPE = 0.02, 0.3, 0.03
_FIRST_SLOPE_SD = 0.2
_WALL = 1e3
_LEAST_REGULAR_SHAPE = -0.35
_PASSES = 2
_FEWEST_EXCESSES = 3


@dataclass(frozen=True, eq=False)
class Excesses:
    """Excesses, each with its row of the record, its site, its group of time and its terms of time.

    As a likelihood, it also walls the shape in between `limits`, and adds
    ½ log(1 + 2 · shape) for each degree of freedom `spent` on a site's scale.
    """

    size: Array
    row: Array
    site: Array
    group: Array
    terms: Array
    sites: int
    limits: tuple[float, float]
    spent: Array | float = 0.0

    @cached_property
    def count(self) -> Array:
        return np.bincount(self.site, minlength=self.sites)

    def at_sites(self, index: Array) -> "Excesses":
        """Those at the sites of a sorted index, which are numbered afresh."""
        own = np.isin(self.site, index)
        site = np.searchsorted(index, self.site[own])
        size, row, group, terms = (x[own] for x in (self.size, self.row, self.group, self.terms))
        return Excesses(size, row, site, group, terms, index.size, self.limits)

    def log_scale(self, parameters: Array) -> Array:
        """The log scale of each excess."""
        return np.vecdot(parameters[self.site, LOG_SCALE:], self._regressors)

    def log_likelihood(self, parameters: Array) -> float:
        log_scale = self.log_scale(parameters)
        with np.errstate(all="ignore"):
            z = self.size * np.exp(-log_scale)
            t = parameters[self.site, SHAPE] * z
            value = -np.sum(log_scale + np.log1p(t) + z * _log_ratio(t)[0])
        return float(value) if np.isfinite(value) else -np.inf

    def rarity(self, parameters: Array) -> Array:
        """Minus the log of the chance of a larger excess than each: standard exponentials."""
        z, shape = self._standardised(parameters)
        return z * _log_ratio(shape * z)[0]

    def value(self, parameters: Array) -> float:
        shape = parameters[:, SHAPE]
        wall = self._stiffness @ (shape - shape.clip(*self.limits)) ** 2 / 2
        held = np.maximum(shape, _LEAST_REGULAR_SHAPE)
        adjustment = np.log1p(2 * held) / 2 + (shape - held) * _scale_information(held)
        return self.log_likelihood(parameters) + float(np.sum(self.spent * adjustment) - wall)

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        z, shape = self._standardised(parameters)
        by_shape, by_scale = _scores(z, shape)
        room = 1 + shape * z
        gradient = np.empty(parameters.shape)
        curvature = np.empty((*parameters.shape, parameters.shape[1]))
        gradient[:, SHAPE] = self._by_site(by_shape)
        curvature[:, SHAPE, SHAPE] = self._by_site(
            z**3 * _log_ratio(shape * z)[2] - (z / room) ** 2
        )
        across, along = z * (z - 1) / room**2, (1 + shape) * z / room**2
        for i, first in enumerate(self._regressors.T, start=LOG_SCALE):
            gradient[:, i] = self._by_site(by_scale * first)
            curvature[:, i, SHAPE] = curvature[:, SHAPE, i] = self._by_site(across * first)
            for j, second in enumerate(self._regressors.T[:i], start=LOG_SCALE):
                curvature[:, i, j] = curvature[:, j, i] = self._by_site(along * first * second)
        slope, bend = self._added_derivatives(parameters[:, SHAPE])
        gradient[:, SHAPE] += slope
        curvature[:, SHAPE, SHAPE] += bend
        sizes, axes = np.linalg.eigh(curvature)
        return gradient, (axes * np.maximum(sizes, 0)[:, None, :]) @ axes.mT

    def estimates(self, parameters: Array) -> list[SiteEstimates]:
        """Each parameter from each site alone. The shape's allows for an unknown scale."""
        z, shape = self._standardised(parameters)
        by_shape, by_scale = _scores(z, shape)
        pairs = [
            (by_shape - by_scale / (1 + shape), (1 + shape) ** -2),
            (by_scale, _scale_information(shape)),
        ]
        for term in self.terms.T:
            centred = term - (self._by_site(term) / np.maximum(self.count, 1))[self.site]
            pairs.append((by_scale * centred, _scale_information(shape) * centred**2))
        return [
            SiteEstimates.from_scores(
                at, self._by_group(scores), self._by_group(information), _FEWEST_EXCESSES
            )
            for at, (scores, information) in zip(parameters.T, pairs, strict=True)
        ]

    @cached_property
    def _regressors(self) -> Array:
        return np.c_[np.ones(self.size.size), self.terms]

    @cached_property
    def _stiffness(self) -> Array:
        return _WALL * (self.count + 1.0)

    def _added_derivatives(self, shape: Array) -> tuple[Array, Array]:
        """The slope and negated curvature of the adjustment and the wall together."""
        beyond, information = shape - shape.clip(*self.limits), _scale_information(shape)
        bend = 2 * self.spent * information**2 * (shape > _LEAST_REGULAR_SHAPE)
        return (
            self.spent * information - self._stiffness * beyond,
            bend + self._stiffness * (beyond != 0),
        )

    def _standardised(self, parameters: Array) -> tuple[Array, Array]:
        return self.size * np.exp(-self.log_scale(parameters)), parameters[self.site, SHAPE]

    def _by_site(self, values: Array) -> Array:
        return np.bincount(self.site, values, self.sites)

    def _by_group(self, values: Array) -> Array:
        cells = (self.group.max() + 1) * self.sites
        sums = np.bincount(self.group * self.sites + self.site, values, cells)
        return sums.reshape(-1, self.sites)


def choose_excess_smoothing(
    excesses: Excesses, design: Design, orders: Array, site_effects: bool, constant_shape: bool
) -> list[Smoothing]:
    """The smoothing of each parameter. `orders` tells how wiggly each term of time is."""
    levels = np.r_[FLAT, FLAT, (_FIRST_SLOPE_SD / orders) ** 2]
    plausible = [_PLAUSIBLE_SHAPE, _PLAUSIBLE_LOG_SCALE, *[_PLAUSIBLE_SLOPE] * orders.size]
    smoothings = [Smoothing.constant(design, level=level) for level in levels]
    smoothings[LOG_SCALE] = Smoothing.constant(design, site=_PLAUSIBLE_LOG_SCALE**2)
    pilot = np.zeros((excesses.sites, levels.size))
    for _ in range(_PASSES):
        pilot = at_stations(_adjusted_fit(excesses, design, smoothings, pilot[:, SHAPE]))
        for k, estimates in enumerate(excesses.estimates(pilot)):
            if not (k == SHAPE and constant_shape):
                smoothings[k] = choose_smoothing(
                    design, estimates, plausible[k], site_effects, levels[k]
                )
    return smoothings


def fit_excesses(
    excesses: Excesses, design: Design, smoothings: Sequence[Smoothing]
) -> list[Surface]:
    """The surfaces of the shape, the log scale and its slopes."""
    pilot = _adjusted_fit(excesses, design, smoothings, np.zeros(excesses.sites))
    return _adjusted_fit(excesses, design, smoothings, pilot[SHAPE].at_stations, "scale and shape")


def _adjusted_fit(
    excesses: Excesses,
    design: Design,
    smoothings: Sequence[Smoothing],
    rough_shape: Array,
    what: str | None = None,
) -> list[Surface]:
    """Maximise the likelihood with Cox and Reid's adjustment.

    Every degree of freedom spent on the scale lets it soak up some of the tail, which lowers the
    shape by about 1 / (excesses a degree). The constant is exempt, so that one site gets the
    plain maximum likelihood estimate.
    """
    information = excesses.count * _scale_information(rough_shape)
    leverage = sum(each.leverage(design, information) for each in smoothings[LOG_SCALE:])
    adjusted = replace(excesses, spent=leverage * max(1 - 1 / np.sum(leverage), 0))
    # Under an exponential distribution every excess is possible.
    start = np.zeros(len(smoothings))
    start[LOG_SCALE] = np.log(excesses.size.mean())
    return maximise(adjusted, design, smoothings, start, what)


def _scale_information(shape: Array) -> Array:
    """Fisher's information about the log scale in one excess. It is infinite at a shape of -½."""
    return 1 / (1 + 2 * np.maximum(shape, _LEAST_REGULAR_SHAPE))


def _scores(z: Array, shape: Array) -> tuple[Array, Array]:
    """The slopes of the log density of standardised excesses in the shape and the log scale."""
    room = 1 + shape * z
    return -z / room - z**2 * _log_ratio(shape * z)[1], (1 + shape) * z / room - 1


def _log_ratio(t: Array) -> tuple[Array, Array, Array]:
    """log(1 + t) / t and its first two derivatives, by their series where t is near 0."""
    small = np.abs(t) < 1e-3
    safe = np.where(small, 1.0, t)
    value = np.log1p(safe) / safe
    first = (1 / (1 + safe) - value) / safe
    second = -(1 / (1 + safe) ** 2 + 2 * first) / safe
    near = t[small]
    value[small] = 1 - near / 2 + near**2 / 3 - near**3 / 4
    first[small] = -1 / 2 + 2 * near / 3 - 3 * near**2 / 4
    second[small] = 2 / 3 - 3 * near / 2 + 12 * near**2 / 5
    return value, first, second
