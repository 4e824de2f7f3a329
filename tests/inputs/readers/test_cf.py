"""Time, position and rain in NetCDF, as CF and ECMWF describe them. The values are synthetic."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from catmod import CatmodError, CatmodWarning, read_observations

HOURS = pd.date_range("2001-01-01", periods=24 * 6 + 1, freq="h")
DAILY = {"step_hours": 24, "resample": "sum"}
ERA5 = {"units": "m", "GRIB_stepType": "accum"}
# The metres of rain in the hour up to each time, and so on each of six days.
RAIN = (np.random.default_rng(1).exponential(1e-3, HOURS.size) - 5e-4).clip(0)
TOTALS = RAIN[1:].reshape(6, 24).sum(axis=1)


def series(values, times=HOURS, name="tp", **attributes):
    field = np.multiply.outer(values, np.ones((2, 2)))
    axes = {"time": times, "lat": [50.0, 51], "lon": [7.0, 8]}
    return xr.Dataset({name: (tuple(axes), field, attributes)}, axes)


@pytest.fixture
def read(tmp_path):
    def read(*datasets, **options):
        for i, dataset in enumerate(datasets):
            dataset.to_netcdf(tmp_path / f"{i}.nc")
        return read_observations([tmp_path / f"{i}.nc" for i in range(len(datasets))], **options)

    return read


def assert_daily_totals(rain, factor=1):
    assert (rain.times == HOURS[:-1:24]).all()
    np.testing.assert_allclose(rain.values[0, :, 0], factor * TOTALS, rtol=1e-5)


@pytest.mark.parametrize("attributes", [ERA5, {"units": "m"}], ids=["new", "old"])
def test_era5s_totals_are_for_the_hour_that_ends(read, attributes):
    assert_daily_totals(read(series(RAIN, **attributes), **DAILY))
    assert_daily_totals(read(series(RAIN, **attributes), units="mm", **DAILY), 1000)
    assert read(series(RAIN, **attributes)).times[0] == HOURS[0]


def test_the_gust_of_a_days_last_hour_stays_in_that_day(read):
    gusts = series(np.where(HOURS == "2001-01-03", 30, 10), name="fg10", units="m s**-1")
    daily = read(gusts, step_hours=24, resample="max")
    assert daily.values[0, :, 0].tolist() == [10, 30, 10, 10, 10, 10]
    assert (daily.hazard.averaging_seconds, daily.hazard.height_m) == (3, 10)
    gusts.fg10.attrs["GRIB_stepType"] = "instant"
    with pytest.warns(CatmodWarning, match="too few values"):
        assert read(gusts, step_hours=24, resample="max").values[0, 2, 0] == 30


@pytest.mark.parametrize(("every", "restart"), [(1, 24), (3, 24), (3, 12)])
def test_running_totals_are_undone_across_files(read, every, restart):
    running = np.r_[0.01, RAIN[1:].reshape(-1, restart).cumsum(axis=1).ravel()]
    whole = series(running, **ERA5).isel(time=slice(None, None, every))
    with pytest.warns(CatmodWarning, match="read as a running total"):
        parts = whole.isel(time=slice(20)), whole.isel(time=slice(20, None))
        assert_daily_totals(read(*parts, **DAILY))
    assert_daily_totals(read(whole, running_totals=True, **DAILY))


def test_totals_sampled_at_a_longer_step_than_they_cover_are_not_summed(read):
    sampled = series(RAIN, **ERA5).isel(time=slice(None, None, 6))
    with pytest.raises(CatmodError, match=r"every 6 hours.*may cover only one.*period_hours = 6"):
        read(sampled, **DAILY)
    with pytest.warns(CatmodWarning, match="each sum covers 1"):
        read(sampled, period_hours=1)
    with pytest.warns(CatmodWarning, match="ERA5-Land at 00 UTC"):
        read(sampled.isel(time=slice(None, None, 4)))
    with pytest.raises(CatmodError, match="only 12 hours of each day"):
        read(series(RAIN, **ERA5).isel(time=HOURS.hour < 12), **DAILY)
    six = series(RAIN[1:].reshape(-1, 6).sum(axis=1), HOURS[6::6], **ERA5)
    assert_daily_totals(read(six, period_hours=6, **DAILY))


def with_bounds(dataset, before, after):
    edges = dataset.time.values[:, None] + np.array([-before, after], "timedelta64[m]")
    dataset = dataset.assign(time_bnds=(("time", "nv"), edges))
    dataset.time.attrs["bounds"] = "time_bnds"
    dataset.time.encoding["units"] = "minutes since 2001-01-01"
    return dataset


@pytest.mark.parametrize("before", [0, 30, 60])
def test_bounds_place_a_flux_in_its_day(read, before):
    times = HOURS[:-1] + pd.Timedelta(minutes=before)
    flux = series(RAIN[1:] / 3.6, times, "pr", units="kg m-2 s-1", cell_methods="time: mean")
    flux = with_bounds(flux, before, 60 - before)
    assert_daily_totals(read(flux, **DAILY), 1000)
    assert_daily_totals(read(flux, step_hours=24, resample="mean", units="mm"), 1000)


def test_a_daily_total_stamped_at_its_end_belongs_to_the_day_before(read):
    days = series(TOTALS * 1000, HOURS[24::24], "rr", units="mm", cell_methods="time: sum")
    assert_daily_totals(read(with_bounds(days, 1440, 0)), 1000)
    assert_daily_totals(read(days, stamped_at="end"), 1000)


def test_a_total_with_no_bounds_is_placed_aloud(read):
    rain = series(RAIN[1:], HOURS[:-1], "rr", units="m", cell_methods="time: sum")
    with pytest.warns(CatmodWarning, match="has no time bounds.*stamped_at"):
        assert_daily_totals(read(rain, **DAILY))


def test_a_daily_flux_becomes_millimetres_only_when_asked(read):
    flux = series(TOTALS * 1000 / 86400, HOURS[:-1:24], "pr", units="kg m-2 s-1")
    for units in ("mm", "86400 mm"):
        assert_daily_totals(read(flux, units=units), 1000)
    with pytest.warns(CatmodWarning, match="is a flux"):
        assert read(flux).hazard.units == ("kg m-2 s-1",)
    with pytest.warns(CatmodWarning, match="but `units` says mm, which overrules"):
        read(series(RAIN, name="swh", units="m"), units="mm")


@pytest.mark.parametrize("valid_time", [True, False])
def test_forecasts_and_their_steps_make_one_axis(read, valid_time):
    axes = {"time": HOURS[6:54:12], "step": pd.to_timedelta(np.arange(1, 13), "h")}
    axes |= {"latitude": [50.0], "longitude": [7.0, 8]}
    values = np.arange(48.0).repeat(2).reshape(4, 12, 1, 2) / 4 + 10
    dataset = xr.Dataset({"i10fg": (tuple(axes), values, {"units": "m/s"})}, axes)
    if valid_time:
        dataset = dataset.assign_coords(valid_time=dataset.time + dataset.step)
    gusts = read(dataset.transpose("step", ...), start="2001-01-02")
    assert (gusts.times == HOURS[24:55]).all()
    np.testing.assert_array_equal(gusts.values[0, :, 1], np.arange(17, 48) / 4 + 10)


def test_a_file_for_each_time(read):
    days = series(np.array([5.0, 6, 7]), HOURS[:72:24], "swh", units="m")
    assert read(*(days.isel(time=i) for i in range(3))).values[0, :, 0].tolist() == [5, 6, 7]


def test_a_zipped_download_of_several_files(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
        for name, value in (("u10", 3), ("v10", 4)):
            series(value + 0 * RAIN, name=name, units="m/s").to_netcdf(tmp_path / "part.nc")
            archive.write(tmp_path / "part.nc", f"{name}.nc")
    wind = read_observations(path)
    assert (wind.values == 5).all() and wind.hazard.height_m == 10


POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}


def mapped(x, y, mapping, names=("lon", "lat"), **attributes):
    dataset = series(np.full(3, 9.0), HOURS[:3], "wind", units="m/s", grid_mapping="crs")
    dataset = dataset.assign_coords(lon=("lon", x, attributes), lat=("lat", y, attributes))
    return dataset.assign(crs=((), 0, mapping)).rename(lon=names[0], lat=names[1])


@pytest.mark.parametrize("names", [("lon", "lat"), ("rlon", "rlat"), ("x", "y")])
def test_rotated_axes_are_turned_back_whatever_their_names(read, names):
    """The grid's origin is 90° from its pole, and its meridian there is a true one."""
    sites = read(mapped([0.0, 1], [0.0, 2], POLE, names, units="degrees")).sites
    np.testing.assert_allclose([sites.lon[[0, 2]], sites.lat[[0, 2]]], [[10, 10], [50, 52]])
    assert sites.lon[1] == pytest.approx(10 + 1 / np.cos(np.radians(50)), abs=0.01)


