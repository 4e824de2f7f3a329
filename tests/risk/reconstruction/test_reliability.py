import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

import catmod
from catmod import CatmodWarning
from catmod.cli.reconstruction import app
from catmod.toolkit.geometry import great_circle_km
from tests.risk.reconstruction.synthetic import GRID, STORM, table_of

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


def test_a_left_out_station_has_no_say_in_its_own_estimate(record, models, tmp_path):
    tables = []
    for factor in (1, 1.3):
        values = record[1].copy()
        values.loc["2003-01-10", "s10"] = round(values.loc["2003-01-10", "s10"] * factor)
        table = table_of(values, tmp_path / f"{factor}.csv") | {"sites": record[0]["sites"]}
        recipe = {"model": models[True], "observations": table}
        rebuilt = catmod.reconstruct(recipe, tmp_path / str(factor), members=1, **STORM)
        tables.append(rebuilt.table("stations"))
    before, after = (table.set_index("station") for table in tables)
    assert after.peak["s10"] > before.peak["s10"] + 5
    assert after.left_out["s10"] == pytest.approx(before.left_out["s10"], rel=1e-6)
    assert after.left_out["s9"] > before.left_out["s9"]
    table = tables[0]
    others = table[np.arange(16) % 5 != 1]
    weights = great_circle_km(table.lon[1], table.lat[1], others.lon, others.lat) ** -2
    assert table.inverse_distance[1] == pytest.approx(np.average(others.peak, weights=weights))


def test_the_command_prints_both_errors(models, tmp_path):
    (tmp_path / "r.toml").write_text(f"model = '{models[True]}'")
    dates = ["--start", STORM["start"], "--end", STORM["end"], "--members", "2"]
    arguments = ["reconstruct", str(tmp_path / "r.toml"), "--out", str(tmp_path / "set"), *dates]
    printed = CliRunner().invoke(app, arguments).output
    table = catmod.EventSet(tmp_path / "set").table("stations")
    ours, theirs = (np.sqrt(np.mean((table[x] - table.peak) ** 2)) for x in table.columns[-2:])
    assert f"is {ours:.3g} m/s, and that of inverse distance is {theirs:.3g} m/s" in printed


def test_a_region_whose_stations_were_silent_is_warned_of(record, models, tmp_path):
    recipe = {"model": models[True], "simulator": {"use": "windows", "grid": GRID}}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*no station reported")
        catmod.reconstruct(recipe, tmp_path / "whole", members=1, **STORM)
    values = record[1].copy()
    values.loc[STORM["start"] : STORM["end"], values.columns[:12]] = np.nan
    recipe["observations"] = table_of(values, tmp_path / "g.csv") | {"sites": record[0]["sites"]}
    # Only the stations at 53°N are left, and four rows of cells in seven are 167 km off or more.
    with pytest.warns(CatmodWarning, match="no station reported within 150 km of 57% of the sites"):
        catmod.reconstruct(recipe, tmp_path / "blind", members=1, **STORM)
