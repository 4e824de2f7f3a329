"""Synthetic seas with known parameters, for tests and benchmarks."""

import numpy as np

import catmod
from catmod.toolkit.terrain import is_land
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.sampling import MeshSampler


def sea_cells(west, south, step, columns, rows):
    grid = catmod.Grid(
        west=west, south=south, lon_step=step, lat_step=step, columns=columns, rows=rows
    )
    sites = catmod.Sites.on_grid(grid)
    return sites.take(~is_land(sites.lon, sites.lat))


def north_atlantic(step=0.75):
    """The paper's region. At its step of 0.75° there are about 4,000 sea cells."""
    return sea_cells(-75, 28.5, step, round(73.5 / step), round(37.5 / step))


def wavy_field(seed, order, range_km, alpha, nugget, barrier=0.3, amplitude=0.5):
    """A field whose cosine coefficients are random, and smaller at higher orders."""
    field = MaternField.stationary(range_km, alpha, nugget, barrier)
    deformation = wavy(seed, order, amplitude, 3)
    deformation[:, 0, 0] = field.deformation[:, 0, 0] + [0.4, -0.4, 0.5]
    return field.model_copy(update={"deformation": deformation})


def wavy(seed, order, amplitude, *functions):
    waves = np.arange(order + 1)
    shape = (*functions, order + 1, order + 1)
    return np.random.default_rng(seed).normal(size=shape) * amplitude / (1 + waves + waves[:, None])


def sampler(sites, fields, rho=None, mesh_km=None):
    mesh_km = mesh_km or 111.2 * sites.grid.lat_step
    mesh = Mesh.around(sites, mesh_km, 1.5 * max(field.typical_range_km for field in fields))
    return MeshSampler(mesh, Box.around(sites), fields, rho, sites)


def draw(sampler, count, seed=1):
    """Normal scores with shape (variable, field, site)."""
    return next(sampler.draw(np.random.default_rng(seed), [range(count)])).astype(float)


def observations(sites, scores, **extras):
    """Log-normal height (and period) with these scores, on consecutive days of Aprils."""
    count, fields, _ = scores.shape
    day = np.arange(fields)
    years = (np.datetime64("1979-04") + 12 * (day // 30)).astype("datetime64[D]")
    hazard = catmod.Hazard(
        variables=("swh", "mwp")[:count], units=("m", "s")[:count], season={"months": [4]}
    )
    median, log_sd = np.array([[2.5, 8.0], [0.35, 0.15]])[:, :count, None, None]
    values = median * np.exp(log_sd * scores)
    return catmod.Observations.from_arrays(hazard, sites, years + day % 30, values, extras=extras)


def probabilities(sites, scores):
    """The scores exactly, as a marginal that was known would hand them to a dependence."""
    from scipy.special import ndtr

    data = observations(sites, scores)
    return catmod.Probabilities(data, ndtr(-scores), np.full(scores.shape, 0.02), True)


def storm_record(years, margin="log-normal", seed=1, step_hours=3):
    """A buoy's synthetic heights and periods, made with no code of the plugin's.

    The latent series is white noise twice filtered, and seas are half as high again in January
    as over the year. `margin` is "log-normal" or "weibull".
    """
    from scipy.signal import lfilter
    from scipy.special import log_ndtr

    steps, a = years * 365 * 24 // step_hours, np.exp(-step_hours / 12)
    noise = np.random.default_rng(seed).normal(size=(2, steps + 500))
    gain = np.sqrt((1 - a**2) ** 3 / (1 + a**2))
    first, second = lfilter([gain], [1, -2 * a, a**2], noise)[:, 500:]
    winter = np.exp(0.4 * np.cos(2 * np.pi * np.arange(steps) * step_hours / 8760))
    if margin == "log-normal":
        height = 1.8 * winter * np.exp(0.4 * first)
    else:
        height = winter * (0.4 + 1.8 * (-log_ndtr(-first)) ** (1 / 1.5))
    steepness = 0.065 / (1 + np.exp(0.7 * second) * 3 / height)
    return np.array([height, np.sqrt(2 * np.pi * height / (9.81 * steepness))])


def buoy(values, step_hours=3):
    """Those values as observations from 1981 on. A leap day repeats the day before."""
    years = values.shape[1] * step_hours // 8760
    times = np.arange("1981", str(1981 + years), step_hours, dtype="datetime64[h]")
    season = {"step_hours": step_hours}
    hazard = catmod.Hazard(variables=("hs", "tz"), units=("m", "s"), season=season)
    site = catmod.Sites(name=["buoy"], lon=[-30.0], lat=[45.0])
    empty = catmod.Observations.from_arrays(hazard, site, times, np.ones((2, times.size, 1)))
    row = empty.year * hazard.season.steps_per_year + empty.step
    return catmod.Observations.from_arrays(hazard, site, times, values[:, row, None])
