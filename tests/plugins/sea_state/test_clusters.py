"""Counts of storms: in a Gaussian process, and in the models that are held to a record's."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr

from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.clusters import storms_per_step
from catmod_sea_state.spde.dependence import Spde
from tests.plugins.sea_state import seas
from tests.plugins.sea_state.scoring import simulate, spells
from tests.plugins.sea_state.test_time import BUOY, record, years


def test_storms_of_independent_steps_have_their_closed_form():
    chance = ndtr(-np.array([1.0, 2.0, 5.0]))
    found = storms_per_step(np.zeros_like, 6, chance)
    # 17 steps lie within two days. Four standard errors of 8,192 paths are under 3%.
    np.testing.assert_allclose(found, (1 - (1 - chance) ** 17) / 17, rtol=0.03)


@pytest.mark.slow
def test_a_record_of_brief_and_lasting_storms_keeps_their_number():
    """Each month is one of quick or of slow weather, and the margins stay normal."""
    rng, count = np.random.default_rng(1), 100 * 2922
    quick, slow = (
        lfilter([np.sqrt((1 - a**2) ** 3 / (1 + a**2))], [1, -2 * a, a**2], rng.normal(size=count))
        for a in (0.55, 0.9)
    )
    series = np.where(np.arange(count) // 240 % 2, quick, slow)
    simulated = years(Spde().fit(record(series[None, :, None], 3)), BUOY, 3, 400)[0, :, 0]
    observed, found = (spells(x, 2.054, 16)[0].size / x.size for x in (series, simulated))
    # The record's 1,700 storms and the simulation's 7,000 give a standard error of 2.7%.
    assert found == pytest.approx(observed, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("hours", [10, 150])
def test_yearly_maxima_follow_the_storm_peaks_however_long_storms_last(hours):
    buoy = seas.buoy(seas.storm_record(20))
    marginal = LogNormal().fit(buoy)
    dependence = Spde(persistence_hours=hours).fit(marginal.probabilities(buoy))
    marginal = marginal.calibrated(dependence)
    simulated = simulate(marginal, dependence, buoy.sites, buoy.hazard.season, 3000)
    maxima = np.array([values[0].max() for values in simulated])
    # A hundredth of 3,000 years is 30, give or take 5.5.
    assert (maxima > marginal.tail.return_levels(100)).sum() == pytest.approx(30, abs=17)
