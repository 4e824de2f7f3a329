"""Deep nesting and wide polygons are refused, wherever they are met."""

import numpy as np
import pytest

import catmod
from catmod import CatmodError
from catmod.cli.inspection import _key
from catmod.toolkit.geometry import in_polygon
from tests import toys
from tests.risk.losses import samples

DEEP = "[" * 5000 + "]" * 5000


@pytest.mark.parametrize(
    "text",
    [f"a = {DEEP}", "a = " + "[" * 300 + "]" * 300, "[hazard]\n" + "a." * 2000 + "a = 1"],
    ids=["lists", "fewer lists", "dotted keys"],
)
def test_a_deep_recipe_or_setting_is_refused(tmp_path, text):
    recipe = samples.write(tmp_path / "deep.toml", text)
    with pytest.raises(CatmodError, match=r"deep\.toml.*nested"):
        catmod.run(recipe, tmp_path / "out")
    with pytest.raises(CatmodError, match="nested"):
        _key(f"months={DEEP}")


def test_deep_json_is_refused_in_every_stored_file(tmp_path):
    events = samples.event_set(tmp_path / "events")
    out = catmod.export(events, "oasis", tmp_path / "model")
    samples.write(out / "keys_data/lookup_config.json", DEEP)
    with pytest.raises(CatmodError, match="nested"):
        catmod.export(events, "oasis", out, check=True)
    samples.write(out / "catmod-export.json", DEEP)
    with pytest.raises(CatmodError, match="catmod did not write"):
        catmod.export(events, "oasis", out, overwrite=True)
    samples.write(tmp_path / "events/manifest.json", DEEP)
    with pytest.raises(CatmodError, match="damaged"):
        catmod.EventSet(tmp_path / "events")
    with pytest.raises(CatmodError, match=r"damaged.*nested"):
        catmod.Model.from_files({"model.json": DEEP.encode(), "arrays.npz": b""}, "model")


def polygon(*lons):
    return [[lon, -60] for lon in lons] + [[lon, 60] for lon in reversed(lons)]


@pytest.mark.parametrize("lons", [(-100, 100), (10, 250), (-180, 180)])
def test_an_edge_over_180_degrees_is_refused(tmp_path, lons):
    grid = {"lon": [-175, 175], "lat": [-70, 70], "step": 10, "polygon": polygon(*lons)}
    with pytest.raises(CatmodError, match="over 180"):
        catmod.run(toys.recipe(years=1, grid=grid), tmp_path / "out", workers=1)


@pytest.mark.parametrize(
    ("lons", "inside"),
    [((-100, 0, 100), [True, False]), ((170, 190), [False, True]), ((170, -170), [False, True])],
)
def test_a_wide_polygon_with_short_edges_and_one_on_the_date_line_stand(lons, inside):
    assert in_polygon(polygon(*lons), np.array([0.0, -179]), np.zeros(2)).tolist() == inside
