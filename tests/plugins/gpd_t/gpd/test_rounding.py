import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod.toolkit.rounding import find_steps
from catmod_gpd_t.gpd.rounding import Unrounded
from tests.plugins.gpd_t.gpd.synthetic import observed, stations

KNOT = 0.514444


def test_steps_are_found_for_each_site_and_season():
    observations = observed(stations(4), years=6)
    values, year = observations.values[0].copy(), observations.year
    values[:, 0] = values[:, 0].round(1)
    values[:, 1] = (np.round(values[:, 1] / KNOT) * KNOT).round(1)
    values[:, 2] = np.where(year < 3, values[:, 2].round(), values[:, 2].round(1))
    values[np.flatnonzero(year == 1)[5:], 1] = np.nan
    steps = find_steps(values, year)
    assert steps[:, 0] == pytest.approx(0.1)
    assert steps[:, 1] == pytest.approx(KNOT, abs=0.015)
    assert steps[:, 2] == pytest.approx([1, 1, 1, 0.1, 0.1, 0.1])
    assert not steps[:, 3].any()


def test_zeros_alone_are_not_rounding():
    observations = observed(stations(2), years=3)
    assert not find_steps(np.maximum(observations.values[0] - 10, 0), observations.year).any()


@given(step=st.sampled_from([0.5, 1.0, 2.54]), seed=st.integers(0, 1000), shift=st.floats(0, 12))
def test_spread_values_round_back_to_the_records(step, seed, shift):
    rng = np.random.default_rng(seed)
    recorded = np.round(np.maximum(12 * rng.weibull(2, (300, 2)) - shift, 0) / step) * step
    recorded[rng.random(recorded.shape) < 0.1] = np.nan
    spread = Unrounded.of(recorded, np.arange(300) // 100, step).spread
    assert np.array_equal(np.round(spread / step) * step, recorded, equal_nan=True)
    assert np.array_equal(spread == 0, recorded == 0)
    assert np.unique(spread[recorded[:, 0] > 0, 0]).size == np.sum(recorded[:, 0] > 0)
