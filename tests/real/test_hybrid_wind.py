"""The wind models on a Gulf of Mexico buoy (NOAA NDBC) and the Celtic Sea (ERA5).

Run with `-s` to print the tables of docs/hybrid-wind.md.
"""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod_hybrid_wind import WindClimate
from tests.plugins.hybrid_wind.synthetic import fit, part

GAUSSIAN = ("power-normal", "multiscale-gaussian")
HYBRID = ("hybrid", "hybrid")


def climate(observations, names, estimator="tail"):
    return WindClimate(
        fit(observations, *({"use": name, "estimator": estimator} for name in names))
    )


@pytest.fixture(scope="module")
def buoy(shared):
    return catmod.read_observations(shared / "data/gulf_buoy_42040/*.gz", position=[-88.2, 29.2])


@pytest.fixture(scope="module")
def celtic(shared):
    return catmod.read_observations(shared / "data/celtic_sea_era5/*.nc", variables=["wind_speed"])


def test_the_buoys_23_files_make_one_hourly_series(buoy):
    wind = pd.Series(buoy.values[0, :, 0], buoy.times)
    assert (wind.count(), buoy.hazard.season.step_hours) == (173_786, 1)
    assert wind["2005-08-29"].max() == 28.1  # Katrina
    assert wind.max() < 30


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
def test_the_papers_moments_at_the_buoy(buoy):
    fitted = part("marginal", use="hybrid", estimator="paper", anomalies=6).fit(buoy)
    assert fitted.exponent[[0, 7], 0] == pytest.approx([0.84, 0.48], abs=0.006)
    wind = pd.Series(buoy.values[0, :, 0], buoy.times)
    moments = [
        (wind[wind.index.month == m + 1] ** fitted.exponent[m, 0]).kurt() + 3 for m in (0, 7)
    ]
    assert np.round(moments, 1).tolist() == [2.9, 3.5]
    # The fit holds a kurtosis under 3 at 3, and rounds an excess by up to 7%.
    assert fitted.kurtosis()[[0, 7], 0] - 3 == pytest.approx([0, moments[1] - 3], rel=0.07)


def crossings(buoy, models):
    tables = {name: model.compare(buoy, np.arange(10, 29, 2)) for name, model in models.items()}
    first = next(iter(tables.values()))
    table = pd.DataFrame({name: each["upcrossings"] for name, each in tables.items()})
    table = table.assign(observed=first["observed_upcrossings"]).set_index(first["wind"])
    print(table.round(1), *(m.return_winds(observations=buoy) for m in models.values()), sep="\n")
    return table, np.abs(np.log(table.div(table["observed"], axis=0)))


def test_the_hybrid_is_closer_than_the_gaussian_in_the_buoys_tail(buoy):
    table, error = crossings(
        buoy, {"gaussian": climate(buoy, GAUSSIAN), "hybrid": climate(buoy, HYBRID)}
    )
    assert (error.loc[24:, "hybrid"] < error.loc[24:, "gaussian"]).all()
    assert error.loc[18:, "hybrid"].sum() < error.loc[18:, "gaussian"].sum() / 2
    tail = table.loc[18:]
    assert ((tail["hybrid"] - tail["observed"]).abs() < 3 * np.sqrt(tail["hybrid"])).all()


@pytest.mark.slow
def test_the_papers_estimators_miss_the_buoys_hurricanes(buoy):
    models = {names[0]: climate(buoy, names, "paper") for names in (GAUSSIAN, HYBRID)}
    table, _ = crossings(buoy, models)
    assert (table.loc[26:, list(models)] < 0.5).all(axis=None)
    assert (table.loc[26:, "observed"] >= 2).all()


def durations(celtic, names, estimator="tail"):
    table = climate(celtic, names, estimator).compare(celtic, [15, 18])
    table["ratio"] = table["storm_hours"] / table["observed_storm_hours"]
    shown = table.drop(columns="name").groupby("wind")
    print(names, estimator, shown.mean().round(1).T, shown["ratio"].agg(["min", "max"]), sep="\n")
    return table


@pytest.mark.slow
@pytest.mark.parametrize("names", [GAUSSIAN, HYBRID])
def test_celtic_sea_storms_last_within_a_quarter_of_those_observed(celtic, names):
    table = durations(celtic, names)
    assert len(table) == 12
    assert table["ratio"].between(0.75, 1.25).all()


@pytest.mark.slow
def test_the_papers_estimators_make_celtic_sea_gales_too_long(celtic):
    table = durations(celtic, GAUSSIAN, "paper")
    assert (table.loc[table["wind"] == 18, "ratio"] > 1.25).all()
