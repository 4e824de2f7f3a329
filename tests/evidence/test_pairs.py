from types import SimpleNamespace

import numpy as np

import catmod
from catmod.evidence.validation.joint_checks import _Pairs


def test_a_grids_equal_distances_share_a_bin():
    lon, lat = np.tile([-8.25, -8.0, -7.75], 2), np.repeat([51.25, 51.5], 3)
    sites = catmod.Sites(name=list("abcdef"), lon=lon, lat=lat)
    network = SimpleNamespace(sites=sites, reports=np.full((1, 6), 99), present=np.ones((99, 6)))
    pairs = _Pairs(SimpleNamespace(network=network, own_rate=0.02), fewest=2)
    assert np.diff(pairs.distance_km).min() > 0.01
