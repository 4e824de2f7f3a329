"""From a storm to the rows of its footprint: swath, surface factor, residual and threshold."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from catmod import Array, FieldSampler, Margins, Setting
from catmod.toolkit.distributions import StandardNormal
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.residual import ResidualMargins

Swath: TypeAlias = tuple[Array, Array]
"""The sites at which a storm's wind might be stored, and its peak gradient wind at each."""
Rows: TypeAlias = tuple[Array, Array, Array]
"""The `step`, `site` and `values` of an `Event`."""


class Footprints:
    """Makes a setting's footprints, as one-minute means or gusts according to its hazard."""

    def __init__(self, setting: Setting, margins: Margins) -> None:
        assert isinstance(margins, ResidualMargins)
        self._floor, self._days = setting.floor, setting.hazard.season.days
        self._margins = margins.averaged(setting.hazard.averaging_seconds)
        self.swaths = margins.swaths()
        self._above = self.swaths.above(self._margins.least_gradients(setting.floor))
        self._calm_is_stored = bool(setting.floor.min() < 0)

    def swath(self, storm: Storm) -> Swath:
        """The part of a footprint that has no chance in it."""
        return self._above(storm)

    def draw(
        self, sampler: FieldSampler, rng: np.random.Generator, swaths: Sequence[tuple[int, Swath]]
    ) -> Iterator[Rows]:
        """The rows of some swaths, each given with its step of the year, with random residuals."""
        windows = [range(start, start + 1) for start, (site, _) in swaths if site.size]
        fields, latent = sampler.draw(rng, windows), sampler.latent
        for start, (site, peak) in swaths:
            score = next(fields)[0, 0].take(site) if site.size else peak
            if site.size and type(latent) is not StandardNormal:
                chance = latent.exceedance(score, site, self._days[[start]])
                score = StandardNormal().level(chance, site, self._days[[start]])
            yield self._rows(site, self._margins.surface_wind(peak, score, site))

    def median(self, storm: Storm) -> Rows:
        """A storm's rows with the median residual, which are the best guess at a real storm."""
        site, peak = self.swath(storm)
        return self._rows(site, self._margins.surface_wind(peak, np.zeros(site.size), site))

    def _rows(self, site: Array, wind: Array) -> Rows:
        wind, floor = wind.astype(np.float32, copy=False), self._floor
        if self._calm_is_stored:
            whole = np.zeros(floor.size, np.float32)
            whole[site] = wind
            site, wind = np.arange(floor.size), whole
        # Written so that a NaN is kept, and so caught when the event is stored.
        kept = np.flatnonzero(~(wind <= floor.take(site)))
        return (
            np.zeros(kept.size, np.int32),
            site.take(kept).astype(np.int32),
            wind.take(kept)[None],
        )
