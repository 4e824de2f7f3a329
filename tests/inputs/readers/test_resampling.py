import numpy as np
import pandas as pd
import pytest

from catmod import CatmodError, CatmodWarning
from catmod.inputs.readers import base


def as_text(times, values, station="A"):
    return pd.DataFrame({"station": station, "time": times, "value": values}).to_csv(index=False)


def hours(count, start="2001-01-01", step="h"):
    return pd.date_range(start, periods=count, freq=step)


def test_the_step_is_found_despite_gaps(read):
    observations = read(as_text(hours(8, step="3h").delete(2), 10))
    assert observations.hazard.season.step_hours == 3
    assert np.isnan(observations.values.ravel()).tolist() == [i == 2 for i in range(8)]


@pytest.mark.parametrize("method", ["max", "mean", "sum"])
def test_combining_matches_pandas_in_any_blocks(read, monkeypatch, method):
    monkeypatch.setattr(base, "_BLOCK_VALUES", 100)
    series = pd.Series(np.random.default_rng(1).uniform(0, 2, 480).round(2), hours(480))
    observations = read(
        as_text(series.index, series.values), units="mm", step_hours=24, resample=method
    )
    np.testing.assert_allclose(observations.values.ravel(), series.resample("D").agg(method))


def test_a_step_with_few_values_is_a_gap_and_is_counted(read):
    with pytest.warns(CatmodWarning, match="1 step.*too few values"):
        observations = read(as_text(hours(49, "2001-12-30"), 10), step_hours=24, resample="max")
    np.testing.assert_array_equal(observations.values.ravel(), [10, 10, np.nan])


def test_a_station_may_change_how_often_it_reports(read):
    times = hours(8 * 61, "2001-11-01", "3h").append(hours(24 * 90, "2002-01-01"))
    observations = read(as_text(times, 10), step_hours=24, resample="max")
    assert observations.values.ravel().tolist() == [10] * 151


def test_other_series_are_those_at_the_peak(read):
    rows = "A,2001-01-01 00:00,1,12,350\nA,2001-01-01 12:00,3,7,10\n"
    observations = read(
        "station,time,swh,mwp,mwd\n" + rows,
        variables=["swh", "mwp"],
        extras=["mwd"],
        units={"swh": "m", "mwp": "s"},
        step_hours=24,
        resample="max",
    )
    assert [*observations.values.ravel(), observations.extras["mwd"].item()] == [3, 7, 10]


def test_uneven_times_are_refused_or_thinned(read):
    times = hours(12).append(hours(13, "2001-01-01 11:50"))
    text = as_text(times, np.arange(25))
    with pytest.raises(CatmodError, match=r'between the steps of 1 hours.*resample = "thin"'):
        read(text)
    thinned = read(text, step_hours=6, resample="thin")  # the highest value is the last
    assert thinned.values.ravel().tolist() == [0, 6, 12, 18, 24]
    assert (thinned.times == hours(5, step="6h")).all()


def test_daily_values_stamped_at_different_hours_are_not_taken_for_half_daily(read, write):
    files = [
        write(as_text(hours(20, start, "D"), 10, name), f"{name}.csv")
        for name, start in (("A", "2001-01-01"), ("B", "2001-01-01 12:00"))
    ]
    with pytest.raises(CatmodError, match="report less often"):
        read(files)
    assert (read(files, step_hours=24, resample="max").values == np.full((1, 20, 2), 10)).all()


def test_a_finer_step_than_the_data_is_refused(read):
    with pytest.raises(CatmodError, match="cannot be resampled to 1"):
        read(as_text(hours(5, step="6h"), 10), step_hours=1, resample="mean")


def test_a_code_is_caught_before_a_mean_hides_it(read):
    text = as_text(hours(24), [999] + [10] * 23)
    with pytest.warns(CatmodWarning, match="excluded 1 value.*'sentinel' before resampling"):
        observations = read(text, step_hours=24, resample="mean", exclude=["sentinel"])
    assert observations.values.item() == 10


@pytest.mark.parametrize(("method", "units"), [("max", "m/s"), ("sum", "mm")])
def test_a_high_value_counts_though_the_instrument_then_fails(read, method, units):
    series = pd.Series(np.random.default_rng(2).uniform(0.5, 1, 240).round(1), hours(240))
    series *= 10 if method == "max" else 1
    series.iloc[50], series.iloc[122] = 24.5, series.min()
    series = series.drop(series.index[51:72]).drop(series.index[[120, 121, *range(123, 144)]])
    with pytest.warns(CatmodWarning, match="2 step.* high ones are kept"):
        daily = read(
            as_text(series.index, series.values), units=units, step_hours=24, resample=method
        )
    expected = series.resample("D").agg(method)  # a calm day goes with the storm
    np.testing.assert_allclose(daily.values.ravel(), expected)


def test_thinning_warns_of_the_peaks_that_it_passes_over_and_keeps_them_aside(read):
    text = as_text(hours(13), [8, 9, 30, 9, 9, 9, 10, 9, 999, 9, 12, 9, 11])
    options = {"step_hours": 6, "resample": "thin", "exclude": ["sentinel"]}
    with pytest.warns(CatmodWarning) as caught:
        thinned = read(text, **options)
    assert "such as 30 m/s to 11" in str(caught[-1].message)
    assert thinned.values.ravel().tolist() == [8, 10, 11]
    assert thinned.peaks.ravel().tolist() == [30, 10, 12]
    assert thinned.published_maxima.item() == 30


@pytest.mark.parametrize("options", [{"step_hours": 24, "resample": "sum"}, {}])
def test_a_time_may_mark_the_end_of_its_period(read, options):
    rain = read(as_text(hours(24, "2001-01-01 01:00"), 1), units="mm", stamped_at="end", **options)
    assert (rain.times[0], rain.values.sum()) == (np.datetime64("2001-01-01"), 24)
