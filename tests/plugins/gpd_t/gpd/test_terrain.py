"""Covariates of the terrain, their choice, and the error at places without a station."""

from dataclasses import replace

import numpy as np
import pytest

import catmod
from catmod import CatmodError, CatmodWarning, Sites
from catmod.toolkit import terrain
from catmod.toolkit.covariates import Terrain
from catmod_gpd_t.gpd import Gpd
from tests.plugins.gpd_t.gpd.synthetic import ONCE_IN_200_WINTERS, WINTER, level, observed
from tests.toolkit.rasters import write_map

pytestmark = pytest.mark.filterwarnings("ignore:marginal 'gpd' is extrapolated")
EXPOSURE_SD = 1.0


def places(count, seed, **covariates):
    """In central Europe, from 100 m below the map's ground to 500 m above it."""
    rng = np.random.default_rng(seed)
    lon, lat, above = rng.uniform([6, 48, -100], [15, 54, 500], (count, 3)).T
    covariates["elevation"] = terrain.elevation_m(lon, lat) + above
    return Sites(
        name=[f"{seed}-{i}" for i in range(count)], lon=lon, lat=lat, covariates=covariates
    )


def true_threshold(sites):
    return 20 + 3 * Terrain().described(sites, ["relative_height"]).covariates["relative_height"]


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(1)
    sites = places(50, 0, noise=rng.permutation(50) * 1.0)
    return observed(sites, 40, threshold=true_threshold(sites) + rng.normal(0, EXPOSURE_SD, 50))


@pytest.fixture(scope="module")
def fitted(record):
    return Gpd(covariates="auto").fit(record)


def test_auto_finds_the_terrain_and_predicts_new_places_better_than_elevation(record, fitted):
    assert "relative_height" in fitted.summary()["covariates"]
    assert fitted.covariates() == () and fitted.optional_covariates() == ("elevation",)
    new = places(300, 1)
    auto, plain = (
        np.std(model.at(new, WINTER).threshold - true_threshold(new))
        for model in (fitted, Gpd(covariates=["elevation"]).fit(record))
    )
    # A regression on p = 6 terms at 50 stations errs by about √(p / 50) of their scatter.
    assert auto < 2 * np.sqrt(6 / 50) * EXPOSURE_SD < plain


def test_the_stated_error_of_a_place_without_a_station_is_the_true_one(record, fitted):
    new = places(1000, 2)
    truth = true_threshold(new) + np.random.default_rng(3).normal(0, EXPOSURE_SD, 1000)
    margins, site = fitted.at(new, WINTER), np.arange(1000)
    for chance in (0.02, ONCE_IN_200_WINTERS):
        predicted = margins.season_level(chance)
        error = (predicted - level(chance, truth)) / margins.prediction_sd(predicted, site)
        # An sd from 50 stations is good to 10%, and their own noise adds up to a further 15%.
        assert 0.65 < error.std() < 1.25
    assert not fitted.at(record.sites, WINTER).prediction_sd(30.0, np.arange(50)).any()


def test_a_fit_without_site_effects_knows_its_error_too(record):
    model = Gpd(covariates=["relative_height"], site_effects=False).fit(record)
    margins = model.at(places(20, 2), WINTER)
    sd = margins.prediction_sd(margins.threshold, np.arange(20))
    assert np.median(sd) == pytest.approx(EXPOSURE_SD, rel=0.35)


def test_auto_takes_a_column_that_matters_and_is_not_misled_by_idle_terrain():
    shelter = np.random.default_rng(0).uniform(0, 1, 30)
    sites = places(30, 0, n_days=9000 * shelter, shelter=shelter)
    model = Gpd(covariates="auto").fit(observed(sites, 10, threshold=25 - 6 * shelter))
    assert model.covariates() == ("shelter",)
    new = model.at(places(100, 1, shelter=np.full(100, 0.5)), WINTER)
    # A station's own threshold, from 18 exceedances, is good to 0.7.
    assert np.sqrt(np.mean((new.threshold - 22) ** 2)) < 0.7


def test_a_column_keeps_its_meaning_under_a_built_in_name():
    sites = places(12, 0, roughness=np.arange(12.0))
    assert Gpd(covariates=["roughness"]).fit(observed(sites, 5)).covariates() == ("roughness",)


