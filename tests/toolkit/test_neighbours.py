import numpy as np
import pytest

from catmod import Grid, Sites
from catmod.toolkit.neighbours import bilinear_weights


def test_a_plane_is_interpolated_exactly_and_held_level_past_the_western_centres():
    sites = Sites.on_grid(Grid(west=10, south=0, lon_step=0.7, lat_step=0.7, columns=4, rows=4))
    lon, lat = np.array([10.5, 11.9, 9.99, 9.9, 9.7]), np.full(5, 0.9)
    got = bilinear_weights(sites, lon, lat) @ (3 * sites.lon - sites.lat)
    assert got == pytest.approx(3 * np.maximum(lon, 10) - lat)
