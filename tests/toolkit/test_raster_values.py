"""A map's units are understood or refused, and its undeclared codes are refused."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from catmod import CatmodError, Sites
from catmod.toolkit.covariates import Terrain
from catmod.toolkit.raster import Raster
from tests.mangling import mangled

SITES = Sites(name=["A"], lon=np.array([8.0]), lat=np.array([50.0]))
AXES = {"lat": np.linspace(49, 51, 40), "lon": np.linspace(7, 9, 40)}
PROPERTY = settings(
    derandomize=True, max_examples=15, deadline=None, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def write(tmp_path):
    def write(values, **attributes):
        field = xr.DataArray(values + np.zeros((40, 40)), AXES, name="z", attrs=attributes)
        field.to_netcdf(tmp_path / "map.nc")
        return tmp_path / "map.nc"

    return write


@pytest.mark.parametrize(("value", "units"), [(0.05, "m"), (5, "cm"), (50, "millimetres")])
def test_a_roughness_is_brought_to_metres(write, value, units):
    terrain = Terrain.read({"roughness": write(value, units=units)}, SITES)
    assert terrain.described(SITES, ["roughness"]).covariates["roughness"] == pytest.approx(
        np.log(0.05)
    )


@pytest.mark.parametrize(("units", "metres"), [("ft", 30.48), ("m a.s.l.", 100), ("gpm", 100)])
def test_an_elevation_is_brought_to_metres(write, units, metres):
    assert Raster.read(write(100, units=units), "elevation", SITES).values == pytest.approx(metres)


def test_a_user_overrules_a_maps_units(write):
    terrain = Terrain.read({"roughness": write(5, units="m")}, SITES, {"roughness": "cm"})
    assert terrain.rasters["roughness"].values == pytest.approx(0.05)


@PROPERTY
@given(units=mangled("centimetres"))
def test_a_mangled_unit_changes_nothing_or_is_refused(write, units):
    try:
        assert Raster.read(write(5, units=units), "roughness", SITES).values == pytest.approx(0.05)
    except CatmodError as error:
        assert units.strip() in str(error)


@PROPERTY
@given(
    code=st.sampled_from([-9999, -999, -999.9, -32768, 9999, 1e20, -3.4e38]),
    count=st.integers(1, 1600),
)
def test_an_undeclared_code_is_refused_and_a_declared_one_is_a_blank(write, code, count):
    values = np.random.default_rng(count).uniform(0, 2000, (40, 40))
    values.flat[:count] = code
    with pytest.raises(CatmodError, match=r"lon 7, lat 49.*does not declare"):
        Raster.read(write(values), "z", SITES)
    assert np.isnan(Raster.read(write(values, _FillValue=code), "z", SITES).values).sum() == count


def test_true_heights_and_depths_that_equal_a_code_are_kept(write):
    values = np.arange(-1600, 1600, 2).reshape(40, 40) + 1.0
    np.testing.assert_array_equal(Raster.read(write(values), "z", SITES).values, values)
