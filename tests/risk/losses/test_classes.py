"""Several curves, and losses by class."""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")


def flat(header, *curves):
    """Curves that each lose one ratio at any stored peak. A curve is its codes and that ratio."""
    rows = [f"{codes},{at},{ratio}" for codes, ratio in curves for at in (20, 99)]
    return "\n".join([f"{header},intensity,damage_ratio", *rows, ""])


@pytest.fixture
def ratio(events, losses):
    """The loss in one event at the first site, where all locations are."""
    hits = (samples.peaks(events)["site_id"] == 1).sum()
    return lambda *files, **options: losses(*files, **options).events["loss"].sum() / hits


@pytest.fixture(scope="module")
def book(events):
    locations, curves = samples.oed_portfolio(events.sites), samples.class_curves()
    return locations, curves, samples.item_losses_by_hand(events, locations, curves)


def test_each_class_and_coverage_uses_its_curve(events, losses, book, tmp_path):
    locations, curves, items = book
    found = losses(locations, curves.sample(frac=1, random_state=1)).events.set_index("event_id")
    expected = items.groupby("event_id")["loss"].sum().reindex(found.index, fill_value=0)
    assert found["loss"].tolist() == pytest.approx(list(expected))
    files = {"exposure": tmp_path / "exposure.csv", "vulnerability": tmp_path / "curve.csv"}
    measured = catmod.measure(events, {"use": "portfolio-loss", **files})
    assert measured["portfolio_loss"].tolist() == pytest.approx(list(expected))


def test_each_group_has_its_own_curves_and_its_share_of_the_tail(losses, book):
    locations, curves, items = book
    tables = losses(locations, curves, by="occupancycode", periods=[10, 12], workers=2)
    by_event = items.pivot_table("loss", ["year", "event_id"], "OccupancyCode", "sum", 0)
    total = by_event.groupby("year").sum()
    in_largest = by_event.loc[by_event.sum(axis=1).groupby("year").idxmax()]
    groups = tables.groups
    assert groups["OccupancyCode"].tolist() == ["1050", "1100", "1150"]
    assert groups["aal"].tolist() == pytest.approx(list(total.sum() / 30))
    assert groups["value"].sum() == locations[samples.COVERAGES].sum().sum()
    assert groups[["aal_share", "tail_share"]].sum().tolist() == pytest.approx([1, 1])
    found = tables.group_curves.set_index(["curve", "return_period"]).sort_index()
    own = {"occurrence": by_event.groupby("year").max(), "aggregate": total}
    for curve, parts in {"occurrence": in_largest, "aggregate": total}.items():
        third_worst = np.sort(own[curve], axis=0)[-3]
        assert found.loc[(curve, 10), "level"].tolist() == pytest.approx(third_worst)
        tail = [1, 1, 0.5] @ parts.loc[parts.sum(axis=1).nlargest(3).index].to_numpy()
        assert found.loc[(curve, 12), "tail_share"].tolist() == pytest.approx(tail / tail.sum())


def test_groups_may_be_by_coverage_and_by_several_columns(losses, book):
    locations, curves, items = book
    groups = losses(locations, curves, by=["AccNumber", "coverage"]).groups
    assert groups["coverage"].tolist() == ["building", "other", "contents", "bi"] * 2
    expected = items.groupby(["AccNumber", "coverage"])["loss"].sum() / 30
    assert groups["aal"].tolist() == pytest.approx(list(expected))
    with pytest.raises(CatmodError, match=r"no column 'acnumber'.*AccNumber"):
        losses(locations, curves, by="acnumber")


def test_zones_keep_their_leading_zeros_and_a_taken_name_is_changed(losses):
    exposure = "lon,lat,value,curve\n8,50,1,10\n8,50,3,01\n8,50,4,9\n"
    groups = losses(exposure, by="curve").groups
    assert groups["by_curve"].tolist() == ["01", "9", "10"]
    assert groups["tail_share"].tolist() == pytest.approx([3 / 8, 4 / 8, 1 / 8])


