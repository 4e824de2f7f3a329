"""What a curve's intensity means, and the published curves."""

import json

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from tests import toys
from tests.risk.losses import samples
from tests.risk.losses.samples import CURVE

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
KNOT = 1852 / 3600


@pytest.fixture(scope="module")
def hurricanes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-minute")
    return samples.event_set(folder, variables=("wind",), averaging_seconds=60.0, height_m=10.0)


def curve(heading="intensity", factor=1.0, **columns):
    return pd.DataFrame(
        {heading: CURVE["intensity"] * factor, "MDR": CURVE["damage_ratio"], **columns}
    )


@pytest.mark.parametrize(
    "table",
    [
        curve(factor=1 / KNOT, impact_fun_id=1, peril_id="WS", intensity_unit="knots"),
        curve(factor=3.6, intensity_unit=["km/h", "", "", ""]),
        curve("gust_kt", 1 / KNOT),
        curve("gust_ms"),
        curve("wind speed (3-s gust, km/h)", 3.6),
        pd.concat([curve(peril_id="WS"), curve(factor=0.1, peril_id="FL")]),
    ],
)
def test_the_same_curve_in_other_words_gives_the_same_loss(losses, table):
    assert losses(curve=table).average == pytest.approx(losses().average)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (curve("intensity (mph)", intensity_unit="knots"), "in knots and mph"),
        (curve(intensity_unit="m"), "is in m, not in the event set's units"),
        (curve(averaging_period="short"), "one period"),
        (curve(averaging_seconds=86_400), "No standard factor"),
        (curve(height_m=50), "at 50 m.*--wind-factor"),
    ],
)
def test_a_curve_that_cannot_be_converted_is_refused(losses, hurricanes, table, message):
    with pytest.raises(CatmodError, match=message):
        losses(curve=table, within=hurricanes)


@pytest.mark.parametrize(
    ("table", "factor"),
    [
        (curve("gust (mph)", 1.23 / 0.44704), 1.23),
        (curve(factor=1.23, averaging_seconds=3), 1.23),
        (curve("wind_10min", 1.23 / 1.38), 0.891),
    ],
)
def test_another_averaging_period_is_converted_by_a_stated_factor(
    losses, hurricanes, table, factor
):
    with pytest.warns(CatmodWarning, match=f"holds a 1-minute mean at 10 m.*by {factor},"):
        converted = losses(curve=table, within=hurricanes)
    assert converted.average == pytest.approx(losses(within=hurricanes).average)


def test_the_users_factor_overrides_the_standard_one(losses, hurricanes):
    found = losses(curve=curve("gust", 1.5), within=hurricanes, wind_factor=1.5)
    assert found.average == pytest.approx(losses(within=hurricanes).average)


def test_winds_of_no_stated_period_are_not_taken_for_gusts_in_silence(losses, tmp_path):
    events = samples.event_set(tmp_path / "events", variables=("wind",))
    with pytest.warns(CatmodWarning, match="does not say what its winds are"):
        losses(curve=curve("gust"), within=events)


def test_cyclone_sets_that_state_no_period_hold_one_minute_winds(losses, tmp_path):
    events = samples.event_set(tmp_path / "events", variables=("wind",))
    recipe = {"simulator": {"use": "cyclones"}}
    events.manifest.model_copy(update={"recipe": recipe}).write(events.folder)
    with pytest.warns(CatmodWarning, match="multiplied by 1.23"):
        losses(curve=curve("gust", 1.23), within=events)


def test_every_export_states_the_period_the_height_and_the_months(hurricanes, tmp_path):
    part_year = "only part of the year, December to February"
    model = catmod.export(hurricanes, "oasis", tmp_path / "model")
    about = json.loads((model / "model_settings.json").read_text())["description"]
    assert "wind (m/s, 1-minute mean at 10 m)" in about and part_year in about
    bins = pd.read_csv(model / "model_data/intensity_bin_dict.csv").iloc[0]
    assert bins[["intensity_unit", "averaging_seconds", "height_m"]].tolist() == ["m/s", 60, 10]
    with h5py.File(catmod.export(hurricanes, "climada", tmp_path / "hazard.h5")) as file:
        assert (file.attrs["catmod_averaging_seconds"], file.attrs["catmod_height_m"]) == (60, 10)
        assert part_year in file.attrs["catmod_note"]
    with netCDF4.Dataset(catmod.export(hurricanes, "netcdf", tmp_path / "maps.nc")) as file:
        assert (file["wind"].averaging_seconds, file["return_level"].height_m) == (60, 10)
        assert part_year in file.comment


def test_losses_say_when_they_are_for_part_of_the_year(losses, tmp_path):
    assert "December to February" in losses().notes[0]
    assert not losses(within=samples.event_set(tmp_path / "all", season=catmod.Season())).notes


@pytest.mark.parametrize(("name", "half"), [("emanuel", 74.7), ("Emanuel:v_half=40", 40)])
def test_emanuels_curve_is_its_formula(losses, hurricanes, name, half):
    peaks = samples.peaks(hurricanes).query("site_id == 1")["peak"].to_numpy(float)
    u = np.maximum(peaks - 25.7, 0) / (half - 25.7)
    found = losses(curve=name, within=hurricanes).events["loss"]
    assert found[found > 0].tolist() == pytest.approx(1000 * (u**3 / (1 + u**3))[u > 0], rel=1e-6)
    assert u.any()


@pytest.mark.parametrize(("rate", "v98"), [(0.02, 22.0), (0.1, 22 + 3 * np.log(5))])
def test_klawa_and_ulbrichs_curve_is_relative_to_the_98th_percentile(tmp_path, rate, v98):
    exposure = samples.write(tmp_path / "exposure.csv", {"lon": [8], "lat": [50], "value": [1e6]})
    options = {"exposure": exposure, "vulnerability": "klawa-ulbrich:scale=0.01"}
    marginal = {"use": "gpd", "threshold": 22.0, "rate": rate, "scale": 3.0, "shape": 0.0}
    recipe = toys.recipe(years=10, grid={"lon": [8, 9], "lat": [50, 51], "step": 1})
    recipe |= {"marginal": marginal, "metrics": [{"use": "portfolio-loss", **options}]}
    events = catmod.run(recipe, tmp_path / "events", workers=1)
    peaks = samples.peaks(events).query("site_id == 1")["peak"].to_numpy(float)
    expected = 1e6 * 0.01 * np.sum(np.maximum(peaks / v98 - 1, 0) ** 3)
    assert expected > 0
    assert catmod.loss_tables(events, **options).events["loss"].sum() == pytest.approx(
        expected, 1e-5
    )
    assert events.events()["portfolio_loss"].sum() == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("emmanuel", "Did you mean 'emanuel'"),
        ("emanuel:half=60", "no parameter 'half'"),
        ("emanuel:v_half=20", "must be above"),
        ("klawa-ulbrich:scale=x", "positive number"),
    ],
)
def test_a_misnamed_curve_is_refused(losses, name, message):
    with pytest.raises(CatmodError, match=message):
        losses(curve=name)
