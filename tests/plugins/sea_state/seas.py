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
