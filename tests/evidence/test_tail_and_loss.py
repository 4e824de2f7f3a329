"""Models whose tails are wrong on purpose, each in a way that shares of values do not show."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import catmod
from catmod.evidence.validation.calm_gaps import calm_gaps
from catmod.evidence.validation.evidence import gather
from catmod.evidence.validation.influence import worst_storm
from catmod.evidence.validation.loss_checks import annual_loss, loss_curves
from catmod.evidence.validation.marginal_checks import exceedance_rates
from catmod.evidence.validation.tail_checks import tail_exceedances, yearly_counts
from catmod.evidence.validation.validating import evidence_for
from tests.evidence import world

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr("catmod.evidence.validation.parametric_bootstrap._RESAMPLES", 20)
    monkeypatch.setattr("catmod.evidence.validation.catalogue._EFFORT", 0)


def model_for(observations, folder, marginal=(), dependence=(), years=200):
    table = world.write(observations, folder)
    return world.run(table, folder / "set", marginal, dependence, {"years": years})


def level(sites, period):
    """The world's level for a return period, from the closed form of its tail."""
    growth = (period * 90 * world.RATE) ** world.SHAPE - 1
    return world.threshold_at(sites.lon) + world.SCALE * growth / world.SHAPE


def flagged(check):
    return check.verdict == "fail" or check.doubtful


def test_a_200_year_level_passed_twice_in_twelve_years_is_flagged(tmp_path):
    observations = world.record(world.stations(1), 4, seasons=12, gaps=False)
    event_set = model_for(observations, tmp_path)
    assert not flagged(tail_exceedances(catmod.Evidence(event_set, observations), ""))
    observations.values[0, [100, 700], 0] = level(observations.sites, 200) + 1
    check = tail_exceedances(catmod.Evidence(event_set, observations), "")
    assert flagged(check), check.detail
    row = check.table.iloc[-1]
    assert (row.return_period, row.observed) == (200, 2)
    assert row.expected == pytest.approx(12 / 200)
    assert check.ratio < 0.1
    assert row.mean_level == pytest.approx(level(observations.sites, 200)[0], abs=1)


def test_the_chance_of_a_count_at_one_site_is_binomial(tmp_path):
    observations = world.record(world.stations(1), 4, seasons=40, resolution=0, gaps=False)
    event_set = model_for(observations, tmp_path, years=400)
    table = tail_exceedances(catmod.Evidence(event_set, observations), "").table
    check = tail_exceedances(catmod.Evidence(event_set, observations), "")
    ends = np.array([check.lower, check.upper]) * table.observed[0]
    assert ends == pytest.approx(binom.interval(0.95, 40, 0.1), abs=1)


def test_peaks_that_thinning_passed_over_count(right, observed):
    thinned = observed[0]
    published = replace(thinned, peaks=thinned.values[0] + 4)
    assert not flagged(exceedance_rates(catmod.Evidence(right, published), ""))
    check = tail_exceedances(catmod.Evidence(right, published), "")
    assert check.verdict == "fail"
    assert check.ratio < check.upper < 1


def test_gusts_reported_on_gusty_days_only_are_counted_by_the_year(tmp_path):
    whole = world.record(world.stations(4), 6, resolution=0, gaps=False)
    gusty = whole.values > np.quantile(whole.values, 0.8, axis=1)
    reported = replace(whole, values=np.where(gusty, whole.values, np.nan))
    evidence = catmod.Evidence(model_for(whole, tmp_path, {"rate": 5 * world.RATE}), reported)
    check = yearly_counts(evidence, "")
    assert check.verdict == "fail"
    strong = evidence.event_set.setting.threshold < whole.values[0]
    assert check.table.observed[0] == pytest.approx(strong.sum() / whole.years, rel=0.01)
    assert check.lower > 2
    assert "calm" in check.detail


@pytest.mark.parametrize("count", [1, 6])
def test_gaps_are_calm_only_if_they_go_with_the_weather(count):
    whole = world.record(world.stations(count), 7, resolution=0, gaps=False)
    by_chance = np.random.default_rng(0).random(whole.values.shape) < 0.6
    by_weather = whole.values < np.quantile(whole.values, 0.6, axis=1)
    outage = (whole.year == 3)[None, :, None]
    for gaps, calm in ((by_chance, False), (by_weather, True)):
        found = calm_gaps(replace(whole, values=np.where(gaps | outage, np.nan, whole.values)))
        assert found.sum() == pytest.approx(calm * (gaps & ~outage).sum(), rel=0.05)


