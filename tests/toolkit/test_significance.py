import numpy as np
from scipy.stats import binom

from catmod.toolkit.significance import MonteCarlo, field_statistics, max_test


def test_p_values_hold_their_level_over_many_skewed_and_dependent_figures():
    rng, trials = np.random.default_rng(0), 300
    p = []
    for _ in range(trials):
        figures = np.exp(rng.standard_normal((100, 1)) + rng.standard_normal((100, 30)))
        scores = MonteCarlo(figures[0], figures[1:])
        p.append([scores.p_value(), max_test(field_statistics(scores.deviations()))])
    low, high = binom.interval(0.999, trials, 0.1)
    assert all(low <= count <= high for count in (np.array(p) <= 0.1).sum(axis=0))


def test_one_odd_site_shows_through_a_storminess_that_all_share():
    rng = np.random.default_rng(1)
    figures = 5 * rng.standard_normal((200, 1)) + rng.standard_normal((200, 30))
    figures[0] = rng.standard_normal(30)
    figures[0, 3] += 7
    scores = MonteCarlo(figures[0], figures[1:])
    assert scores.p_value() > 0.1
    assert max_test(field_statistics(scores.deviations())) == 1 / 200


def test_figures_that_never_vary_or_are_undefined_raise_no_alarm():
    simulated = np.tile([0.0, np.nan, 1.0], (99, 1))
    assert MonteCarlo(np.array([0, np.nan, np.nan]), simulated).p_value() == 1
    assert MonteCarlo(np.array([1, np.nan, 1]), simulated).p_value() == 0.01
