"""A dependence that varies over the map: its samplers against its formula, and its fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from catmod import Grid, Sites
from catmod.core.interfaces.dependence import LatentBounds
from catmod.toolkit.fields import Grain
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.elliptical import Gaussian, StudentT
from catmod_gpd_t.elliptical.geography import LARGEST_WEIGHTS, Geography
from catmod_gpd_t.elliptical.process import Month, Process
from tests.plugins.gpd_t.simulated import WINTER, censored, draw_years, stations

STILL = {"velocity_km_day": (0, 0), "velocity_sd_km_day": 0, "dispersion": 50, "clustering": False}
SITES = stations(40)
MAP = Projection.around(SITES)
POINTS = MAP.km(SITES.lon, SITES.lat)


def true_correlation(points, varied=True):
    """Exponential. If `varied`, the south's distances count three times as much as the north's, and
    its nugget is larger. No geography of catmod's has this form."""
    x, y = points.T / 700
    moved = 700 * np.column_stack([x * np.exp(-1.1 * y), -np.exp(-1.1 * y) / 1.1])
    kept = np.sqrt(0.8 + 0.25 * y * varied)
    correlation = np.outer(kept, kept) * np.exp(-cdist(*[moved if varied else points] * 2) / 600)
    return np.where(np.eye(len(points)), 1, correlation)


def record(correlation, seed, seasons=30):
    root = np.linalg.cholesky(correlation)
    return ndtr(-np.random.default_rng(seed).standard_normal((seasons, 180, len(root))) @ root.T)


def fitted(chances, sites=SITES, **options):
    return Gaussian(**STILL, **options).fit(censored(sites, chances.reshape(-1, 90, len(sites))))


