"""Whatever OED files we write, ods_tools' validator accepts. All of them are synthetic."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from catmod import CatmodError
from catmod.risk.exporters.oasis import oed_files
from catmod.risk.losses import oed
from catmod.risk.losses.exposure import read_portfolio
from tests.risk.losses import samples

pytestmark = [pytest.mark.engine, pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")]
HERE, BOOKS = Path(__file__).parent, 120
KEYS = {"PortNumber": "P1", "AccNumber": "A1"}
BASE = {
    "Loc": {
        **KEYS, "LocNumber": ["L1", "L2"], "CountryCode": "DE", "Longitude": [8.25, 9.5],
        "Latitude": 50.5, "LocPerilsCovered": "WW1", "BuildingTIV": [1000.5, 2e6],
        "LocCurrency": "EUR",
    },
    "Acc": {
        **KEYS, "AccCurrency": "EUR", "PolNumber": ["X1", "X2"], "PolPerilsCovered": "WW1",
        "LayerLimit": [2500.5, 1e6], "CondNumber": 1, "CondPriority": 1, "CondTag": "c",
    },
}  # fmt: skip
CELLS = {
    "text": ["a b", "", "01", "NA", "null", "=1+1", "é;ü", "7"],
    "whole": [1, "", 1.0, 0, 2, 7, "TRUE", -1, 0.5, "RES"],
    "number": [0.5, "", 0, 1, 182.5, 1e5, -999, "NA", "#REF!"],
    "date": ["2025-01-31 00:00:00", "", "31.01.2025", "2025-01-31", "1/2/2025", "9999-12-31"],
    "Peril": ["wec; wss", "WW1", "", "WTC,WEC", "AA1;", "wind"],
    "CountryCode": ["de", "NA", "DE", "DEU", "UK", ""],
    "AreaCode": [1, "", "01", 16, "BY"],
    "OccupancyCode": ["1,100", 1050.0, "", 1050, 1049, "RES"],
    "ConstructionCode": ["", 5050, "5 100", 1050],
    "OEDVersion": ["2.0.0", "", "v4.0.0", "latest version", 4],
}
OFTEN = [*list(CELLS)[5:], "LocPeril", "PolPeril", "LocInceptionDate", "PolExpiryDate", "Broker"]


def generated(rng, file, path):
    """The required fields and a few of any others, with cells and headings as people give them."""
    table = pd.DataFrame(BASE[file])
    names = [field.name for field in oed.fields(file).values()]
    for name in [*rng.choice(names, 4), rng.choice(OFTEN)]:
        if name in ("BuildingTIV", "LayerLimit", "Latitude", "Longitude"):
            continue
        kind = field.kind if (field := oed.field(name, file)) else "text"
        cells = CELLS.get(name) or CELLS["Peril" if "Peril" in name else kind]
        likely = 0.45 ** np.arange(len(cells)) + 0.01
        picks = rng.choice(len(cells), 2, p=likely / likely.sum())
        table[name.replace("XX", "1").replace("ZZZ", " own")] = pd.Series(
            [cells[i] for i in picks], dtype=object
        )
    table.columns = [rng.choice([h, h, h.lower(), h.replace("Loc", "Loc_")]) for h in table.columns]
    if rng.random() < 0.5:
        table = table.map(lambda x: str(x).replace(".", ",") if isinstance(x, float) else x)
        table.to_csv(path, sep=";", index=False)
    else:
        table.to_csv(path, index=False)
    return path


def test_our_list_of_fields_is_oeds(engine):
    command = [engine("CATMOD_OASIS_PYTHON"), HERE / "make_oed_fields.py"]
    listed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert listed == Path(oed.__file__).with_name("oed_fields.json").read_text()


def test_generated_files_are_refused_by_us_or_accepted_by_ods_tools(engine, tmp_path):
    python, rng, written = engine("CATMOD_OASIS_PYTHON"), np.random.default_rng(27), []
    for number in range(BOOKS):
        (folder := tmp_path / str(number)).mkdir()
        locations, accounts = (generated(rng, file, folder / f"{file}.csv") for file in BASE)
        try:
            book = read_portfolio(locations, samples.cells(), "m/s", "WEC", None)
            terms = oed_files.write_accounts(folder, accounts, "WEC")
            oed_files.write_locations(folder, book, "WEC", {}, terms)
        except CatmodError:
            continue
        oed_files.check_files(folder)
        written.append(folder)
    command = [python, HERE / "oed_validator.py", *written]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    found = json.loads(result.stdout.splitlines()[-1])
    print(f"\n{len(written)} of {BOOKS} pairs of files were written, and the rest refused")
    assert len(found) == len(written) > BOOKS / 3
    assert {name: own for name, own in found.items() if own != [2001000.5, 1002500.5]} == {}
