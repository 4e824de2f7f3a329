"""Synthetic wind from stated parameters, for the plugin's tests and benchmarks."""

import warnings

import numpy as np

import catmod

HYBRID = {"use": "hybrid", "exponent": 0.6, "median": 6.8, "sigma": 0.5}
STORMS = {"anomalies": 6, "theta": 0.03}
KERNEL = {"duration_hours": 26, "lengths_km": [1080, 690], "velocity_kmh": [-12, 2]}
GAUSSIAN = {"use": "multiscale-gaussian", **KERNEL}


def recipe(marginal=None, dependence=None, step_hours=6, months=range(1, 13), **tables):
    hazard = {"variables": ["wind"], "units": "m/s", "step_hours": step_hours}
    return {
        "hazard": {**hazard, "months": list(months)},
        "marginal": marginal or {**HYBRID, **STORMS, "max_wind": 400},
        "dependence": dependence or {"use": "hybrid", **KERNEL, **STORMS},
        **tables,
    }


def stated(*arguments, **options):
    return catmod.fit(recipe(*arguments, **options))


def grid(columns, rows, step):
    """A grid that is centred on the equator, so that a degree is as long either way."""
    south = -step * (rows - 1) / 2
    return catmod.Sites.on_grid(
        catmod.Grid(west=-80, south=south, lon_step=step, lat_step=step, columns=columns, rows=rows)
    )


def points(lon, lat):
    return catmod.Sites(name=[f"s{i}" for i in range(len(lon))], lon=lon, lat=lat)


def latent_years(dependence, sites, season, years, seed=1):
    """The sampler, and its field with shape (year, step, site)."""
    year = range(season.steps_per_year)
    sampler = dependence.sampler(sites, season, len(year))
    rngs = np.random.default_rng(seed).spawn(years)
    return sampler, np.array([next(sampler.draw(rng, [year]))[0] for rng in rngs])


def observe(model, sites, years, seed=1):
    """Observations of simulated years from 2001 on. A leap day is a gap."""
    season = model.hazard.season
    sampler, field = latent_years(model.dependence, sites, season, years, seed)
    margins = model.marginal.at(sites, season)
    site, day = np.arange(len(sites)), season.days[:, None]
    for year in field:
        year[:] = margins.level(sampler.latent.exceedance(year, site, day), site, day)
    start = np.datetime64(f"2001-{season.months[0]:02}-01T00", "h")
    times = start + np.arange(366 * 24 * years, step=int(season.step_hours))
    month = times.astype("datetime64[M]")
    number = month.astype(int) % 12 + 1
    leap_day = (number == 2) & (times - month >= np.timedelta64(28, "D"))
    times = times[np.isin(number, season.months) & ~leap_day][: years * season.steps_per_year]
    return catmod.Observations.from_arrays(model.hazard, sites, times, field)


def storm_years(model, site, years):
    """Simulated wind (year, step) at one of a model's sites, and 0 under its 90% level."""
    sites, season = model.sites.take([site]), model.hazard.season
    sampler, field = latent_years(model.dependence, sites, season, years)
    margins, day = model.marginal.at(sites, season), season.days
    floor = sampler.latent.level(margins.exceedance(margins.season_level(0.1), 0, day), 0, day)
    year, step = np.nonzero(field[..., 0] > floor)
    wind = np.zeros(field.shape[:2], np.float32)
    chance = sampler.latent.exceedance(field[year, step, 0], 0, day[step])
    wind[year, step] = margins.level(chance, 0, day[step])
    return wind


def part(kind, **table):
    """A marginal or a dependence, from its recipe table."""
    return getattr(catmod.Recipe.load({kind: table}), kind)


def fit(observations, marginal, dependence):
    """A model of observations in memory, without the warnings of small synthetic samples."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", catmod.CatmodWarning)
        margins = part("marginal", **marginal).fit(observations)
        field = part("dependence", **dependence).fit(margins.probabilities(observations))
    tables = {"marginal": marginal, "dependence": dependence}
    return catmod.Model(
        observations.hazard, observations.sites, margins.calibrated(field), field, tables
    )


def assert_near(estimates, truth, errors=4.0):
    """Independent estimates, on the first axis, have a mean within so many standard errors."""
    estimates = np.asarray(estimates, dtype=float)
    error = estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))
    miss = np.abs(estimates.mean(axis=0) - truth)
    assert np.all(miss <= errors * error), (estimates.mean(axis=0), truth, error)
