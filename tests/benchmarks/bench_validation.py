"""The figures that the manual gives: `real` verdicts with their CPU time, and false `alarms`."""

import os
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import catmod
from catmod.evidence.validation.formatting import outcome
from tests.evidence import world

DATA = Path(os.environ.get("CATMOD_SHARED", Path(__file__).parents[3] / "shared")) / "data"
GERMAN_WINTERS = {"start": "1981-12-01", "end": "2014-02-28"}
COUNTRIES = {
    "germany_gust": ({"units": "m/s", **GERMAN_WINTERS}, ["elevation"]),
    "netherlands_gust": ({"units": "0.1 m/s"}, ["elevation"]),
    "ireland_wind": ({"units": "knots"}, []),
}
RECORDS = {"true": 120, "fitted": 24}


def real(folder):
    if not DATA.is_dir():
        print("The real data are not distributed; CATMOD_SHARED names their folder.")
        return
    for name, (options, covariates) in COUNTRIES.items():
        files = {"path": DATA / name / "observations.csv.gz", "sites": DATA / name / "stations.csv"}
        recipe = {
            "observations": {**files, "months": [12, 1, 2], **options},
            "marginal": {"use": "gpd", "covariates": covariates},
            "dependence": {"use": "student-t"},
            "simulator": {"use": "windows"},
        }
        event_set = catmod.run(recipe, folder / name, workers=1)
        start = time.process_time()
        table = catmod.validate(event_set)
        print(f"\n{name}: validated in {time.process_time() - start:.1f} CPU-seconds")
        for row in table.itertuples():
            print(f"  {outcome(row)} {row.check}: {row.detail}")


def alarms(folder):
    """Score right models of a synthetic climate against fresh records of that climate."""
    for kind, records in RECORDS.items():
        outcomes = world.false_alarms(folder / kind, records, fitted=kind == "fitted")
        failed = sum(bool(failed) for failed, _ in outcomes)
        either = sum(any(outcome) for outcome in outcomes)
        names = Counter(name for failed, doubted in outcomes for name in failed + doubted)
        print(f"\nOf {records} records, the {kind} model failed on {failed}, and failed or was")
        print(f"doubted on {either}: {dict(names)}")


def main(parts=("real", "alarms")):
    with TemporaryDirectory() as folder:
        for part in parts:
            {"real": real, "alarms": alarms}[part](Path(folder))


if __name__ == "__main__":
    main(*([sys.argv[1:]] if sys.argv[1:] else []))
