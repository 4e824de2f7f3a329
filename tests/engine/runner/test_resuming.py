"""Nothing is lost or mixed up, whatever stops a run or is already in its folder."""

import errno
import json

import pytest

import catmod
from catmod import CatmodError, EventSet
from catmod.engine.metrics import StormSeverityIndex
from catmod.store.eventset.folder import Folder, HashingWriter
from tests import toys


def run(out, years=20, **options):
    return catmod.run(toys.recipe(days=30), out, years=years, workers=1, **options)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_rows(one, other):
    assert one.events().equals(other.events()) and one.footprints().equals(other.footprints())


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), 250)


@pytest.mark.parametrize("place", ["{}", "file://{}", "memory://{}"])
def test_more_years_extend_a_set_to_the_rows_of_one_run(tmp_path, whole, place):
    run(place.format(tmp_path), 37)
    assert_same_rows(run(place.format(tmp_path), 250), whole)


def test_a_full_disk_leaves_an_unfinished_set_that_resumes(tmp_path, whole, monkeypatch):
    write, room = HashingWriter.write, [45_000]

    def limited(self, content):
        room[0] -= len(content)
        if room[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(self, content)

    with monkeypatch.context() as patch, pytest.raises(CatmodError, match=r"No space.*resume"):
        patch.setattr(HashingWriter, "write", limited)
        run(tmp_path, 250)
    assert list(tmp_path.glob("events/*.parquet")) and not list(tmp_path.rglob("*.tmp"))
    with pytest.raises(CatmodError, match="unfinished"):
        EventSet(tmp_path)
    assert_same_rows(run(tmp_path, 250), whole)


@pytest.mark.parametrize("harm", ["flip", "cut", "remove"])
def test_a_damaged_set_is_refused_and_then_mended(tmp_path, whole, harm):
    run(tmp_path, 250)
    victim = sorted(tmp_path.glob("footprints/*"))[1]
    content = bytearray(victim.read_bytes())
    content[200] ^= 1
    victim.write_bytes(content[:-9] if harm == "cut" else content)
    if harm == "remove":
        victim.unlink()
    with pytest.raises(CatmodError, match=f"damaged: footprints/{victim.name}"):
        EventSet(tmp_path).footprints()
    assert_same_rows(run(tmp_path, 250), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "finished"),
        ({"years": 5}, "shorten"),
        ({"years": 50, "seed": 2}, r"\[simulator\] seed"),
    ],
)
def test_another_run_into_the_folder_is_refused(tmp_path, options, message):
    run(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(CatmodError, match=message):
        run(tmp_path, **options)
    assert snapshot(tmp_path) == before


def test_a_changed_input_is_refused_and_a_moved_one_is_not(tmp_path):
    def from_points(name, text, years):
        (tmp_path / name).write_text("station,lon,lat\n" + text)
        recipe = toys.recipe(grid=None, sites=tmp_path / name, years=years)
        return catmod.run(recipe, tmp_path / "out", workers=1)

    from_points("a.csv", "x,8,50\n", 2)
    assert from_points("b.csv", "x,8,50\n", 3).years == 3
    with pytest.raises(CatmodError, match=r"b\.csv has changed"):
        from_points("b.csv", "x,9,50\n", 4)


@pytest.mark.parametrize("place", ["{}", "memory://{}"])
def test_a_run_in_progress_keeps_others_out(tmp_path, place):
    out = place.format(tmp_path)
    run(out)
    with Folder(out).locked(), pytest.raises(CatmodError, match="another run is writing"):
        run(out, 50, overwrite=True)
    assert run(out, 50).years == 50


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_overwrite_never_touches_a_folder_that_is_no_event_set(tmp_path, name):
    (tmp_path / name).write_text(json.dumps({"mine": True}))
    before = snapshot(tmp_path)
    with pytest.raises(CatmodError, match="not an event set"):
        run(tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before


def test_overwrite_replaces_the_set_alone_and_only_with_a_working_recipe(tmp_path):
    run(tmp_path, 250)
    (tmp_path / "notes.txt").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(CatmodError, match="no observed sites"):
        catmod.run(toys.recipe(grid=None), tmp_path, overwrite=True)
    assert snapshot(tmp_path) == before
    assert run(tmp_path, 3, seed=5, overwrite=True).years == 3
    assert len(list(tmp_path.glob("footprints/*"))) == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda field, top: 1.01 * field, "other footprints"),
        (lambda field, top: field.clip(max=top - 0.1), "other footprints"),
        (lambda field, top: (1 + 1e-7) * field, None),  # as on another processor
    ],
)
def test_a_set_is_not_extended_by_a_plugin_whose_code_changed(tmp_path, monkeypatch, change, said):
    events = run(tmp_path)
    worst = events.footprints(events.worst(1).event_id)
    top, before, sound = (worst.gust.max() - 15) / 4, snapshot(tmp_path), toys.CommonSampler.draw
    monkeypatch.setattr(toys.CommonSampler, "draw", lambda *a: (change(f, top) for f in sound(*a)))
    if said is None:
        assert run(tmp_path, 30).years == 30
        return
    with pytest.raises(CatmodError, match=f"now comes out with {said}.*--overwrite"):
        run(tmp_path, 30)
    assert snapshot(tmp_path) == before


def test_a_set_is_not_extended_by_a_metric_whose_code_changed(tmp_path, monkeypatch):
    run(tmp_path)
    monkeypatch.setattr(StormSeverityIndex, "prepare", lambda *_: lambda event: 1.0)
    with pytest.raises(CatmodError, match="another `ssi`"):
        run(tmp_path, 30)
