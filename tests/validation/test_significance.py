import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from catmod.validation.recording import Network, Rounding, resolution
from catmod.validation.significance import Scores, across_sites, p_value
from tests.validation import world


def test_p_values_hold_their_level_over_many_skewed_and_dependent_figures():
    rng, trials = np.random.default_rng(0), 300
    p = []
    for _ in range(trials):
        figures = np.exp(rng.standard_normal((100, 1)) + rng.standard_normal((100, 30)))
        scores = Scores(figures[0], None, figures[1:])
        p.append([scores.p_value(), p_value(across_sites(scores.deviations()))])
    low, high = binom.interval(0.999, trials, 0.1)
    assert all(low <= count <= high for count in (np.array(p) <= 0.1).sum(axis=0))


def test_one_odd_site_shows_through_a_storminess_that_all_share():
    rng = np.random.default_rng(1)
    figures = 5 * rng.standard_normal((200, 1)) + rng.standard_normal((200, 30))
    figures[0] = rng.standard_normal(30)
    figures[0, 3] += 7
    scores = Scores(figures[0], None, figures[1:])
    assert scores.p_value() > 0.1
    assert p_value(across_sites(scores.deviations())) == 1 / 200


def test_figures_that_never_vary_or_are_undefined_raise_no_alarm():
    simulated = np.tile([0.0, np.nan, 1.0], (99, 1))
    assert Scores(np.array([0, np.nan, np.nan]), None, simulated).p_value() == 1
    assert Scores(np.array([1, np.nan, 1]), None, simulated).p_value() == 0.01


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
