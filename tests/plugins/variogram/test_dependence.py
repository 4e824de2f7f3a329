from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import catmod
from catmod.testing import check_dependence
from catmod.toolkit.fields import Vecchia
from catmod.toolkit.fields import _isotropic as fields
from catmod.toolkit.fields import _vecchia_kernels as kernels
from catmod.toolkit.geometry import EARTH_RADIUS_KM, great_circle_km, unit_vectors
from catmod_variogram import Variogram
from catmod_variogram.dependence import FittedVariogram, VariogramDependence
from catmod_variogram.models import fields_of
from tests.plugins.variogram.synthetic import KM, gaussian_fields, grid, points

SEASON = catmod.Season()
EXPONENTIAL = Variogram(model="exponential", range=40)
RNG = np.random.default_rng(0)
PLACES = {
    fields.DenseFields: points(*RNG.uniform(0, 3, (2, 200))),
    fields.ScatteredFields: points(RNG.normal(180, 1, 2100), RNG.normal(-50, 1, 2100)),
    fields.GridFields: grid((10, 16), (48, 52), 0.1),
}


def draw(fitted, sites, windows, seed=1):
    sampler = fitted.sampler(sites, SEASON, len(windows[0]))
    return np.array([field[0] for field in sampler.draw(np.random.default_rng(seed), windows)])


