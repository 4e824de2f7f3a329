"""Any margins, in a year with particular climate indices or under stated factors.

Let z be a value's normal score under the fitted marginal, and z₀ the threshold's. In a season whose
indices are c above their means, its score is k₀ - a·c + (z - z₀) k₁ exp(-b·c) above the threshold,
and k₀ - a·c + (z - z₀) k₂ below it. Here a is the shift and b the stretch. The constants k make the
record's seasons together give the marginal back: exactly at two levels, and closely between them.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from catmod.core.data.climate import ClimateIndices, Response
from catmod.core.data.hazard import month_of
from catmod.core.data.probabilities import Probabilities
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.view import Factors
from catmod.toolkit.climate import factors_at
from catmod.toolkit.geometry import arc_km, unit_vectors
from catmod.toolkit.neighbours import k_nearest

_NEIGHBOURS, _SITES_AT_ONCE = 6, 20_000
_RISE = 2.0
"""In normal scores above the threshold's: the second level at which the marginal is kept exactly.
It is passed on about one step in 40,000."""
_EXACT_UP_TO = 0.25
_TINY, _NEARLY_ONE = 1e-300, 1 - 1e-16


def responding(
    margins: Margins, response: Response | None, factors: Sequence[Factors] | None = None
) -> Margins:
    """The margins with a response, which `under` brings into play, and then any factors."""
    if response is not None:
        margins = _Shifted(margins, response)
    if factors:
        margins = _Factored(margins, *factors_at(factors, margins.sites.lon, margins.sites.lat))
    return margins


def _slopes_at(response: Response, sites: Sites) -> tuple[Array, Array]:
    """The `shift` and `stretch` at some sites, by inverse distance from the nearest places. They
    have shape (part of the season and site, index)."""
    count = min(_NEIGHBOURS, response.lon.size)
    places, targets = unit_vectors(response.lon, response.lat), unit_vectors(sites.lon, sites.lat)
    chord, index = k_nearest(places, targets, np.arange(1, count + 1))
    weight = 1 / (arc_km(chord) + 1) ** 2
    weight = (weight / weight.sum(axis=1, keepdims=True))[..., None]
    shift, stretch = (
        (weight * x[:, index]).sum(axis=2) for x in (response.shift, response.stretch)
    )
    return np.concatenate(shift), np.concatenate(stretch)


def given_indices(
    data: Probabilities, response: Response | None, indices: ClimateIndices | None
) -> Probabilities:
    """The record's probabilities given each season's own indices, so that a dependence is fitted
    to what the indices leave. A season without them keeps its probabilities."""
    if response is None or indices is None:
        return data
    observed, season = data.observations, data.observations.hazard.season
    scores = _Scores.of(response, observed.sites, data.rate[0].mean(axis=0))
    exceedance, rate, site = (
        data.exceedance.copy(),
        data.rate.copy(),
        np.arange(len(observed.sites)),
    )
    for year in np.unique(observed.year):
        rows = np.flatnonzero(observed.year == year)
        values = indices.in_seasons(season.start_year(observed.times[rows[:1]]), season)[0]
        if np.isfinite(values).all():
            own = scores.at(values - response.climate.values.mean(axis=0))
            for each in (exceedance, rate):
                each[0, rows] = own.given(each[0, rows], site, observed.day[rows, None])
    return replace(data, exceedance=exceedance, rate=rate)


@dataclass(frozen=True, eq=False)
class _Scores:
    """For each site, a broken line from the marginal's normal score to that within one year.

    It has a `knee` at the threshold's score, where its value is `start`, and the slopes `below` and
    `above`. `of` gives it for the mean indices, and `at` carries it to others. The sites
    are listed once for each part of the season, from the `first` place of each day of the year.
    """

    knee: Array
    start: Array
    below: Array
    above: Array
    shift: Array
    stretch: Array
    first: Array

    @classmethod
    def of(cls, response: Response, sites: Sites, rate: Array) -> Self:
        """Such that the climate's seasons together give back the marginal."""
        shift, stretch = _slopes_at(response, sites)
        anomaly = response.climate.values - response.climate.values.mean(axis=0)
        knee = np.tile(-ndtri(rate.clip(1e-6, 0.5)), len(response.shift))
        start, below, above = np.empty((3, knee.size))
        for first in range(0, knee.size, _SITES_AT_ONCE):
            own = slice(first, first + _SITES_AT_ONCE)
            moved, scale = anomaly @ shift[own].T, np.exp(-anomaly @ stretch[own].T)
            below[own] = spread = np.sqrt(1 + moved.var(axis=0))
            start[own] = _matched(knee[own], -moved, 1.0, knee[own] * spread)
            above[own] = _matched(knee[own] + _RISE, start[own] - moved, _RISE * scale, spread)
        later = np.isin(month_of(np.arange(365)), response.other_months)
        return cls(knee, start, below, above, shift, stretch, later * len(sites))

    def at(self, anomaly: Array) -> Self:
        start, scale = self.start - self.shift @ anomaly, np.exp(-self.stretch @ anomaly)
        return replace(self, start=start, above=self.above * scale)

    def given(self, chance: Array, site: Array, day: Array) -> Array:
        """The year's chance of the level that the marginal gives this `chance`."""
        site = self._place(site, day)
        rise = -ndtri(chance) - self.knee[site]
        slope = np.where(rise > 0, self.above[site], self.below[site])
        return ndtr(-self.start[site] - rise * slope)

    def overall(self, chance: Array, site: Array, day: Array) -> Array:
        """The inverse of `given`."""
        site = self._place(site, day)
        rise = -ndtri(chance) - self.start[site]
        slope = np.where(rise > 0, self.above[site], self.below[site])
        return ndtr(-self.knee[site] - rise / slope).clip(_TINY, _NEARLY_ONE)

    def _place(self, site: Array, day: Array) -> Array:
        if not self.first.any():
            return site
        return site + self.first.take(np.asarray(day).astype(np.intp), mode="wrap")


