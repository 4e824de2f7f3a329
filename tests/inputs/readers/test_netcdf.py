"""Files are written by xarray, from a field whose value says where and when it is."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning, read_observations
from catmod.inputs.readers import base
from catmod.inputs.readers.netcdf import variables

TIMES = pd.date_range("2001-01-01", periods=8, freq="6h")
PACKED = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 10.0, "_FillValue": -32767}


def truth(times, lon, lat):
    hours = (np.asarray(times) - TIMES[0].to_datetime64()) / np.timedelta64(1, "h")
    return 5 + hours[:, None] / 10 + np.asarray(lon) % 360 / 100 + np.asarray(lat) / 20


def field(lon=(8, 8.5, 9), lat=(51, 50.5), times=TIMES, name="swh", units="m"):
    east, north = (a.ravel() for a in np.meshgrid(lon, lat))
    values = truth(times, east, north).reshape(len(times), len(lat), len(lon))
    return xr.Dataset(
        {name: (("time", "latitude", "longitude"), values, {"units": units} if units else {})},
        {"time": times, "latitude": np.float32(lat), "longitude": np.float32(lon)},
    )


def assert_true(observations, variable=0):
    expected = truth(observations.times, observations.sites.lon, observations.sites.lat)
    np.testing.assert_allclose(observations.values[variable], expected, atol=0.002)


@pytest.fixture
def save(tmp_path):
    def save(*datasets, **options):
        paths = [tmp_path / f"{i}.nc" for i in range(len(datasets))]
        for dataset, path in zip(datasets, paths, strict=True):
            dataset.to_netcdf(path, **options)
        return paths

    return save


@given(
    west=st.sampled_from([-10.1, -0.1, 179.8, 200.0]),
    positive=st.booleans(),
    northward=st.booleans(),
    order=st.permutations(["time", "latitude", "longitude"]),
)
def test_any_convention_gives_the_same_grid(save, west, positive, northward, order):
    lon = (west + 0.2 * np.arange(4) + 180 * (not positive)) % 360 - 180 * (not positive)
    lon = np.where(np.isclose(lon, 360), 0, lon)
    dataset = field(np.sort(lon), np.array([50, 50.2, 50.4])[:: 1 if northward else -1])
    observations = read_observations(save(dataset.transpose(*order)))
    grid = observations.sites.grid
    assert (grid.west % 360, grid.south) == pytest.approx((west % 360, 50))
    assert (grid.lon_step, grid.lat_step, grid.columns, grid.rows) == (0.2, 0.2, 4, 3)
    assert observations.sites.cell.tolist() == list(range(12))
    assert_true(observations)


def test_files_interleave_overlap_and_are_packed_each_its_own_way(save, monkeypatch):
    monkeypatch.setattr(base, "_BLOCK_VALUES", 20)
    monkeypatch.setattr(variables, "_SLAB_VALUES", 12)
    odd, even = field(times=TIMES[1::2]), field(times=TIMES[[6, 4, 2, 1, 0]], lat=(50.5, 51))
    odd.swh.encoding, even.swh.encoding = PACKED, {**PACKED, "add_offset": 3.0003}
    observations = read_observations(save(odd, even.rename(time="valid_time")))
    assert (observations.times == TIMES).all()
    assert_true(observations)


def test_overlapping_files_must_agree(save):
    with pytest.raises(CatmodError, match=r"1.nc: 'swh' at 2001-01-01T00.* in .*0.nc"):
        read_observations(save(field(), field() + 1))


@pytest.mark.parametrize("variables", [None, ["wind_speed"], ["u10", "v10"]])
def test_speed_from_components_in_separate_files(save, variables):
    u, v = field(name="u10", units="m s**-1"), field(name="v10", units="m s**-1")
    u.u10.values *= -0.6
    v.v10.values *= 0.8
    observations = read_observations(save(u, v), variables=variables)
    assert (observations.hazard.variables, observations.hazard.units) == (("wind_speed",), ("m/s",))
    assert_true(observations)


def test_final_and_provisional_data_are_merged(save):
    whole = field()
    parts = [whole.where(whole.time < TIMES[5]), whole.where(whole.time >= TIMES[5])]
    dataset = xr.concat(parts, pd.Index([1, 5], name="expver")).transpose("time", ...)
    assert_true(read_observations(save(dataset)))


def test_land_is_left_out_and_extras_follow(save):
    dataset = field().merge(field(name="mwd", units="Degree true"))
    dataset.swh[:, 0, 0] = np.nan
    observations = read_observations(save(dataset), extras=["mwd"])
    assert observations.sites.cell.tolist() == [0, 1, 2, 4, 5]
    np.testing.assert_array_equal(observations.extras["mwd"], observations.values[0])


@pytest.mark.parametrize(
    ("lon", "expected"),
    [([-20, 10], [-20, -10, 0, 10]), ([170, -170], [170, -180, -170]), ([350, 350], [-10])],
)
def test_a_box_may_cross_either_seam_of_a_global_grid(save, lon, expected):
    paths = save(field(np.arange(0, 360, 10), (10, 0, -10)))
    observations = read_observations(paths, box={"lon": lon, "lat": [-1, 1]})
    assert observations.sites.lon.tolist() == expected
    assert_true(observations)


def test_listed_sites_take_their_cells(save, write):
    paths = save(field())
    observations = read_observations(paths, sites=write("station,lon,lat\nA,8.6,50.9\n"))
    np.testing.assert_allclose(observations.values[0], truth(TIMES, [8.5], [51]), rtol=1e-6)
    with pytest.raises(CatmodError, match="B lie outside"):
        read_observations(paths, sites=write("station,lon,lat\nB,9.3,51\n"))


def test_variables_on_nested_grids_use_the_shared_points(save):
    fine = field((8, 8.25, 8.5, 8.75, 9), (51, 50.75, 50.5), name="mwp", units="s")
    with pytest.warns(CatmodWarning, match="only the 6 point"):
        observations = read_observations(save(fine, field()), variables=["swh", "mwp"])
    assert_true(observations, 0)
    assert_true(observations, 1)


@pytest.mark.parametrize(
    "dataset",
    [
        field(lat=(50, 51, 53)),
        field().isel(latitude=0, longitude=0),
        field().stack(point=("latitude", "longitude")).reset_index("point"),
    ],
    ids=["uneven", "one point", "list of points"],
)
def test_other_positions_become_sites_without_a_grid(save, dataset):
    observations = read_observations(save(dataset))
    assert observations.sites.grid is None
    assert_true(observations)


def test_daily_maxima(save):
    observations = read_observations(save(field()), step_hours=24, resample="max")
    sites = observations.sites
    expected = truth(TIMES[[3, 7]], sites.lon, sites.lat)
    np.testing.assert_allclose(observations.values[0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("datasets", "options", "message"),
    [
        ([field(), field(name="mwp")], {}, "swh, mwp. Choose with `variables"),
        ([field()], {"variables": ["hs"]}, "no variable 'hs'. Choose from: swh"),
        ([field(units=None)], {}, "does not give the units"),
        ([field()], {"box": {"lon": [20, 30]}}, "no cell lies within `box`"),
        ([field(), field(lon=(8, 8.5))], {}, "grids differ"),
        ([field(), field((8.2, 8.7), name="mwp")], {"variables": ["swh", "mwp"]}, "grids differ"),
        ([field().expand_dims(level=[10, 100])], {}, "2 values of 'level'"),
        ([field().isel(time=0, drop=True)], {}, "no time axis"),
        ([field() * np.nan], {"units": "m"}, "no site has values"),
        ([field(), field(times=TIMES[:1] + pd.Timedelta("1h"))], {}, "between the steps"),
    ],
)
def test_bad_files_are_refused_with_the_cause(save, datasets, options, message):
    with pytest.raises(CatmodError, match=message):
        read_observations(save(*datasets), **options)


@pytest.mark.parametrize("layout", ["NETCDF3_64BIT", "NETCDF4"])
def test_a_download_that_was_cut_short_is_refused(save, layout):
    [path] = save(field(np.arange(100.0)), format=layout)
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(CatmodError, match="Download it again"):
        read_observations(path)


def test_an_archive_that_was_cut_short_is_explained(write):
    with pytest.raises(CatmodError, match="not a zip file; it may be cut short"):
        read_observations(write(b"PK\x03\x04", "download.nc"))


@pytest.mark.parametrize(("cells", "message"), [(1000, "GB, and the limit"), (10_000, "cells")])
def test_too_much_is_refused_before_it_is_read(tmp_path, cells, message):
    axes = {"time": np.arange(5000), "lat": np.linspace(0, 80, cells)}
    axes["lon"] = axes["lat"]
    with netCDF4.Dataset(path := tmp_path / "large.nc", "w") as dataset:
        for name, values in axes.items():
            dataset.createDimension(name, values.size)
            dataset.createVariable(name, "f8", name)[:] = values
        dataset["time"].units = "hours since 2001-01-01"
        dataset.createVariable("swh", "f4", tuple(axes), chunksizes=(1, 100, 100)).units = "m"
    with pytest.raises(CatmodError, match=message):
        read_observations(path)