@pytest.mark.parametrize("kind", PLACES)
@pytest.mark.integration
def test_each_method_has_unit_variance_and_the_correlation(kind):
    sites, count = PLACES[kind], 1500
    source = fields_of(EXPONENTIAL, sites)
    assert type(source) is kind
    rng, every = np.random.default_rng(2), np.arange(len(sites))
    values = [*islice(source.stream(rng), count // 2)]
    values = np.array(values + [source.at(rng, every) for _ in range(count // 2)])
    for site in (0, len(sites) // 2):
        distance = great_circle_km(sites.lon[site], sites.lat[site], sites.lon, sites.lat)
        covariance, expected = values[:, site] @ values / count, np.exp(-distance / 40)
        assert np.abs((covariance - expected) / np.sqrt((1 + expected**2) / count)).max() < 4.8
    # About 20 independent patches a field: sqrt(2 / 30,000) = 0.008.
    assert values.var() == pytest.approx(1, abs=0.025)
    assert abs((values[::2] * values[1::2]).mean()) < 0.025


@pytest.mark.parametrize(
    "variogram",
    [
        EXPONENTIAL,
        Variogram(model="gaussian", range=60),
        Variogram(model="spherical", range=120),
        Variogram(model="matern", range=30, smoothness=2.5),
    ],
    ids=lambda variogram: variogram.model,
)
def test_the_recursion_implies_the_models_covariance(variogram, monkeypatch):
    """The covariance is computed exactly, from the response to each unit of noise."""
    lon, lat = np.random.default_rng(3).uniform(0, 3, (2, 400))
    lon[1], lat[1] = lon[0], lat[0]
    places = EARTH_RADIUS_KM * unit_vectors(lon, lat)
    monkeypatch.setattr(fields, "_MOST_DENSE", 0)
    source = fields_of(variogram, places)
    units = [kernels.recurse(noise, np.arange(399), *source._terms) for noise in np.eye(399)]
    response = (units * source._scale)[:, source._place]
    covariance = response.T @ response
    np.testing.assert_allclose(np.diag(covariance), 1, atol=1e-5)
    assert (
        np.abs(covariance - fields.correlation_matrix(variogram.correlation, places)).max() < 0.06
    )


@pytest.mark.parametrize("kind", PLACES)
def test_a_field_at_some_sites_is_the_field_at_all(kind):
    sites = PLACES[kind]
    sampler = FittedVariogram(variogram=EXPONENTIAL).with_nugget(0.3).sampler(sites, SEASON, 1)
    some = np.flatnonzero(sites.lat > np.quantile(sites.lat, 0.9))[::-1]
    wholes = []
    for seed in range(200):
        wholes.append(sampler.at(np.random.default_rng(seed), np.arange(len(sites))))
        if seed < 3:
            part = sampler.at(np.random.default_rng(seed), some)
            np.testing.assert_allclose(part, wholes[-1][some], atol=1e-5)
    # About 20 independent patches a field: sqrt(2 / 4,000) = 0.022 of the smooth part.
    assert np.var(wholes) == pytest.approx(1, abs=3 * 0.7 * 0.022)


def test_a_grid_over_many_latitudes_is_simulated_on_the_sphere():
    assert type(fields_of(EXPONENTIAL, grid((0, 20), (30, 80), 0.7))) is fields.ScatteredFields


def test_another_nugget_keeps_the_underlying_field():
    fitted = FittedVariogram(variogram=EXPONENTIAL)
    sites, windows = PLACES[fields.DenseFields], [range(2)] * 40
    smooth, white = (draw(fitted.with_nugget(nugget), sites, windows) for nugget in (0, 1))
    mixed = draw(fitted.with_nugget(0.36), sites, windows)
    np.testing.assert_allclose(mixed, 0.8 * smooth + 0.6 * white, atol=1e-5)
    assert abs(np.mean(white[..., 1:] * white[..., :-1])) < 4 / np.sqrt(white.size)


def test_steps_are_correlated_within_an_event_only():
    fitted = FittedVariogram(variogram=EXPONENTIAL, lag_correlation=0.6).with_nugget(1)
    values = draw(fitted, PLACES[fields.DenseFields], [range(3)] * 200)
    found = [np.mean(values[:, 0] * values[:, 2]), np.mean(values[:, 2] ** 2)]
    found.append(np.mean(values[1:, 0] * values[:-1, 2]))
    assert found == pytest.approx([0.36, 1, 0], abs=4 * np.sqrt(2 / 40_000))


def station_gusts(days=2500, stations=25):
    rng = np.random.default_rng(4)
    lon, lat = rng.uniform(0, 4, (2, stations))
    latent = gaussian_fields(
        KM * lon, KM * lat, lambda h: 0.8 * np.exp(-h / 150) + 0.2 * (h == 0), days, rng
    )
    for day in range(1, days):
        latent[day] = 0.5 * latent[day - 1] + np.sqrt(0.75) * latent[day]
    latent[rng.random(latent.shape) < 0.05] = np.nan
    hazard = catmod.Hazard(variables=("gust",), units=("m/s",))
    times = np.datetime64("2000-01-01") + np.arange(days)
    gusts = 10 - 3 * np.log(ndtr(-latent))
    return catmod.Observations.from_arrays(hazard, points(lon, lat), times, gusts)


@pytest.mark.parametrize("whole", [True, False])
def test_fitting_recovers_the_latent_field(whole):
    observations = station_gusts()
    exceedance = np.exp((10 - observations.values) / 3)
    exceedance = exceedance if whole else np.minimum(exceedance, 0.02)
    data = catmod.Probabilities(observations, exceedance, np.full(exceedance.shape, 0.02), whole)
    options = VariogramDependence(model="exponential", simulations=9)
    fitted = options.fit(data)
    # 1,500 effective days of about 4 patches: correlations to 0.015, and the range to 5%.
    assert fitted.variogram.range == pytest.approx(150, rel=0.15)
    assert (fitted.variogram.nugget, fitted.lag_correlation) == pytest.approx((0.2, 0.5), abs=0.045)
    assert options.refit(fitted, data).variogram == fitted.variogram


def test_it_keeps_the_contract():
    check_dependence(VariogramDependence(model="spherical", simulations=3))


def test_it_runs_with_gpd_and_windows(tmp_path):
    recipe = {
        "hazard": {"variables": ["gust"], "units": "m/s", "months": [12, 1, 2]},
        "marginal": {"use": "gpd", "threshold": 22.0, "rate": 0.02, "scale": 3.0, "shape": -0.1},
        "dependence": {"use": "variogram", "range_km": 20.0, "nugget": 0.1},
        "simulator": {
            "use": "windows",
            "years": 5,
            "grid": {"lon": [5, 10], "lat": [50, 55], "step": 0.1},
        },
    }
    counts = catmod.run(recipe, tmp_path, workers=1).events()["exceedance_area"] / (3 * 51 * 51)
    assert counts.mean() == pytest.approx(0.02, abs=4 * counts.sem())


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "range_km"), ({"range_km": 9, "model": "matern"}, "smoothness")],
)
def test_given_parameters_must_be_complete(options, message):
    with pytest.raises(catmod.CatmodError, match=message):
        VariogramDependence(**options).given(None)


@given(st.integers(2, 80), st.integers(1, 6), st.integers(0, 99))
def test_points_held_near_each_other_still_follow_their_neighbours(size, count, seed):
    rng = np.random.default_rng(seed)
    neighbours = Vecchia(rng.random((size, 2)), count).index
    order = kernels.depth_first(rng.permutation(size), neighbours)
    assert sorted(order) == list(range(size)) and order[0] == 0
    number = np.argsort(order)
    assert (number[neighbours[1:]] < number[1:, None]).all()
