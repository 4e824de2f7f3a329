"""How often the 90% parameter interval holds the true loss, over synthetic records of 33 winters.

Every catalogue has the seed of the true model's, so that the sampling error of their years cancels.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import catmod
from tests import known_winters as known

RECORDS, STATIONS, REPLICATES, YEARS = 40, 12, 30, 600


def summary(model, out, **options):
    sites = known.stations(STATIONS)
    events = catmod.run(model, out, years=YEARS, sites=sites, workers=1, overwrite=True)
    tables = catmod.loss_tables(events, sites.assign(value=1e6), known.CURVE, workers=1, **options)
    return tables.summary.iloc[[0, 1, 3]]


def main():
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    with tempfile.TemporaryDirectory() as scratch:
        true, held = summary(known.truth(), Path(scratch, "set"))["value"].to_numpy(), []
        for seed in range(1, RECORDS + 1):
            model = catmod.fit(
                known.record(seed, STATIONS),
                dependence={"use": "gaussian", **known.STILL},
                uncertainty={"replicates": REPLICATES},
            )
            found = summary(model, Path(scratch, "set"), uncertainty=True)
            low, high = found["parameter_lower"] / true, found["parameter_upper"] / true
            held.append((low <= 1) & (high >= 1))
            print(
                seed, *(x.round(2).tolist() for x in (low, found["value"] / true, high)), flush=True
            )
    print("The share that hold the true AAL, OEP and AEP:", np.mean(held, axis=0))


if __name__ == "__main__":
    main()
