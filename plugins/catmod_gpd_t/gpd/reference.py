"""The reference period, and how far each station's own record departs from it.

The margins are those that a complete record of the period would give. What a station missed is
expected to be its own level, times the time of year, times the season's effect in its region. That
is worked out for the number of exceedances and for their total excess, which gives one factor on
each station's rate and one on its scale. A complete record of the period has factors of 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from catmod import Array, CatmodError, Observations, warn
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.penalised_likelihood import at_stations, maximise
from catmod_gpd_t.gpd.rate import Counts, RateSlopes
from catmod_gpd_t.gpd.season_effects import SeasonEffects
from catmod_gpd_t.gpd.smoothing import Smoothing
from catmod_gpd_t.gpd.time_terms import Blocks, TimeTerms, season_years

_FEWEST_SEASONS = 10
_FEW_GAPS = 0.01
"""A network counts as complete if no station lacks more than this share of the period."""
_SHARED_CYCLE_SD, _OWN_CYCLE_SD = 1.0, 0.2
_HALF_CREDIBLE = 10.0
"""The number of exceedances at which a station's own totals count as much as its region's."""
_LARGEST_EXCESS = 6.0  # in mean excesses, so that one false value cannot make a stormy season
_RATE_LIMITS, _SCALE_LIMITS = (0.2, 5.0), (2 / 3, 1.5)


@dataclass(frozen=True, eq=False)
class Departure:
    """Each station's rate and mean excess on the steps that it saw, over the reference period's.

    `rate` and `scale` leave out what the fit's own terms of time explain, and `whole_rate` does
    not. `months` is the part of `whole_rate` that comes of the times of year which the station saw.
    `known` is the share of the period's season effects that the stations tell of.
    """

    whole_rate: Array
    rate: Array
    scale: Array
    months: Array
    known: Array

    @classmethod
    def none(cls, sites: int) -> Self:
        return cls(*np.ones((5, sites)))


def period_of(observations: Observations, asked: tuple[int, int] | None) -> tuple[int, int]:
    """The years in which the first and last reference seasons begin: by default the record's."""
    years = np.unique(season_years(observations)[np.isfinite(observations.values[0]).any(axis=1)])
    first, last = int(years[0]), int(years[-1])
    if asked is None:
        return first, last
    held, fewest = (
        years[(years >= asked[0]) & (years <= asked[1])],
        min(_FEWEST_SEASONS, years.size),
    )
    span = f"[marginal] reference_period: the observed seasons begin in {first} to {last}"
    if held.size < fewest:
        raise CatmodError(
            f"{span}, and {held.size} of them in {asked[0]} to {asked[1]}. Choose a period that "
            f"holds at least {fewest}."
        )
    if asked[0] < first or asked[1] > last:
        warn(f"{span}, so the margins are for {held[0]} to {held[-1]} alone.")
    return int(held[0]), int(held[-1])


