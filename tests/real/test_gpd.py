"""Marginal `gpd` on real records, against published values and evgam 1.0.0."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodWarning, Grid, Hazard, Observations, Sites
from catmod.toolkit import terrain
from catmod_gpd_t.gpd import Gpd

WINTER = [12, 1, 2]
RECIPE = Gpd(quantile=0.98, covariates=["elevation"])
ONCE_IN_200_WINTERS = 1 / (200 * 90)


def read(shared, name, **options):
    folder = shared / "data" / name
    return catmod.read_observations(
        folder / "observations.csv.gz", sites=folder / "stations.csv", **options
    )


def at_stations(fitted, observations):
    """The parameters at each station, with its observed rate and its 200-year level."""
    season, values = observations.hazard.season, observations.values[0]
    margins = fitted.at(observations.sites, season)
    table = pd.DataFrame(margins.parameters(), index=observations.sites.name)
    table["days"] = np.isfinite(values).sum(axis=0)
    table["observed_rate"] = (values > margins.threshold).sum(axis=0) / table["days"]
    table["level"] = margins.season_level(1 / (200 * season.steps_per_year))
    table["beyond_record"] = margins.season_exceedance(np.nanmax(values, axis=0)) * table["days"]
    return table


def evgam(shared, name):
    path = shared / "reference" / f"evgam_{name}.csv"
    return pd.read_csv(path, dtype={"station": str}).set_index("station")


@pytest.fixture(scope="module")
def germany(shared):
    period = {"start": date(1981, 12, 1), "end": date(2014, 2, 28)}
    return read(shared, "germany_gust", units="m/s", months=WINTER, **period)


@pytest.fixture(scope="module")
def german_fit(germany):
    return RECIPE.fit(germany)


@pytest.fixture(scope="module")
def colorado(shared):
    return read(shared, "colorado_rain", units="mm", months=list(range(4, 11)))


def test_coles_rainfall(shared):
    rain = pd.read_csv(shared / "data" / "textbook" / "rain.csv")
    observations = Observations.from_arrays(
        Hazard(variables=("rain",), units=("mm",)),
        Sites(name=["south-west England"], lon=[-4], lat=[50.5]),
        rain["Date"].to_numpy("datetime64[D]"),
        rain["Rainfall"].to_numpy(),
    )
    found = Gpd(threshold=30).fit(observations).summary()
    assert found["exceedances"] == 152
    assert found["rate"] == pytest.approx(152 / len(rain))
    assert found["scale"] == pytest.approx(7.44, abs=0.005)
    assert found["shape"] == pytest.approx(0.184, abs=0.0006)
    assert found["log_likelihood"] == pytest.approx(-485.09, abs=0.005)


def test_colorado_matches_evgam(shared, colorado):
    options = Gpd(threshold=20, covariates=["elevation"], site_effects=False)
    with pytest.warns(CatmodWarning, match="taken at face value"):
        fitted = options.fit(colorado)
    ours, theirs = at_stations(fitted, colorado), evgam(shared, "colorado")
    assert fitted.summary()["exceedances"] == 5782
    assert (ours["scale"] / theirs["scale"] - 1).abs().median() < 0.05
    assert (ours["shape"] - theirs["shape"]).abs().max() < 0.02


def test_colorado_rain_with_a_body_keeps_its_dry_days(colorado):
    fitted = Gpd(covariates=["elevation"], body=True).fit(colorado)
    values = colorado.values[0]
    wet = (values > 0).sum(axis=0) / np.isfinite(values).sum(axis=0)
    margins = fitted.at(colorado.sites, colorado.hazard.season)
    assert margins.season_exceedance(0.0) == pytest.approx(wet, abs=0.005)


def test_german_stations_exceed_their_thresholds_on_two_days_in_a_hundred(germany, german_fit):
    table = at_stations(german_fit.as_recorded(), germany)
    assert table.query("days > 20 * 90")["observed_rate"].between(0.015, 0.025).all()
    assert table["rate"].to_numpy() == pytest.approx(table["observed_rate"], abs=0.0025)


def test_german_records_are_as_rare_as_records_should_be(germany, german_fit):
    """The expected number of days beyond a station's record is standard exponential.

    The stations' records were set by about ten storms, so their mean has an error of 0.3.
    """
    beyond = at_stations(german_fit, germany)["beyond_record"]
    assert beyond.min() > 0
    assert beyond.mean() == pytest.approx(1, abs=0.6)


def test_german_levels_are_near_evgams(shared, germany, german_fit):
    """Resampling winters moves the shape by 0.03 and the mean level by 2.5%."""
    ours, theirs = at_stations(german_fit, germany), evgam(shared, "germany")
    growth = (0.02 / ONCE_IN_200_WINTERS) ** theirs["shape"] - 1
    level = theirs["u"] + theirs["scale"] / theirs["shape"] * growth
    assert ours["shape"].median() == pytest.approx(theirs["shape"].median(), abs=0.03)
    assert (ours["level"] / level).median() == pytest.approx(1, abs=0.025)


def test_the_german_grid_stays_within_what_stations_show(germany, german_fit):
    grid = Sites.on_grid(Grid(west=5.5, south=47, lon_step=0.1, lat_step=0.1, columns=101, rows=86))
    elevation = terrain.elevation_m(grid.lon, grid.lat)
    grid = grid.model_copy(update={"covariates": {"elevation": elevation}})
    with pytest.warns(CatmodWarning, match="extrapolated"):
        level = german_fit.at(grid, germany.hazard.season).season_level(ONCE_IN_200_WINTERS)
    stations = at_stations(german_fit, germany)["level"]
    lowland = stations[germany.sites.covariates["elevation"] < 500]
    assert lowland.min() < level[elevation < 500].min()
    assert level[elevation < 500].max() < lowland.max()
    # Cells have no site effects, so they are held to the same surfaces just beside the stations.
    sites = germany.sites
    beside = sites.model_copy(
        update={"name": np.char.add(sites.name, "'"), "lon": sites.lon + 0.02}
    )
    smooth = german_fit.at(beside, germany.hazard.season).season_level(ONCE_IN_200_WINTERS)
    assert level.max() < 1.02 * smooth.max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is extrapolated")
def test_german_stations_left_out_are_predicted(germany, german_fit):
    own, predicted = at_stations(german_fit, germany), []
    for fold in range(6):
        out = np.arange(len(own)) % 6 == fold
        predicted.append(at_stations(RECIPE.fit(germany.at_sites(~out)), germany.at_sites(out)))
    predicted = pd.concat(predicted)
    error = predicted["level"] / own["level"] - 1
    assert (predicted["threshold"] - own["threshold"]).std() < 0.6 * own["threshold"].std()
    assert abs(error.mean()) < 3 * error.std() / np.sqrt(len(own))


def test_dutch_thresholds_fall_between_whole_metres_a_second(shared):
    observations = read(shared, "netherlands_gust", units="0.1 m/s", months=WINTER)
    table = at_stations(RECIPE.fit(observations).as_recorded(), observations)
    assert (table["threshold"] % 1).between(0.3, 0.7).all()
    assert table["rate"].to_numpy() == pytest.approx(table["observed_rate"], abs=0.001)
    # One step changes the rate by a factor of 1.5 or more, so 2% cannot be hit.
    assert table["observed_rate"].between(0.014, 0.026).all()


def test_ireland_has_no_elevations(shared):
    observations = read(shared, "ireland_wind", units="knots", months=WINTER)
    with pytest.warns(CatmodWarning, match="'elevation' is blank at every station"):
        fitted = RECIPE.fit(observations)
    assert fitted.covariates() == ()
    assert at_stations(fitted, observations)["observed_rate"].between(0.015, 0.025).all()
