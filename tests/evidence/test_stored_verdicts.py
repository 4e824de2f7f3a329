import json

import pytest
from typer.testing import CliRunner

import catmod
from catmod.cli import app
from tests.evidence import world

pytestmark = pytest.mark.usefixtures("quick")


@pytest.fixture
def shipped(tmp_path):
    """A recipe that names a stored model, and a set of it."""
    world.awkward_set("one site", tmp_path).model.save(tmp_path / "model")
    recipe = {"model": str(tmp_path / "model"), "simulator": {"use": "windows", "years": 25}}
    return recipe, catmod.run(recipe, tmp_path / "first", workers=1)


@pytest.mark.filterwarnings("error::catmod.CatmodWarning")
def test_a_models_verdicts_stand_in_for_observations_that_are_not_here(shipped, tmp_path):
    recipe, first = shipped
    then = catmod.validate(first, store=tmp_path / "model").set_index("check")
    assert str(tmp_path) not in json.dumps(catmod.Model.load(tmp_path / "model").verdicts)
    again = catmod.run(recipe, tmp_path / "again", workers=1)
    assert again.footprints().equals(first.footprints())
    assert not catmod.validate(again).at_fit.any()
    (tmp_path / "gusts.csv").unlink()
    now = catmod.validate(again).set_index("check")
    assert now.drop(columns="at_fit").equals(then.drop(columns="at_fit"))
    assert set(now.index[~now.at_fit]) == {"stored-rows", "stored-margins", "replay"}
    result = CliRunner().invoke(app, ["validate", again.folder.shown, "--strict"])
    assert result.exit_code == 0
    assert "return-levels (at fit)" in result.output


def test_verdicts_go_only_to_their_own_model_and_lapse_with_a_refit(shipped, tmp_path):
    recipe, first = shipped
    catmod.validate(first, store=tmp_path / "model")
    table = first.model.recipe["observations"]
    other = recipe | {"observations": table, "marginal": {"use": "stated-tail", "scale": 3.1}}
    assert not catmod.fit(other, tmp_path / "other").verdicts
    before = (tmp_path / "other" / "model.json").read_bytes()
    with pytest.raises(catmod.CatmodError, match="not the model that made"):
        catmod.validate(first, store=tmp_path / "other")
    assert (tmp_path / "other" / "model.json").read_bytes() == before
    with pytest.raises(catmod.CatmodError, match="belongs to an event set"):
        catmod.validate(first, store=tmp_path / "first" / "model")
