"""A synthetic hurricane, conditioned on synthetic stations at sea."""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.toolkit.geometry import great_circle_km
from tests.risk.reconstruction.synthetic import fields

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")]
SD, RANGE, MEMBERS = 3.0, 100.0, 400
LON, LAT = np.array([-89.5, -89.5, -89.3, -89.0]), np.array([25.0, 25.1, 25.5, 26.5])
DATES = {"start": "2005-08-01", "end": "2005-08-03"}


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """The recipe's tables but the observations, and the median wind at its four sites."""
    folder = tmp_path_factory.mktemp("hurricane")
    fixes = {"lat": np.linspace(22, 28, 9), "lon": -90.0, "wind_kt": 100, "name": "Ada"}
    pd.concat(
        pd.DataFrame({"storm": day, "time": pd.date_range(day, periods=9, freq="6h"), **fixes})
        for day in ("2005-08-01", "2006-09-01")
    ).to_csv(folder / "tracks.csv", index=False)
    sites = pd.DataFrame({"station": list("abcd"), "lon": LON, "lat": LAT})
    sites.to_csv(folder / "sites.csv", index=False)
    files = {name: str(folder / f"{name}.csv") for name in ("tracks", "sites")}
    tables = {
        "marginal": {"use": "wind-residual", "sd": SD},
        "dependence": {"use": "variogram", "range_km": RANGE},
        "simulator": {"use": "cyclones", **files},
    }
    plain = catmod.historical({"hazard": {"units": "m/s"}, **tables}, folder / "plain")
    return tables, fields(plain)[0, 0]


def observed(parts, folder, peak, hours=48, **meaning):
    """The recipe in which station a has this `peak`, and stops after so many hours."""
    wind = peak * np.exp(-(((np.arange(48) - 24) / 12.1) ** 2) + 1e-3 * (np.arange(48) - 24))
    rows = {"station": "a", "time": pd.date_range("2005-08-01", periods=48, freq="h"), "wind": wind}
    pd.DataFrame(rows)[:hours].to_csv(folder / "winds.csv", index=False)
    table = {"path": str(folder / "winds.csv"), "sites": parts[0]["simulator"]["sites"]}
    return {**parts[0], "observations": table | {"units": "m/s", "averaging_seconds": 60} | meaning}


@pytest.mark.parametrize("error", [0.0, 0.05])
def test_residuals_have_the_kriging_mean_and_variance(parts, tmp_path, error):
    median = parts[1]
    recipe = observed(parts, tmp_path, median[0] + 6)
    rebuilt = catmod.reconstruct(
        recipe, tmp_path / "set", members=MEMBERS, station_error=error, **DATES
    )
    residual = fields(rebuilt)[:, 0] - median
    np.testing.assert_allclose(residual[:, 0], 6, atol=0.01)
    correlation = np.exp(-great_circle_km(LON[0], LAT[0], LON[1:], LAT[1:]) / RANGE)
    weight = correlation / (1 + (error * median[0] / SD) ** 2)
    scores = (residual[:, 1:] - 6 * weight) / (SD * np.sqrt(1 - weight * correlation))
    assert np.abs(scores.mean(axis=0)).max() < 3.5 / np.sqrt(MEMBERS)
    assert np.abs(scores.std(axis=0) - 1).max() < 3.5 / np.sqrt(2 * MEMBERS)
    assert set(rebuilt.events()["name"]) == {"Ada"} and "tracks" in rebuilt.tables


def test_a_station_that_fails_before_the_peak_does_not_lower_the_wind(parts, tmp_path):
    recipe = observed(parts, tmp_path, parts[1][0], hours=14)
    with pytest.warns(CatmodWarning, match="only lower bounds"):
        rebuilt = catmod.reconstruct(recipe, tmp_path / "set", members=MEMBERS, **DATES)
    assert fields(rebuilt)[:, 0, 0].mean() == pytest.approx(parts[1][0], abs=3.5 * SD / 20)


@pytest.mark.parametrize(("seconds", "factor"), [(600, 0.93), (3, 1.11**-1 * 1.3)])
def test_other_averaging_periods_convert_about_as_the_wmo_has_it(parts, tmp_path, seconds, factor):
    """Harper et al. (2010), at sea: an hour's 3 s, 60 s and 600 s factors are 1.30, 1.11, 1.03."""
    recipe = observed(parts, tmp_path, 45 * factor, averaging_seconds=seconds)
    rebuilt = catmod.reconstruct(recipe, tmp_path / "set", members=2, **DATES)
    assert fields(rebuilt)[0, 0, 0] == pytest.approx(45, rel=0.03)


def test_without_dates_every_storm_is_rebuilt(parts, tmp_path):
    rebuilt = catmod.reconstruct(observed(parts, tmp_path, 45), tmp_path / "set", members=2)
    events, first = rebuilt.events(), rebuilt.footprints().query("site_id == 1")["wind"]
    assert events["year"].tolist() == [1, 2, 3, 4] and events["member"].tolist() == [1, 1, 2, 2]
    assert np.isclose(first, 45, atol=0.01).tolist() == [True, False, True, False]


def test_winds_that_cannot_serve_are_refused(parts, tmp_path):
    recipe = observed(parts, tmp_path, 45)
    with pytest.raises(CatmodError, match="no station has a wind"):
        catmod.reconstruct(recipe, tmp_path / "set", start="2006-09-01", end="2006-09-03")
    del recipe["observations"]["averaging_seconds"]
    with pytest.raises(CatmodError, match="Give `averaging_seconds`"):
        catmod.reconstruct(recipe, tmp_path / "set", **DATES)
