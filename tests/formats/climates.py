"""The climate that each stored model simulates, as the release that stored it gave it.

`python tests/formats/climates.py VERSION_FOLDER`, with that release installed, adds the folder's
models to climates.json. It uses only names that every release has.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import catmod

CLIMATES = Path(__file__).with_name("climates.json")
_YEARS = 1500
_GULF = {"use": "cyclones", "grid": {"lon": [-92, -84], "lat": [24, 29], "step": 1}}


def yearly_figures(model, out, years, seed):
    """Each year's count of exceedances, widest event and worst severity, which show the rate, the
    dependence and the tail. Roots take out their skew."""
    simulator = _GULF if model.name == "cyclones" else {"use": "windows"}
    recipe = {"model": model, "simulator": simulator}
    events = catmod.run(recipe, out, years=years, seed=seed, workers=1)
    return np.array(
        [
            np.sqrt(events.annual("exceedance_area", "sum")),
            np.sqrt(events.annual("exceedance_area", "max")),
            events.annual("ssi", "max") ** (1 / 5),
        ]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, climates = Path(sys.argv[1]).resolve(), {}
    for model in sorted(folder.glob("models/*")):
        with tempfile.TemporaryDirectory() as out:
            figures = yearly_figures(model, out, _YEARS, seed=7)
        mean, sd = (each.round(4).tolist() for each in (figures.mean(axis=1), figures.std(axis=1)))
        climates[model.name] = {"years": _YEARS, "mean": mean, "sd": sd}
    known = json.loads(CLIMATES.read_text()) if CLIMATES.exists() else {}
    CLIMATES.write_text(json.dumps(known | {folder.name: climates}, sort_keys=True) + "\n")
