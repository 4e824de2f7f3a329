"""A synthetic climate with known parameters, and components that can state it rightly or wrongly.

The observations come from `record`, which shares no code with catmod's simulation.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtr

import catmod
from catmod.registry import installed
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.geometry import great_circle_km

RATE, SCALE, SHAPE = 0.02, 3.0, -0.1
RANGE_KM, SEASON_SHARE, PERSISTENCE = 400.0, 0.15, 0.5
HAZARD = catmod.Hazard(variables=("gust",), units=("m/s",), season=catmod.Season(months=(12, 1, 2)))


def threshold_at(lon):
    return 20 + 0.7 * (lon - 5)


def factor(sites, range_km):
    distance = great_circle_km(sites.lon[:, None], sites.lat[:, None], sites.lon, sites.lat)
    return np.linalg.cholesky(np.exp(-distance / range_km) + 1e-9 * np.eye(len(sites)))


class Tail(catmod.Margins):
    whole = False

    def __init__(self, sites, season, fit):
        super().__init__(sites, season)
        self.fit, self.threshold = fit, threshold_at(sites.lon) + fit.shift

    def exceedance(self, value, site, day, variable=0):
        excess = np.maximum(value - self.threshold[site], 0) / self.fit.scale
        return self.fit.rate * np.maximum(1 + self.fit.shape * excess, 0) ** (-1 / self.fit.shape)

    def level(self, probability, site, day, variable=0):
        growth = np.minimum(probability / self.fit.rate, 1) ** -self.fit.shape - 1
        return self.threshold[site] + self.fit.scale * growth / self.fit.shape

    def parameters(self):
        return {"scale": self.fit.scale + 0 * self.sites.lon, "extrapolated": self.sites.lon > 12}


class FittedTail(catmod.FittedMarginal):
    rate: float
    scale: float
    shape: float
    shift: float

    def at(self, sites, season):
        return Tail(sites, season, self)


class StatedTail(catmod.Marginal):
    """A generalised Pareto tail that is stated, whatever the data."""

    name = "stated-tail"
    fitted = FittedTail
    rate: float = RATE
    scale: float = SCALE
    shape: float = SHAPE
    shift: float = 0.0

    def fit(self, observations):
        return FittedTail(**self.model_dump())


class FieldSampler(catmod.FieldSampler):
    latent = StandardNormal()

    def __init__(self, fit, sites, steps):
        lags = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps)))
        self.time = np.linalg.cholesky(fit.persistence**lags)
        self.share, self.space = fit.season_share, factor(sites, fit.range_km).T

    def draw(self, rng, windows):
        season = np.sqrt(self.share) * rng.standard_normal(len(self.space))
        noise = self.time @ rng.standard_normal((len(windows), len(self.time), len(self.space)))
        fields = (season + np.sqrt(1 - self.share) * noise) @ self.space
        return (field[None, : len(window)] for field, window in zip(fields, windows, strict=True))


class FittedField(catmod.FittedDependence):
    range_km: float
    season_share: float
    persistence: float

    def sampler(self, sites, season, steps):
        return FieldSampler(self, sites, steps)


class StatedField(catmod.Dependence):
    """A Gaussian field with exponential correlation that is stated, whatever the data."""

    name = "stated-field"
    fitted = FittedField
    range_km: float = RANGE_KM
    season_share: float = SEASON_SHARE
    persistence: float = PERSISTENCE

    def fit(self, data):
        return FittedField(**self.model_dump())


class Peaks(catmod.Simulator):
    """Each site's peak in those ten-day spells in which something exceeds."""

    name = "ten-day-peaks"
    footprint = "peak"

    def prepare(self, stage):
        return PeakSimulation(installed().get(catmod.Simulator, "windows")(days=10).prepare(stage))


class PeakSimulation(catmod.Simulation):
    def __init__(self, windows):
        self.windows, self.max_events = windows, windows.max_events

    def year(self, rng):
        for event in self.windows.year(rng):
            if event.site.size:
                order = np.lexsort((-event.values[0], event.site))
                peak = order[np.unique(event.site[order], return_index=True)[1]]
                site = event.site[peak]
                yield catmod.Event(event.start, 1, 0 * site, site, event.values[:, peak])


@catmod.hookimpl
def catmod_components():
    return [StatedTail, StatedField, Peaks]


def register():
    if ("marginal", "stated-tail") not in installed().entries:
        installed().add(sys.modules[__name__], __name__, "0")


def stations(count=20, names=None):
    rng = np.random.default_rng(count)
    names = [f"S{i:02d}" for i in range(count)] if names is None else names
    return catmod.Sites(name=names, lon=rng.uniform(6, 14, count), lat=rng.uniform(48, 54, count))


def record(sites, seed, seasons=30, resolution=1.0, gaps=True):
    """Winters of unbroken daily gusts, rounded, with days and whole winters missing."""
    rng = np.random.default_rng(seed)
    times = np.arange("1980-12-01", f"{1980 + seasons}-03-01", dtype="datetime64[D]")
    times = times[np.isin(pd.DatetimeIndex(times).month, (12, 1, 2))]
    winter = (times - times[0]).astype(int) // 365
    daily = rng.standard_normal((times.size, len(sites)))
    for day in range(1, times.size):
        daily[day] = PERSISTENCE * daily[day - 1] + np.sqrt(1 - PERSISTENCE**2) * daily[day]
    stormy = rng.standard_normal((seasons, len(sites)))[winter]
    latent = np.sqrt(1 - SEASON_SHARE) * daily + np.sqrt(SEASON_SHARE) * stormy
    chance = ndtr(-latent @ factor(sites, RANGE_KM).T)
    values = threshold_at(sites.lon) + SCALE / SHAPE * ((chance / RATE) ** -SHAPE - 1)
    if resolution:
        values = np.round(values / resolution) * resolution
    if gaps:
        values[rng.random(values.shape) < 0.04] = np.nan
        values[(winter[:, None] < seasons // 2) & (np.arange(len(sites)) % 5 == 4)] = np.nan
    return catmod.Observations.from_arrays(HAZARD, sites, times, values)


def write(observations, folder):
    """Write observations as CSV, and give the [observations] table that reads them."""
    sites = observations.sites
    wide = pd.DataFrame(observations.values[0], observations.times, sites.name)
    long = wide.rename_axis(index="date", columns="station").stack().dropna().rename("gust")
    long.to_csv(folder / "gusts.csv")
    places = pd.DataFrame({"station": sites.name, "lon": sites.lon, "lat": sites.lat})
    places.to_csv(folder / "stations.csv", index=False)
    files = {"path": str(folder / "gusts.csv"), "sites": str(folder / "stations.csv")}
    return {**files, "units": "m/s", "months": list(observations.hazard.season.months)}


def run(table, out, marginal=(), dependence=(), simulator=(), **tables):
    """An event set of the true model, but for the options given."""
    register()
    recipe = {
        "observations": table,
        "marginal": {"use": "stated-tail", **dict(marginal)},
        "dependence": {"use": "stated-field", **dict(dependence)},
        "simulator": {"use": "windows", "years": 300, **dict(simulator)},
    }
    return catmod.run(recipe | tables, out, workers=1)
