import pytest

import catmod
from catmod import CatmodError, Recipe

GOOD = """\
[hazard]
units = "m/s"
months = [12, 1, 2]

[marginal]
use = "gpd"
threshold = 22
rate = 0.02
scale = 3
shape = -0.1

[dependence]
use = "gaussian"
range_km = 200
smoothness = 0.8
nugget = 0.2

[simulator]
use = "windows"
years = 2
grid = { lon = [8, 9], lat = [50, 51], step = 0.5 }
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("years", "yeers", r"line 20: \[simulator\] yeers: unknown key. Did you mean 'years'"),
        ('"gaussian"', '"gausian"', r"line 13: \[dependence\] use: .* Did you mean 'gaussian'"),
        ("[simulator]", "[simulater]", "line 18: simulater: unknown table.* mean 'simulator'"),
        ("step =", "stepp =", "grid.stepp: unknown key. Did you mean 'step'"),
        (", step = 0.5", "", "grid.step: this key is required"),
        ("years = 2", "years = 0", "years: .*greater than or equal to 1, but it is 0"),
        ("years = 2", "years = true", "years: .*integer"),
        ("years = 2", "years = ", "not valid TOML.*line 20"),
        ("years = 2", "years\u00a0= 2", "Line 20 has a no-break space"),
        ("nugget = 0.2", "nugget = nan", "nugget"),
        ("[50, 51]", "[51, 50]", "south to north"),
        ("[8, 9]", "[9, 8]", "west to east"),
        ("0.5 }", "0.0001 }", "over the limit"),
        ("[12, 1, 2]", "[1, 7]", "consecutive months"),
        ("[12, 1, 2]", "[13]", "from 1 to 12"),
        ('use = "gpd"\n', "", "name the marginal to use"),
        ("nugget = 0.2\n", "", "needs nugget"),
        ("grid =", "# grid =", "Give `grid` or `sites`"),
        ("grid =", 'sites = "none.csv"\n#', "none.csv does not exist"),
        ("[hazard]", '[observations]\npath = "none*.csv"', "no file matches"),
        ("[hazard]", '[hazard]\nvariables = ["a", "b"]', "models 1 variable"),
        ("[hazard]", '[hazard]\nvariables = ["step"]', "Rename the variable"),
        ("[hazard]", '[metrics]\nuse = "ssi"\n[hazard]', "double brackets"),
        ("[hazard]", '[[metrics]]\nuse = "ssi"\n' * 2 + "[hazard]", "two metrics"),
        ("[hazard]", '[output]\nkeep = "all"\n[hazard]', "body = true"),
        ("[hazard]", '[output]\nkeep = "most"\n[hazard]', "or a number"),
        ("[hazard]", "[uncertainty]\nmix = true\n[hazard]", "no refits"),
        ("years = 2", "years = 100_000_000", "32 bits"),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(tmp_path, old, new, message):
    assert old in GOOD
    (tmp_path / "r.toml").write_text(GOOD.replace(old, new), encoding="utf-8")
    with pytest.raises(CatmodError, match=rf"r\.toml.*{message}"):
        catmod.run(tmp_path / "r.toml", tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(GOOD)
    (tmp_path / "b.toml").write_bytes(("# Zürich\n" + GOOD).replace("\n", "\r\n").encode(encoding))
    assert (
        Recipe.load(tmp_path / "b.toml").resolved() == Recipe.load(tmp_path / "a.toml").resolved()
    )


def test_the_resolved_recipe_is_a_recipe_with_paths_from_its_folder(tmp_path):
    recipe = Recipe.load(catmod.init(tmp_path / "odd [name]"))
    assert recipe.observations.path == (tmp_path / "odd [name]" / "synthetic_observations.csv",)
    assert [metric.name for metric in recipe.metrics] == ["ssi", "exceedance-area"]
    assert Recipe.load(recipe.resolved()).resolved() == recipe.resolved()
