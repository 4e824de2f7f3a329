import numpy as np
import pandas as pd
import pytest
import typer.testing

from catmod import CatmodError
from catmod.cli.inspection import app
from catmod.views.inspection import GAPS, inspect

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Two years at two stations. B lacks 73 days of the second, and A has a code for a gap."""
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2001-01-01", "2002-12-31", name="date")
    gusts = pd.DataFrame(np.random.default_rng(1).gamma(9, 2, (730, 2)).round(1), days, ["A", "B"])
    gusts.iloc[400:473, 1], gusts.iloc[9, 0] = np.nan, 999.9
    rows = gusts.reset_index().melt("date", var_name="station", value_name="gust")
    rows.assign(temperature=5).to_csv("gusts.csv", index=False)
    (tmp_path / "sites.csv").write_text("station,lon,lat\nA,8,50\nB,9,51\n")
    (tmp_path / "recipe.toml").write_text(
        '[observations]\npath = "gusts.csv"\nsites = "sites.csv"\nunits = "knots"\n'
        'variables = ["gust"]\n'
    )
    return gusts


def test_a_recipe_shows_its_stations_gaps_largest_values_and_flags(folder):
    tables = inspect("recipe.toml")
    summary = dict(tables["Summary"].to_numpy())
    assert (summary["variables"], summary["averaging period"]) == ("gust [m/s]", "3 s")
    assert (summary["period"], summary["step"]) == ("2001-01-01 to 2002-12-31", "24 h")
    assert tables["Stations"][["values", "gaps_percent"]].to_numpy().tolist() == [
        [730, 0],
        [657, 10],
    ]
    assert tables[GAPS].set_index("station").to_dict() == {
        2001: {"A": 0, "B": 0},
        2002: {"A": 0, "B": 20},
    }
    largest = tables["Largest values"]
    np.testing.assert_allclose(largest.value, folder.stack().nlargest(10) * 1852 / 3600)
    assert largest.flag.tolist()[:2] == ["sentinel", ""] and len(tables["Flags"]) == 1


def test_a_bare_file_is_shown_with_what_a_recipe_must_add(folder):
    tables = inspect("gusts.csv")
    needs = tables["Summary"].query("item == 'a recipe needs'").value
    assert [text.split("`")[1] for text in needs] == ["variables", "sites", "units"]
    assert "lon" not in tables["Stations"] and tables["Stations"].maximum[0] == 999.9


def test_a_plugin_shows_its_own_files(folder, tmp_path):
    fixes = "".join(f"S,2001-08-01 {6 * i:02}:00,{-80 - i},25,{40 + i}\n" for i in range(4))
    (tmp_path / "tracks.csv").write_text("storm,time,lon,lat,wind_ms\n" + fixes)
    assert inspect("tracks.csv")["Strongest storms"].wind_ms.tolist() == [43]


def test_the_command_prints_a_strip_of_gaps(folder):
    arguments = ["gusts.csv", "--sites", "sites.csv", "--units", "kt", "--set", "variables=gust"]
    result = typer.testing.CliRunner().invoke(app, [*arguments, "--set", "missing=999.9"])
    assert "  2001\nA 1.\nB .2\n" in result.output
    assert "flags: none" in result.output


def test_faults_are_named(folder, tmp_path):
    with pytest.raises(CatmodError, match="no file matches"):
        inspect("other.csv")
    with pytest.raises(CatmodError, match=r"Put units in \[observations\]"):
        inspect("recipe.toml", units="m/s")
    with pytest.raises(CatmodError, match="names no files"):
        inspect({})
