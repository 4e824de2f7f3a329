"""Rows that are not the model's cannot pass, even under checksums made to match."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import catmod
from catmod.evidence.validation.components import StoredRows
from catmod.store.eventset.folder import Checksum
from tests import toys


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return catmod.run(toys.recipe(years=100), tmp_path_factory.mktemp("sets") / "a", workers=1)


@pytest.fixture
def copy(sound, tmp_path):
    return shutil.copytree(sound.folder.local, tmp_path / "copy")


def failures(folder):
    """The checks that fail once the manifest has the checksums of the files as they are."""
    manifest = json.loads((folder / "manifest.json").read_text())
    for files in (manifest["files"], *(part["files"] for part in manifest["parts"])):
        files.update({n: Checksum.of((folder / n).read_bytes()).model_dump() for n in files})
    (folder / "manifest.json").write_text(json.dumps(manifest))
    checks = StoredRows().checks(catmod.Evidence(catmod.EventSet(folder), None))
    return {check.name: check.detail for check in checks if check.verdict != "pass"}


def edit(folder, change):
    (path,) = (folder / "footprints").iterdir()
    table = pq.read_table(path)
    pq.write_table(pa.Table.from_pandas(change(table.to_pandas()), table.schema), path)


def test_sound_rows_pass(copy):
    assert failures(copy) == {}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            lambda rows: rows.assign(gust=rows.gust * 1.05),
            {"stored-rows", "stored-margins", "replay"},
        ),
        (lambda rows: rows.iloc[::2], {"stored-rows", "stored-margins", "replay"}),
        (lambda rows: rows.iloc[:-1], {"stored-rows"}),
        (lambda rows: rows.iloc[[*range(len(rows)), -1]], {"stored-rows"}),
        (lambda rows: rows.assign(gust=[*rows.gust[:-1], np.inf]), {"stored-rows"}),
        (lambda rows: rows.assign(gust=[*rows.gust[:-1], 1]), {"stored-rows"}),
    ],
    ids=["scaled", "thinned", "one lost", "one repeated", "infinite", "below the floor"],
)
def test_edited_rows_fail(copy, change, expected):
    edit(copy, change)
    assert set(failures(copy)) == expected


@pytest.mark.parametrize(
    ("part", "options", "expected"),
    [
        ("marginal", {"sd": 4.5}, {"stored-margins", "replay"}),
        ("dependence", {"share": 0.3}, {"replay"}),
    ],
)
def test_the_rows_of_another_model_fail(copy, tmp_path, part, options, expected):
    recipe = toys.recipe(years=1)
    recipe[part] |= options
    other = catmod.run(recipe, tmp_path / "other", workers=1)
    shutil.copytree(other.folder.local / "model", copy / "model", dirs_exist_ok=True)
    assert set(failures(copy)) == expected


def test_a_set_from_another_version_is_not_replayed(copy):
    manifest = json.loads((copy / "manifest.json").read_text())
    manifest["versions"]["catmod"] = "0.0.1"
    (copy / "manifest.json").write_text(json.dumps(manifest))
    assert "made with catmod 0.0.1" in failures(copy)["replay"]


def test_a_set_from_before_the_draws_were_revised_does_not_fail_its_replay(copy):
    manifest = json.loads((copy / "manifest.json").read_text())
    del manifest["revision"]
    (copy / "manifest.json").write_text(json.dumps(manifest))
    assert failures(copy) == {}
    manifest["recipe"]["simulator"]["seed"] += 1
    (copy / "manifest.json").write_text(json.dumps(manifest))
    assert "another revision" in failures(copy)["replay"]


@pytest.mark.parametrize("command", [catmod.validate, catmod.report])
def test_a_damaged_set_is_refused(copy, command):
    (path,) = (copy / "footprints").iterdir()
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    path.write_bytes(content)
    with pytest.raises(catmod.CatmodError, match="damaged"):
        command(copy)
