"""What earlier releases stored still opens, whole, and still simulates."""

import json

import numpy as np
import pytest

import catmod
from catmod import testing
from catmod.store.eventset import manifest
from catmod.store.model import model
from tests.formats.climates import CLIMATES, yearly_figures
from tests.formats.store import HERE, readings

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
VERSIONS = sorted(HERE.glob("version_*"))
MODELS = sorted(HERE.glob("version_*/models/*"))
GAUSSIAN = {"use": "gaussian", "range_km": 90, "smoothness": 1, "nugget": 0.2}


def _named(path):
    return f"{path.parents[1].name}-{path.name}"


def expected(version):
    return json.loads((version / "expected.json").read_text())


def test_the_present_formats_are_kept():
    newest = HERE / f"version_{model.FORMAT_VERSION}_from_{catmod.__version__}"
    assert newest in VERSIONS
    assert catmod.EventSet(newest / "events").manifest.format_version == manifest.FORMAT_VERSION


@pytest.mark.parametrize("version", VERSIONS, ids=lambda path: path.name)
def test_event_set(version):
    events = catmod.EventSet(version / "events")
    events.verify()
    assert events.footprints()["gust"].tolist() == expected(version)["gust"]
    assert events.annual("ssi", "sum").tolist() == expected(version)["annual_ssi"]
    assert events.model.dependence.nugget == 0.2
    assert catmod.Recipe.load(events.manifest.recipe).simulator.years == events.years == 3


@pytest.mark.parametrize("path", sorted(HERE.glob("version_*/events_without_footprints")))
def test_event_set_without_footprints(path):
    events = catmod.EventSet(path)
    events.verify()
    assert events.manifest.format_version == 2
    assert events.annual("ssi", "sum") == pytest.approx(expected(path.parent)["annual_ssi"])
    assert catmod.redraw(events, years=[1, 2, 3])["gust"].tolist() == pytest.approx(
        expected(path.parent)["gust"]
    )


@pytest.mark.parametrize("path", MODELS, ids=_named)
def test_model(path):
    got, wanted = readings(catmod.Model.load(path)), expected(path.parents[1])["models"][path.name]
    assert got["level"] == pytest.approx(wanted["level"], rel=1e-6)
    assert {k: got["dependence"][k] for k in wanted["dependence"]} == pytest.approx(
        wanted["dependence"]
    )
    assert got["replicates"] == wanted["replicates"]


@pytest.mark.integration
@pytest.mark.parametrize("path", MODELS, ids=_named)
def test_a_model_simulates_the_climate_that_it_was_stored_with(path, tmp_path):
    stored = json.loads(CLIMATES.read_text())[path.parents[1].name][path.name]
    years = 200
    mean = yearly_figures(path, tmp_path, years, seed=1).mean(axis=1)
    error = np.array(stored["sd"]) * np.sqrt(1 / years + 1 / stored["years"])
    assert (np.abs(mean - stored["mean"]) < 4 * error).all(), (mean, stored)


def test_an_older_set_has_years_without_a_plan():
    assert catmod.EventSet(VERSIONS[0] / "events").year_table().to_dict("list") == {
        "year": [1, 2, 3]
    }


def test_a_swap_warns_where_an_older_model_cannot_undo_its_calibration():
    recipe = {"model": HERE / "version_1_from_0.3.0/models/hybrid", "dependence": GAUSSIAN}
    with pytest.warns(catmod.CatmodWarning, match="cannot undo"):
        catmod.fit(recipe)


def test_the_sample_plugin_of_release_0_2_0_runs_unchanged(tmp_path):
    """That of 0.3.0 is the manual's own, which tests/testing runs."""
    from tests.formats.sample_plugins import release_0_2_0 as old

    testing.check_marginal(old.Weibull())
    testing.check_metric(old.Strongest())
    testing.check_exporter(old.EventsCsv())
    model = catmod.fit(testing.sample_observations(), marginal=old.Weibull(), dependence="gaussian")
    events = catmod.run(model, tmp_path, years=3, metrics=[old.Strongest()], workers=1)
    assert events.events()["strongest"].max() == events.footprints().iloc[:, -1].max()
