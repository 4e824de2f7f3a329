"""The output of weather and climate models: calendars, projections, WRF and GRIB. All synthetic."""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings

from catmod import CatmodError, CatmodWarning, read_observations
from catmod.toolkit.accounting import account_of_unused
from tests.mangling import mangled

AXES = {"lat": [50.0, 51], "lon": [7.0, 8]}


def gusts(values, first=0, name="gust", units="m s-1", calendar="standard"):
    clock = {"units": "days since 2001-01-01", "calendar": calendar}
    time = ("time", first + np.arange(len(values)), clock)
    field = np.multiply.outer(values, np.ones((2, 2)))
    return xr.Dataset({name: (("time", *AXES), field, {"units": units})}, {"time": time, **AXES})


@pytest.fixture
def read(tmp_path):
    def read(*datasets, **options):
        for i, dataset in enumerate(datasets):
            dataset.to_netcdf(tmp_path / f"{i}.nc")
        return read_observations([tmp_path / f"{i}.nc" for i in range(len(datasets))], **options)

    return read


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365), ("julian", 365)])
def test_every_day_of_a_models_calendar_is_kept_in_order_and_in_its_year(read, calendar, days):
    values = np.random.default_rng(1).uniform(8, 16, 4 * days).astype("f4")
    seen = read(gusts(values, calendar=calendar))
    own = seen.values[0, :, 0]
    np.testing.assert_array_equal(own[np.isfinite(own)], values)
    assert np.bincount(seen.year, np.isfinite(own)).tolist() == [days] * 4


def test_the_months_of_a_360_day_year_keep_their_days(read):
    seen = read(gusts(np.linspace(8, 16, 60), 330, calendar="360_day"), months=[12, 1])
    assert np.isfinite(seen.values[0, :, 0]).sum() == 60


def test_a_leap_day_that_no_real_year_has_is_left_out_with_a_warning(read):
    with pytest.warns(CatmodWarning, match="1 time.* 29 February"):
        seen = read(gusts(np.linspace(8, 16, 366), calendar="all_leap"))
    assert seen.times.size == np.isfinite(seen.values[0, :, 0]).sum() == 365


@pytest.mark.slow
@settings(derandomize=True, max_examples=25, deadline=None, suppress_health_check=list(HealthCheck))
@given(unit=mangled("km hr-1"))
def test_a_mangled_unit_changes_nothing_or_is_reported(read, unit):
    assert read(gusts([36, 54], units="km hr-1")).values.max() == pytest.approx(15)
    try:
        seen = read(gusts([36, 54], units=unit))
    except (CatmodError, CatmodWarning):
        return
    assert seen.hazard.units == ("m/s",) and seen.values.max() == pytest.approx(15)


def test_other_variables_are_unused_and_a_renamed_one_is_reported(read):
    with account_of_unused() as account:
        read(gusts([9, 8]), gusts([1, 2], name="swh", units="m"), variables=["gust"])
    assert list(account) == [("variable", "swh")]
    with pytest.warns(CatmodWarning, match="'i10fg' is not read, and 'fg10' is missing"):
        read(
            gusts([9, 8], name="fg10"),
            gusts([9, 30], 2, name="i10fg"),
            variables=["fg10"],
            period_hours=24,
        )


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000), ("kilometres", 1000)])
def test_a_false_origin_is_in_the_units_of_the_axes(read, units, metres):
    origin = 400_000 / metres
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": [46.0, 49.0],
        "longitude_of_central_meridian": 13.5,
        "latitude_of_projection_origin": 47.5,
        "false_easting": origin,
        "false_northing": origin,
    }
    dataset = gusts([9, 8]).rename(lat="y", lon="x").assign(crs=((), 0, mapping))
    dataset = dataset.assign_coords(
        {n: (n, [origin, 1.1 * origin], {"units": units}) for n in "xy"}
    )
    sites = read(dataset).sites
    assert (sites.lon[0], sites.lat[0]) == pytest.approx((13.5, 47.5))


@pytest.mark.parametrize("clock", ["XTIME", "Times"])
def test_wrfs_grid_is_read_if_it_stands_still(read, clock):
    axes, times = ("Time", "south_north", "west_east"), pd.date_range("2020", periods=3, freq="h")
    lon, lat = np.broadcast_to(np.array(np.meshgrid([7, 7.1], [50, 50.1]))[:, None], (2, 3, 2, 2))
    clocks = {
        "XTIME": ("Time", [0.0, 60, 120], {"units": "minutes since 2020-01-01 00:00:00"}),
        "Times": ("Time", times.strftime("%Y-%m-%d_%H:%M:%S").to_numpy().astype("S19")),
    }
    fields = {n: (axes, lon * 0 + x, {"units": "m s-1"}) for n, x in (("U10", 3), ("V10", 4))}
    fields |= {"XLONG": (axes, lon, {"units": "degree_east"}), clock: clocks[clock]}
    dataset = xr.Dataset(fields | {"XLAT": (axes, lat, {"units": "degree_north"})})
    if clock == "Times":
        dataset.Times.encoding["dtype"] = "S1"
    seen = read(dataset, variables=["wind_speed"])
    assert (
        seen.values.shape == (1, 3, 4) and (seen.values == 5).all() and (seen.times == times).all()
    )
    dataset["XLAT"] = dataset.XLAT.copy(data=lat + np.arange(3)[:, None, None])
    with pytest.raises(CatmodError, match="positions change with time"):
        read(dataset, variables=["wind_speed"])


_WRITE_GRIB = """
import sys, eccodes as ec
with open(sys.argv[1], "wb") as file:
    for hour in range(4):
        for name, value in (("10u", 3.0 * (hour + 1)), ("10v", 4.0 * (hour + 1)), ("msl", 1e5)):
            message = ec.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = dict(shortName=name, dataDate=20200101, dataTime=600 * hour)
            ec.codes_set_key_vals(message, keys)
            ec.codes_set_values(message, [value] * ec.codes_get(message, "numberOfPoints"))
            ec.codes_write(message, file)
"""


@pytest.mark.integration
@pytest.mark.skipif(not find_spec("cfgrib"), reason="needs the extra `grib`")
def test_grib_is_read_through_the_extra(tmp_path):
    subprocess.run([sys.executable, "-c", _WRITE_GRIB, path := tmp_path / "era5.grib"], check=True)
    seen = read_observations(path, variables=["wind_speed"])
    assert seen.values[0, :, 0].tolist() == [5, 10, 15, 20]
    assert seen.hazard.season.step_hours == 6
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(CatmodError, match="cannot read this GRIB"):
        read_observations(path, variables=["wind_speed"])


def test_grib_without_the_extra_is_refused_by_name(write, monkeypatch):
    monkeypatch.setattr("catmod.inputs.readers.netcdf.grib.find_spec", lambda name: None)
    with pytest.raises(CatmodError, match=r"is GRIB.*catmod\[grib\]"):
        read_observations(write(b"GRIB\0\0\0\2", "a.grib"))
