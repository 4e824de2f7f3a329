"""The hybrid distribution at one point, against published values and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from catmod import CatmodError
from catmod_hybrid_wind import Anomalies
from catmod_hybrid_wind.anomalies import REGION_VOLUME, log_survival
from catmod_hybrid_wind.crossings import (
    count_upcrossings,
    gaussian_upcrossing_chance,
    upcrossing_chance,
)
from catmod_hybrid_wind.distribution import HybridDistribution

PAPER_VOLUME = 3.5**3 * np.sqrt(1 - 0.3**2 - 0.5**2)


def law_of(anomalies):
    count, theta = (np.full((12, 1), value) for value in (anomalies.count, anomalies.theta))
    return HybridDistribution(count, theta, np.zeros(1, int))


def test_one_anomaly_with_kurtosis_12_is_the_papers_example():
    anomalies = Anomalies.from_kurtosis(1, 12, PAPER_VOLUME)
    assert (round(anomalies.theta, 4), round(anomalies.p, 3)) == (0.0961, 0.955)


def test_six_anomalies_have_the_check_values():
    anomalies = Anomalies(6, 0.03, PAPER_VOLUME)
    assert (round(anomalies.p, 3), round(anomalies.kurtosis, 2)) == (0.915, 8.14)


@given(st.integers(1, 40), st.floats(1e-3, 0.3))
def test_kurtosis_equals_its_sums_written_out(count, theta):
    i = np.arange(1.0, count + 1)
    alone = 2 * REGION_VOLUME * np.pi**1.5 * theta**2 * ((1 + 2 * theta) ** -i).sum()
    pairs = np.triu((1 + 2 * theta) ** -i[:, None] * (1 + theta) ** (i[:, None] - i), 1).sum()
    variance = (theta * (1 + theta) ** -i).sum()
    expected = 3 + 3 * (alone + 2 * theta**2 * pairs - variance**2)
    assert Anomalies(count, theta).kurtosis == pytest.approx(expected)


def test_an_impossible_kurtosis_is_refused():
    with pytest.raises(CatmodError, match="cannot give a kurtosis"):
        Anomalies.from_kurtosis(0.001, 300)


@pytest.mark.parametrize(("count", "kurtosis"), [(0.5, 40), (6, 9), (128, 3.1), (np.inf, 6)])
def test_the_distribution_has_variance_one_and_the_kurtosis_asked_for(count, kurtosis):
    x = np.arange(0.001, 400, 0.002)
    survival = np.exp(log_survival(Anomalies.from_kurtosis(count, kurtosis), x)) * 0.002
    assert 4 * x @ survival == pytest.approx(1, abs=2e-4)
    # A Poisson count of anomalies adds up to 0.3% to the kurtosis of a fixed count.
    assert 8 * x**3 @ survival == pytest.approx(kurtosis, rel=3e-3)


def test_the_tail_matches_the_papers_own_construction():
    """Appendix A.6 literally: N anomalies in a box, and the Gaussian tail given their sizes."""
    rng, count, theta, size = np.random.default_rng(1), 6, 0.03, 300_000
    gamma = rng.exponential(size=(size, count)).cumsum(axis=1)
    r = theta * REGION_VOLUME * rng.exponential(size=gamma.shape) * np.exp(-theta * gamma)
    distance = (rng.uniform(-1.75, 1.75, (size, count, 3)) ** 2).sum(axis=-1)
    added = r * (2 * np.pi) ** 1.5 * np.exp(-2 * np.pi**2 * distance)
    levels = np.array([1.0, 3.0, 6.0, 12.0])
    chances = special.ndtr(-levels / np.sqrt((1 + theta) ** -count + added.sum(axis=1))[:, None])
    ours = np.exp(log_survival(Anomalies(count, theta), levels))
    assert (np.abs(chances.mean(axis=0) - ours) < 4 * chances.std(axis=0) / np.sqrt(size)).all()


def test_the_laplace_limit_has_its_closed_form():
    """With N infinite, ln φ(t) = -∫ ln(1 + ϑ|S| f² t² / 2) / (ϑ|S|)."""
    anomalies = Anomalies.from_kurtosis(np.inf, 6.0)
    size, r = anomalies.theta * REGION_VOLUME, np.linspace(0, 1.5, 151)
    square = size * (2 * np.pi) ** 1.5 * np.exp(-2 * np.pi**2 * r**2) / 2

    def integrand(t, x):
        log = np.trapezoid(4 * np.pi * r**2 * np.log1p(square * t**2), r) / size
        return np.exp(-log) * np.sin(t * x) / (np.pi * t)

    for x in (1.0, 3.0, 6.0):
        exact = 0.5 - integrate.quad(integrand, 0, 40, args=(x,), limit=400)[0]
        # The last 1% of the variance is Gaussian.
        assert np.exp(log_survival(anomalies, np.array(x))) == pytest.approx(exact, rel=0.01)


@given(st.floats(-14, -0.01), st.sampled_from([0, 0.5, 6, 128]), st.booleans())
def test_level_and_exceedance_are_inverses(log_chance, count, lower):
    distribution, chance = law_of(Anomalies.from_kurtosis(count, 7.0)), np.array(10.0**log_chance)
    level = distribution.level(chance, 0, np.array(0.0))
    back = distribution.exceedance(-level if lower else level, 0, np.array(0.0))
    assert back == pytest.approx(1 - chance if lower else chance, rel=2e-3)


def test_table_2_of_the_2015_paper():
    tau = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 5, 10, 20])
    chance = gaussian_upcrossing_chance(0.0, np.exp(-((np.pi * 0.25 / tau) ** 2) / 2))
    published = [0.50, 0.62, 0.82, 1.05, 1.54, 2.03, 5.01, 10.01, 20.00]
    assert 0.25 / (2 * chance) == pytest.approx(published, abs=0.006)


def test_a_short_step_gives_rices_formula():
    level, step = np.array([0.0, 2.0, 5.0]), 1e-3
    chance = upcrossing_chance(Anomalies(), level, np.exp(-((np.pi * step) ** 2) / 2), step)
    assert 2 * chance / step == pytest.approx(np.exp(-(level**2) / 2), rel=1e-4)


def test_a_long_step_gives_independent_values():
    anomalies, level = Anomalies(6, 0.03), np.array([0.0, 2.0, 5.0, 10.0, 20.0])
    above = np.exp(log_survival(anomalies, level))
    chance = upcrossing_chance(anomalies, level, 0.0, 3.0)
    assert chance == pytest.approx(above * (1 - above), rel=0.05)  # the documented accuracy


@given(st.lists(st.sampled_from([0.0, 1.0, 1.5, 2.0, 3.0, np.nan]), min_size=2, max_size=30))
def test_upcrossings_are_counted_with_ties_and_gaps(values):
    series, levels = np.array(values)[:, None], np.array([0.0, 1.0, 2.5])
    expected = ((series[:-1] <= levels) & (series[1:] > levels)).sum(axis=0)
    assert count_upcrossings(series[:-1], series[1:], levels)[0].tolist() == expected.tolist()
