"""What a committee files: the loss figures, what the model is made of, and where it came from."""

import hashlib
import html
import re
import tomllib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import catmod
from catmod.core.data.display import amount
from catmod.evidence.validation.validating import evidence_for
from catmod.views.reporting import composition, loss_figures, provenance
from tests.evidence import world
from tests.evidence.test_groups import two_networks
from tests.views.reporting.pages import Page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:The report's section")
# Two stations in France, and then two in Germany.
SITES = catmod.Sites(name=[*"abcd"], lon=[2, 3, 10, 11], lat=[48, 47, 51, 50])


@pytest.fixture(scope="module")
def refitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("refitted")
    table = world.write(world.record(SITES, 1, 8, gaps=False), folder)
    more = {"simulator": {"years": 25, "seed": 4711}, "uncertainty": {"replicates": 2}}
    return world.run(table, folder / "set", {"use": "gpd"}, **more)


def rows_of(event_set, exposure=None, curve=None, by=None):
    (panel,) = loss_figures.section(evidence_for(event_set, None, exposure, curve, by=by))
    rows = [re.findall("<td>(.*?)</td>", row) for row in panel.body.split("<tr>")]
    return {row[0]: row[1:] for row in rows if row}


def test_the_default_loss_of_each_country_agrees_with_pandas(refitted):
    peaks = refitted.footprints().groupby(["event_id", "site_id"], as_index=False).gust.max()
    cube = ((peaks.gust / refitted.setting.threshold[peaks.site_id - 1] - 1) / 3) ** 3
    loss, rows = 250_000 * cube / (1 + cube), rows_of(refitted)
    for name, own in {
        "All": loss,
        "FR": loss[peaks.site_id <= 2],
        "DE": loss[peaks.site_id > 2],
    }.items():
        assert rows[name][1] == amount(own.sum() / 25)
        assert rows[name][4] == amount(own.groupby(peaks.event_id).sum().max())


@pytest.mark.parametrize(("by", "name"), [("cedant", "x"), (None, "FR")])
def test_a_portfolios_figures_and_both_errors_are_those_of_loss_tables(refitted, by, name):
    book = pd.DataFrame({"lon": SITES.lon, "lat": SITES.lat, "value": 1e9, "cedant": [*"xxyy"]})
    curve = pd.DataFrame({"intensity": [0, 26, 200], "damage_ratio": [0, 0, 1]})
    own = catmod.loss_tables(refitted, book, curve, by="cedant", uncertainty=True).groups.iloc[0]
    ends = [[own[f"aal_{x}{end}"] for end in ("lower", "upper")] for x in ("", "parameter_")]
    wanted = [amount(own.aal), *("–".join(map(amount, each)) for each in ends)]
    assert rows_of(refitted, book, curve, by)[name][:4] == ["2.00bn", *wanted]


def test_many_cedants_leave_the_largest_on_the_opening_page_and_are_all_listed(refitted):
    book = pd.DataFrame({"lon": 2, "lat": 48, "value": range(1, 41), "cedant": range(1, 41)})
    curve = pd.DataFrame({"intensity": [0, 26, 200], "damage_ratio": [0, 0, 1]})
    with pytest.raises(catmod.CatmodError, match="gives 40 groups"):
        catmod.validate(refitted, exposure=book, vulnerability=curve, by="cedant")
    evidence = evidence_for(refitted, None, book, curve, by="cedant", strict=False)
    (opening,), (listed,) = loss_figures.section(evidence), loss_figures.all_groups(evidence)
    assert re.findall(r"<tr><td>(\d+)<", opening.body) == [str(x) for x in range(40, 30, -1)]
    assert len(re.findall(r"<tr><td>(\d+)<", listed.body)) == 40
    assert "only the whole is checked" in listed.body


def test_the_page_gives_networks_files_seed_versions_and_a_recipe_that_runs(tmp_path, undrawn):
    tables = two_networks(world.record(world.stations(12), 4, seasons=3, gaps=False), tmp_path)
    events = world.run(tables, tmp_path / "set", simulator={"years": 2, "seed": 4711})
    text = catmod.report(events).read_text(encoding="utf-8")
    digest = hashlib.sha256((tmp_path / "small" / "gusts.csv").read_bytes()).hexdigest()
    assert {digest, "4711", f"catmod {catmod.__version__}", "1980 to 1983"} <= set(Page(text).texts)
    assert '<td>small</td><td class="n">3</td>' in text
    (tmp_path / "again.toml").write_text(html.unescape(re.search("(?s)<pre>(.*?)</pre>", text)[1]))
    again = catmod.run(tmp_path / "again.toml", tmp_path / "again", workers=1)
    assert again.footprints().equals(events.footprints())


def test_a_blends_scores_include_the_recipes_that_got_no_weight(refitted, tmp_path):
    member = {"model": refitted.folder.shown, "weight": 0.5}
    (tmp_path / "a: b.toml").write_text("It is never read.")
    loser = {"model": tmp_path / "a: b.toml", "weight": 0, "scores": {"score": 2.5}}
    with pytest.raises(catmod.CatmodError, match="every weight is 0"):
        catmod.fit({"blend": [loser]})
    recipe = {"blend": [loser, member | {"scores": {"score": 1.5}}, member]}
    events = catmod.EventSet(catmod.run(recipe, tmp_path / "set", years=2, workers=1).folder.shown)
    (section,) = composition.scores(catmod.Evidence(events, None))
    assert section.table.to_dict("records") == [
        {"recipe": "set", "weight": 0.5, "score": 1.5},
        {"recipe": "a: b", "weight": 0, "score": 2.5},
    ]
    assert len(events.model.blend) == 2


plain = st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
nested = st.recursive(plain, lambda x: st.lists(x) | st.dictionaries(st.text(), x), max_leaves=6)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.dictionaries(st.text(max_size=4), nested, max_size=3))
def test_any_recipe_reads_back_from_its_toml(recipe):
    assert tomllib.loads(provenance.as_toml(recipe)) == recipe
