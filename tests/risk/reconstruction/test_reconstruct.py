from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.risk.reconstruction.storms import cut_storms
from tests.risk.reconstruction.synthetic import GRID, STORM, fields, table_of

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
ALL = {"output": {"keep": "all"}}
ON_GRID = {"simulator": {"use": "windows", "grid": GRID}}


@pytest.mark.integration
def test_members_keep_to_the_rounded_observations_and_fill_gaps(record, models, tmp_path):
    rebuilt = catmod.reconstruct({"model": models[True], **ALL}, tmp_path, members=60, **STORM)
    events, drawn = rebuilt.events(), fields(rebuilt)
    assert events["year"].tolist() == events["member"].tolist() == list(range(1, 61))
    assert set(events["date"]) == {"2003-01-10"} and set(events["day"]) == {9}
    observed = record[1].loc[STORM["start"] : STORM["end"], rebuilt.sites.name].to_numpy()
    miss = (drawn - observed)[:, np.isfinite(observed)]
    assert np.abs(miss).max() <= 0.5 and miss.std() == pytest.approx(12**-0.5, rel=0.1)
    gap = drawn[:, np.isnan(observed)]
    assert gap.std() > 0.5 and gap.mean() == pytest.approx(14 * np.exp(0.75), rel=0.15)
    assert len(rebuilt.table("stations")) == 16


def test_a_seed_gives_the_same_members_and_more_begin_with_them(models, tmp_path):
    recipe = {"model": models[True], **ON_GRID, **ALL}
    few, more, other = (
        fields(catmod.reconstruct(recipe, tmp_path / f"{n}{seed}", members=n, seed=seed, **STORM))
        for n, seed in ((3, 1), (40, 1), (3, 2))
    )
    np.testing.assert_allclose(few, more[:3], rtol=1e-5)
    assert np.abs(few - other).mean() > 0.5


def test_margins_error_widens_only_places_without_a_station(models, tmp_path):
    recipe = {"model": models[True], **ON_GRID, **ALL}
    sets = [
        catmod.reconstruct(recipe, tmp_path / str(on), members=200, margin_error=on, **STORM)
        for on in (None, False)
    ]
    wide, narrow = (fields(each)[:, 1] for each in sets)
    margins = catmod.Model.load(models[True]).marginal.at(sets[0].sites, sets[0].hazard.season)
    site = np.arange(len(sets[0].sites))
    expected = margins.prediction_sd(narrow, site) * np.minimum(narrow / margins.threshold, 1)
    assert ((wide - narrow) / expected).std() == pytest.approx(1, abs=4 / np.sqrt(2 * wide.size))


@pytest.mark.parametrize("whole_record", [True, False])
def test_values_under_the_threshold_inform_a_marginal_of_the_tail(
    record, models, tmp_path, whole_record
):
    """One station is stormy, one is silent, and the rest are calm, or nearly stormy, or silent."""
    day, shares = "2004-01-10", []
    for rest in (9.0, 19.0, np.nan):
        values = record[1].copy()
        values.loc[day] = rest * np.r_[2, np.ones(15)]
        values.loc[day, ["s5", "s6"]] = np.nan, 30
        values = values if whole_record else values.loc["2004-01-09":"2004-01-11"]
        observations = record[0] | table_of(values, tmp_path / "new.csv")
        recipe = {"model": models[False], "observations": observations}
        rebuilt = catmod.reconstruct(recipe, tmp_path / str(rest), start=day, end=day, members=200)
        shares.append(np.isfinite(fields(rebuilt)[:, 0, rebuilt.sites.name == "s5"]).mean())
    calm, nearly, silent = shares
    assert silent > nearly + 0.2
    assert calm < 0.02 < nearly if whole_record else calm == nearly


@pytest.mark.parametrize("name", ["s0", "newcomer"])
def test_an_exposed_station_does_not_raise_its_neighbours(record, models, tmp_path, name):
    """Whether the fit knew the station, or only its own record shows how exposed it is."""
    sites = pd.read_csv(record[0]["sites"]).replace("s0", name)
    sites.loc[0, ["lon", "lat"]] = (8.0, 50.0) if name == "s0" else (9.05, 51.0)
    sites.to_csv(tmp_path / "sites.csv", index=False)
    values = record[1].rename(columns={"s0": name}).drop(columns=["s1"])
    values.loc["2004-01-10"] = np.r_[28, np.full(14, 14)]
    values.loc["2004-01-10", "s5"] = np.nan
    observations = table_of(values, tmp_path / "new.csv") | {"sites": str(tmp_path / "sites.csv")}
    recipe = {"model": models[True], "observations": observations, **ALL}
    rebuilt = catmod.reconstruct(recipe, tmp_path / "set", start="2004-01-10", end="2004-01-10")
    mean = fields(rebuilt)[:, 0, np.isin(rebuilt.sites.name, ["s1", "s5"])].mean(axis=0)
    assert mean == pytest.approx(14, abs=1)