def test_a_tail_too_heavy_for_its_own_record_is_flagged_by_its_loss(tmp_path):
    observations = world.record(world.stations(8), 3)
    event_set = model_for(observations, tmp_path, {"shape": 0.25}, {"season_share": 0})
    check = annual_loss(gather(event_set), "")
    assert flagged(check), check.detail
    assert check.table.ratio[0] > 2


def test_a_wrong_region_shows_in_the_loss(right):
    observations = world.record(world.stations(), 8)
    east = observations.sites.lon > np.median(observations.sites.lon)
    observations.values[0][:, east] += 3
    check = annual_loss(catmod.Evidence(right, observations), "")
    assert flagged(check), check.detail
    worst = check.table.region[check.table.ratio.idxmin()]
    assert float(worst.split()[-1].removesuffix("°E")) > np.median(observations.sites.lon)


@pytest.mark.usefixtures("quick")
def test_a_portfolios_observed_loss_agrees_with_pandas(tmp_path):
    observations = world.record(world.stations(4), 9, seasons=3, resolution=0, gaps=False)
    sites, event_set = observations.sites, model_for(observations, tmp_path, years=20)
    values = np.array([1e6, 0, 2e6, 5e5])
    exposure = pd.DataFrame({"lon": sites.lon + 0.01, "lat": sites.lat, "value": values})
    exposure.to_csv(tmp_path / "exposure.csv", index=False)
    onset = np.ceil(event_set.setting.threshold.max())
    (tmp_path / "curve.csv").write_text(f"intensity,damage_ratio\n{onset},0\n{onset + 100},1\n")
    evidence = evidence_for(event_set, None, tmp_path / "exposure.csv", tmp_path / "curve.csv")
    peaks = pd.DataFrame(observations.values[0]).groupby(
        [observations.year, observations.step // 3]
    )
    losses = ((peaks.max() - onset).clip(lower=0) / 100 @ values).groupby(level=0)
    assert losses.sum().mean() > 0
    aal = annual_loss(evidence, "").table.observed[0]
    assert aal == pytest.approx(losses.sum().mean(), rel=1e-4)
    worst = loss_curves(evidence, "").table.query("return_period == 3").set_index("curve").observed
    assert pytest.approx([losses.max().max(), losses.sum().max()], 1e-4) == [worst.OEP, worst.AEP]
    with pytest.raises(catmod.CatmodError, match="--exposure and --vulnerability together"):
        catmod.validate(event_set, exposure=tmp_path / "exposure.csv")


def test_a_tail_that_rests_on_one_storm_is_doubted(tmp_path):
    observations = world.record(world.stations(1), 5, seasons=20, resolution=0, gaps=False)
    event_set = model_for(observations, tmp_path, {"use": "gpd"}, years=1)
    assert not worst_storm(catmod.Evidence(event_set, observations), "").doubtful
    observations.values[0, 130:132, 0] = 70, 60
    check = worst_storm(catmod.Evidence(event_set, observations), "")
    assert check.doubtful, check.detail
    assert "1982-01-10" in check.detail


@pytest.mark.parametrize("stronger", [0, 4])
def test_peak_footprints_are_judged_by_past_storms(tmp_path, monkeypatch, stronger):
    table = world.write(world.record(world.stations(8), 0, seasons=2), tmp_path)
    simulator = {"use": "ten-day-peaks", "years": 200}
    past = world.run(table, tmp_path / "past", simulator=simulator | {"years": 30, "seed": 9})
    event_set = world.run(table, tmp_path / "set", simulator=simulator)

    class Tracks(catmod.Diagnostic):
        name = "tracks"

        def past_events(self, event_set, sites):
            years = [[] for _ in range(past.years)]
            for _, year, event in past.iter_events():
                years[year - 1].append(replace(event, values=event.values + stronger))
            return years

    monkeypatch.setattr(world.FittedTail, "every_step", False)
    world.offer(monkeypatch, Tracks)
    evidence = catmod.Evidence(catmod.EventSet(event_set), None)
    for check in (annual_loss(evidence, ""), tail_exceedances(evidence, "")):
        assert flagged(check) == bool(stronger), check.detail
