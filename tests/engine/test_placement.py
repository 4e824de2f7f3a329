import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, Sites
from catmod.engine.placement import simulation_sites
from catmod.engine.windows import Windows
from tests.toolkit.rasters import write_map

GRID = {"lon": [5.5, 15.5], "lat": [47.0, 55.5], "step": 0.05}
CITIES = {
    "name": ["Munich", "Erfurt", "Kassel"],
    "lon": [11.57, 11.03, 9.45],
    "lat": [48.14, 50.98, 51.3],
}


def observed(unit=1.0):
    return Sites(**CITIES, covariates={"elevation": np.array([520, 195, 230]) * unit})


def test_a_grid_includes_both_ends_and_takes_elevations_from_the_map():
    sites = simulation_sites(Windows(grid=GRID), observed(), ["elevation"])
    assert (sites.grid.columns, sites.grid.rows) == (201, 171)
    assert (sites.lon[-1], sites.lat[-1]) == (15.5, 55.5)
    assert sites.covariates["elevation"][sites.grid.cell_at(11.57, 48.14)] == pytest.approx(
        520, abs=60
    )
    land = simulation_sites(Windows(grid={**GRID, "only": "land"}), None, [])
    assert sites.grid.cell_at(6, 55) not in land.cell and sites.grid.cell_at(10, 51) in land.cell


def test_the_map_is_not_used_for_stations_in_feet():
    with pytest.raises(CatmodError, match="needs 'elevation'"):
        simulation_sites(Windows(grid=GRID), observed(3.28), ["elevation"])


def test_covariates_come_from_a_constant_or_a_table_that_covers_the_sites(tmp_path):
    (tmp_path / "z.csv").write_text("lon,lat,z\n8,50,1\n8.5,50,2\n9,50,3\n")
    given = {"z": tmp_path / "z.csv", "elevation": 7}
    strip = {"lon": [8.1, 8.9], "lat": [50, 50], "step": 0.4}
    sites = simulation_sites(Windows(grid=strip, covariates=given), None, given)
    assert sites.covariates["z"].tolist() == [1, 2, 3]
    assert sites.covariates["elevation"].tolist() == [7, 7, 7]
    with pytest.raises(CatmodError, match="lie outside this table"):
        simulation_sites(Windows(grid=GRID, covariates=given), None, given)


def test_a_step_wider_than_the_region_is_warned_of():
    with pytest.warns(CatmodWarning, match="one cell"):
        assert len(simulation_sites(Windows(grid={**GRID, "step": 25}), None, [])) == 1


def test_a_covariate_comes_from_a_netcdf_map_and_an_optional_one_only_if_given(tmp_path):
    axes = np.arange(7.0, 11), np.arange(49.0, 52)
    given = {"elevation": write_map(tmp_path / "dem.nc", lambda lon, lat: 10 * lon, *axes)}
    strip = {"lon": [8.1, 8.9], "lat": [50, 50], "step": 0.4}
    sites = simulation_sites(Windows(grid=strip, covariates=given), None, [], ["elevation"])
    assert sites.covariates["elevation"] == pytest.approx([81, 85, 89])
    assert not simulation_sites(Windows(grid=strip), observed(), [], ["elevation"]).covariates
    with pytest.raises(CatmodError, match="does not use 'elevation'"):
        simulation_sites(Windows(grid=strip, covariates=given), None, [])


def test_a_polygon_keeps_the_cells_whose_centres_it_holds():
    grid = {"lon": [179, -179], "lat": [0, 2], "step": 1}
    triangle = [(178.5, -0.4), (-178.3, -0.4), (178.5, 2.8)]
    sites = simulation_sites(Windows(grid={**grid, "polygon": triangle}), None, [])
    assert sites.cell.tolist() == [0, 1, 2, 3, 4, 6]
    with pytest.raises(CatmodError, match="no cell lies within"):
        simulation_sites(Windows(grid={**GRID, "polygon": triangle}), None, [])
