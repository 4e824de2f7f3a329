"""A right model passes and wrong ones fail, on records from a known synthetic climate."""

import numpy as np
import pytest
from scipy.stats import binom

import catmod
from catmod.evidence.validation.cross_validation import left_out_stations
from catmod.evidence.validation.joint_checks import (
    annual_totals,
    joint_exceedance,
    lagged_exceedance,
)
from catmod.evidence.validation.marginal_checks import (
    exceedance_rates,
    kolmogorov_smirnov,
    return_levels,
)
from catmod.evidence.validation.severity_checks import event_ssi, exceedance_area
from tests.evidence import world

SLOW = pytest.mark.slow


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    """The bands of the observed record hardly bear on a verdict, and the stored years will do."""
    monkeypatch.setattr("catmod.evidence.validation.parametric_bootstrap._RESAMPLES", 100)
    monkeypatch.setattr("catmod.evidence.validation.catalogue._EFFORT", 0)


def test_the_right_model_passes_every_check(right):
    table = catmod.validate(right)
    assert set(table.verdict) == {"pass"}, table.to_string()
    assert len(table) == 22
    assert not table.doubtful.any()
    sized = table.dropna(subset="lower")
    assert len(sized) == 18
    assert (sized.ratio.between(sized.lower, sized.upper)).all()
    assert "300 stored years" in table.attrs["basis"]


def wrong(name, marginal, dependence, fails, passes=annual_totals, marks=(), doubt_will_do=False):
    return pytest.param(marginal, dependence, fails, passes, doubt_will_do, id=name, marks=marks)


@pytest.mark.parametrize(
    ("marginal", "dependence", "fails", "passes", "doubt_will_do"),
    [
        wrong("no clustering", {}, {"season_share": 0}, annual_totals, left_out_stations),
        wrong("half the range", {}, {"range_km": 200}, joint_exceedance, left_out_stations),
        wrong("light tail", {"shape": -0.3}, {}, return_levels),
        wrong("small scale", {"scale": 2.2}, {}, kolmogorov_smirnov),
        wrong("double rate", {"rate": 0.04}, {}, exceedance_rates),
        wrong(
            "heavy tail", {"shape": 0.15}, {}, kolmogorov_smirnov, marks=SLOW, doubt_will_do=True
        ),
        wrong("brief storms", {}, {"persistence": 0.1}, lagged_exceedance, marks=SLOW),
        wrong("half the scale", {"scale": 1.5}, {}, event_ssi, marks=SLOW),
        wrong("low rate", {"rate": 0.006}, {}, exceedance_area, marks=SLOW, doubt_will_do=True),
        wrong("shifted", {"shift": 4}, {}, left_out_stations, marks=SLOW),
    ],
)
def test_a_wrong_model_fails_where_it_is_wrong(
    observed, tmp_path, marginal, dependence, fails, passes, doubt_will_do
):
    observations, table = observed
    event_set = world.run(table, tmp_path / "set", marginal, dependence, {"years": 200})
    evidence = catmod.Evidence(event_set, observations)
    check = fails(evidence, "")
    assert check.verdict == "fail" or (doubt_will_do and check.doubtful), check.detail
    assert passes(evidence, "").verdict == "pass"


def test_rounding_is_mimicked(right):
    """The same weather, recorded exactly and to 2 m/s, is as near to the model either way."""
    ratios = []
    for resolution in (0, 2):
        observations = world.record(world.stations(), 5, resolution=resolution)
        table = exceedance_rates(catmod.Evidence(right, observations), "").table
        ratios.append(table.observed.sum() / table.simulated.sum())
    # Rounding drops about a quarter of 900 exceedances: a binomial error of 2%, and 3 of those.
    assert ratios[1] == pytest.approx(ratios[0], rel=0.06)
    assert kolmogorov_smirnov(catmod.Evidence(right, observations), "").verdict == "pass"


def test_gaps_are_mimicked(right):
    """With half the stations gone, simulated storms are counted at the other half alone."""
    whole = world.record(world.stations(), 5, resolution=0, gaps=False)
    holed = world.record(world.stations(), 5, resolution=0, gaps=False)
    holed.values[0, 1:, ::2] = np.nan
    areas = [exceedance_area(catmod.Evidence(right, o), "").table for o in (whole, holed)]
    assert 0.45 < areas[1].simulated.iloc[-1] / areas[0].simulated.iloc[-1] < 0.65


def test_pairs_that_straddle_events_are_shown_and_not_judged(right, observed):
    check = lagged_exceedance(catmod.Evidence(right, observed[0]), "")
    within, every = (
        check.table.groupby("pairs").first().simulated[k] for k in ("within an event", "all")
    )
    # Two of three pairs lie within an event, and the third has the season's share alone.
    assert 2 / 3 < every / within < 0.85
    assert check.verdict == "pass"
    assert "not judged" in check.detail


@pytest.mark.slow
def test_false_alarms_are_rare(tmp_path, monkeypatch):
    monkeypatch.undo()  # the rate is that of `validate` as users run it, without the short cuts
    records = 30
    outcomes = world.false_alarms(tmp_path, records)
    assert sum(bool(failed) for failed, _ in outcomes) <= binom.ppf(0.99, records, 0.05)
    assert sum(bool(failed or doubted) for failed, doubted in outcomes) <= binom.ppf(
        0.99, records, 0.2
    )
