"""`catmod init --from`: the shipped recipes, ready to run in a folder of the user's."""

import pytest

import catmod
from tests.docs import ROOT

SHIPPED = sorted(path.stem for path in (ROOT / "event_sets").glob("*.toml"))


def test_every_shipped_recipe_is_listed_with_a_sentence():
    listed = catmod.shipped_recipes()
    assert listed.name.tolist() == SHIPPED
    assert listed.summary.str.fullmatch(r"[^#\n]{20,250}\.").all()


@pytest.mark.parametrize("name", SHIPPED)
def test_a_copy_has_all_that_it_reads(name, tmp_path):
    copy = catmod.Recipe.load(catmod.init(tmp_path, name))
    original = catmod.Recipe.load(ROOT / "event_sets" / f"{name}.toml")
    assert all(path.is_relative_to(tmp_path.resolve()) for path in copy.input_files())
    assert len(copy.input_files()) == len(original.input_files())
    assert copy.simulator.grid == original.simulator.grid


def test_nothing_is_written_over_or_for_a_wrong_name(tmp_path):
    with pytest.raises(catmod.CatmodError, match="Did you mean 'germany_annual'"):
        catmod.init(tmp_path, "germany-annual")
    (tmp_path / "recipe.toml").write_text("mine")
    with pytest.raises(catmod.CatmodError, match="already exists"):
        catmod.init(tmp_path, "germany_annual")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