@dataclass(frozen=True, eq=False)
class Reference:
    """The seasons of `period` among some observations, which may be a resample of the record."""

    observations: Observations
    timing: TimeTerms
    period: tuple[int, int] | None
    """None leaves every station to its own record."""

    def departure(self, values: Array, level: Array) -> Departure:
        """That of `values` with shape (time, site), above each station's `level`."""
        if self.period is None:
            return Departure.none(level.size)
        blocks, present = self._blocks, np.isfinite(values)
        seen, steps = blocks.counts(present), np.diff(blocks.first_row, append=len(values))
        years = season_years(self.observations)[blocks.first_row]
        wanted = (self._by_season(seen).sum(axis=1) > 0)[self._season] * steps
        wanted *= (years >= self.period[0]) & (years <= self.period[1])
        if not wanted.any():
            raise CatmodError("[marginal] reference_period: none of its seasons is observed.")
        above = blocks.counts(values > level)
        complete = np.abs(seen - wanted[:, None]).sum(axis=0) <= _FEW_GAPS * wanted.sum()
        if complete.all() or not above.any():
            return Departure.none(level.size)
        excess = np.fmax(values - level.astype(values.dtype), 0)
        mean = excess.sum(axis=0, dtype=float) / np.maximum(above.sum(axis=0), 1)
        excess = np.minimum(excess / np.where(mean > 0, mean, 1), _LARGEST_EXCESS)
        # Halved, a sum of exponentials has the variance of a Poisson count with the same mean.
        totals = above, np.add.reduceat(excess, blocks.first_row) / 2
        slopes = [self._slopes(Counts(seen, each, blocks)) for each in totals]
        cycles = [np.exp(self._terms @ each.T) for each in slopes]
        effects = SeasonEffects.of(
            self.observations.sites, self._by_season(above), self._by_season(seen * cycles[0])
        )
        shared = np.minimum(seen, wanted[:, None])
        count = above.sum(axis=0) * shared.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        credibility = count / (count + _HALF_CREDIBLE)
        whole, beyond = [], []
        for total, slope, cycle in zip(totals, slopes, cycles, strict=True):
            unit = effects.predicted(self._by_season(total), self._by_season(seen * cycle))
            expected = unit[self._season] * cycle
            own = credibility * (total / np.maximum(seen, 1) - expected) * (seen > 0)
            completed = np.sum(wanted[:, None] * expected + shared * own, axis=0) / wanted.sum()
            whole.append(_mean(expected + own, seen, completed) / completed)
            explained = np.exp(self._terms @ (slope * self._in_the_fit).T)
            usual = wanted @ explained / wanted.sum()
            beyond.append(whole[-1] * usual / _mean(explained, seen, usual))
        missed = self._by_season(wanted[:, None] - shared) / wanted.sum()
        count = self._timing.seasonal_terms
        cycle = np.exp(self._terms[:, :count] @ slopes[0][:, :count].T)
        usual = wanted @ cycle / wanted.sum()
        return Departure(
            whole[0].clip(*_RATE_LIMITS),
            beyond[0].clip(*_RATE_LIMITS),
            (beyond[1] / beyond[0]).clip(*_SCALE_LIMITS),
            _mean(cycle, seen, usual) / usual,
            1 - np.sum(missed * (1 - effects.known()), axis=0),
        )

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self.observations)

    @cached_property
    def _season(self) -> Array:
        """The season of each block, numbered without gaps."""
        return np.unique(self.observations.year[self._blocks.first_row], return_inverse=True)[1]

    @cached_property
    def _timing(self) -> TimeTerms:
        """The fit's terms of time, with the time of year whether the fit has it or not."""
        return self.timing.model_copy(update={"season": self.observations.hazard.season})

    @cached_property
    def _terms(self) -> Array:
        return self._blocks.means(self._timing.by_row(self.observations))

    @cached_property
    def _in_the_fit(self) -> Array:
        return np.arange(self._terms.shape[1]) >= self._terms.shape[1] - self.timing.orders.size

    def _by_season(self, by_block: Array) -> Array:
        return np.add.reduceat(by_block, np.flatnonzero(np.diff(self._season, prepend=-1)))

    def _slopes(self, counts: Counts) -> Array:
        """Each station's slopes on the terms of time, drawn toward those of all."""
        ones = np.ones((counts.seen.shape[1], 1))
        design = Design(ones, np.zeros(1, int), np.ones((1, 1)), ("constant",))
        smoothings = [
            Smoothing.constant(design, (_OWN_CYCLE_SD / k) ** 2, (_SHARED_CYCLE_SD / k) ** 2)
            for k in self._timing.orders
        ]
        likelihood = RateSlopes(counts, self._terms)
        return at_stations(maximise(likelihood, design, smoothings, np.zeros(len(smoothings))))


def _mean(values: Array, seen: Array, otherwise: Array) -> Array:
    """Each site's mean over the steps that it saw, if it saw any."""
    steps = seen.sum(axis=0)
    return np.where(steps > 0, np.sum(values * seen, axis=0) / np.maximum(steps, 1), otherwise)
