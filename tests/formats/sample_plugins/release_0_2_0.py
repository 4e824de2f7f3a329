"""A sample plugin for catmod: a marginal, a metric and an exporter."""

from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod import Array


class WeibullMargins(catmod.Margins):
    def __init__(self, sites: catmod.Sites, season: catmod.Season, scale: Array, shape: float):
        super().__init__(sites, season)
        self.scale, self.shape = scale, shape

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return np.exp(-((np.maximum(value, 0) / self.scale[site]) ** self.shape))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self.scale[site] * (-np.log(probability)) ** (1 / self.shape)


class FittedWeibull(catmod.FittedMarginal):
    sites: catmod.Sites
    scale: Array
    shape: float

    def at(self, sites: catmod.Sites, season: catmod.Season) -> catmod.Margins:
        index = sites.index_in(self.sites)
        if (index < 0).any():
            raise catmod.CatmodError("Marginal 'weibull' knows only the observed sites.")
        return WeibullMargins(sites, season, self.scale[index], self.shape)


class Weibull(catmod.Marginal):
    """A Weibull distribution with a stated shape, and each site's own scale."""

    name = "weibull"
    fitted = FittedWeibull

    shape: float = 2.0
    """The shape parameter. Smaller is a heavier tail."""

    def fit(self, observations: catmod.Observations) -> FittedWeibull:
        scale = np.nanmean(observations.values[0] ** self.shape, axis=0) ** (1 / self.shape)
        return FittedWeibull(sites=observations.sites, scale=scale, shape=self.shape)


class Strongest(catmod.LossMetric):
    """The event's largest value at any site."""

    name = "strongest"

    def prepare(self, setting: catmod.Setting) -> catmod.Measure:
        return lambda event: float(event.values[0].max(initial=0))


class EventsCsv(catmod.Exporter):
    """The events table as one CSV file."""

    name = "events-csv"

    separator: str = ","
    """What stands between the cells."""

    def write(self, event_set: catmod.EventSet, path: Path) -> None:
        for index, table in enumerate(event_set.event_batches()):
            rows = table.to_pandas().select_dtypes("number")
            rows.to_csv(path, sep=self.separator, mode="a", header=index == 0, index=False)

    def verify(self, event_set: catmod.EventSet, path: Path) -> None:
        with pd.read_csv(path, sep=self.separator, chunksize=100_000) as chunks:
            if sum(map(len, chunks)) != sum(map(len, event_set.event_batches())):
                raise catmod.CatmodError("it does not hold every event. Export it again.")


@catmod.hookimpl
def catmod_components() -> list[type]:
    return [Weibull, Strongest, EventsCsv]
