"""Awkward networks, faulty data and extrapolation."""

import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, Sites
from catmod.store.model.packing import pack, unpack
from catmod_gpd_t.gpd import Gpd
from tests.plugins.gpd_t.gpd.synthetic import WINTER, observed, stations, with_values

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*is extrapolated")


def points(*rows):
    lon, lat, elevation = np.array(rows, dtype=float).T
    return Sites(name=np.arange(lon.size), lon=lon, lat=lat, covariates={"elevation": elevation})


@pytest.fixture(scope="module")
def observations():
    sites = stations(30)
    return observed(sites, threshold=sites.lat - 30 + sites.covariates["elevation"] / 100)


@pytest.fixture(scope="module")
def fitted(observations):
    return Gpd(covariates=["elevation"], body=True).fit(observations)


@pytest.fixture(scope="module")
def small():
    return observed(stations(6))


def test_surfaces_are_held_beyond_the_stations_with_one_warning(fitted):
    sites = points((10, 51, 500), (10, 51, 3000), (10, 51, 9000), (10, 59, 0), (10, 51, np.nan))
    with pytest.warns(CatmodWarning, match=r"4 site.*1 lie over.*2 have elev.*1 have no") as caught:
        found = fitted.at(sites, WINTER).parameters()
    assert len(caught) == 1
    assert found["extrapolated"].tolist() == [False, True, True, True, True]
    assert found["threshold"][1] == found["threshold"][2]
    assert found["threshold"] == pytest.approx([26, 31, 31, 24, 26], abs=1)


def test_absurd_sites_and_absent_covariates_are_refused(fitted):
    with pytest.raises(CatmodError, match=r"from every station.*swapped"):
        fitted.at(points((51, 10, 0)), WINTER)
    with pytest.raises(CatmodError, match="needs 'elevation'"):
        fitted.at(Sites(name=["a"], lon=[10], lat=[51]), WINTER)


def test_the_stored_fit_gives_the_same_margins_and_holds_no_series(fitted, observations):
    content = unpack(*pack(fitted.model_dump()))
    opened = type(fitted).model_validate(content)
    for sites in (observations.sites, points((10, 51, 300))):
        for probability in (0.5, 1e-4):
            levels = [each.at(sites, WINTER).season_level(probability) for each in (fitted, opened)]
            assert np.array_equal(*levels)
    shorter = Gpd(covariates=["elevation"], body=True).fit(observations.of_years(np.arange(15)))
    sizes = [sum(map(len, pack(each.model_dump()))) for each in (fitted, shorter)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.1)


def test_the_order_of_stations_does_not_matter(fitted, observations):
    backward = Gpd(covariates=["elevation"]).fit(observations.at_sites(np.arange(30)[::-1]))
    levels = [each.at(observations.sites, WINTER).season_level(1e-4) for each in (fitted, backward)]
    assert levels[0] == pytest.approx(levels[1], rel=1e-3)


@pytest.mark.parametrize(
    ("count", "change"),
    [(1, {}), (3, {}), (12, {}), (8, {"lat": 51.0}), (8, {"lon": 10.0, "lat": 51.0})],
    ids=["one", "three", "twelve", "on a line", "co-located"],
)
def test_small_and_degenerate_networks(count, change):
    sites = stations(count).model_copy(update={k: np.full(count, v) for k, v in change.items()})
    margins = Gpd().fit(observed(sites, years=60)).at(stations(20, seed=1), WINTER)
    # Four standard errors from the 108 excesses of a station.
    assert margins.threshold == pytest.approx(22, abs=1.2)
    assert margins.season_level(0.002) == pytest.approx(28.17, abs=2.8)


