"""From a storm to the rows of its footprint: swath, surface factor, residual and threshold."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from catmod import Array, FieldSampler, Margins, Setting
from catmod.toolkit.distributions import StandardNormal
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.residual import ResidualMargins

Swath: TypeAlias = tuple[Array, Array]
"""The sites at which a storm's wind might be stored, and its peak gradient wind at each."""
Rows: TypeAlias = tuple[Array, Array, Array]
"""The `step`, `site` and `values` of an `Event`."""


class Swept(NamedTuple):
    """A storm's step of the year, its swath, and the stream for residuals that are its alone."""

    start: int
    swath: Swath
    rng: np.random.Generator


class Footprints:
    """Makes a setting's footprints, as one-minute means or gusts according to its hazard.

    With `least_ms`, they are only of the sites whose median one-minute wind is above that.
    """

    def __init__(self, setting: Setting, margins: Margins, least_ms: float = 0.0) -> None:
        assert isinstance(margins, ResidualMargins)
        self._floor, self._days = setting.floor, setting.hazard.season.days
        self._margins = margins.averaged(setting.hazard.averaging_seconds)
        self.swaths = margins.swaths()
        least = np.maximum(self._margins.least_gradients(setting.floor), least_ms / margins.factor)
        self._above = self.swaths.above(least)
        self._calm_is_stored = bool(setting.floor.min() < 0) and not least_ms

    def swath(self, storm: Storm) -> Swath:
        """The part of a footprint that has no chance in it."""
        return self._above(storm)

    def draw(
        self, sampler: FieldSampler, rng: np.random.Generator, storms: Sequence[Swept]
    ) -> Iterator[Rows]:
        """The rows of a year's swaths, in order of time, with random residuals."""
        scores = self._scores(sampler, rng, [each for each in storms if each.swath[0].size])
        for _, swath, _ in storms:
            yield self.rows(swath, next(scores) if swath[0].size else None)

    def _scores(
        self, sampler: FieldSampler, rng: np.random.Generator, storms: Sequence[Swept]
    ) -> Iterator[Array]:
        """The normal scores of each storm's residuals, at the sites of its swath."""
        if residuals := sampler.by_event():
            yield from (residuals(own, site) for _, (site, _), own in storms)
            return
        fields = sampler.draw(rng, [range(each.start, each.start + 1) for each in storms])
        for (start, (site, _), _), field in zip(storms, fields, strict=False):
            score, day = field[0, 0].take(site), self._days[[start]]
            if type(sampler.latent) is not StandardNormal:
                score = StandardNormal().level(
                    sampler.latent.exceedance(score, site, day), site, day
                )
            yield score

    def median(self, storm: Storm) -> Rows:
        """A storm's rows with the median residual, which are the best guess at a real storm."""
        return self.rows(self.swath(storm))

    def rows(self, swath: Swath, score: Array | None = None) -> Rows:
        """Those of a swath whose residuals have these normal scores, or else the median one."""
        site, peak = swath
        score = np.zeros_like(peak) if score is None else score
        site, wind = self._margins.above(self._floor, peak, score, site)
        if self._calm_is_stored:
            whole = np.zeros(self._floor.size, np.float32)
            whole[site] = wind
            site = np.flatnonzero(~(whole <= self._floor)).astype(np.int32)
            wind = whole[site]
        return np.zeros(site.size, np.int32), site, wind[None]
