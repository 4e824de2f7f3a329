import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from catmod import CatmodError, Sites
from catmod.toolkit import raster
from catmod.toolkit.geometry import wrap_longitude
from catmod.toolkit.raster import Raster
from tests.toolkit.rasters import write_map

HERE = Sites(name=["a", "b"], lon=[9.3, 10.6], lat=[50.2, 51.1])
LON, LAT = np.arange(8, 12.1, 0.5), np.arange(49, 52.1, 0.5)


def plane(lon, lat):
    return 2 * lon - 3 * lat


@settings(max_examples=8)
@given(
    centre=st.sampled_from([0.0, 10.0, 180.0, -100.0]),
    west=st.sampled_from([0, -180]),
    southward=st.booleans(),
)
def test_a_plane_comes_back_whatever_the_layout_of_a_global_map(tmp_path, centre, west, southward):
    def local(lon, lat):
        return plane(wrap_longitude(lon - centre), lat)

    lat = np.arange(-60.0, 61)[:: -1 if southward else 1]
    axes = ("longitude", "latitude")
    path = write_map(tmp_path / "world.nc", local, np.arange(west, west + 361.0), lat, axes=axes)
    sites = Sites(name=["a", "b"], lon=centre + np.array([-1.3, 0.8]), lat=[40.25, 42.6])
    found = Raster.read(path, "anything", sites)
    assert found.values.size < 100
    assert found.covering(sites, "") == pytest.approx(local(sites.lon, sites.lat), abs=1e-4)
    assert np.isnan(found.at(centre + np.array([-9, 9, 0]), [41, 41, 55])).all()


def test_blank_pixels_are_passed_over_and_sites_without_a_value_are_refused(tmp_path):
    path = write_map(tmp_path / "z.nc", lambda x, y: np.where(x < 10, 7, np.nan), LON, LAT)
    found = Raster.read(path, "z", HERE)
    assert found.at(9.8, 50) == pytest.approx(7)
    with pytest.raises(CatmodError, match=r"z\.nc: 1 site\(s\) lie outside .* lon 10.6"):
        found.covering(HERE, str(path))


def test_a_large_map_is_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "_MOST_PIXELS", 30)
    found = Raster.read(write_map(tmp_path / "z.nc", plane, LON, LAT), "z", HERE)
    assert found.grid.lon_step == 1
    assert found.covering(HERE, "") == pytest.approx(plane(HERE.lon, HERE.lat))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.expand_dims(time=2), "also varies along 'time'"),
        (lambda d: d.assign(other=d["z"]), r"none of its maps \(z, other\) is named 'gust'"),
        (lambda d: d.rename(lon="easting"), "no axis named lon"),
        (lambda d: d.assign_coords(lon=LON + 90), "near the sites"),
        (lambda d: d.isel(lat=[0, 1, 2, 6]), "latitudes are not evenly spaced"),
    ],
)
def test_a_file_that_is_not_one_regular_map_is_refused(tmp_path, change, message):
    change(xr.load_dataset(write_map(tmp_path / "z.nc", plane, LON, LAT))).to_netcdf(
        tmp_path / "bad.nc"
    )
    with pytest.raises(CatmodError, match=rf"bad\.nc: .*{message}"):
        Raster.read(tmp_path / "bad.nc", "gust", HERE)


def test_one_time_step_and_the_order_of_axes_do_not_matter_but_the_format_does(tmp_path):
    dataset = xr.load_dataset(write_map(tmp_path / "z.nc", plane, LON, LAT))
    dataset.expand_dims(time=1).transpose("lon", "time", "lat").to_netcdf(tmp_path / "turned.nc")
    found = Raster.read(tmp_path / "turned.nc", "z", HERE)
    assert found.covering(HERE, "") == pytest.approx(plane(HERE.lon, HERE.lat))
    (tmp_path / "text.nc").write_text("lon,lat,z\n")
    with pytest.raises(CatmodError, match="cannot be read as NetCDF"):
        Raster.read(tmp_path / "text.nc", "z", HERE)
