"""Real oasislmf looks up the Hazus curve of each location's class and terrain."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod.risk.losses.hazus import Hazus

pytestmark = [pytest.mark.engine, pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")]


def test_oasis_picks_our_curves(engine, root, tmp_path):
    binary = Path(engine("CATMOD_OASIS_PYTHON")).with_name("oasislmf")
    grid = {"lon": [-91, -88], "lat": [29, 31], "step": 0.25}
    simulator = {"use": "cyclones", "grid": grid, "years": 10}
    recipe = {"model": root / "event_sets/models/gulf_hurricane", "simulator": simulator}
    events = catmod.run(recipe, tmp_path / "set", workers=1)
    sites, rng = events.sites, np.random.default_rng(0)
    codes = {
        "OccupancyCode": rng.choice([1000, 1055, 1101, 1150], len(sites)),
        "ConstructionCode": rng.choice([5000, 5050, 5150, 5301, 5353], len(sites)),
    }
    exposure = pd.DataFrame({"lon": sites.lon, "lat": sites.lat, "value": 1e6, **codes})
    stray = exposure[:1].assign(lon=0)
    options = {"vulnerability": "hazus", "exposure": pd.concat([exposure, stray])}
    model = catmod.export(events, "oasis", tmp_path / "model", **options)
    command = "model generate-keys -C oasislmf.json --keys-format oasis --keys-data-path keys.csv"
    subprocess.run([binary, *command.split()], cwd=model, check=True)
    keys = pd.read_csv(model / "keys.csv").query("CoverageTypeID == 1").sort_values("AreaPerilID")
    rules = Hazus.parse("hazus").rules(sites)
    ours = [rules.choose((str(o), str(c), "1")) for o, c in zip(*codes.values(), strict=True)]
    assert np.unique(rules.site_offset).size > 3
    np.testing.assert_array_equal(keys["VulnerabilityID"], ours + rules.site_offset)
