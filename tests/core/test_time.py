from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import CatmodError, Hazard, Observations, Season, Sites

SITE = Sites(name=["a"], lon=[0], lat=[0])
WINTER = Hazard(variables=("v",), units=("m/s",), season=Season(months=(1, 2, 12)))


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([1, 6, 24]))
def test_a_season_follows_the_calendar(first, length, hours):
    months = tuple((first - 1 + i) % 12 + 1 for i in range(length))
    season = Season(months=months, step_hours=hours)
    start = pd.Timestamp(2001, first, 1)
    end = start + pd.DateOffset(months=length)
    times = pd.date_range(start, end, freq=f"{hours}h", inclusive="left")
    assert season.steps_per_year == len(times)
    month, day = season.dates(np.arange(len(times)))
    assert (month == times.month).all() and (day == times.day).all()
    assert (season.start_year(times.to_numpy()) == 2001).all()


@given(st.sets(st.integers(0, 1500), min_size=1, max_size=40), st.randoms())
def test_values_land_on_their_dates_in_any_order(offsets, random):
    offsets = random.sample(sorted(offsets | {0}), len(offsets | {0}))
    times = np.datetime64("1999-12-05") + np.array(offsets)
    laid = Observations.from_arrays(WINTER, SITE, times, np.array(offsets, float))
    seen = np.isfinite(laid.values[0, :, 0])
    days = (laid.times[seen] - np.datetime64("1999-12-05")) / np.timedelta64(1, "D")
    assert (days == laid.values[0, seen, 0]).all()
    assert seen.sum() == pd.DatetimeIndex(times).month.isin([12, 1, 2]).sum()
    rows = laid.rows_with_lag(2)
    assert (laid.times[rows + 2] - laid.times[rows] == np.timedelta64(2, "D")).all()


def test_a_winter_spans_the_new_year_and_keeps_its_leap_day():
    times = np.arange("1999-01-01", "2002-01-01", dtype="datetime64[D]")
    bounds = {"start": date(1999, 12, 1), "end": date(2001, 2, 28)}
    laid = Observations.from_arrays(WINTER, SITE, times, np.ones(times.size), **bounds)
    assert np.bincount(laid.year).tolist() == [91, 90]
    assert laid.step[88:93].tolist() == [88, 89, 89, 0, 1]
    again = laid.of_years([1, 1, 0])
    assert np.bincount(again.year).tolist() == [90, 90, 91]
    assert again.rows_with_lag(1).size == 271 - 3


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2000-01-01", "2000-01-01"], "occurs twice"),
        (["2000-01-01T00", "2000-01-02T07"], "not a whole number"),
        (["2000-06-01", "2000-06-02"], "No observation falls"),
    ],
)
def test_bad_times_are_refused(times, message):
    with pytest.raises(CatmodError, match=message):
        Observations.from_arrays(WINTER, SITE, times, [1.0, 2.0])
