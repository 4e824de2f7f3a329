"""The shipped catalogues of other plugins, on coarse grids, go through every export."""

import tomllib

import h5py
import pandas as pd
import pytest

import catmod
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


@pytest.mark.parametrize(
    ("name", "peril", "haz_type"),
    [("gulf_hurricane", "WTC", "TC"), ("caribbean_wind", "WEC", "WS")],
)
def test_a_catalogue_exports(name, peril, haz_type, root, tmp_path, monkeypatch):
    monkeypatch.chdir(root / "event_sets")
    recipe = tomllib.loads((root / f"event_sets/{name}.toml").read_text(encoding="utf-8"))
    recipe["simulator"]["grid"]["step"] = 1.5
    events = catmod.run(recipe, tmp_path / "events", years=10, workers=1)
    peaks = samples.peaks(events)
    data = catmod.export(events, "oasis", tmp_path / "oasis") / "model_data"
    assert (data / "footprint.bin").stat().st_size == 8 + 12 * len(peaks) > 8
    assert set(pd.read_csv(data / "../keys_data/vulnerability_dict.csv")["peril_id"]) == {peril}
    with h5py.File(catmod.export(events, "climada", tmp_path / "hazard.h5")) as file:
        assert file["haz_type"].asstr()[0] == haz_type
        assert file["intensity/data"][:].tolist() == peaks["peak"].tolist()
    assert catmod.export(events, "netcdf", tmp_path / "maps.nc").is_file()