def test_a_calm_report_is_an_upper_bound(record, models, tmp_path):
    observations = catmod.read_observations(**record[0])
    calm = observations.values[0] < 16
    values = np.where(calm, 16, observations.values)
    recipe = {
        "model": models[True],
        "observations": replace(observations, values=values, censored=calm),
    }
    row = int(calm.sum(axis=1).argmax())
    day = observations.times[row].item().date()
    drawn = fields(catmod.reconstruct(recipe | ALL, tmp_path, start=day, end=day))[:, 0, calm[row]]
    assert drawn.max() <= 16 and drawn.mean() < 14


def test_a_whole_record_is_cut_into_named_storms(record, models, tmp_path):
    names = tmp_path / "names.csv"
    names.write_text("storm,date\nAda,2003-01-10\nJuly,2003-07-01\nLater,2020-01-01\n")
    with pytest.warns(CatmodWarning, match=r"1 date\(s\) fall in no storm.*July"):
        rebuilt = catmod.reconstruct(
            {"model": models[False]}, tmp_path / "set", names=names, members=2
        )
    events = rebuilt.events()
    assert rebuilt.years == 12 and events["steps"].max() == 3
    assert events.loc[events["name"] == "Ada", "year"].tolist() == [3, 9]
    threshold = pd.Series(rebuilt.setting.threshold, rebuilt.sites.name)
    surely, perhaps = ((record[1] + half > threshold).sum().sum() for half in (-0.5, 0.5))
    assert surely <= events["exceedance_area"].sum() / 2 <= perhaps + 1


@given(st.lists(st.sampled_from([0, 0, 1, 2, 5.5]), min_size=2, max_size=40), st.integers(1, 5))
def test_storms_hold_every_severe_step_once_and_cross_no_break(severities, steps):
    severities = np.array(severities, float)
    day = np.arange(severities.size)
    times = np.datetime64("2001-01-01", "s") + (day + 100 * (day >= 10)) * np.timedelta64(1, "D")
    sites = catmod.Sites(name=["a"], lon=[0], lat=[0])
    hazard = catmod.Hazard(variables=("gust",), units=("m/s",))
    observations = catmod.Observations(hazard, sites, times, 0 * day, severities[None, :, None])
    held = np.zeros(day.size)
    for storm in cut_storms(observations, severities, steps):
        held[storm.rows] += 1
        assert held[storm.rows].size <= steps and not storm.rows.start < 10 < storm.rows.stop
    assert held.max() <= 1 and held[severities > 0].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2003-01-09"}, "both --start and --end"),
        ({"start": "2003-01-09", "end": "2003-01-01"}, "is before --start"),
        ({"start": "09/01/2003", "end": "10/01/2003"}, "start.*2007-01-17"),
        ({"start": "2003-02-27", "end": "2003-03-01"}, "not within the model's season"),
        ({"start": "2013-01-09", "end": "2013-01-09"}, "no station has a value"),
        ({"members": 0, **STORM}, "members"),
        ({"hours": 36}, "multiple"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(models, tmp_path, options, message):
    with pytest.raises(CatmodError, match=message):
        catmod.reconstruct({"model": models[True]}, tmp_path / "set", **options)
    assert not (tmp_path / "set").exists()


def test_what_cannot_be_rebuilt_is_refused(record, models, tmp_path):
    unable = {"observations": record[0], "marginal": {"use": "gpd"}}
    with pytest.raises(CatmodError, match=r"'max-stable' has no conditional.*student-t"):
        catmod.reconstruct(unable | {"dependence": {"use": "max-stable"}}, tmp_path, **STORM)
    with pytest.raises(CatmodError, match="body = true"):
        catmod.reconstruct({"model": models[False], **ALL}, tmp_path, **STORM)
    rain = {"model": models[True], "observations": record[0] | {"units": "mm"}}
    with pytest.raises(CatmodError, match="units"):
        catmod.reconstruct(rain, tmp_path, **STORM)
