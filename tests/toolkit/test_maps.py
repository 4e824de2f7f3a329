import numpy as np
import pytest
from matplotlib.figure import Figure

import catmod
from catmod.toolkit.maps import Map, draw_map


def coast(axes):
    return np.vstack([p.vertices for c in axes.collections if c.zorder == 2 for p in c.get_paths()])


def test_the_coast_passes_a_known_cape():
    axes = Figure().add_subplot()
    Map(axes, [-8, 0], [49, 53])
    lands_end = (-5.72, 50.07)
    assert np.hypot(*(coast(axes) - lands_end).T).min() < 1 / 6


def test_a_grid_across_the_date_line_is_one_piece():
    grid = catmod.Grid(west=170, south=-45, lon_step=1, lat_step=1, columns=20, rows=5)
    sites, axes = catmod.Sites.on_grid(grid), Figure().add_subplot()
    chart = draw_map(axes, sites, sites.lon % 360)
    assert axes.get_xlim() == pytest.approx((170, 189), abs=1)
    assert chart.x([-175, 175]).tolist() == [185, 175]
    (mesh,) = (c for c in axes.collections if c.zorder == 1)
    assert mesh.get_array()[0].tolist() == list(range(170, 190))
    chatham_islands = (183.5, -43.9)
    assert np.hypot(*(coast(axes) - chatham_islands).T).min() < 0.5
    assert axes.xaxis.get_major_formatter()(185, 0) == "175°W"


@pytest.mark.parametrize(("lon", "lat"), [(-140, 0), (20, 20), (0, 90)])
def test_one_site_far_from_any_coast_is_mapped(lon, lat):
    axes = Figure().add_subplot()
    draw_map(axes, catmod.Sites(name=["a"], lon=[lon], lat=[lat]), [1.0])
    assert axes.collections[-1].get_offsets().tolist() == [[lon, lat]]
    assert axes.get_ylim()[1] <= 90


def test_borders_meet_at_a_known_tripoint_and_follow_no_coast():
    axes = Figure().add_subplot()
    Map(axes, [-8, 10], [47, 53])
    (lines,) = (c for c in axes.collections if c.zorder == 2.1)
    points = np.vstack(lines.get_segments())
    vaalserberg, lands_end = (6.021, 50.754), (-5.72, 50.07)
    assert np.hypot(*(points - vaalserberg).T).min() < 0.05
    assert np.hypot(*(points - lands_end).T).min() > 3
