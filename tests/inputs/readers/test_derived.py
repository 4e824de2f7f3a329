"""A derived value must be derivable, and a peak must fall on its own day. All is synthetic."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from catmod import CatmodError, CatmodWarning, read_observations, screen
from tests.inputs.readers.test_cf import series

DAYS = pd.date_range("2001-01-01", periods=6)
HOURS = pd.date_range("2020-02-08", periods=96, freq="h")
DAILY = {"step_hours": 24, "resample": "max"}
SPEED = {"units": "m s-1"}


@pytest.fixture
def netcdf(tmp_path):
    def read(dataset, name="a.nc", **options):
        dataset.to_netcdf(tmp_path / name)
        return read_observations(tmp_path / name, **options)

    return read


def components(times, **attributes):
    u, v = (
        series(np.full(len(times), x), times, n, **SPEED, **attributes)
        for n, x in (("u10", 3.0), ("v10", 4.0))
    )
    return u.merge(v)


def from_copernicus(dataset):
    dataset.time.attrs["time_shift"] = "0 days 00:00:00"
    return dataset


@pytest.mark.parametrize(
    ("dataset", "name"),
    [
        (components(DAYS, cell_methods="time: mean"), "a.nc"),
        (components(HOURS, cell_methods="time: maximum"), "a.nc"),
        (components(DAYS, long_name="mean Daily wind"), "a.nc"),
        (components(DAYS, GRIB_stepType="instant"), "wind_0_daily-max.nc"),
        (from_copernicus(components(DAYS, GRIB_stepType="instant")), "renamed.nc"),
    ],
)
def test_no_speed_is_made_from_statistics_of_its_components(netcdf, dataset, name):
    with pytest.raises(CatmodError, match="no speed can be made"):
        netcdf(dataset, name)


def test_daily_components_that_say_nothing_get_a_warning_and_hourly_means_none(netcdf):
    with pytest.warns(CatmodWarning, match="once a day"):
        netcdf(components(DAYS))
    assert (netcdf(components(HOURS), "for_daily_max.nc").values == 5).all()
    hourly = netcdf(components(HOURS, cell_methods="time: mean"))
    assert (hourly.values == 5).all() and hourly.hazard.averaging_seconds == 3600


def test_a_daily_mean_is_not_a_gust(netcdf, read):
    wind = series(np.full(6, 9.0), DAYS, "sfcWind", cell_methods="area: time: mean", **SPEED)
    assert netcdf(wind).hazard.averaging_seconds == 86400
    with pytest.warns(CatmodWarning, match="mean of gusts"):
        gusts = netcdf(series(np.full(6, 9.0), DAYS, "fg10", **SPEED), "gust_0_daily-mean.nc")
    assert gusts.hazard.averaging_seconds == 86400
    text = "station,time,gust\n" + "\n".join(f"A,{time},9" for time in HOURS)
    assert read(text, step_hours=24, resample="mean").hazard.averaging_seconds == 86400
    gsod = "STATION,DATE,WDSP,MXSPD,GUST\nA,2001-01-01,9,12,20"
    assert read(gsod, units=None, variables=["WDSP"]).hazard.averaging_seconds == 86400
    ghcn = read(
        "USW00000001,20010101,AWND,50,,,W,",
        units=None,
        variables=["AWND"],
        sites=pd.DataFrame({"station": ["USW00000001"], "lon": 0, "lat": 0}),
    )
    assert ghcn.hazard.averaging_seconds == 86400


def test_era5s_daily_mean_of_rain_is_a_twenty_fourth_of_the_total(netcdf):
    rain = from_copernicus(series(np.array([1, 0, 4, 0, 2, 1]) / 1e3, DAYS, units="m"))
    with pytest.warns(CatmodWarning, match="multiplied by 24"):
        assert netcdf(rain, "tp_0_daily-mean.nc", units="mm").values.max() == pytest.approx(96)
    assert netcdf(rain, "tp_0_daily-sum.nc", units="mm").values.max() == pytest.approx(4)
    with pytest.warns(CatmodWarning, match="daily sum or mean"):
        netcdf(rain, units="mm")
    assert netcdf(rain, units="mm", period_hours=1).values.max() == pytest.approx(96)
    assert netcdf(rain, units="mm", period_hours=24).values.max() == pytest.approx(4)


@pytest.mark.parametrize(("every", "cycle"), [(3, 6), (1, 3), (1, 6), (6, 12), (1, 240)])
def test_totals_that_start_again_on_any_cycle_are_undone(netcdf, every, cycle):
    rain = (np.random.default_rng(2).exponential(1, 240) - 0.7).clip(0)
    running = rain.reshape(-1, cycle).cumsum(axis=1).ravel()[every - 1 :: every]
    times = pd.date_range("2001-01-01", periods=running.size + 1, freq=f"{every}h")
    dataset = series(np.r_[0, running], times, units="kg m-2", GRIB_stepType="accum")
    with pytest.warns(CatmodWarning, match="running total"):
        seen = netcdf(dataset, units="mm", step_hours=24, resample="sum", period_hours=every)
    np.testing.assert_allclose(seen.values[0, :, 0], rain.reshape(-1, 24).sum(axis=1), rtol=1e-5)


def test_running_totals_in_a_table_are_not_summed_in_silence(read):
    rain = np.random.default_rng(2).exponential(1, 96).round(1)
    for values, running in ((rain, False), (rain.reshape(-1, 6).cumsum(axis=1).ravel(), True)):
        text = "station,time,rain\n" + "\n".join(map("A,{},{}".format, HOURS, values))
        with pytest.warns(CatmodWarning, match="running totals") if running else nullcontext():
            read(text, units="mm", step_hours=24, resample="sum")


@pytest.mark.parametrize(
    "keys", [{}, {"exclude": ["impossible"]}, {"missing": [-1], "censored_below": "0.01 mm"}]
)
def test_a_code_for_a_dry_day_never_doubles_the_rain(read, keys):
    rain = (np.random.default_rng(3).exponential(8, 400) - 6).round(1).clip(0)
    days = pd.date_range("2001-01-01", periods=400).date
    text = "station,date,rr\n" + "\n".join(map("A,{},{}".format, days, np.where(rain, rain, -1)))
    with nullcontext() if "missing" in keys else pytest.warns(CatmodWarning, match="taken as dry"):
        np.testing.assert_array_equal(read(text, units="mm", **keys).values.ravel(), rain)


def test_short_days_keep_their_peaks_and_the_rate_of_exceedance(read):
    times = pd.date_range("2001-01-01", periods=24 * 1400, freq="h")
    rng = np.random.default_rng(4)
    gusts = pd.Series(
        (10 * rng.weibull(2, 1400).repeat(24) + 3 * rng.random(times.size)).round(1), times
    )
    short = times.day_of_week < 3
    reported = gusts[~short | ((times.hour >= 4) & (times.hour < 20))]
    with pytest.warns(CatmodWarning, match="rate of exceedance"):
        seen = read(
            reported.rename("gust").to_frame().assign(station="A").to_csv(index_label="time"),
            **DAILY,
        )
    daily, truth = seen.values.ravel(), gusts.resample("D").max()
    rate = (truth > 20).mean()
    error = np.sqrt(rate * (1 - rate) / truth.size)  # keeping only the high ones adds five of these
    assert (daily > 20).sum() == (reported.resample("D").max() > 20).sum()
    assert (daily > 20).sum() / np.isfinite(daily).sum() == pytest.approx(rate, abs=error)


def isd(**groups):
    """Hourly reports with a steady wind, and groups by their times."""
    wind = pd.Series("270,1,N,0050,1", HOURS).mask(HOURS == "2020-02-09 20:00", "270,1,N,0150,1")
    rows = pd.DataFrame({"WND": wind, "OC1": "0090,1"})
    for name, cells in groups.items():
        rows = rows.join(pd.Series(cells, name=name).rename(pd.Timestamp), how="outer")
    rows.loc[HOURS[44], "OC1"] = "0200,1"
    return rows.assign(STATION="A").to_csv(index_label="DATE")


@pytest.mark.parametrize(
    "groups",
    [
        {"OE1": {"2020-02-10 05:59": "1,24,03500,270,9999,4"}},
        {"OE2": {"2020-02-10 05:59": "1,24,03500,270,0730,4"}},
        {"OD1": {"2020-02-10 00:00": "4,01,0350,1,999"}},
        {"OD1": {"2020-02-10 00:00": "4,06,0350,1,999"}},
        {"OD2": {f"2020-02-10 {hour:02}:00": "4,24,0350,1,999" for hour in (0, 6, 12, 18)}},
    ],
)
def test_isds_peak_of_a_period_counts_once_and_on_its_own_day(read, groups):
    seen = read(isd(**groups), units=None, censored_below="none", **DAILY)
    assert seen.values.ravel().tolist() == [9, 35, 9, 9]


def test_isds_summary_of_the_day_in_fixed_widths(read):
    def record(time, kind, wind, added):
        start = f"000011111122222{time:%Y%m%d%H%M}7+35000-097000{kind}+0300KXXX V030{wind}"
        return f"{start:9<105}ADD{added}"

    lines = [record(time, "FM-15", "2705N00505", "OC100905") for time in HOURS]
    peaks = "OE11240283027018205OE22240190027099995"  # the gust, and the fastest two minutes
    lines.append(record(pd.Timestamp("2020-02-10 05:59"), "SOD  ", "", peaks))
    seen = read("\n".join(lines), units=None, sites=None, censored_below="none", **DAILY)
    assert seen.values.ravel().tolist() == [9, 28.3, 9, 9]


def test_dwds_hourly_gust_is_for_the_hour_that_ends(read):
    ends = HOURS + pd.Timedelta(hours=1)
    rows = (f"7;{t:%Y%m%d%H};{35 if t == pd.Timestamp('2020-02-10') else 9}" for t in ends)
    seen = read("STATIONS_ID;MESS_DATUM;FX_911\n" + "\n".join(rows), units=None, **DAILY)
    assert seen.values.ravel().tolist() == [9, 35, 9, 9]


@pytest.mark.parametrize(("stormy", "flagged"), [([0], 2), ([0, 1, 2, 3], 0)])
def test_a_spike_of_two_days_is_flagged_unless_the_neighbours_share_it(stormy, flagged):
    gusts = 8 + 3 * np.random.default_rng(5).weibull(2, (400, 4))
    gusts[200:202, stormy] = [[52], [44]]
    sites = pd.DataFrame({"station": list("ABCD"), "lon": [0, 1, 0, 1], "lat": [50, 50, 51, 51]})
    table = pd.DataFrame(gusts, pd.date_range("2001-01-01", periods=400, name="date"), list("ABCD"))
    with pytest.warns(CatmodWarning, match="spike") if flagged else nullcontext():
        seen = read_observations(table, sites=sites, units="m/s")
    assert screen(seen).value.tolist() == [52, 44][:flagged]
