"""A sample plugin for catmod: a marginal, a dependence, a simulator, a metric and an exporter."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod import Array
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.fields import Fields, isotropic_fields
from catmod.toolkit.footprints import Footprinter
from catmod.toolkit.geometry import great_circle_km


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


class ExponentialSampler(catmod.FieldSampler):
    latent = StandardNormal()

    def __init__(self, fields: Fields):
        self.fields = fields

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        stream = self.fields.stream(rng)  # each field has shape (site,)
        for window in windows:
            steps = np.stack([next(stream) for _ in window])  # (step, site)
            yield steps[None]  # (variable, step, site)


def exponential(distance_km: Array, range_km: float) -> Array:
    return np.exp(-distance_km / range_km)


class FittedExponential(catmod.FittedDependence):
    range_km: float

    def sampler(
        self, sites: catmod.Sites, season: catmod.Season, steps: int
    ) -> catmod.FieldSampler:
        correlation = partial(exponential, range_km=self.range_km)
        return ExponentialSampler(isotropic_fields(correlation, sites))


class Exponential(catmod.Dependence):
    """A Gaussian copula whose correlation falls exponentially with distance."""

    name = "exponential"
    fitted = FittedExponential

    range_km: float = 200.0
    """The distance at which the correlation is 1/e, where there are no observations to fit."""

    def given(self, hazard: catmod.Hazard) -> FittedExponential:
        return FittedExponential(range_km=self.range_km)

    def fit(self, data: catmod.Probabilities) -> FittedExponential:
        from scipy.optimize import curve_fit

        scores = data.normal_scores()[0]  # (time, site), with NaN in gaps
        observed = pd.DataFrame(scores).corr().to_numpy()  # (site, site)
        lon, lat = data.observations.sites.lon, data.observations.sites.lat
        distance_km = great_circle_km(lon[:, None], lat[:, None], lon, lat)
        known = np.isfinite(observed)
        best, _ = curve_fit(exponential, distance_km[known], observed[known], [self.range_km])
        return FittedExponential(range_km=best[0])


class StormyDaysSimulation(catmod.Simulation):
    def __init__(self, stage: catmod.Stage):
        season = stage.hazard.season
        steps = season.steps_per_day
        self.days = [range(i, i + steps) for i in range(0, season.steps_per_year, steps)]
        self.sampler = stage.dependence.sampler(stage.sites, season, steps)
        self.footprinter = Footprinter(stage, self.sampler.latent)
        self.max_events = len(self.days)

    def year(self, rng: np.random.Generator) -> Iterator[catmod.Event]:
        for day, field in zip(self.days, self.sampler.draw(rng, self.days), strict=True):
            event = self.footprinter.event(field, day)  # `field` is (variable, step, site)
            if event.site.size:  # `step` and `site` are (row,), and `values` (variable, row)
                yield event


class StormyDays(catmod.Simulator):
    """Each day is an event, and days that pass no threshold are left out."""

    name = "stormy-days"

    def prepare(self, stage: catmod.Stage) -> catmod.Simulation:
        return StormyDaysSimulation(stage)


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
    return [Weibull, Exponential, StormyDays, Strongest, EventsCsv]
