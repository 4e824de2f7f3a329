"""Derives catmod/risk/losses/hazus.npz from FEMA's Hazus 5.1 hurricane loss functions.

    pip download --no-deps simcenter-dlml==3.2
    python -m tests.risk.losses.make_hazus simcenter_dlml-3.2-py3-none-any.whl

The wheel is NHERI SimCenter's Damage and Loss Model Library. It has 25,820 curves, one for each
variant of a building in each terrain. The table keeps their plain means by type of building, with
and without each of four features, and the library's licence is copied beside it.
"""

import json
import re
import sys
import zipfile
from itertools import product

import numpy as np
import pandas as pd

from catmod.risk.losses.hazus import FEATURES, TABLE

FOLDER = "dlml/data/hurricane/building/portfolio/Hazus v5.1 original"
MS_PER_MPH = 0.44704
TYPES = {
    "wood house": r"W\.SF",
    "masonry house": r"M\.SF",
    "wood flats": r"W\.MUH",
    "masonry flats": r"M\.MUH",
    "concrete flats": r"C\.ERB",
    "steel flats": r"S\.ERB",
    "masonry commercial": r"M\.(?:LRM|ECB)",
    "concrete commercial": r"C\.ECB",
    "steel commercial": r"S\.ECB",
    "masonry industrial": r"M\.LRI",
    "light metal": r"S\.PMB",
    "untied mobile home": r"MH\.\w+\.\d\.0",
    "tied mobile home": r"MH\.\w+\.\d\.1",
}
WITHOUT_AND_WITH = {
    "shutters": ("No shutters", "Has Shutters"),
    "straps": ("toe nails", "wall straps"),
    "hip_roof": ("Gable roof|Flat roof", "Hip roof"),
    "strong_deck": (
        "6[ds] roof deck|Standard [a-z ]*deck",
        "8[ds] roof deck|Superior [a-z ]*deck",
    ),
}


def variants(wheel):
    """The gusts in m/s, and each variant's id, description, roughness and damage ratios."""
    table = pd.read_csv(wheel.open(f"{FOLDER}/loss_repair.csv"))
    about = json.loads(wheel.read(f"{FOLDER}/fragility.json"))
    ids = table["ID"].str.removesuffix("-Cost")
    ratios, speeds = zip(*table["LossFunction-Theta_0"].str.split("|"), strict=True)
    (mph,) = set(speeds)
    assert set(table["Demand-Unit"]) == {"mph"}
    facts = pd.DataFrame({"id": ids, "text": [about[each]["Description"] for each in ids]})
    facts["roughness"] = ids.str.rpartition(".")[2].astype(int) / 100
    ratio = np.array([each.split(",") for each in ratios], float)
    return MS_PER_MPH * np.array(mph.split(","), float), facts, ratio


def main(path):
    with zipfile.ZipFile(path) as wheel:
        gust, facts, ratio = variants(wheel)
        licence = next(name for name in wheel.namelist() if re.search("info/.*LICENSE", name))
        TABLE.with_name("hazus_licence.txt").write_bytes(wheel.read(licence))
    roughness = np.unique(facts["roughness"])
    # A variant to which a feature does not apply counts both with and without it.
    fits = [
        [~facts["text"].str.contains(other).to_numpy() for other in WITHOUT_AND_WITH[name][::-1]]
        for name in FEATURES
    ]
    means = np.empty((len(TYPES), *[2] * len(FEATURES), roughness.size, gust.size))
    for own, pattern in zip(means, TYPES.values(), strict=True):
        of_type = facts["id"].str.match(pattern).to_numpy()
        for has in product((0, 1), repeat=len(FEATURES)):
            chosen = of_type & np.all([fit[k] for fit, k in zip(fits, has, strict=True)], axis=0)
            own[has] = [ratio[chosen & (facts["roughness"] == z)].mean(axis=0) for z in roughness]
    # Hazus simulated its curves, and their noise makes some dip.
    means = np.maximum.accumulate(means, axis=-1).clip(0, 1).astype(np.float16)
    np.savez_compressed(TABLE, types=list(TYPES), roughness_m=roughness, gust_ms=gust, ratio=means)


if __name__ == "__main__":
    main(sys.argv[1])
