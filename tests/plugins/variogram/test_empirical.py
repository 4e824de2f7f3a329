import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import CatmodError
from catmod.toolkit.geometry import great_circle_km
from catmod_variogram import empirical_variogram


def by_all_pairs(distance, values, edges, wanted=True):
    first, second = np.triu_indices(len(distance), 1)
    squares = (values[:, first] - values[:, second]) ** 2 / 2
    apart = np.broadcast_to(distance[first, second], squares.shape)
    usable = np.isfinite(squares) & np.broadcast_to(wanted, distance.shape)[first, second]
    pairs = np.histogram(apart[usable], edges)[0]
    with np.errstate(invalid="ignore"):
        means = [
            np.histogram(apart[usable], edges, weights=w[usable])[0] / pairs
            for w in (apart, squares)
        ]
    return pairs, *means


def assert_equal(found, expected):
    np.testing.assert_array_equal(found.pairs, expected[0])
    np.testing.assert_allclose([found.distance, found.semivariance], expected[1:], rtol=1e-7)


@given(
    st.integers(0, 1000), st.integers(1, 4), st.sampled_from([(0, 0, 5), (180, -60, 8), (0, 0, 80)])
)
def test_great_circle_bins_match_all_pairs(seed, fields, region):
    rng = np.random.default_rng(seed)
    lon, lat = (centre + rng.uniform(-region[2], region[2], 40) for centre in region[:2])
    lon = (lon + 180) % 360 - 180
    values = np.where(rng.random((fields, 40)) < 0.2, np.nan, rng.normal(size=(fields, 40)))
    edges = np.sort(rng.uniform(0, 200 * region[2], 6))
    distance = great_circle_km(lon[:, None], lat[:, None], lon, lat)
    assert_equal(
        empirical_variogram(lon, lat, values, bins=edges), by_all_pairs(distance, values, edges)
    )


@pytest.mark.parametrize("direction", [0, 45, 100, 280])
def test_directions_are_clockwise_from_north(direction):
    rng = np.random.default_rng(1)
    x, y, values = rng.random((3, 80))
    east, north = x[:, None] - x, y[:, None] - y
    off = np.abs((np.degrees(np.arctan2(east, north)) - direction + 90) % 180 - 90)
    edges = np.linspace(0, 1, 6)
    found = empirical_variogram(x, y, values, distance="planar", bins=edges, direction=direction)
    assert_equal(found, by_all_pairs(np.hypot(east, north), values[None], edges, off <= 22.5))


def test_directions_on_the_sphere_allow_for_latitude():
    # At 60° N, 0.2° east and 0.1° north is a bearing of 45°.
    def pairs(direction):
        options = {"bins": [0, 50], "direction": direction, "tolerance": 2}
        return empirical_variogram([179.9, -179.9], [60, 60.1], [0, 1], **options).pairs[0]

    assert [pairs(direction) for direction in (45, 63, 135, 225)] == [1, 0, 0, 1]


def test_a_bin_includes_its_upper_edge_and_the_first_includes_zero():
    found = empirical_variogram(
        [0, 0, 1, 3], [0] * 4, [0, 2, 0, 0], distance="planar", bins=[0, 1, 2]
    )
    assert found.pairs.tolist() == [3, 1]
    assert found.table()["semivariance"].tolist() == pytest.approx([8 / 6, 0])


def test_adding_pools_like_one_call():
    rng = np.random.default_rng(2)
    x, y, *values = rng.random((4, 30))
    one, other, both = (empirical_variogram(x, y, v, bins=40) for v in (*values, values))
    assert_equal(one + other, (both.pairs, both.distance, both.semivariance))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [1, 2]}, "shape"),
        ({"x": [0, np.nan, 2]}, "finite positions"),
        ({"y": [0, 1000, 2]}, "planar"),
        ({"bins": [0, 2, 1]}, "rising"),
        ({"bins": [0, 1], "max_distance": 3}, "not both"),
        ({"x": [1, 1, 1], "y": [1, 1, 1]}, "points that differ"),
        ({"direction": 0, "tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(CatmodError, match=message):
        empirical_variogram(**{"x": [0, 1, 2], "y": [0, 1, 2], "values": [1, 2, 3], **change})
