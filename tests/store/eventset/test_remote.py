"""Event sets in an object store, played by a driver in memory that has a real one's habits."""

import json
import pickle
import time
import uuid

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFile, MemoryFileSystem

import catmod
from catmod import CatmodError, EventSet
from catmod.store.eventset import remote
from catmod.store.eventset.folder import Folder
from tests import toys


class Buckets(MemoryFileSystem):
    protocol = "buckets"

    @classmethod
    def _strip_protocol(cls, path):
        return path.removeprefix("buckets://").strip("/")

    def split_path(self, path):
        return path.partition("/")[::2]


class NoAnswer(Exception):
    """Like botocore's errors, it is no OSError."""


def no_answer(*_, **__):
    raise NoAnswer("Could not connect.")


@pytest.fixture
def bucket(monkeypatch):
    fsspec.register_implementation("buckets", Buckets, clobber=True)
    monkeypatch.setattr(remote, "_SETTLE_SECONDS", 0)
    monkeypatch.setattr(Buckets, "store", {})
    monkeypatch.setattr(Buckets, "pseudo_dirs", ["", name := uuid.uuid4().hex])
    return f"buckets://{name}"


def run(out, years=2, **options):
    return catmod.run(toys.recipe(days=30), out, years=years, workers=1, **options)


def claim(out, age=0):
    content = {"host": "other", "time": time.time() - age}
    Buckets().pipe_file(f"{out}/.lock", json.dumps(content).encode())


def test_a_missing_bucket_is_refused_and_not_created(bucket):
    with pytest.raises(CatmodError, match="there is no bucket 'misspelt'"):
        run("buckets://misspelt/set")
    with pytest.raises(CatmodError, match="there is no bucket 'misspelt'"):
        EventSet("buckets://misspelt/set")
    assert not Buckets().exists("misspelt")


def test_a_folder_made_in_the_stores_console_is_empty(bucket, monkeypatch):
    with monkeypatch.context() as patch:
        marker = {"name": Buckets._strip_protocol(bucket) + "/set/", "size": 0}
        patch.setattr(Buckets, "ls", lambda *_, **__: [marker])
        assert Folder(f"{bucket}/set").listing() == {}


def test_brackets_in_a_name_are_no_pattern(bucket):
    assert run(f"{bucket}/set[1]").years == 2


def test_a_store_that_stops_answering_gives_one_message(bucket, monkeypatch, tmp_path):
    out = f"{bucket}/set"
    events = run(out)
    said = rf"^{out}: cannot use the store \(Could not connect\)"
    monkeypatch.setattr(MemoryFile, "read", no_answer)
    with pytest.raises(CatmodError, match=said):
        catmod.export(events, "netcdf", tmp_path / "maps.nc")
    monkeypatch.setattr(Buckets, "cat_file", no_answer)
    with pytest.raises(CatmodError, match=said) as caught:
        EventSet(out)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)  # as from a worker


def test_a_run_that_loses_the_store_resumes(bucket, monkeypatch):
    out = f"{bucket}/set"
    run(out)
    with monkeypatch.context() as patch, pytest.raises(CatmodError, match=r"not connect.*resume"):
        patch.setattr(Buckets, "cp_file", no_answer)
        run(out, 4)
    assert run(out, 4).footprints().equals(run(f"{bucket}/whole", 4).footprints())


def test_of_two_runs_that_claim_at_once_the_earlier_gives_way(bucket, monkeypatch):
    monkeypatch.setattr(remote.time, "sleep", lambda _: claim(bucket))
    with pytest.raises(CatmodError, match="another run is writing"), Folder(bucket).locked():
        pass
    assert Folder(bucket).exists(".lock")


def test_a_run_whose_claim_was_taken_over_writes_no_more(bucket):
    folder = Folder(bucket)
    claim(bucket, age=61)
    with folder.locked():
        claim(bucket)
        with pytest.raises(CatmodError, match="another run is writing"):
            folder.write("manifest.json", b"")
    assert folder.exists(".lock") and not folder.exists("manifest.json")