def test_elevations_in_feet_give_no_relative_height():
    sites = places(16, 0)
    feet = sites.model_copy(
        update={"covariates": {"elevation": 3.28 * sites.covariates["elevation"]}}
    )
    record = replace(observed(sites, 5), sites=feet)
    with pytest.raises(CatmodError, match="Give them in metres"):
        Gpd(covariates=["relative_height"]).fit(record)
    with pytest.warns(CatmodWarning, match="'relative_height' is left out"):
        assert "relative_height" not in Gpd(covariates="auto").fit(record).domain.derived


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "elevation"}, "or a list of names"),
        ({"rasters": {"era5": __file__}}, "no covariate uses the raster 'era5'"),
        ({"covariates": "auto", "rasters": {"sea_share": __file__}}, "built-in covariate"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Gpd(**options)


@pytest.mark.integration
def test_a_climatology_travels_with_the_model_and_intervals_widen_off_the_stations(tmp_path):
    def climate(lon, lat):
        return 22 + 4 * np.sin(3 * lon) * np.cos(3 * lat)

    sites = places(24, 0)
    exposure = np.random.default_rng(0).normal(0, EXPOSURE_SD, 24)
    record = observed(sites, 8, threshold=climate(sites.lon, sites.lat) + exposure)
    rows = [
        f"{name},{lon},{lat},{day},{value:.3f}"
        for name, lon, lat, series in zip(
            sites.name, sites.lon, sites.lat, record.values[0].T, strict=True
        )
        for day, value in zip(record.times.astype("datetime64[D]"), series, strict=True)
    ]
    (tmp_path / "gusts.csv").write_text("\n".join(["station,lon,lat,date,gust", *rows]))
    path = write_map(tmp_path / "era.nc", climate, np.arange(5, 16, 0.1), np.arange(47, 55, 0.1))
    fixed = {"range_km": 300, "smoothness": 0.5, "nugget": 0.5, "clustering": False}
    still = {"velocity_km_day": [0, 0], "velocity_sd_km_day": 0, "dispersion": 1}
    recipe = {
        "observations": {"path": str(tmp_path / "gusts.csv"), "units": "m/s", "months": [12, 1, 2]},
        "marginal": {"use": "gpd", "covariates": "auto", "rasters": {"era": str(path)}},
        "dependence": {"use": "gaussian", **fixed, **still},
        "uncertainty": {"replicates": 8},
    }
    catmod.fit(recipe, tmp_path / "model")
    path.unlink()
    model = catmod.Model.load(tmp_path / "model")
    grid = {"lon": [8, 13], "lat": [49, 53], "step": 0.25}
    run = {
        "model": str(tmp_path / "model"),
        "simulator": {"use": "windows", "years": 1, "grid": grid},
    }
    cells = catmod.run(run, tmp_path / "set", workers=1).site_table()
    assert np.std(cells["threshold"] - climate(cells["lon"], cells["lat"])) < EXPOSURE_SD

    beside = Sites(name=np.arange(24), lon=sites.lon, lat=sites.lat)
    at_stations, elsewhere = (model.return_levels([2], sites=each) for each in (None, beside))
    widths = [(table["upper"] - table["lower"]).median() for table in (at_stations, elsewhere)]
    assert widths[1] > max(1.5 * widths[0], 2 * 1.96 * 0.7 * EXPOSURE_SD)
    with pytest.raises(CatmodError, match=r"rasters\.era: 1 site\(s\) lie outside"):
        model.marginal.at(Sites(name=["x"], lon=[17], lat=[50]), WINTER)


def test_censored_values_stay_at_their_limit_and_leave_the_tail_as_it_was():
    record = observed(places(6, 0), 20)
    record = replace(record, values=record.values.round())
    calm = record.values[0] <= 14
    cut = replace(record, values=np.maximum(record.values, 14), censored=calm)
    whole, censored = (Gpd().fit(each).at(record.sites, WINTER) for each in (record, cut))
    assert censored.season_level(1e-3) == pytest.approx(whole.season_level(1e-3), rel=0.01)
    assert Gpd().accepts_censored() and not Gpd(body=True).accepts_censored()
