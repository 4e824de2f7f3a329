"""A pool's made-up portfolios lie where people live, and differ as insurers do."""

import numpy as np
import pytest

import catmod
from catmod.engine.pooling import trial_portfolios
from catmod.engine.pooling.likely_value import likely_value
from catmod.toolkit.neighbours import nearest


def square(west, south, side=40):
    lon, lat = np.meshgrid(west + 0.1 * np.arange(side), south + 0.1 * np.arange(side))
    return catmod.Sites(name=np.arange(side**2).astype(str), lon=lon.ravel(), lat=lat.ravel())


def test_value_lies_in_towns_and_most_in_dense_ones():
    sites = square(-77, 40)
    value = likely_value(sites)
    manhattan, suburb, forest = value[nearest(sites, [-74, -73.3, -74.5], [40.8, 40.8, 43.6])[0]]
    assert manhattan > 2 * suburb > 40 * forest > 0


@pytest.mark.parametrize("west", [-140, 178], ids=["open sea", "across 180°"])
def test_value_at_sea_is_even(west):
    np.testing.assert_allclose(likely_value(square(west, -45)), 1)


def test_cells_are_compact_and_smaller_where_there_is_more_value(monkeypatch):
    monkeypatch.setattr(trial_portfolios, "_MOST_CELLS", 100)
    sites = square(-97, 29.5)
    rich = sites.lon < -95.05
    cell, shown = trial_portfolios.compact_cells(sites, np.where(rich, 9.0, 1.0))
    assert (cell[shown] == np.arange(100)).all()
    assert rich[shown].sum() == pytest.approx(75, abs=2)  # a third of the size
    apart = np.hypot(sites.lon - sites.lon[shown][cell], sites.lat - sites.lat[shown][cell])
    assert np.median(apart) < 0.4  # the side of a square of 16 sites


def test_few_sites_are_each_a_cell():
    cell, shown = trial_portfolios.compact_cells(square(0, 50, 10), np.arange(1.0, 101) ** 4)
    assert (shown[cell] == np.arange(100)).all()


def test_most_insurers_are_everywhere_and_some_keep_to_a_territory():
    shares = np.hstack(trial_portfolios.market_shares(square(0, 50), 1500))
    local = (shares < 1e-5).any(axis=0)
    assert shares.shape == (1600, 399) and 0.05 < local.mean() < 0.15
    assert (shares.max(axis=0) > 0.1).all()
    alike = np.corrcoef(np.log(shares[:, ~local].T))[np.triu_indices((~local).sum(), 1)]
    assert np.abs(alike).max() < 6 / np.sqrt(1600)


def test_curves_follow_the_local_threshold_or_the_value_itself():
    site, excess = np.array([0, 2, 1]), np.array([10.0, 15.0, 0.0])
    local = trial_portfolios.DamageCurves(np.array([20.0, 25.0, 30.0]))
    relative, *absolute = local(site, np.array([20.0, 30.0, 25.0]) + excess)
    np.testing.assert_allclose(relative, [1 / 65, 1 / 65, 0])  # a quarter of the way to half damage
    assert all(0 == curve[2] < curve[0] < curve[1] for curve in absolute)
    even = trial_portfolios.DamageCurves(np.full(3, 10.0))(site, np.array([30.0, 40.0, 50.0]))
    np.testing.assert_allclose(even.diagonal(), 0.5)
