"""What holds for every export: whole or absent, nothing overwritten, only sound sets."""

import errno
import json
import shutil

import pytest

import catmod
from catmod import CatmodError
from catmod.risk.exporters import OasisExporter
from tests.risk.losses import samples

NAMES = ["oasis", "climada", "netcdf"]


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return samples.event_set(tmp_path_factory.mktemp("events")).folder.local


def contents(path):
    return {p: p.read_bytes() for p in (path, *path.rglob("*")) if p.is_file()}


@pytest.mark.parametrize("name", NAMES)
def test_an_export_is_replaced_only_when_asked(events, tmp_path, name):
    before = contents(catmod.export(events, name, tmp_path / "out"))
    with pytest.raises(CatmodError, match=r"already exists.*--overwrite"):
        catmod.export(events, name, tmp_path / "out")
    assert contents(tmp_path) == before
    assert contents(catmod.export(events, name, tmp_path / "out", overwrite=True)).keys() == set(
        before
    )


def test_replacing_leaves_no_stale_footprint(events, tmp_path):
    catmod.export(events, "oasis", tmp_path / "out", format="parquet")
    catmod.export(events, "oasis", tmp_path / "out", overwrite=True)
    left = {path.name for path in tmp_path.rglob("footprint*")}
    assert left == {"footprint.bin", "footprint.idx"}


def test_a_users_files_are_never_overwritten(events, tmp_path):
    out = catmod.export(events, "oasis", tmp_path / "out")
    (out / "model_data/vulnerability.bin").write_text("mine")
    curve = samples.write(tmp_path / "exposure.csv", {"lon": [8], "lat": [50], "value": [1]})
    before = contents(tmp_path) | contents(events)
    for name, target, options, message in [
        ("oasis", out, {}, "holds model_data/vulnerability.bin"),
        ("oasis", curve, {}, "not a folder"),
        ("climada", out, {}, "not a file"),
        ("climada", curve, {"exposure": curve}, "is an input"),
        ("oasis", events, {}, "belongs to an event set"),
        ("netcdf", events / "sites.parquet", {}, "belongs to an event set"),
        ("netcdf", events / "events/maps.nc", {}, "belongs to an event set"),
        ("netcdf", "memory://maps.nc", {}, "on a disk"),
    ]:
        with pytest.raises(CatmodError, match=message):
            catmod.export(events, name, target, overwrite=True, **options)
    assert contents(tmp_path) | contents(events) == before


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), CatmodError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_export_leaves_the_earlier_one(events, tmp_path, monkeypatch, fault, raised):
    before = contents(catmod.export(events, "oasis", tmp_path / "out"))

    def fail(self, event_set, path):
        (path / "half").write_text("written")
        raise fault

    monkeypatch.setattr(OasisExporter, "write", fail)
    with pytest.raises(raised):
        catmod.export(events, "oasis", tmp_path / "out", overwrite=True)
    assert contents(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("name", NAMES)
def test_unfinished_and_damaged_sets_are_refused(events, tmp_path, name):
    copy = shutil.copytree(events, tmp_path / "events")
    part = max((copy / "footprints").iterdir())
    part.write_bytes(part.read_bytes()[::-1])
    with pytest.raises(CatmodError, match="damaged"):
        catmod.export(copy, name, tmp_path / "out")
    manifest = json.loads((copy / "manifest.json").read_text())
    (copy / "manifest.json").write_text(json.dumps(manifest | {"complete": False}))
    with pytest.raises(CatmodError, match="unfinished"):
        catmod.export(copy, name, tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["events"]


@pytest.mark.integration
def test_the_command_turns_flags_into_options(events, tmp_path, cli):
    flags = [
        "--bins",
        "20,30.5,7e1",
        "--return-periods",
        "10",
        "--format",
        "parquet",
        "--workers",
        "2",
    ]
    result = cli("export", "oasis", events, "--out", tmp_path / "out", *flags)
    assert result.returncode == 0, result.stderr
    assert "only part of the year, December to February" in result.stderr
    assert "Writing years" in result.stderr
    assert json.loads((tmp_path / "out/catmod-export.json").read_text())["exporter"] == {
        "use": "oasis",
        "bins": [20, 30.5, 70],
        "format": "parquet",
        "by": [],
        "damage_correlation": 0,
        "prune": True,
        "return_periods": [10],
    }
