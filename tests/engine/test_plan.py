"""Each year's member and conditions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catmod
from catmod import testing
from tests import toys

SHIFTS, TWICE = (-2.0, 0.0, 5.0), (-4.0, 0.0, 10.0)


class ShiftedMargins(toys.NormalMargins):
    def under(self, conditions):
        margins = ShiftedMargins(self.sites, self.season, self.mean + conditions["shift"], self.sd)
        margins.threshold = self.threshold
        return margins


class FittedShifted(toys.FittedNormal):
    def at(self, sites, season):
        return ShiftedMargins(sites, season, self.mean, self.sd)


class Shifted(toys.ToyNormal):
    """A normal distribution whose mean moves with a condition."""

    name = "toy-shifted"
    fitted = FittedShifted

    def __catmod_tags__(self, fitted=None):
        return catmod.Tags(conditions={"shift": SHIFTS, "twice": TWICE, "held": 1.5})

    def given(self, hazard):
        return FittedShifted(mean=self.mean, sd=self.sd)


@pytest.fixture
def samplers(monkeypatch):
    made, sampler = [], toys.FittedCommon.sampler

    def counting(self, *arguments):
        made.append(self)
        return sampler(self, *arguments)

    monkeypatch.setattr(toys.FittedCommon, "sampler", counting)
    return made


def run(out, years, marginal=Shifted, **options):
    recipe = toys.recipe(days=45) | {"marginal": marginal, "output": {"keep": "all"}}
    return catmod.run(recipe, out, years=years, workers=1, **options)


def values(events):
    return events.footprints()["gust"].to_numpy().reshape(events.years, -1)


def test_a_plain_run_has_one_member_and_no_conditions(tmp_path):
    run(tmp_path, 3, "toy-normal")
    table = pd.read_parquet(tmp_path / "years.parquet")
    assert table.to_dict("list") == {"year": [1, 2, 3], "member": [0, 0, 0]}


def test_conditions_are_drawn_together_and_leave_the_weather_as_it_was(tmp_path, samplers):
    events = run(tmp_path / "shifted", 150)
    assert len(samplers) == 1
    plan = events.year_table()
    assert list(plan) == ["year", "member", "shift", "twice", "held"]
    assert (plan["twice"] == 2 * plan["shift"]).all() and (plan["held"] == 1.5).all()
    assert stats.chisquare(plan["shift"].value_counts()[list(SHIFTS)]).pvalue > 0.001
    plain = values(run(tmp_path / "plain", 150, "toy-normal"))
    np.testing.assert_allclose(values(events), plain + plan[["shift"]].to_numpy(), atol=1e-4)


def test_an_extended_set_has_the_plan_of_a_longer_run(tmp_path):
    run(tmp_path / "grown", 5)
    grown, whole = run(tmp_path / "grown", 12), run(tmp_path / "whole", 12)
    pd.testing.assert_frame_equal(grown.year_table(), whole.year_table())
    grown.verify()


def test_a_damaged_plan_is_mended_by_repeating_the_run(tmp_path):
    before = run(tmp_path, 4).year_table()
    (tmp_path / "years.parquet").write_bytes(b"")
    with pytest.raises(catmod.CatmodError, match=r"years\.parquet"):
        catmod.EventSet(tmp_path)
    pd.testing.assert_frame_equal(run(tmp_path, 4).year_table(), before)


def test_a_pooled_year_keeps_the_plan_of_its_place_in_the_pool(tmp_path):
    pooled, whole = run(tmp_path / "pooled", 10, pool=40), run(tmp_path / "whole", 40)
    kept = whole.year_table()["shift"].to_numpy()[pooled.pool.year - 1]
    assert pooled.year_table()["shift"].tolist() == kept.tolist()


def test_refits_take_turns_and_keep_their_samplers(tmp_path, samplers):
    toys.register()
    parts = {"marginal": "toy-normal", "dependence": "toy-common"}
    model = catmod.fit(testing.sample_observations(), uncertainty={"replicates": 3}, **parts)
    recipe = {"model": model, "uncertainty": {"mix": True}, "simulator": {"use": "windows"}}
    events = catmod.run(recipe, tmp_path, years=70, workers=1)
    assert events.year_table()["member"].tolist() == np.repeat([1, 2, 3, 1, 2, 3, 1], 10).tolist()
    assert len(samplers) == 4


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@pytest.mark.parametrize(
    ("marginal", "name", "held", "other", "at_other"),
    [
        ({"use": "gpd", "trend": "year", "trend_level": 2005}, "trend_level", 2005, 2010, 2010),
        (
            {"use": "power-normal", "estimator": "paper", "year": 2005},
            "climate_year",
            2005.5,
            2010,
            2010.5,
        ),
    ],
)
def test_a_trend_is_a_condition(marginal, name, held, other, at_other, tmp_path):
    sample = testing.sample_observations(years=16, months=[1])
    rising = sample.values + 10 + 0.2 * sample.year[:, None]
    record = catmod.Observations.from_arrays(sample.hazard, sample.sites, sample.times, rising)
    toys.register()
    models = [
        catmod.fit(record, marginal=table, dependence="toy-common")
        for table in (marginal, marginal | {list(marginal)[-1]: other})
    ]
    assert (
        catmod.run(models[0], tmp_path, years=2, workers=1).year_table()[name].tolist()
        == [held] * 2
    )
    first, second = (model.marginal.at(record.sites, record.hazard.season) for model in models)
    moved = first.under({name: at_other}).season_level(1e-4)
    np.testing.assert_allclose(moved, second.season_level(1e-4), rtol=1e-3)
    assert np.median(moved / first.season_level(1e-4)) > 1.005
