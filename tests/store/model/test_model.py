import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy import stats

import catmod
from catmod import CatmodError, Model
from catmod.engine.runner.engine import Engine, Job
from catmod.evidence.validation.evidence import gather
from catmod.store.model.packing import pack, unpack
from tests import toys

ARRAYS = hnp.arrays(st.sampled_from(["f4", "f8", "i4", "?", "U3"]), hnp.array_shapes(min_side=0))
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS
KEYS = st.text("ab./0", max_size=3)
TREES = st.recursive(
    LEAVES, lambda t: st.lists(t, max_size=3) | st.dictionaries(KEYS, t, max_size=3)
)


@given(st.dictionaries(KEYS, TREES, max_size=4))
def test_packing_gives_back_what_went_in(content):
    np.testing.assert_equal(unpack(*pack(content)), content)
    assert pack(content) == pack(content)


@pytest.fixture
def recipe(tmp_path):
    """Normal values whose mean shifts from winter to winter."""
    rng, days = np.random.default_rng(0), pd.date_range("1980-01-01", "2019-12-31")
    shift = rng.normal(0, 1, 40)[days.year - 1980, None]
    table = pd.DataFrame(15 + shift + rng.normal(0, 4, (days.size, 2)), days, ["a", "b"])
    table.to_csv(tmp_path / "obs.csv", index_label="date", float_format="%.2f")
    (tmp_path / "sites.csv").write_text("station,lon,lat\na,8,50\nb,9,51\n")
    observations = {"path": tmp_path / "obs.csv", "sites": tmp_path / "sites.csv", "units": "m/s"}
    recipe = toys.recipe(grid=None)
    del recipe["hazard"]
    return {**recipe, "observations": {**observations, "months": [1, 2]}}


def test_a_stored_model_gives_the_same_rows_without_its_observations(recipe, tmp_path):
    direct = catmod.run(recipe, tmp_path / "direct", workers=1)
    catmod.fit(recipe, tmp_path / "model")
    assert str(tmp_path) not in (tmp_path / "model" / "model.json").read_text()
    (tmp_path / "obs.csv").unlink()
    stored = {"model": tmp_path / "model", "simulator": recipe["simulator"]}
    again = catmod.run(stored, tmp_path / "stored", workers=1)
    assert again.footprints().equals(direct.footprints())
    assert again.model.recipe["observations"]["path"] == [str(tmp_path / "obs.csv")]


def test_files_of_one_name_in_two_folders_are_both_recorded(recipe, tmp_path):
    header, *rows = (tmp_path / "obs.csv").read_text().splitlines()
    paths = [tmp_path / folder / "obs.csv" for folder in ("early", "late")]
    for path, part in zip(paths, (rows[:800], rows[800:1600]), strict=True):
        path.parent.mkdir()
        path.write_text("\n".join([header, *part]))
    recipe["observations"]["path"] = paths
    catmod.fit(recipe, tmp_path / "model")
    stored = {"model": tmp_path / "model", "simulator": recipe["simulator"]}
    assert gather(catmod.run(stored, tmp_path / "set", years=1, workers=1)).in_sample


def test_a_recipe_checksums_the_very_model_that_is_loaded(recipe, tmp_path):
    catmod.fit(recipe, tmp_path / "set" / "model")
    (tmp_path / "set" / "manifest.json").touch()
    (tmp_path / "set" / "model" / "model").mkdir()
    for named in ("set", "set/model"):
        files = catmod.Recipe.load({"model": tmp_path / named}).input_files()
        assert [path.name for path in files] == ["arrays.npz", "model.json"]


def test_return_levels_have_bands_as_wide_as_the_seasons_say(recipe):
    model = catmod.fit({**recipe, "uncertainty": {"replicates": 200}})
    row = model.return_levels([200]).iloc[0]
    normal = stats.norm(model.marginal.mean, model.marginal.sd)
    assert row.level == pytest.approx(normal.isf(1 / (200 * 59)))
    assert row.lower < row.level < row.upper
    # The mean's standard error is that of 40 seasonal means, not of 4,720 values.
    error = np.sqrt((1 + 16 / 118) / 40)
    spread = np.std([fit.marginal.mean for fit in model.replicates])
    assert spread == pytest.approx(error, rel=4 * np.sqrt(1 / 80 + 1 / 400))


def test_a_mixed_catalogue_takes_the_refits_in_turn(recipe, tmp_path):
    recipe |= {"output": {"keep": "all"}, "uncertainty": {"replicates": 5}}
    plain = catmod.run(recipe, tmp_path / "plain", workers=1).footprints()["value"]
    recipe["uncertainty"]["mix"] = True
    mixed = catmod.run(recipe, tmp_path / "mixed", workers=1)
    best = mixed.model.marginal
    score = ((plain - best.mean) / best.sd).to_numpy().reshape(2, -1)
    wanted = [
        fit.marginal.mean + fit.marginal.sd * z
        for fit, z in zip(mixed.model.replicates, score, strict=False)
    ]
    np.testing.assert_allclose(mixed.footprints()["value"], np.concatenate(wanted), atol=1e-4)


def test_a_pool_screens_each_year_with_the_refit_that_draws_it(recipe, tmp_path):
    recipe["uncertainty"] = {"replicates": 2, "mix": True}
    pooled = catmod.run(recipe, tmp_path / "pooled", years=20, pool=40, workers=1)
    loaded = catmod.Recipe.load(pooled.manifest.recipe)
    engine = Engine(Job(loaded.simulator, loaded.metrics, True), pooled.model, pooled.setting)
    screened = engine.screen(range(1, 41))[pooled.pool.year - 1]
    total = screened[:, engine.screener().metrics["ssi_aep"]]
    np.testing.assert_allclose(total, pooled.annual("ssi", "sum"), rtol=1e-4)


def test_storing_overwrites_only_a_model_and_only_when_asked(recipe, tmp_path):
    model = catmod.fit(recipe, tmp_path / "model")
    with pytest.raises(CatmodError, match="already holds a model"):
        model.save(tmp_path / "model")
    with pytest.raises(CatmodError, match="not a stored model"):
        model.save(tmp_path, overwrite=True)
    model.save(tmp_path / "model", overwrite=True)
    assert Model.load(tmp_path / "model").marginal == model.marginal


def test_damaged_newer_and_pickled_models_are_refused(recipe, tmp_path):
    catmod.fit(recipe, tmp_path / "model")
    content = json.loads((tmp_path / "model" / "model.json").read_text())
    pickled = io.BytesIO()
    with np.load(tmp_path / "model" / "arrays.npz") as arrays:
        np.savez(pickled, **{name: arrays[name].astype(object) for name in arrays})
    for name, replacement, message in [
        ("model.json", b"{", "damaged"),
        ("model.json", json.dumps(content | {"format_version": 99}).encode(), "newer catmod"),
        ("model.json", json.dumps(content).replace("toy-normal", "gone").encode(), "no installed"),
        ("arrays.npz", b"PK\x03\x04", "damaged"),
        ("arrays.npz", pickled.getvalue(), "damaged"),
    ]:
        shutil.copytree(tmp_path / "model", tmp_path / "bad", dirs_exist_ok=True)
        (tmp_path / "bad" / name).write_bytes(replacement)
        with pytest.raises(CatmodError, match=message):
            Model.load(tmp_path / "bad")


def test_a_model_is_not_saved_to_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CatmodError, match="must be on a disk"):
        catmod.fit(toys.recipe()).save("memory://models/one")
    assert not list(tmp_path.iterdir())
