import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, Grid, Sites
from catmod.toolkit import terrain
from catmod.toolkit.covariates import Terrain
from tests.toolkit.rasters import write_map


def at(lon, lat, elevation=None, maps=None):
    covariates = {} if elevation is None else {"elevation": np.array(elevation, float)}
    sites = Sites(name=np.arange(len(lon)), lon=lon, lat=lat, covariates=covariates)
    maps = maps or Terrain()
    return maps.described(sites, maps.names).covariates


def cell(lon, lat, step):
    grid = Grid(west=lon, south=lat, lon_step=step, lat_step=step, columns=1, rows=1)
    return Sites.on_grid(grid)


def test_summits_stand_above_their_surroundings_and_valley_towns_below():
    # Mont Blanc and Chamonix; Mount Washington and Gorham; Mount Fuji and Kofu.
    lon, lat = (
        [6.865, 6.87, -71.303, -71.17, 138.727, 138.57],
        [45.833, 45.92, 44.27, 44.39, 35.361, 35.66],
    )
    height = at(lon, lat, [4806, 1035, 1917, 243, 3776, 273])["relative_height"]
    assert (height[::2] > 2.5).all() and (height[1::2] < -1).all()
    assert (at(lon, lat)["relative_height"] < 0).all()  # without an elevation, on low ground


def test_a_blank_elevation_is_low_ground_and_a_stated_one_is_kept():
    found = at([11.1, 11.1], [47.49, 47.49], [np.nan, 1800])
    assert found["elevation"][0] < terrain.neighbourhood(terrain.elevation_m, 11.1, 47.49, 10)
    assert found["elevation"][1] == 1800


def test_the_sea_counts_less_with_every_kilometre_inland():
    # From the Bay of Biscay across the straight coast of the Landes, which is at 1.3°W.
    share = at([-3, -1.3, -1.1, -0.9, 0.5], [44.1] * 5)["sea_share"]
    assert share[[0, -1]].tolist() == [1, 0]
    assert share[1] == pytest.approx(0.5, abs=0.1) and (np.diff(share) < 0).all()


def test_a_coastal_cell_stands_on_its_land_and_an_inland_one_at_its_centre():
    def share(sites):
        return Terrain().described(sites, ["sea_share"]).covariates["sea_share"][0]

    assert share(cell(-1.4, 44.1, 0.5)) < 0.5 < at([-1.4], [44.1])["sea_share"][0]
    assert share(cell(-0.9, 44.1, 0.1)) == at([-0.9], [44.1])["sea_share"][0]


def test_finer_terrain_replaces_the_built_in_map_for_points_and_cells(tmp_path):
    def hill(lon, lat):
        """A cone 300 m high and 4 km in radius, on a plain at the built-in map's height."""
        km = 111.2 * np.hypot((lon - 11.5) * np.cos(np.radians(48.2)), lat - 48.2)
        return 500 + 300 * np.maximum(1 - km / 4, 0)

    lon, lat = np.arange(11.2, 11.8, 0.002), np.arange(48, 48.4, 0.002)
    paths = {
        "elevation": write_map(tmp_path / "dem.nc", hill, lon, lat),
        "roughness": write_map(tmp_path / "z0.nc", lambda x, y: 0.4, lon, lat),
    }
    maps = Terrain.read(paths, cell(11.5, 48.2, 0.1))
    top = at([11.5], [48.2], maps=maps)
    # The lower quartile within one pixel, of 0.222 km, lies √¾ of the way out.
    ground_m, mean_m = 300 * (1 - 0.222 * 0.75**0.5 / 4), 300 * 4**2 / 3 / 10**2
    assert top["relative_height"] == pytest.approx(np.arcsinh((ground_m - mean_m) / 100), rel=0.01)
    assert top["roughness"] == pytest.approx(np.log(0.4))
    assert maps.described(cell(11.5, 48.2, 0.1), ["elevation"]).covariates["elevation"] == 500
    with pytest.warns(CatmodWarning, match="coarser built-in map"):
        assert at([9], [50], maps=maps)["relative_height"] == at([9], [50])["relative_height"]


def test_maps_and_sites_in_the_wrong_units_are_noticed(tmp_path):
    lon, lat = np.arange(10, 13, 0.1), np.arange(47.5, 50, 0.1)
    feet = write_map(tmp_path / "ft.nc", lambda x, y: 3.28 * terrain.elevation_m(x, y), lon, lat)
    with pytest.raises(CatmodError, match=r"ft\.nc: .* Convert them to metres"):
        Terrain.read({"elevation": feet}, cell(11.5, 48.2, 0.1))
    with pytest.raises(CatmodError, match="roughness lengths in metres"):
        Terrain.read({"roughness": feet}, cell(11.5, 48.2, 0.1))
    with pytest.warns(CatmodWarning, match="not in metres"):
        at(lon[:9], lat[:9] + 1, 3.28 * terrain.elevation_m(lon[:9], lat[:9] + 1))