@pytest.mark.parametrize(
    ("elevation", "message", "used"),
    [
        ([np.nan] * 6, "blank at every station, so it is left out", ()),
        ([3.0] * 6, "the same at every station, so it is left out", ()),
        ([1, 2, 3, np.nan, np.nan, np.nan], "known at 3 station", ()),
        ([1, 2, 3, 4, 5, np.nan], "blank at 1 station.*median, 3", ("elevation",)),
    ],
)
def test_covariates_that_tell_little(elevation, message, used):
    sites = stations(6).model_copy(update={"covariates": {"elevation": np.array(elevation)}})
    with pytest.warns(CatmodWarning, match=message):
        fitted = Gpd(covariates=["elevation"]).fit(observed(sites))
    assert fitted.covariates() == used
    assert fitted.at(sites, WINTER).threshold == pytest.approx(22, abs=1.7)


def test_an_unknown_covariate_is_refused(small):
    with pytest.raises(CatmodError, match=r"named 'height'.*they have: elevation"):
        Gpd(covariates=["height"]).fit(small)


def test_stations_with_few_or_no_values_rest_on_the_others(small):
    values = small.values.copy()
    values[0, 20:, 0] = values[0, :, 1] = np.nan
    with pytest.warns(CatmodWarning) as caught:
        fitted = Gpd().fit(with_values(small, values))
    assert "S0-1, have no values" in str(caught[0].message)
    assert "S0-0, have under 5 exceedances" in str(caught[1].message)
    levels = fitted.at(small.sites, WINTER).season_level(1e-4)
    assert levels[:2] == pytest.approx(levels[2:].mean(), rel=0.1)
    assert np.array_equal(
        np.isnan(fitted.probabilities(with_values(small, values)).exceedance), np.isnan(values)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 60}, "too few exceedances.*: 0, where 30.*largest value is .* m/s"),
        ({"quantile": 0.9999}, "too few exceedances.*Lower `quantile`"),
        ({"threshold": 2}, "marks no tail"),
    ],
)
def test_thresholds_that_leave_no_tail_are_refused(small, options, message):
    with pytest.raises(CatmodError, match=message):
        Gpd(**options).fit(small)


def test_constant_or_infinite_values_are_refused(small):
    with pytest.raises(CatmodError, match="largest values are all the same"):
        Gpd().fit(with_values(small, 0 * small.values + 5))
    with pytest.raises(CatmodError, match="infinite"):
        Gpd().fit(with_values(small, np.where(small.values > 30, np.inf, small.values)))


def test_a_spike_is_named(small):
    values = small.values.copy()
    values[0, 3, 2] = 99.9
    with pytest.warns(CatmodWarning, match=r"99.9 m/s at station S0-2 on 1980-12-04"):
        Gpd().fit(with_values(small, values))


def test_a_threshold_too_low_for_one_station_is_noted(small):
    with pytest.warns(CatmodWarning, match="S0-5, exceed it over 20%"):
        Gpd(threshold=22).fit(with_values(small, small.values + 10 * (np.arange(6) == 5)))


@pytest.mark.parametrize("site_effects", [True, False])
def test_no_endpoint_lies_below_a_record_even_in_refits(small, site_effects):
    capped = with_values(small, np.minimum(small.values, 24 + np.arange(6) / 4).round())
    options = Gpd(quantile=0.9, site_effects=site_effects, shape_limits=(-0.3, 0.5))
    with pytest.warns(CatmodWarning, match=r"held at its limit of -0.3"):
        fitted = options.fit(capped)
    calm = with_values(capped, np.minimum(capped.values, 17))
    for each in (fitted, options.refit(fitted, calm)):
        margins = each.at(small.sites, WINTER)
        assert np.all(margins.season_exceedance(np.nanmax(capped.values[0], axis=0)) > 0)
        assert np.all(margins.parameters()["shape"] >= -0.3)


def test_a_refit_needs_the_stations_of_the_fit(fitted, observations):
    with pytest.raises(CatmodError, match="S0-0 is missing"):
        Gpd(covariates=["elevation"]).refit(fitted, observations.at_sites(np.arange(1, 30)))
