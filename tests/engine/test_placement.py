import numpy as np
import pytest

import catmod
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


def test_countries_keep_their_own_cells_and_name_them():
    grid = {"countries": ["lu", "BEL", "France", "UK"], "step": 0.1}
    sites = simulation_sites(Windows(grid=grid), None, [])
    country = dict(zip(sites.cell, sites.labels["country"], strict=True))
    towns = {"FR": (2.35, 48.86), "BE": (4.35, 50.85), "LU": (6.13, 49.61), "GB": (-5.93, 54.6)}
    assert [country[int(sites.grid.cell_at(*place))] for place in towns.values()] == list(towns)
    assert country[int(sites.grid.cell_at(9.15, 42.3))] == "FR" and sites.lat.min() > 41  # Corsica
    assert not {int(sites.grid.cell_at(*x)) for x in [(-6.26, 53.35), (6.96, 50.94)]} & set(country)
    # The published areas in km². Cells that hold some coast add a few per cent.
    for code, area in {"FR": 551_700, "BE": 30_690}.items():
        found = sites.area_km2[sites.labels["country"] == code].sum()
        assert found == pytest.approx(area, rel=0.06)


def test_countries_may_enclose_another_or_cross_the_date_line():
    south_africa = simulation_sites(Windows(grid={"countries": ["ZA"], "step": 0.5}), None, [])
    assert south_africa.grid.cell_at(28.5, -29.5) not in south_africa.cell  # Lesotho
    fiji = simulation_sites(Windows(grid={"countries": ["FJ"], "step": 0.1}), None, [])
    assert fiji.lon.min() < -179 and fiji.lon.max() > 179 and fiji.grid.columns < 100


@pytest.mark.parametrize(
    "country, said", [("Germani", "Did you mean 'DE'"), ("ES", "no cell has its centre in ES")]
)
def test_a_country_that_is_unknown_or_off_the_grid_is_refused(country, said):
    with pytest.raises(CatmodError, match=said):
        simulation_sites(
            Windows(grid={**GRID, "step": 0.5, "countries": ["DE", country]}), None, []
        )


def test_a_stored_set_s_sites_carry_their_country(tmp_path):
    recipe = {
        "hazard": {"variables": ["gust"], "units": "m/s", "months": [1]},
        "marginal": {"use": "gpd", "threshold": 20, "rate": 0.02, "scale": 3, "shape": 0},
        "dependence": {"use": "gaussian", "range_km": 300, "smoothness": 1, "nugget": 0.1},
        "simulator": {"use": "windows", "grid": {"countries": ["NL", "BE"], "step": 0.5}},
    }
    events = catmod.run(recipe, tmp_path / "set", years=1, workers=1)
    country = events.site_table().set_index(["lon", "lat"]).country
    assert (country[5.5, 52.0], country[4.5, 50.5]) == ("NL", "BE")
    assert events.sites.labels["country"].tolist() == country.tolist()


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
