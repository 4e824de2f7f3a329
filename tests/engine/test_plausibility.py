import warnings
from dataclasses import replace

import pytest
from scipy.stats import binom

import catmod
from catmod.engine.plausibility import recall_verdicts, warn_of_gross_misses
from tests.evidence import world


def said(observations, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", catmod.CatmodWarning)
        warn_of_gross_misses(world.StatedTail(**options).fit(observations), observations)
    return " ".join(str(warning.message) for warning in caught)


def test_a_right_model_is_seldom_warned_of():
    records = [world.record(world.stations(1 + 9 * (seed % 2)), seed, 20) for seed in range(30)]
    assert sum(bool(said(each)) for each in records) <= binom.ppf(0.99, 30, 0.03)


@pytest.mark.parametrize("count", [1, 20])
def test_tails_that_are_far_too_light_or_heavy_are_warned_of(count):
    observations = world.record(world.stations(count), 1)
    assert "too light" in said(observations, scale=1.2)
    assert "too heavy" in said(observations, shift=15)


def test_the_record_is_taken_before_thinning():
    observations = world.record(world.stations(2), 2)
    assert not said(observations)
    assert "too light" in said(replace(observations, peaks=observations.values[0] + 8))


def test_a_stored_failure_is_recalled():
    checks = [{"name": "annual-loss", "verdict": "fail", "doubtful": False}]
    with pytest.warns(catmod.CatmodWarning, match="failed these checks.*annual-loss"):
        recall_verdicts({"checks": checks})
