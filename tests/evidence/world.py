"""A synthetic climate with known parameters, and components that can state it rightly or wrongly.

The observations come from `record`, which shares no code with catmod's simulation.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

import catmod
from catmod.core.registry import Entry, installed
from catmod.evidence.validation import components
from catmod.evidence.validation.evidence import gather
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.geometry import great_circle_km
from tests import toys

RATE, SCALE, SHAPE = 0.02, 3.0, -0.1
RANGE_KM, SEASON_SHARE, PERSISTENCE = 400.0, 0.15, 0.5
HAZARD = catmod.Hazard(variables=("gust",), units=("m/s",), season=catmod.Season(months=(12, 1, 2)))

_SEVERITY = {"event-ssi", "exceedance-area", "annual-ssi", "annual-loss", "loss-curves"}
_PAIRS = {"joint-exceedance", "extremal-coefficients", "station-share"}
_OF_OBSERVATIONS = {
    *("exceedance-rates", "return-levels", "kolmogorov-smirnov", "left-out-stations"),
    *("lagged-exceedance", "annual-totals", *_PAIRS, *_SEVERITY),
    *("tail-exceedances", "yearly-counts", "worst-storm", "storm-clustering"),
}
# Each awkward kind of event set, and the checks that cannot apply to it.
AWKWARD = {
    "grid": set(),
    "mixed": set(),
    "pooled": set(),
    "date line": set(),
    "sub-daily": {"left-out-stations"},
    "two variables": {"left-out-stations"},
    "gridded observations": set(),
    "peaks": {"stored-margins"},
    "one site": {"left-out-stations", *_PAIRS},
    "one season": {"annual-totals", "storm-clustering", "kolmogorov-smirnov", "left-out-stations"},
    "one year": {"stored-margins"},
    "one-day events": {"stored-margins", "lagged-exceedance"},
    "no exceedances": _OF_OBSERVATIONS
    - {"exceedance-rates", "return-levels", "yearly-counts", "worst-storm", *_SEVERITY},
    "no observations": {"observations", *_OF_OBSERVATIONS},
    "historical": {"stored-margins", "replay", *_OF_OBSERVATIONS},
}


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
        self.threshold += fit.lapse * sites.covariates.get("elevation", 0)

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
    lapse: float

    def covariates(self):
        return ("elevation",) if self.lapse else ()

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
    lapse: float = 0.0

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
    places.assign(**sites.covariates).to_csv(folder / "stations.csv", index=False)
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


def false_alarms(folder, records, fitted=False):
    """For each of some fresh records, the checks that fail and that doubt a right model: the true
    one, or else one of its family that is `fitted` to that record."""
    outcomes, sets = [], {}
    kinds = components.Tail, components.Loss, components.SiteMargins
    kinds += components.JointExceedance, components.Severity
    for seed in range(records):
        count, seasons, years = [(10, 30, 300), (3, 15, 200), (16, 20, 500)][seed % 3]
        observations = record(stations(count), 2000 + seed, seasons)
        key = seed if fitted else (count, seed // 30)
        if key not in sets:
            (place := folder / str(seed)).mkdir(parents=True)
            parts = ({"use": "gpd"}, {"use": "gaussian"}) if fitted else ({}, {})
            simulator = {"years": years, "seed": seed}
            sets[key] = run(write(observations, place), place / "set", *parts, simulator)
        evidence = gather(sets[key]) if fitted else catmod.Evidence(sets[key], observations)
        checks = [check for kind in kinds for check in kind().checks(evidence)]
        failed = [check.name for check in checks if check.verdict == "fail"]
        outcomes.append((failed, [check.name for check in checks if check.doubtful]))
    return outcomes


def hurry(monkeypatch):
    """Draw too few records for a verdict, in tests of everything else."""
    for name in ("_FIRST_RECORDS", "_MOST_RECORDS", "_RESAMPLES"):
        monkeypatch.setattr(f"catmod.evidence.validation.parametric_bootstrap.{name}", 9)
    monkeypatch.setattr("catmod.evidence.validation.tail_checks._RECORDS", 9)
    monkeypatch.setattr("catmod.evidence.validation.cross_validation._RESAMPLES", 3)
    monkeypatch.setattr("catmod.evidence.validation.catalogue._EFFORT", 0)
    monkeypatch.setattr("catmod.evidence.validation.catalogue._FEWEST_YEARS", 20)


def offer(monkeypatch, component):
    """Install a component for one test."""
    entry = Entry(component, "a-plugin", "0")
    monkeypatch.setitem(installed().entries, (component.kind, component.name), entry)


def awkward_set(case, folder):
    """An event set of one of the kinds in AWKWARD."""
    register()
    toys.register()
    few = {"years": 25}
    if case == "no observations":
        return catmod.run(toys.recipe(), folder / "set", workers=1)
    if case in ("sub-daily", "two variables", "gridded observations"):
        return _from_netcdf(case, folder)
    count, seasons = {"one site": (1, 10), "one season": (10, 1)}.get(case, (10, 6))
    sites = stations(count)
    if case == "date line":
        sites = sites.model_copy(update={"lon": (sites.lon + 350) % 360 - 180})
    observations = record(stations(count), 2, seasons, gaps=False)
    table = write(replace(observations, sites=sites), folder)
    if case == "historical":
        return catmod.historical({"observations": table}, folder / "set")
    if case == "date line":
        parts = {"marginal": {"use": "toy-normal"}, "dependence": {"use": "toy-common"}}
        recipe = {"observations": table, **parts, "simulator": {"use": "windows", **few}}
        return catmod.run(recipe | {"output": {"keep": "all"}}, folder / "set", workers=1)
    simulator = {
        "grid": {"grid": {"lon": [6, 14], "lat": [48, 54], "step": 1}},
        "peaks": {"use": "ten-day-peaks"},
        "one-day events": {"days": 1, "years": 3},
        "one year": {"years": 1},
        "pooled": {"pool": 100},
    }.get(case, {})
    marginal = {"rate": 1e-9} if case == "no exceedances" else {}
    tables = {"uncertainty": {"replicates": 3, "mix": True}} if case == "mixed" else {}
    return run(table, folder / "set", marginal, simulator=few | simulator, **tables)


def _from_netcdf(case, folder):
    import xarray as xr

    side, hours = {"sub-daily": (2, 6), "gridded observations": (40, 24)}.get(case, (2, 24))
    times = pd.date_range("1999-01-01", "2010-01-31 23:00", freq=f"{hours}h")
    times = times[times.month == 1]
    rng = np.random.default_rng(3)
    common = rng.standard_normal((times.size, 1, 1))
    names = ("height", "length") if case == "two variables" else ("height",)
    fields = {
        name: (
            ("time", "lat", "lon"),
            20 + 2 * (common + rng.standard_normal((times.size, side, side))),
            {"units": "m"},
        )
        for name in names
    }
    axes = {"time": times, "lat": 50 + np.arange(side) / 4, "lon": -10 + np.arange(side) / 4}
    xr.Dataset(fields, axes).to_netcdf(folder / "fields.nc")
    recipe = {
        "observations": {"path": str(folder / "fields.nc"), "variables": names, "months": [1]},
        "marginal": {"use": "toy-normal"},
        "dependence": {"use": "toy-common"},
        "simulator": {"use": "windows", "years": 25},
    }
    return catmod.run(recipe, folder / "set", workers=1)
