"""The view on which a pool of hurricane years is screened: the tracks, at a few sites."""

from collections.abc import Sequence

import numpy as np

from catmod import Array, Preview, Stage
from catmod.toolkit.neighbours import spread_out
from catmod_cyclones.catalogue.storm_source import StormSource
from catmod_cyclones.wind.residual import ResidualMargins

_SITES = 1000  # about 50 km apart on a long coast: a hurricane's core is no wider


class TrackPreview(Preview):
    """Each storm's wind without its residual. A year draws its storms before anything else."""

    def __init__(self, stage: Stage, source: StormSource) -> None:
        assert isinstance(stage.margins, ResidualMargins)
        self._source, self.sites = source, spread_out(stage.sites, _SITES)
        self._margins = stage.margins.averaged(stage.hazard.averaging_seconds)
        self._swaths = self._margins.swaths(self.sites)
        self._least = float(self._margins.least_gradients(stage.threshold).min())
        strong, score = np.full(self.sites.size, 50.0), np.array([[0.0], [1.0]])
        winds = self._margins.surface_wind(strong, score, self.sites)
        self.spread = float(np.median(winds[1] - winds[0]))

    def years(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        years, peaks = [], []
        for year, rng in enumerate(rngs):
            for storm in self._source.year(rng):
                if (peak := self._swaths.peak(storm, self._least)) is not None:
                    years.append(year)
                    peaks.append(peak)
        gradient = np.reshape(peaks, (-1, self.sites.size))
        return np.array(years, int), self._margins.surface_wind(gradient, np.zeros(1), self.sites)
