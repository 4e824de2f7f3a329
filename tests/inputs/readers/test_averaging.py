"""The averaging period and the height, from the recipe or the format to the event set."""

import json

import pytest

import catmod


@pytest.mark.integration
def test_the_keys_reach_the_model_and_the_manifest(tmp_path):
    catmod.init(tmp_path)
    observations = {
        "path": tmp_path / "synthetic_observations.csv",
        "sites": tmp_path / "synthetic_stations.csv",
        "units": "m/s",
        "months": [1],
        "averaging_seconds": 600,
        "height_m": 20,
    }
    recipe = {
        "observations": observations,
        "marginal": {"use": "gpd", "threshold": 20, "rate": 0.02, "scale": 3, "shape": 0},
        "dependence": {"use": "gaussian"},
        "simulator": {"use": "windows", "years": 2},
    }
    catmod.run(recipe, tmp_path / "set", workers=1)
    manifest = json.loads((tmp_path / "set/manifest.json").read_text())
    assert (manifest["averaging_seconds"], manifest["height_m"]) == (600, 20)
    for hazard in (
        catmod.EventSet(tmp_path / "set").hazard,
        catmod.Model.load(tmp_path / "set/model").hazard,
    ):
        assert (hazard.averaging_seconds, hazard.height_m) == (600, 20)


def test_a_heading_shows_a_gust_and_the_recipe_has_the_last_word(read):
    text = "station,date,max_gust,mean\nA,2001-01-01,15,9\n"
    assert read(text, variables=["max_gust"]).hazard.averaging_seconds == 3
    assert read(text, variables=["mean"]).hazard.averaging_seconds is None
    assert read(text, variables=["max_gust"], averaging_seconds=5).hazard.averaging_seconds == 5
