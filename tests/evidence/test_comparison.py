import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import catmod
from catmod.cli import app
from tests import toys

pytestmark = pytest.mark.filterwarnings("error")


def run(out, marginal=(), dependence=(), hazard=(), metrics=(), **simulator):
    recipe = toys.recipe(**{"years": 200, "days": 15, **simulator})
    recipe["marginal"] |= dict(marginal)
    recipe["dependence"] |= dict(dependence)
    recipe["hazard"] |= dict(hazard)
    if "sites" in simulator:
        del recipe["simulator"]["grid"]
    return catmod.run(recipe | {"metrics": list(metrics)}, out, workers=1)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return run(tmp_path_factory.mktemp("sets") / "base")


def rows(table, quantity, statistic, period):
    chosen = table[(table.quantity == quantity) & (table.statistic == statistic)]
    return chosen[chosen.return_period == period].set_index("set")


def test_a_change_of_dependence_moves_ssi_and_not_the_sites_levels(base, tmp_path):
    other = run(tmp_path / "tight", dependence={"share": 0.95}, seed=2)
    table = catmod.compare(base, other)
    ssi, levels = (
        rows(table, "ssi", "occurrence", 10),
        rows(table, "gust", "mean of site levels", 10),
    )
    assert ssi.differs.tolist() == [False, True]
    assert ssi.ratio["tight"] == ssi.value["tight"] / ssi.value["base"]
    assert ssi.value["base"] == pytest.approx(np.sort(base.annual("ssi"))[-20])
    assert not levels.differs.any()
    # The maximum of 90 independent normal days has a closed form.
    truth = norm.ppf(0.9 ** (1 / 90), 15, 4)
    assert ((levels.lower < truth) & (truth < levels.upper)).all()
    assert sorted(table.return_period.dropna().unique()) == [10, 50, 200]
    assert rows(table, "gust", "mean of site levels", 200).upper.tolist() == [np.inf] * 2


def test_site_levels_are_those_of_the_stored_rows(base, tmp_path):
    table = catmod.compare([base, run(tmp_path / "short", years=20)], periods=[10, 50])
    stored = base.footprints().merge(base.events()[["event_id", "year"]])
    expected = stored[stored.site_id == 4].groupby("year").gust.max().nlargest(4).iloc[-1]
    found = rows(table[table.site == "4"], "gust", "site level", 50)
    assert found.value.to_dict() == {"base": pytest.approx(expected)}


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"marginal": {"sd": 5}}, "not comparable.*own thresholds, which differ by 8.8%"),
        ({"days": 3}, "define an event differently"),
        ({"hazard": {"months": [1]}}, "differ in their months"),
        ({"metrics": [{"use": "ssi", "column": "extra"}]}, "'extra' is left out, as base"),
        ({"metrics": [{"use": "ssi", "region": {"lon": [8, 9]}}]}, "'ssi' with different options"),
    ],
)
def test_unlike_sets_give_a_warning(base, tmp_path, options, warning):
    other = run(tmp_path / "other", years=10, **options)
    with pytest.warns(catmod.CatmodWarning, match=warning):
        catmod.compare(base, other, periods=[10])


def test_points_are_matched_to_cells_and_their_names_stay_text(base, tmp_path):
    (tmp_path / "points.csv").write_text("station,lon,lat\n=1+1,8.1,50.1\nfar,20,60\n")
    other = run(tmp_path / "points", years=20, sites=str(tmp_path / "points.csv"))
    for _ in range(2):
        with pytest.warns(catmod.CatmodWarning) as caught:
            table = catmod.compare(base, other, out=tmp_path / "table.csv")
    assert "the sites differ (15 and 2" in str(caught[0].message)
    assert set(table.site) == {"", "=1+1"}
    written = pd.read_csv(tmp_path / "table.csv")
    assert set(written.site.dropna()) == {"'=1+1"}
    assert written.value.tolist() == pytest.approx(table.value.tolist())
    with pytest.raises(catmod.CatmodError, match="is not a table from catmod compare"):
        catmod.compare(base, other, out=tmp_path / "points.csv")


def test_what_cannot_be_compared_is_refused(base, tmp_path):
    rain = run(tmp_path / "rain", hazard={"units": "mm"}, years=1)
    for sets, options, message in [
        ([base], {}, "two or more"),
        ([base, base], {}, "named twice"),
        ([base, rain], {}, "hold different things"),
        ([base, rain], {"periods": [0.5]}, "number of years from 1"),
        ([base, tmp_path], {}, "not an event set"),
    ]:
        with pytest.raises(catmod.CatmodError, match=message):
            catmod.compare(*sets, **options)


def test_the_command_prints_the_sets_side_by_side(base, tmp_path):
    other = run(tmp_path / "value", dependence={"share": 0.95}, years=100)
    arguments = ["compare", base.folder.shown, other.folder.shown, "--period=10", "--period=200"]
    lines = CliRunner().invoke(app, arguments, catch_exceptions=False).output.splitlines()
    ssi = [line.split() for line in lines[lines.index("ssi") + 1 :][:4]]
    assert ssi[0] == ["statistic", "years", "base", "value"]
    assert ssi[2][:3] == ["occurrence", "10", f"{np.sort(base.annual('ssi'))[-20]:.3g}"]
    ratio = np.sort(other.annual("ssi"))[-10] / np.sort(base.annual("ssi"))[-20]
    assert ssi[2][-1].rstrip("*") == f"{ratio - 1:+.0%}"
    assert ssi[3][-1] == "-"
