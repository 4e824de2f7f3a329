import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import Grid, Sites


def test_cell_areas_add_up_to_the_earth():
    globe = Grid(west=-179.5, south=-89.5, lon_step=1, lat_step=1, columns=360, rows=180)
    assert Sites.on_grid(globe).area_km2.sum() == pytest.approx(510_065_880, rel=1e-6)


@given(st.floats(-180, 359), st.sampled_from([0.05, 0.25, 1.5]), st.floats(-0.49, 0.49))
def test_points_find_their_cells_across_either_meridian(west, step, nudge):
    grid = Grid(west=west, south=-3, lon_step=step, lat_step=step, columns=40, rows=3)
    sites = Sites.on_grid(grid)
    assert (np.abs(sites.lon) <= 180).all()
    assert (grid.cell_at(sites.lon + nudge * step, sites.lat - nudge * step) == sites.cell).all()
    assert grid.cell_at([west - step, west], [-3, -3 - step]).tolist() == [-1, -1]


def test_a_site_is_known_by_name_and_position_both():
    observed = Sites(name=["007", "b"], lon=[350, 9], lat=[50, 51])
    asked = Sites(name=["b", "007", "7", "b"], lon=[9, -10, -10, 12], lat=[51, 50, 50, 51])
    assert asked.index_in(observed).tolist() == [1, 0, -1, -1]
