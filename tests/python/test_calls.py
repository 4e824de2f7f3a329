"""`fit`, `run` and `register` with objects for arguments."""

import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.core.registry import installed
from tests import toys

GRID = {"lon": [8, 10], "lat": [50, 51], "step": 0.5}


@pytest.fixture(autouse=True)
def forget_local_classes():
    toys.register()
    before = dict(installed().entries)
    yield
    installed().entries = before


def test_parts_are_names_dicts_classes_or_instances(observations):
    forms = ["toy-common", {"use": "toy-common"}, toys.ToyCommon, toys.ToyCommon(share=0.2)]
    shares = [
        catmod.fit(observations, marginal="toy-normal", dependence=f).dependence for f in forms
    ]
    assert [each.share for each in shares] == [0.5, 0.5, 0.5, 0.2]
    with pytest.raises(CatmodError, match="ToyCommon is no marginal"):
        catmod.fit(observations, marginal=toys.ToyCommon())
    with pytest.raises(CatmodError, match="Did you mean 'gpd'"):
        catmod.fit(observations, marginal="gdp")
    with pytest.raises(CatmodError, match="not ndarray"):
        catmod.fit(observations.values)
    with pytest.raises(CatmodError, match="`unit` is no argument"):
        catmod.fit(toys.recipe(), unit="m/s")


def test_a_model_runs_as_its_recipe_does(model, observations, tmp_path):
    recipe = {"observations": observations, "marginal": "toy-normal", "dependence": "toy-common"}
    recipe["simulator"] = {"use": "windows", "grid": GRID}
    model.save(tmp_path / "model")
    sources = [(recipe, None), (model, GRID), (tmp_path / "model", GRID), ({"model": model}, GRID)]
    first, *others = (
        catmod.run(source, tmp_path / str(i), years=5, grid=grid, workers=1).footprints()
        for i, (source, grid) in enumerate(sources)
    )
    assert first.site_id.max() == 15
    for rows in others:
        pd.testing.assert_frame_equal(rows, first)


def test_arguments_take_the_place_of_the_recipes(stations, tmp_path):
    recipe = toys.recipe(days=10)
    events = catmod.run(recipe, tmp_path / "a", years=2, sites=stations, keep="all", workers=1)
    assert len(events.events()) == 2 * 9 and len(events.footprints()) == 2 * 90 * 3
    with pytest.raises(CatmodError, match="not both"):
        catmod.run(recipe, tmp_path / "b", sites=stations, grid=GRID)
    with pytest.raises(CatmodError, match=r"grid\.step"):
        catmod.run(recipe, tmp_path / "b", grid={**GRID, "step": 0})


def test_a_model_can_be_pooled(model, tmp_path):
    assert catmod.run(model, tmp_path, years=10, pool=40, workers=1).pool.size == 40


def test_windows_is_the_default_only_where_it_suits(tmp_path):
    recipe = {**toys.recipe(), "marginal": "wind-residual"}
    del recipe["simulator"]
    with pytest.raises(CatmodError, match=r"'windows' does not suit this model.*cyclones"):
        catmod.run(recipe, tmp_path)


def test_a_hurricane_model_asks_where_to_simulate(root, tmp_path):
    with pytest.raises(CatmodError, match="Give `grid` or `sites`"):
        catmod.run(root / "event_sets" / "models" / "gulf_hurricane", tmp_path)


def test_one_period_or_event_will_do(model, events):
    pd.testing.assert_frame_equal(model.return_levels(200), model.return_levels([200]))
    for levels in (events.return_levels(20), events.return_levels("ssi", np.int64(20))):
        pd.testing.assert_frame_equal(levels, events.return_levels("ssi", [20]))
    worst = events.worst(1).iloc[0]
    assert set(events.footprints(worst.event_id).event_id) == {int(worst.event_id)}
    with pytest.raises(CatmodError, match="whole number"):
        events.footprints("3221")
    with pytest.raises(CatmodError, match="number of years"):
        model.return_levels(0)


def constant(value):
    class Constant(catmod.LossMetric):
        name = "constant"

        def prepare(self, setting):
            return lambda event: float(bool(value))

    return Constant


def test_a_class_replaces_its_earlier_self_but_no_installed_one(model, tmp_path):
    catmod.register(constant(0))
    catmod.register(constant(1))
    events = catmod.run(model, tmp_path, years=2, metrics=["constant"], workers=1)
    assert (events.events().constant == 1).all()

    class Impostor(constant(1)):
        name = "ssi"

    with pytest.raises(CatmodError, match="already has a metric named 'ssi'"):
        catmod.register(Impostor)
    with pytest.raises(CatmodError, match="does not implement prepare"):
        catmod.register(catmod.LossMetric)


def test_a_model_of_a_local_class_says_what_opens_it(observations, tmp_path):
    class Mine(toys.ToyNormal):
        name = "mine"

    catmod.fit(observations, tmp_path, marginal=Mine(), dependence="toy-common")
    del installed().entries["marginal", "mine"]
    with pytest.raises(CatmodError, match=r"'mine' was a class.*catmod\.register"):
        catmod.Model.load(tmp_path)
    catmod.register(Mine)
    assert catmod.Model.load(tmp_path).marginal.mean == pytest.approx(observations.values.mean())


def test_a_class_that_cannot_travel_runs_on_one_worker_and_says_why(model, tmp_path):
    with pytest.warns(CatmodWarning, match=r"Constant cannot be sent.*lock.*one worker"):
        events = catmod.run(
            model, tmp_path, years=101, metrics=[constant(threading.Lock())()], workers=2
        )
    assert events.years == 101


PROGRAM = """
import os, pandas as pd, catmod
exec(open({toys!r}).read())  # its classes are now this program's own, as a notebook's are
catmod.register(ToyNormal), catmod.register(ToyCommon)

@catmod.register
class Process(catmod.LossMetric):
    name = "process"

    def prepare(self, setting):
        return lambda event: float(os.getpid())

sites = pd.DataFrame(dict(lon=[8, 9], lat=[50, 51], weight=[1, 2]))
model = catmod.fit(dict(hazard=dict(units="m/s", months=[1]), marginal="toy-normal",
                        dependence="toy-common"))
metrics = ["process", dict(use="ssi", weights=sites)]
one, two = (
    catmod.run(model, str(n), years=300, sites=sites, metrics=metrics, workers=n).events()
    for n in (1, 2)
)
assert one.ssi.sum() > 0 and one.ssi.equals(two.ssi)
assert two.process.nunique() == 2
"""


@pytest.mark.integration
def test_local_classes_work_on_several_workers(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-c", PROGRAM.format(toys=toys.__file__)]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
