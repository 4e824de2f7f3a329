import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catmod
from catmod import CatmodError, CatmodWarning, Grid, Sites
from catmod_gpd_t.empirical import Empirical
from catmod_gpd_t.empirical.principal_components import interpolation
from tests import toys
from tests.plugins.gpd_t.reference import equation_3_4
from tests.plugins.gpd_t.simulated import WINTER, censored, draw_years, offsets, stations

SEASONS = 150


def travelling(sites, seasons=SEASONS):
    """An autoregression in which each site passes its weather on to the next, and its lag-0
    and lag-1 covariances."""
    count, rng = len(sites), np.random.default_rng(3)
    shocks = 0.9 * equation_3_4(*offsets(sites), 0, ranges=(300, 300), kappa=0.5) + 0.1 * np.eye(
        count
    )
    step = 0.3 * np.eye(count) + 0.3 * np.eye(count, k=-1)
    same = sum(
        np.linalg.matrix_power(step, n) @ shocks @ np.linalg.matrix_power(step.T, n)
        for n in range(60)
    )
    series = rng.multivariate_normal(np.zeros(count), shocks, (seasons, 120))
    for day in range(1, 120):
        series[:, day] += series[:, day - 1] @ step.T
    sd = np.sqrt(np.diag(same))
    return (
        stats.norm.sf(series[:, 30:] / sd),
        same / np.outer(sd, sd),
        step @ same / np.outer(sd, sd),
    )


@pytest.mark.parametrize("clustering", [False, 0.1])
def test_recovers_the_correlation_in_space_and_time(clustering):
    sites, years = stations(8), 3000
    probability, same, lagged = travelling(sites)
    fit = Empirical(clustering=clustering).fit(censored(sites, probability))
    fields = draw_years(fit, sites, years, events=1)[0][:, 0]
    # Both samples add error; the record's persistence leaves about half its days independent.
    error = np.sqrt(2 / years + 2 / (SEASONS * 45))
    assert np.abs(fields[:, 1].T @ fields[:, 1] / years - same).max() < 4 * error
    assert np.abs(fields[:, 2].T @ fields[:, 1] / years - lagged).max() < 4 * error
    assert np.abs(lagged - lagged.T).max() > 8 * error  # so a transposed lag would fail


def test_sites_that_never_overlap_are_still_correlated():
    sites = Sites(name=list("abc"), lon=[8, 8.05, 8.1], lat=[50, 50, 50])
    probability, same, _ = travelling(sites)
    probability[:75, :, 0] = probability[75:, :, 2] = np.nan
    fit = Empirical(clustering=False).fit(censored(sites, probability))
    got = fit.loadings @ fit.loadings.T
    assert got[0, 1] == pytest.approx(same[0, 1], abs=4 * (1 - same[0, 1] ** 2) / np.sqrt(75 * 45))
    assert got[0, 2] > 0.95 * same[0, 1] * same[1, 2]  # all that the middle site can vouch for


def test_90000_cells_have_unit_variance_at_low_rank():
    sites = stations(40)
    fit = Empirical(rank=10).fit(censored(sites, travelling(sites, 20)[0]))
    grid = Grid(west=7, south=48.5, lon_step=0.02, lat_step=0.012, columns=300, rows=300)
    sampler = fit.sampler(Sites.on_grid(grid), WINTER.season, 3)
    rng = np.random.default_rng(0)
    means = [np.square(next(sampler.draw(rng, [range(3)]))).mean() for _ in range(200)]
    assert abs(np.mean(means) - 1) < 4 * np.std(means) / np.sqrt(200)
    with pytest.warns(CatmodWarning, match="outside the observations"):
        fit.sampler(Sites(name=["far"], lon=[30], lat=[50]), WINTER.season, 3)
    with pytest.raises(CatmodError, match="spans 7 step"):
        fit.sampler(sites, WINTER.season, 8)


def test_is_fitted_to_a_netcdf_grid_of_its_own(tmp_path):
    import xarray as xr

    rng, days = np.random.default_rng(0), pd.date_range("1990-01-01", "2009-12-31")
    west, east = rng.standard_normal((2, days.size, 1, 1))
    gust = (
        12
        + np.where(np.arange(50) < 25, west, east)
        + 0.1 * rng.standard_normal((days.size, 32, 50))
    )
    axes = {
        "time": days,
        "latitude": 49.5 + np.arange(32) / 16,
        "longitude": 7.5 + np.arange(50) / 16,
    }
    winter = days.month.isin([12, 1, 2])
    data = xr.Dataset({"fg10": (tuple(axes), gust.astype("f4"), {"units": "m s**-1"})}, axes)
    data.isel(time=winter).to_netcdf(tmp_path / "synthetic.nc")
    recipe = toys.recipe(years=30)
    source = {"path": str(tmp_path / "synthetic.nc")}
    recipe["dependence"] = {"use": "empirical", "observations": source, "rank": 5}
    events = catmod.run({**recipe, "output": {"keep": "all"}}, tmp_path / "out", workers=1)
    assert source["path"] in events.manifest.inputs
    correlation = np.corrcoef(events.footprints()["gust"].to_numpy().reshape(-1, 15).T)
    assert correlation[0, 1] == pytest.approx(1 / 1.01, abs=0.005)
    assert abs(correlation[0, 4]) < 4 * np.sqrt(1 / 1800 + 1 / 2700)


def test_interpolation_is_linear_inside_and_follows_the_edge_outside():
    square = Sites(name=list("abcd"), lon=[0, 1, 0, 1], lat=[0, 0, 1, 1])
    asked = Sites(name=list("xyz"), lon=[0.3, 0.25, 1.5], lat=[0.6, -0.5, 1.5])
    assert interpolation(square, asked) @ (square.lon + 10 * square.lat) == pytest.approx(
        [6.3, 0.25, 11]
    )
