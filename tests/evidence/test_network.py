import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod.evidence.validation.network import Network, Rounding, resolution
from tests.evidence import world


@given(st.sampled_from([0.25, 0.5144, 1.0, 2.0]), st.floats(0, 1), st.integers(0, 99))
def test_the_resolution_is_found(step, offset, seed):
    values = np.random.default_rng(seed).gamma(8, 1.5, (90, 1))
    assert resolution(values) == 0
    assert resolution(np.round(values / step) * step + offset) == pytest.approx(step)


@given(st.floats(18, 24))
def test_records_are_compared_from_a_rounding_boundary(threshold):
    network = Network(world.record(world.stations(2), 0, seasons=2, gaps=False))
    rounding = Rounding(network, np.full(2, threshold))
    assert (rounding.cut % 1 == 0.5).all()
    assert ((rounding.cut > threshold - 1e-3) & (rounding.cut < threshold + 1)).all()
    assert rounding(np.array([25.4, 25.6]), 0, np.arange(2)).tolist() == [25, 26]


def test_a_leap_day_is_kept_but_matches_no_simulated_step():
    network = Network(world.record(world.stations(2), 0, seasons=4, gaps=False))
    unmatched = np.setdiff1d(np.arange(len(network.present)), network.row_at)
    assert network.observations.times[unmatched].astype(str).tolist() == ["1984-02-29T00:00:00"]
