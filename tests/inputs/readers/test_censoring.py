"""Gusts that are reported only when strong, cut from synthetic records that are whole."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import catmod
from catmod import CatmodError, CatmodWarning

DAYS = pd.date_range("2001-01-01", "2006-12-31", name="date")


def weather(seed=1, times=DAYS, persistence=0.5):
    """Log-normal gusts with a median of 11 m/s, that persist and are shared by two stations."""
    noise = np.random.default_rng(seed).standard_normal((len(times), 3))
    noise = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise, axis=0)
    latent = 0.8 * noise[:, :1] + 0.6 * noise[:, 1:]
    return pd.DataFrame((11 * np.exp(0.36 * latent)).round(1), times, ["A", "B"])


def long(frame, blanks=True, **text):
    rows = frame.reset_index().melt("date", var_name="station", value_name="gust")
    return (rows if blanks else rows.dropna()).to_csv(index=False, **text)


def recognised():
    return pytest.warns(CatmodWarning, match="reported only when strong")


LAYOUTS = {
    "wide": (lambda frame: frame.to_csv(), {}),
    "blank cells": (long, {}),
    "absent rows": (lambda frame: long(frame, blanks=False), {}),
    "a word": (lambda frame: long(frame, na_rep="mq"), {"missing": ["mq"]}),
    "a number": (lambda frame: long(frame, na_rep="999.9"), {"missing": [999.9]}),
}


@pytest.mark.parametrize(("layout", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_calms_are_recognised_and_told_from_an_outage(read, layout, options):
    whole = weather()
    whole.iloc[[0, -1]] = 15
    reported = whole.where(whole >= 14)
    reported.loc["2003-03":"2003-10", "A"] = np.nan
    with recognised():
        seen = read(layout(reported), **options)
    gaps = pd.DataFrame(np.isnan(seen.values[0]), DAYS, whole.columns)
    assert gaps.loc["2003-03":"2003-10", "A"].all()
    assert gaps.drop(gaps.loc["2003-02":"2003-11"].index).sum().sum() == 0
    known = ~gaps.to_numpy()
    np.testing.assert_array_equal(seen.censored[known], whole.to_numpy()[known] < 14)
    np.testing.assert_allclose(seen.values[0][known], whole.clip(14).to_numpy()[known], atol=0.11)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), share=st.sampled_from([0.15, 0.3, 0.6]))
def test_random_gaps_stay_gaps(read, seed, share):
    whole = weather(seed)
    reported = whole.mask(np.random.default_rng(seed).random(whole.shape) < share)
    with warnings.catch_warnings(action="ignore"):
        assert read(reported.to_csv(), step_hours=24).censored is None


def test_a_station_that_changes_its_practice_is_judged_by_the_year(read):
    whole = weather()
    reported = whole.where((whole >= 14) | (DAYS.year > 2003)[:, None])
    reported.loc["2005-05-01":"2005-05-04"] = np.nan
    with recognised():
        seen = read(reported.to_csv())
    assert seen.censored.sum() == (whole[:"2003"] < 14).sum().sum()
    assert np.isnan(seen.values).sum() == 8


@pytest.mark.parametrize("limit", [14, "50.4 km/h", "lowest"])
def test_the_recipe_may_say_so_where_the_record_is_too_short_to_show_it(read, limit):
    seen = read("date,A\n2001-01-01,14\n2001-01-02,\n2001-01-03,20\n", censored_below=limit)
    assert (seen.values.ravel().tolist(), seen.censored.ravel().tolist()) == (
        [14, 14, 20],
        [False, True, False],
    )


def test_the_recipe_may_deny_it_and_a_limit_in_other_units_is_refused(read):
    text = weather().where(weather() >= 14).to_csv()
    assert read(text, censored_below="none", step_hours=24).censored is None
    with pytest.raises(CatmodError, match=r"is 50 m/s, but many values are lower.*31 km/h"):
        read(text, censored_below=50)
    with pytest.raises(CatmodError, match="give a positive number"):
        read(text, censored_below="calm")


def test_a_marked_calm_is_no_gap_and_a_blank_beside_it_is(read):
    rows = "".join(f"A,2001-01-0{day + 1},{v}\n" for day, v in enumerate([54, "<36", "", 72]))
    seen = read("station,date,Max Gust (km/h)\n" + rows, units=None, censored_below="lowest")
    np.testing.assert_array_equal(seen.values.ravel(), [15, 10, np.nan, 20])
    assert seen.censored.ravel().tolist() == [False, True, False, False]


def test_a_code_among_blanks_is_an_outage(read):
    rows = "".join(f"2001-01-0{d + 1},{v}\n" for d, v in enumerate([15, "", "M", "", 20]))
    seen = read("date,A\n" + rows, censored_below=14, missing=["M"])
    np.testing.assert_array_equal(seen.values.ravel(), [15, 14, np.nan, 14, 20])


def test_hourly_reports_give_the_true_daily_maxima_and_the_mean_wind_shows_outages(read):
    gust = weather(
        times=pd.date_range("2001-01-01 00:53", periods=2400, freq="h"), persistence=0.95
    ).A
    rows = pd.DataFrame({"station": "A", "sknt": (gust / 1.5).round(), "gust": gust[gust >= 14]})
    rows.loc["2001-02-10":"2001-02-11", ["sknt", "gust"]] = np.nan
    text = rows.to_csv(index_label="valid")
    with recognised():
        seen = read(text, variables=["gust"], step_hours=24, resample="max")
    expected = gust.resample("D").max().clip(14)
    expected["2001-02-10":"2001-02-11"] = np.nan
    np.testing.assert_allclose(seen.values.ravel(), expected, atol=0.11)
    with recognised(), pytest.raises(CatmodError, match="their mean is not known"):
        read(text, variables=["gust"], step_hours=24, resample="mean")


@pytest.mark.parametrize("limit", [None, 0.1])
def test_rain_listed_only_on_wet_days(read, limit):
    rain = (weather() - 12).round(1).clip(0)
    rain.iloc[[0, -1]] = 1
    warned = pytest.warns(CatmodWarning, match="calm or dry") if limit is None else nullcontext()
    with warned:
        seen = read(rain.where(rain > 0).to_csv(), units="mm", censored_below=limit, step_hours=24)
    assert seen.censored is None
    np.testing.assert_array_equal(seen.values[0], rain if limit else rain.where(rain > 0))


@pytest.fixture
def recipe(write):
    warnings.simplefilter("ignore", CatmodWarning)
    whole = weather(times=pd.date_range("1991-01-01", "2010-12-31", name="date"))
    sites = write("station,lon,lat\nA,8,50\nB,9,51\n", "sites.csv")

    def recipe(limit, marginal=(), dependence="gaussian"):
        path = write(whole.where(whole >= limit).to_csv(), f"{limit}.csv")
        keys = {"path": path, "sites": sites, "units": "m/s", "months": [12, 1, 2]}
        return {
            "observations": keys | ({"censored_below": limit} if limit else {}),
            "marginal": {"use": "gpd", **dict(marginal)},
            "dependence": {"use": dependence},
        }

    return recipe


@pytest.mark.integration
def test_a_tail_fitted_to_censored_gusts_is_that_of_the_whole_record(recipe):
    """Both fits have the same excesses, so they differ by far less than either's own error."""
    whole, cut = (catmod.fit(recipe(limit)).return_levels() for limit in (0, 14))
    np.testing.assert_allclose(cut.level, whole.level, rtol=0.01)


@pytest.mark.parametrize(
    ("marginal", "dependence", "message"),
    [
        ({"body": True}, "gaussian", "needs every value"),
        ({"use": "log-normal"}, "gaussian", "needs every value"),
        ({"threshold": 13}, "gaussian", "Raise it"),
        ({"threshold": 20}, "empirical", "rank of every value"),
    ],
)
def test_a_model_that_needs_the_calm_values_is_refused(recipe, marginal, dependence, message):
    with pytest.raises(CatmodError, match=message):
        catmod.fit(recipe(14, marginal, dependence))


def test_a_limit_above_any_stations_threshold_is_refused(read):
    seen = read("date,A,B\n2001-01-01,15,15\n2001-01-02,<9,<14\n")
    exceedance = np.minimum(np.exp(-seen.values / 3), rate := np.exp(-12 / 3))
    with pytest.raises(CatmodError, match="station B reports nothing below 14 m/s"):
        catmod.Probabilities(seen, exceedance, rate + 0 * exceedance, whole=False)