def error(process, truth):
    found = process.correlation_of(POINTS)(np.arange(len(POINTS)))
    return (found - truth)[np.triu_indices(len(truth), 1)]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def varied_process(**update):
    geography = Geography.over(POINTS)
    weights = np.random.default_rng(0).normal(size=geography.weights.shape) * [0.5, 0.5, 1]
    options = {**STILL, "clustering": 0.2, "range_km": (500, 300), "smoothness": 1.2, "nugget": 0.3}
    return (
        Gaussian(**options)
        .given(WINTER)
        .model_copy(
            update={
                "projection": MAP,
                "geography": geography.model_copy(update={"weights": weights}),
                "short_share": 0.6,
                "short_range_km": 60.0,
                **update,
            }
        )
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_no_weights_within_their_bounds_fold_the_map(seed):
    rng, flat = np.random.default_rng(seed), Geography.over(POINTS)
    weights = rng.choice([-1, 1], flat.weights.shape) * LARGEST_WEIGHTS
    points = rng.uniform(-600, 600, (500, 2))
    assert (flat.model_copy(update={"weights": weights}).stretches(points) > 0).all()


def test_the_jacobian_is_that_of_finite_differences():
    geography = varied_process().geography
    change = 1e-6 * np.random.default_rng(1).normal(size=geography.weights.shape)
    moved = geography.model_copy(update={"weights": geography.weights + change})
    before, after = (
        np.column_stack([x.deformed, x.log_odds])
        for x in (g.places(POINTS) for g in (geography, moved))
    )
    found = np.tensordot(geography.jacobian(POINTS), change)
    np.testing.assert_allclose(found, after - before, rtol=1e-3, atol=1e-8)


def test_a_known_deformation_is_recovered_and_refitted():
    """One pair's correlation has a standard error of about 0.03 here, which a fit must beat."""
    truth = true_correlation(POINTS)
    varied, stationary = (fitted(record(truth, 1), stationary=x) for x in (False, True))
    assert rms(error(varied, truth)) < 0.03 < 0.06 < rms(error(stationary, truth))
    assert stationary.geography is None and not stationary.short_share
    assert varied.held_out_gain[0] > 3 * varied.held_out_gain[1]
    stored = Process(**varied.model_dump())
    again = Gaussian(**STILL).refit(stored, censored(SITES, record(truth, 2).reshape(-1, 90, 40)))
    assert rms(error(again, truth)) < 0.03
    assert not np.allclose(again.geography.weights, varied.geography.weights, atol=0.01)


def test_a_stationary_truth_stays_stationary_and_says_that_nu_is_at_its_bound():
    data = censored(SITES, record(true_correlation(POINTS, False), 1).reshape(-1, 90, 40))
    process = StudentT(**STILL).fit(data)
    assert process.geography is None and "stationary" in process.summary()["over the map"]
    assert ("tail dependence" in process.summary()) == (process.degrees_of_freedom > 999)
    at_bound = process.model_copy(update={"degrees_of_freedom": 1000.0})
    assert "`student-t` is `gaussian`" in at_bound.summary()["tail dependence"]


def test_networks_with_no_common_year_are_joined_through_a_third():
    truth, west = true_correlation(POINTS), POINTS[:, 0] < -120
    chances, east = record(truth, 3, seasons=60), POINTS[:, 0] > 120
    chances[:30, :, west] = chances[30:, :, east] = np.nan
    unseen = (np.outer(west, east) | np.outer(east, west))[np.triu_indices(40, 1)]
    assert rms(error(fitted(chances), truth)[unseen]) < 0.03


@pytest.mark.slow
def test_a_short_range_is_recovered_from_near_stations():
    near = Sites(
        name=[f"N{i}" for i in range(80)],
        lon=np.r_[SITES.lon, SITES.lon + np.linspace(0.03, 0.8, 40)],
        lat=np.r_[SITES.lat, SITES.lat],
    )
    km = cdist(*[MAP.km(near.lon, near.lat)] * 2)
    truth = 0.7 * (1 + km / 400) * np.exp(-km / 400) + 0.2 * np.exp(-km / 30) + 0.1 * np.eye(80)
    process = fitted(record(truth, 1, seasons=60), near)
    found = process.correlation_of(MAP.km(near.lon, near.lat))(np.arange(80))
    assert rms((found - truth)[(km > 0) & (km < 60)]) < 0.015
    assert process.nugget * process.short_share == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize("where", ["grid", "coarse grid", "stations"])
@pytest.mark.integration
def test_fields_have_the_stated_correlation_and_unit_variance(where):
    step = 1.0 if where == "coarse grid" else 0.15
    size = {"columns": int(10 / step) + 4, "rows": int(6.5 / step) + 4}
    cells = Sites.on_grid(Grid(west=5, south=47, lon_step=step, lat_step=step, **size))
    sites, process = SITES if where == "stations" else cells, varied_process()
    some = np.random.default_rng(0).permutation(len(sites) - 1)[:20]
    some = np.unique([some, some + 1])
    sampler, rng = process.sampler(sites, WINTER.season, 2), np.random.default_rng(1)
    fields = np.array([next(sampler.draw(rng, [range(2)]))[0, 0, some] for _ in range(4000)])
    wanted = process.correlation_of(MAP.km(sites.lon, sites.lat))(some)
    np.fill_diagonal(wanted, 1)
    found, sd = fields.T @ fields / 4000, np.sqrt((1 + wanted**2) / 4000)
    assert (np.abs(found - wanted) < 4 * sd).all()
    gaps = np.diagonal(found)[1:] + np.diagonal(found)[:-1] - 2 * np.diagonal(found, 1)
    assert np.mean(gaps / (2 - 2 * np.diagonal(wanted, 1))) == pytest.approx(1, abs=0.04)


def test_grain_is_normal_with_an_exponential_correlation_and_no_repeat():
    points = np.array([[0, 0], [20, 0], [0, 50], [60, 80], [900, 0], [900, 700]], float)
    fields = np.zeros((200_000, 6), np.float32)
    Grain(points, 50).add_to(fields, np.random.default_rng(0), np.ones(6, np.float32), 1.0)
    assert np.corrcoef(fields.T) == pytest.approx(np.exp(-cdist(points, points) / 50), abs=0.03)
    assert (fields[:, 0] > 3).mean() == pytest.approx(ndtr(-3), abs=4 * np.sqrt(ndtr(-3) / 2e5))


def test_each_month_keeps_the_geography_with_its_own_range_and_nugget():
    months = tuple(
        Month(month=month, range_km=(km, km), angle_deg=0, nugget=nugget, clustering=0)
        for month, km, nugget in ((12, 150, 0.5), (1, 900, 0.1), (2, 900, 0.1))
    )
    process = varied_process(months=months)
    fields = draw_years(process, SITES, 1, steps=1, events=4000)[0][0, :, 0]
    wanted = process.in_month(12).correlation_of(POINTS)(np.arange(40))
    np.fill_diagonal(wanted, 1)
    assert np.abs(np.corrcoef(fields.T) - wanted).max() < 4.5 / np.sqrt(4000)


def test_a_preview_shows_the_fields_that_are_drawn():
    cells = Sites.on_grid(Grid(west=5, south=47, lon_step=0.1, lat_step=0.1, columns=90, rows=60))
    sampler, windows = varied_process().sampler(cells, WINTER.season, 1), [range(1)] * 300
    preview = sampler.preview(windows)
    shown = preview.years([np.random.default_rng(0)])[1]
    drawn = np.array(
        [x[0, 0, preview.sites] for x in sampler.draw(np.random.default_rng(0), windows)]
    )
    strong = shown.max(axis=1) > 2.5
    assert (drawn - shown)[strong].std() == pytest.approx(preview.spread, rel=0.15)


def test_conditional_fields_have_the_kriged_mean_and_variance():
    process, seen = varied_process(), np.arange(30)
    wanted = process.correlation_of(POINTS)(np.arange(40))
    np.fill_diagonal(wanted, 1)
    values = np.linalg.cholesky(wanted[:30, :30]) @ np.random.default_rng(0).normal(size=30) + 2
    bounds = LatentBounds(values[None], values[None], np.zeros((1, 30)))
    sampler = process.conditional_sampler(SITES, SITES.take(seen), WINTER.season, 1)
    drawn = np.array(
        [x[0, 30:] for x in sampler.draw(np.random.default_rng(1), range(1), bounds, 2000)]
    )
    weights = np.linalg.solve(wanted[:30, :30], wanted[:30, 30:])
    sd = np.sqrt(1 - (weights * wanted[:30, 30:]).sum(axis=0))
    assert (np.abs(drawn.mean(axis=0) - values @ weights) < 4 * sd / np.sqrt(2000)).all()
    assert drawn.std(axis=0) == pytest.approx(sd, rel=4 / np.sqrt(4000))


@pytest.mark.slow
def test_a_grid_of_observations_is_fitted_on_a_sample_of_its_cells():
    cells = Sites.on_grid(Grid(west=5, south=47, lon_step=0.25, lat_step=0.2, columns=40, rows=33))
    truth = true_correlation(points := MAP.km(cells.lon, cells.lat))
    found = fitted(record(truth, 1, seasons=15), cells).correlation_of(points)(
        np.arange(len(cells))
    )
    assert rms((found - truth)[np.triu_indices(len(cells), 1)]) < 0.03