@pytest.mark.parametrize(
    ("column", "shared"),
    [
        ("vulnerability_id", "vulnerability_id"),
        ("vulnerability_id", "FlexiLocVulnerabilityId"),
        ("impact_fun_id", "impf_WS"),
        ("roof", "Roof"),
    ],
)
def test_a_shared_column_chooses_the_curve(ratio, column, shared):
    exposure = f"name,lon,lat,value,{shared}\na,8,50,100,7.0\nb,8,50,1000,3\n"
    curves = flat(f"name,{column}", ("weak,7", 0.5), ("strong,3", 0.01))
    assert ratio(exposure, curves) == pytest.approx(60)


def test_the_most_specific_curve_applies_and_blanks_are_oeds_unknown_codes(ratio):
    header = "OccupancyCode,ConstructionCode,coverage"
    curves = [("1050,5050,", 0.1), ("1050,5050,Contents", 0.2), ("1050,*,", 0.3), ("1000,,", 0.4)]
    exposure = (
        "lon,lat,OccupancyCode,ConstructionCode,BuildingTIV,ContentsTIV\n"
        "8,50,1050,5050,1,10\n8,50,1050,5100,100,0\n8,50,,,1000,0\n"
    )
    assert ratio(exposure, flat(header, *curves)) == pytest.approx(432.1)
    with pytest.raises(CatmodError, match="ConstructionCode 5100 fit a location equally well"):
        ratio(exposure, flat(header, *curves, (",5100,", 0.5)))


def test_what_matches_no_curve_is_reported(losses):
    exposure = "lon,lat,OccupancyCode,BuildingTIV,BITIV\n8,50,1050,100,7\n8,50,1200,30,0\n"
    with pytest.warns(CatmodWarning, match="without a vulnerability curve") as caught:
        tables = losses(exposure, flat("OccupancyCode,coverage", ("1050,1", 0.5)))
    assert tables.left_out[["line", "value"]].to_numpy().tolist() == [[2, 7], [3, 30]]
    assert any("none for OccupancyCode 1050, coverage 4" in str(each.message) for each in caught)
    assert tables.events["loss"].max() == 50


def test_a_dictionary_in_piwinds_layout_chooses_among_numbered_curves(ratio, tmp_path):
    rows = "WEC,1,1050,,2\nWEC,3,1050,,5\nWSS,1,1050,,9\nWEC,1,1100,,5\n"
    header = "PERIL_ID,COVERAGE_TYPE,OCCUPANCYCODE,LOCPERILSCOVERED,VULNERABILITY_ID\n"
    dictionary = samples.write(tmp_path / "dict.csv", header + rows)
    exposure = "lon,lat,OccupancyCode,BuildingTIV,ContentsTIV\n8,50,1050,1,10\n8,50,1100,100,0\n"
    curves = flat("vulnerability_id", (2, 0.2), (5, 0.5))
    assert ratio(exposure, curves, vulnerability_dict=dictionary) == pytest.approx(55.2)
    with pytest.raises(CatmodError, match="names the vulnerability_id 9"):
        ratio(exposure, curves, vulnerability_dict=dictionary, peril="WSS")
    with pytest.raises(CatmodError, match="names WEC, WSS, but not WTC"):
        ratio(exposure, curves, vulnerability_dict=dictionary, peril="WTC")


def test_one_curve_serves_all_whatever_its_labels(ratio):
    exposure = "id,name,lon,lat,value\na,mill,8,50,100\n"
    curve = pd.DataFrame({"id": [1, 2], "name": "mine", "impf_id": 4, "OccupancyCode": 1050})
    assert ratio(exposure, curve.assign(intensity=[20, 99], mdr=0.5)) == pytest.approx(50)


def test_curves_that_the_exposure_cannot_tell_apart_are_not_run_together(losses):
    curves = "roof,intensity,mdr\ntile,20,0\ntile,70,0.8\nslate,30,0.1\nslate,90,0.9\n"
    with pytest.raises(CatmodError, match="'roof' names several curves"):
        losses(curve=curves)
    stretches = samples.CURVE.assign(state=["light", "light", "heavy", "heavy"])
    assert losses(curve=stretches).average == losses().average


def test_french_thousands_are_read(losses):
    rows = ["A;8,1;50,1;3\xa0000\xa0000,5", "B;9;50;2\u202f000\u202f000", "C;9,5;51;1\xa0250"]
    exposure = "\n".join(["id;lon;lat;value", *rows])
    assert losses(exposure, by="id").groups["value"].tolist() == [3_000_000.5, 2_000_000, 1250]
