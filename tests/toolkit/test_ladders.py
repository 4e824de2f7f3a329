"""The loops that read a preview's ladders agree with NumPy, also beyond a ladder's ends."""

import numpy as np

from catmod.toolkit._ladders import first_and_totals, interpolated


def test_interpolation_is_numpys():
    rng = np.random.default_rng(1)
    ladders, group = rng.random((3, 5, 8), np.float32), rng.integers(3, size=40)
    place = rng.uniform(-2, 10, (40, 5)).astype(np.float32)
    expected = [
        np.interp(at, range(8), ladders[group[event], site])
        for (event, site), at in np.ndenumerate(place)
    ]
    # The top of a ladder is read a thousandth of a rung below it.
    np.testing.assert_allclose(interpolated(ladders, group, place).ravel(), expected, atol=1.1e-3)


def test_figures_are_read_from_the_rung_below():
    rng = np.random.default_rng(2)
    ladders, place = rng.random((5, 8, 3), np.float32), rng.uniform(-2, 10, (40, 5)).astype("f4")
    expected = ladders[range(5), place.clip(0, 7).astype(int)]
    first, totals = first_and_totals(ladders, place)
    np.testing.assert_array_equal(first, expected[..., 0])
    np.testing.assert_allclose(totals, expected[..., 1:].sum(axis=1), rtol=1e-6)
