"""Uneven records and several networks, with known stormy seasons and offsets."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import catmod
from catmod import CatmodError, CatmodWarning, Season, Sites
from catmod.store.model.packing import pack, unpack
from catmod.toolkit.geometry import great_circle_km
from catmod_gpd_t.gpd import Gpd
from catmod_gpd_t.gpd.fitted import FittedGpd
from catmod_gpd_t.gpd.season_effects import SeasonEffects
from tests.plugins.gpd_t.gpd.synthetic import (
    WINTER,
    chances,
    level,
    observed,
    stations,
    with_values,
)

# Synthetic stations do not share their storms, so their largest values look like spikes.
pytestmark = pytest.mark.filterwarnings("ignore:.*flagged 'spike'")
SITES, NEW = stations(40), stations(10, seed=1)
SOUTH = SITES.lat < 50.5


def hidden(observations, where):
    return with_values(observations, np.where(where, np.nan, observations.values))


def rate_above(fitted, sites, value, season=WINTER):
    return fitted.at(sites, season).season_exceedance(value).mean()


def merged(**networks):
    return catmod.read_observations([{"name": n, "path": each} for n, each in networks.items()])


@pytest.fixture(scope="module")
def uneven():
    """Strong gusts are three times as common in the first 15 winters as in the last 15."""
    uniform = chances(SITES, 30)
    storminess = np.where(uniform.year < 15, 1.5, 0.5)[:, None]
    return with_values(uniform, level(np.minimum(uniform.values / storminess, 0.999)))


def test_regional_seasons_are_recovered_where_no_station_saw_them():
    rng = np.random.default_rng(0)
    km = great_circle_km(SITES.lon[:, None], SITES.lat[:, None], SITES.lon, SITES.lat)
    truth = np.exp(rng.multivariate_normal(np.full(40, -0.125), 0.25 * np.exp(-km / 800), 60))
    seen = (rng.uniform(size=truth.shape) < 0.6) * 1.0
    counts = rng.poisson(10 * truth * seen)
    predicted = SeasonEffects.of(SITES, counts, seen).predicted(counts, seen) / 10
    # The best predictor leaves a quarter of the variance here, and the station's mean all of it.
    assert np.var((predicted - truth)[seen == 0]) < 0.35 * truth.var()
    assert predicted.mean() == pytest.approx(truth.mean(), rel=0.03)


@pytest.mark.parametrize(("kept", "own"), [((0, 15), 1.5), ((15, 30), 0.5)])
def test_a_short_record_is_carried_to_the_reference_period(uneven, kept, own):
    short = hidden(uneven, ~np.isin(uneven.year, range(*kept))[:, None] & SOUTH)
    south, value = SITES.take(SOUTH), level(0.01)
    fitted = Gpd(body=True).fit(short)
    # The south saw 100 values above this level in the calm years: an error of 10%.
    assert rate_above(fitted, south, value) == pytest.approx(0.01, rel=0.25)
    alone = Gpd(reference_period="own").fit(short)
    assert rate_above(alone, south, value) == pytest.approx(0.01 * own, rel=0.25)
    between = south.model_copy(update={"lon": south.lon.mean() + 0 * south.lon})
    assert rate_above(fitted, between, value) == pytest.approx(0.01, rel=0.25)
    data = fitted.probabilities(short)  # the dependence must still see that they were unusual
    assert np.sum(data.exceedance[0][:, SOUTH] < 0.01) / (15 * 90 * SOUTH.sum()) == pytest.approx(
        0.01 * own, rel=0.25
    )
    refit = Gpd(body=True).refit(fitted, short.of_years(np.repeat(np.arange(0, 30, 2), 2)))
    assert rate_above(refit, south, value) == pytest.approx(0.01, rel=0.35)


def test_the_user_chooses_the_period(uneven):
    fitted = Gpd(reference_period=(1995, 2009)).fit(uneven)
    assert fitted.summary()["reference_period"] == "1995 to 2009"
    assert rate_above(fitted, NEW, level(0.01)) == pytest.approx(0.005, rel=0.2)  # 270 values
    with pytest.raises(CatmodError, match=r"begin in 1980 to 2009.* at least 10"):
        Gpd(reference_period=(1951, 1985)).fit(uneven)
    with pytest.warns(CatmodWarning, match="the margins are for 1980 to 2000 alone"):
        Gpd(reference_period=(1971, 2000)).fit(uneven)
    with pytest.raises(CatmodError, match=r"a first and a last year"):
        catmod.Recipe.load({"marginal": {"use": "gpd", "reference_period": [2000, 1990]}})


def test_a_complete_network_is_left_to_its_own_record(uneven):
    fits = [Gpd(seasonal=True, reference_period=key).fit(uneven) for key in ("record", "own")]
    np.testing.assert_array_equal(*(each.at(NEW, WINTER).season_level(1e-4) for each in fits))


def test_gaps_in_the_stormy_months_do_not_lower_the_levels():
    site, year = stations(1), Season()
    uniform = chances(site, 120, season=year)
    winter = np.cos(2 * np.pi * uniform.day / 365)[:, None]
    whole = with_values(uniform, level(uniform.values) * (1 + 0.2 * winter))
    gappy = hidden(whole, (winter > 0.3) & (uniform.year % 4 > 0)[:, None])
    value = np.nanquantile(whole.values, 0.995)
    # A quarter of the 220 values above it are left: an error of 12%.
    with pytest.warns(CatmodWarning, match="gaps that are seasonal"):
        fitted = Gpd().fit(gappy)
    assert rate_above(fitted, site, value, year) == pytest.approx(0.005, rel=0.3)
    assert rate_above(Gpd(reference_period="own").fit(gappy), site, value, year) < 0.003


@pytest.mark.parametrize("factor", [0.85, 1.0])
def test_an_offset_is_recovered_and_kept_off_other_sites(factor):
    sites = stations(60)
    exposure = np.exp(np.random.default_rng(1).normal(0, 0.03, 60) + 0.03 * (sites.lat - 51))
    whole = observed(sites)
    whole = with_values(whole, whole.values * exposure)
    second = whole.at_sites(np.arange(30, 60))
    both = merged(a=whole.at_sites(np.arange(30)), b=with_values(second, second.values * factor))
    fitted = FittedGpd.model_validate(unpack(*pack(Gpd().fit(both).model_dump())))
    (offset,) = fitted.tails[0].offsets
    assert offset.level.error == pytest.approx(0.035 * np.sqrt(2 / 30), rel=0.35)
    assert offset.level.value == pytest.approx(np.log(factor), abs=2.5 * offset.level.error)
    assert ("not applied; " in fitted.summary()["offset_b"]) == (factor == 1)
    truth = Gpd().fit(whole)
    at_new, at_stations = (
        fitted.at(ours, WINTER).season_level(1e-3) / truth.at(theirs, WINTER).season_level(1e-3)
        for ours, theirs in ((NEW, NEW), (both.sites, sites))
    )
    np.testing.assert_allclose(at_new, 1, atol=0.02)
    np.testing.assert_allclose(at_stations, np.repeat([1, factor], 30), rtol=0.02)


@pytest.mark.integration
def test_a_fit_to_a_list_of_tables_finds_the_network_that_reads_low(tmp_path):
    catmod.init(tmp_path)
    gusts = pd.read_csv(tmp_path / "synthetic_observations.csv")
    second = gusts.station.isin(gusts.station.unique()[1::2])
    networks = [
        {"name": "first", "path": gusts[~second]},
        {"name": "second", "path": gusts[second], "factor": 0.8},
    ]
    sites = tmp_path / "synthetic_stations.csv"
    model = catmod.fit(networks, sites=sites, units="m/s", months=[12, 1, 2])
    offset = model.marginal.summary()["offset_second"]
    assert re.search(r"level -(1[6-9]|2[0-4])\.\d% ± \d\.\d%, applied", offset)


def test_a_distant_network_has_no_offset_and_moves_nothing_at_home():
    home = observed(stations(12))
    far = stations(12, seed=2)
    far = Sites(name=far.name, lon=far.lon - 12, lat=far.lat - 12)
    abroad = observed(far, seed=2, threshold=18, shape=0.15)
    alone, both = Gpd(seasonal=True).fit(home), merged(home=home, abroad=abroad)
    fitted = Gpd(seasonal=True).fit(both)
    assert not fitted.tails[0].offsets
    inside = Sites(name=["x"], lon=[home.sites.lon.mean()], lat=[home.sites.lat.mean()])
    for ours, theirs in ((both.sites.take(np.arange(12)), home.sites), (inside, inside)):
        levels = fitted.at(ours, WINTER).season_level(1e-4)
        np.testing.assert_allclose(levels, alone.at(theirs, WINTER).season_level(1e-4), rtol=0.01)
    shape = fitted.at(both.sites, WINTER).parameters()["shape"]
    assert shape[12:].mean() == pytest.approx(0.15, abs=0.13)  # 3 errors of 650 excesses
    refit = Gpd(seasonal=True).refit(fitted, both)
    np.testing.assert_allclose(refit.at(both.sites, WINTER).parameters()["shape"], shape, atol=1e-3)


def test_a_network_that_nothing_links_to_the_period_is_named(uneven):
    far = replace(uneven, sites=Sites(name=SITES.name, lon=SITES.lon + 90, lat=SITES.lat))
    with pytest.warns(CatmodWarning, match="such as b:S0-0, missed much of 1980 to 2009"):
        Gpd().fit(merged(a=uneven, b=hidden(far, (uneven.year >= 10)[:, None])))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.3, 0.0])
def test_a_networks_own_noise_stays_out_of_the_nugget(noise):
    uniform = chances(stations(60), 30, stormy=True)  # with a nugget of 0.1
    latent = ndtri(uniform.values)
    own = np.random.default_rng(1).standard_normal(latent.shape)
    latent[..., 30:] = (np.sqrt(1 - noise) * latent + np.sqrt(noise) * own)[..., 30:]
    whole = with_values(uniform, level(ndtr(latent)))
    both = merged(a=whole.at_sites(np.arange(30)), b=whole.at_sites(np.arange(30, 60)))
    options = {"use": "gaussian", "smoothness": 0.5, "stationary": True, "clustering": False}
    options |= {"velocity_km_day": [0, 0], "velocity_sd_km_day": [0, 0], "dispersion": [1, 1]}
    model = catmod.fit(both, dependence=options, uncertainty={"replicates": 1})
    for process in (model.dependence, model.replicates[0].dependence):
        assert process.nugget == pytest.approx(0.1, abs=0.04)
        assert process.instrument_noise == (
            pytest.approx({"b": noise}, abs=0.05) if noise else None
        )
