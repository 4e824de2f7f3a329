"""What earlier releases stored still opens, whole, and still simulates."""

import json

import pytest

import catmod
from catmod.store.eventset import manifest
from catmod.store.model import model
from tests.formats.store import HERE, readings

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
VERSIONS = sorted(HERE.glob("version_*"))


def expected(version):
    return json.loads((version / "expected.json").read_text())


def test_the_present_formats_are_kept():
    for number in (manifest.FORMAT_VERSION, model.FORMAT_VERSION):
        assert HERE / f"version_{number}_from_{catmod.__version__}" in VERSIONS


@pytest.mark.parametrize("version", VERSIONS, ids=lambda path: path.name)
def test_event_set(version):
    events = catmod.EventSet(version / "events")
    events.verify()
    assert events.footprints()["gust"].tolist() == expected(version)["gust"]
    assert events.annual("ssi", "sum").tolist() == expected(version)["annual_ssi"]
    assert events.model.dependence.nugget == 0.2
    assert catmod.Recipe.load(events.manifest.recipe).simulator.years == events.years == 3


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("version_*/models/*")), ids=lambda path: path.name
)
def test_model(path, tmp_path):
    got, wanted = readings(catmod.Model.load(path)), expected(path.parents[1])["models"][path.name]
    assert got["level"] == pytest.approx(wanted["level"], rel=1e-6)
    assert {k: got["dependence"][k] for k in wanted["dependence"]} == pytest.approx(
        wanted["dependence"]
    )
    assert got["replicates"] == wanted["replicates"]
    gulf = {"use": "cyclones", "grid": {"lon": [-92, -84], "lat": [24, 29], "step": 1}}
    simulator = gulf if path.name == "cyclones" else {"use": "windows"}
    events = catmod.run({"model": path, "simulator": simulator}, tmp_path, years=8, workers=1)
    assert events.annual("exceedance_area", "sum").sum() > 0