def _matched(wanted: Array, offset: Array, factor: Array | float, x: Array) -> Array:
    """By Newton's method from `x`: where the seasons' scores offset + factor · x have, between
    them, the exceedance probability of the `wanted` score."""
    for _ in range(3):
        scores = offset + factor * x
        found = -ndtri(ndtr(-scores).mean(axis=0))
        x = x + (wanted - found) / (factor * np.exp((found**2 - scores**2) / 2)).mean(axis=0)
    return x


class _Wrapped(Margins):
    """Other margins, with the first variable changed. The threshold stays."""

    def __init__(self, own: Margins) -> None:
        super().__init__(own.sites, own.season, own.quantile)
        self._own, self.seasonal, self.whole = own, own.seasonal, own.whole
        self.threshold = own.threshold

    def under(self, conditions: Mapping[str, float]) -> Self:
        margins = copy(self)
        margins._own = self._own.under(conditions)
        return margins

    def parameters(self) -> dict[str, Array]:
        return self._own.parameters()

    def prediction_sd(self, value: Array, site: Array, variable: int = 0) -> Array:
        return self._own.prediction_sd(value, site, variable)


class _Shifted(_Wrapped):
    def __init__(self, own: Margins, response: Response) -> None:
        super().__init__(own)
        self._climate = response.climate
        self.seasonal = own.seasonal or bool(response.other_months)
        self._mean = _Scores.of(response, own.sites, own.season_exceedance(own.threshold))
        self._scores = self._mean

    def under(self, conditions: Mapping[str, float]) -> Self:
        margins = super().under(conditions)
        margins._scores = self._mean.at(self._climate.anomaly(conditions))
        return margins

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        chance = self._own.exceedance(value, site, day, variable)
        return chance if variable else self._scores.given(chance, site, day)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        chance = probability if variable else self._scores.overall(probability, site, day)
        return self._own.level(chance, site, day, variable)

    def joint_levels(self, probability: Array, site: Array, day: Array) -> Array:
        first = self._scores.overall(probability[:1], site, day)
        return self._own.joint_levels(np.concatenate([first, probability[1:]]), site, day)


class _Factored(_Wrapped):
    """Small chances are multiplied by the `frequency`, and large ones make room for them."""

    def __init__(self, own: Margins, frequency: Array, intensity: Array) -> None:
        super().__init__(own)
        self._intensity, self._bend = intensity, _EXACT_UP_TO / np.maximum(frequency, 1)
        self._bent = self._bend * frequency

    @cached_property
    def _extended(self) -> bool:
        """Whether values from below the threshold of a tail are lifted above it."""
        return not self.whole and bool((self._intensity > 1).any())

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        if variable:
            return self._own.exceedance(value, site, day, variable)
        value = value / self._intensity[site]
        chance = self._own.exceedance(value, site, day)
        if self._extended:
            short = (self.threshold[site] - value).clip(min=0) / self._foot(site, day)[1]
            chance = (chance * np.exp(short.clip(max=50))).clip(max=1)
        return _rescaled(chance, self._bend[site], self._bent[site])

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        if variable:
            return self._own.level(probability, site, day, variable)
        chance = _rescaled(probability, self._bent[site], self._bend[site])
        return self._scaled(self._own.level(chance, site, day), chance, site, day)

    def joint_levels(self, probability: Array, site: Array, day: Array) -> Array:
        first = _rescaled(probability[:1], self._bent[site], self._bend[site])
        values = self._own.joint_levels(np.concatenate([first, probability[1:]]), site, day)
        return np.concatenate([self._scaled(values[:1], first, site, day), values[1:]])

    def _scaled(self, value: Array, chance: Array, site: Array, day: Array) -> Array:
        if self._extended:
            rate, scale = self._foot(site, day)
            value = value - scale * np.log(np.maximum(chance / rate, 1))
        return value * self._intensity[site]

    def _foot(self, site: Array, day: Array) -> tuple[Array, Array]:
        """The rate and scale of the exponential tail that continues one below its threshold."""
        rate = self._own.exceedance(self.threshold[site], site, day)
        return rate, 100 * (self._own.level(rate * np.exp(-0.01), site, day) - self.threshold[site])


def _rescaled(chance: Array, old: Array, new: Array) -> Array:
    """The broken line through (0, 0), (old, new) and (1, 1)."""
    return np.where(chance < old, chance * new / old, 1 - (1 - chance) * (1 - new) / (1 - old))