def test_true_positions_outrank_rotated_axes_and_a_pole_is_never_assumed(read):
    dataset = mapped([0.0, 1], [0.0, 2], POLE, long_name="in rotated pole grid")
    true = {
        name: (("lat", "lon"), start + np.arange(4.0).reshape(2, 2), {"standard_name": name})
        for name, start in (("longitude", 20), ("latitude", 60))
    }
    assert read(dataset.assign_coords(true)).sites.lon.tolist() == [20, 21, 22, 23]
    with pytest.raises(CatmodError, match="no `grid_mapping` says which"):
        read(dataset.drop_vars("crs"))


def test_a_projected_grid(read):
    lambert = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": 50.0,
        "longitude_of_central_meridian": 8.0,
        "latitude_of_projection_origin": 50.0,
        "earth_radius": 6371000.0,
    }
    sites = read(mapped([0.0, 5], [0.0, 11.1195], lambert, ("x", "y"), units="km")).sites
    np.testing.assert_allclose(
        [sites.lon[[0, 2]], sites.lat[[0, 2]]], [[8, 8], [50, 50.1]], atol=1e-4
    )


def test_the_edges_of_cells_are_not_their_positions(read):
    edges = xr.Dataset(
        {"lon_bnds": (("lon", "nv"), [[6.5, 7.5], [7.5, 8.5]], {"units": "degrees_east"})}
    )
    sites = read(edges.merge(series(RAIN, name="swh", units="m"))).sites
    assert sites.lon.tolist() == [7, 8, 7, 8]
