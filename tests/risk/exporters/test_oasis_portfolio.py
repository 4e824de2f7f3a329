"""Classes, uncertain damage, OED files and pruning in an Oasis export."""

import json
import struct

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.risk.exporters.oasis import damage
from catmod.risk.losses.bins import Bins
from catmod.risk.losses.vulnerability import Curve
from tests.risk.exporters.oasis_files import footprint_rows, mean_ratios, own_step, unpacked
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
ACCOUNTS = "PortNumber,AccNumber,AccCurrency,PolNumber,PolPerilsCovered,LayerLimit\n"
PIWIND_DICTIONARY = "PERIL_ID,COVERAGE_TYPE,OCCUPANCYCODE,VULNERABILITY_ID\nWEC,1,1050,1\n"


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return samples.event_set(tmp_path_factory.mktemp("events"))


@pytest.fixture
def export(events, tmp_path):
    """Export with files given as tables or as their text."""

    def run(within=events, **options):
        for name, content in options.items():
            if isinstance(content, pd.DataFrame) or "\n" in str(content):
                options[name] = samples.write(tmp_path / f"{name}.csv", content)
        return catmod.export(within, "oasis", tmp_path / "out", overwrite=True, **options)

    return run


def written(folder, mean, sd=None):
    """Write one intensity bin for each mean."""
    bins = Bins.between(np.arange(mean.size + 1))
    damage.write_vulnerability(folder, {1: Curve("", bins.middles, mean, sd)}, bins)


@given(st.lists(st.floats(0, 1, width=32), min_size=1, max_size=50), st.integers(0, 900))
def test_damage_bins_keep_each_mean(tmp_path, some, more):
    written(tmp_path, ratios := np.r_[some, np.linspace(0, 0.9, more) ** 3])
    assert mean_ratios(tmp_path).tolist() == pytest.approx(list(ratios), rel=1e-5, abs=1e-12)


@given(st.lists(st.tuples(st.floats(0, 1, width=32), st.floats(0, 1)), min_size=1))
def test_any_spread_keeps_the_mean_and_adds_up_to_one(tmp_path, pairs):
    mean, sd = np.transpose(pairs)
    written(tmp_path, mean, sd)
    assert mean_ratios(tmp_path).tolist() == pytest.approx(list(mean), rel=1e-5, abs=1e-12)
    assert mean_ratios(tmp_path, power=0).tolist() == pytest.approx([1] * mean.size)


@pytest.mark.parametrize("cv", [0.3, 1, 3])
def test_the_spread_has_the_curves_standard_deviation(tmp_path, cv):
    mean = np.geomspace(1e-4, 0.9 / (1 + cv**2), 40)
    written(tmp_path, mean, cv * mean)
    variance = mean_ratios(tmp_path, power=2) - mean**2
    # Sharing between points a tenth apart adds at most a quarter of that gap squared.
    assert (variance / mean**2).tolist() == pytest.approx([cv**2] * 40, abs=0.0025 * (1 + cv**2))


def test_a_standard_deviation_and_a_correlation_reach_the_model(export):
    curve = samples.CURVE.assign(sd=[0, 0.02, 0.05, 0])
    out = export(vulnerability=curve, bins=[20, 24, 26, 80], damage_correlation=0.3)
    moments = [mean_ratios(out / "model_data", power=power)[2] for power in (1, 2)]
    assert moments == pytest.approx([0.01, 0.01**2 + 0.02**2], rel=0.003)
    settings = json.loads((out / "model_settings.json").read_text())["model_settings"]
    assert settings["correlation_settings"][0]["damage_correlation_value"] == "0.3"
    with pytest.warns(CatmodWarning, match="line 3.*standard deviation over 0.0995"):
        export(vulnerability=curve.assign(sd=0.2), bins=[20, 80])


def test_the_files_give_each_class_its_loss(events, export):
    locations, curves = samples.oed_portfolio(events.sites), samples.class_curves()
    out = export(exposure=locations, vulnerability=curves)
    data, ids = out / "model_data", pd.read_csv(out / "keys_data/vulnerability_dict.csv")
    rows = footprint_rows(data).merge(locations, left_on="areaperil_id", right_on="FlexiLocSite")
    items = samples.item_losses_by_hand(events, locations, curves)
    expected = items.groupby(["OccupancyCode", "coverage"])["loss"].sum()
    assert len(ids) == 12
    for rule in ids.itertuples():
        own = rows[rows["OccupancyCode"] == rule.OccupancyCode]
        ratios = own["intensity_bin_id"].map(mean_ratios(data, rule.vulnerability_id))
        loss = ratios @ own[samples.COVERAGES[rule.coverage_type - 1]]
        assert loss == pytest.approx(expected[rule.OccupancyCode, rule.coverage_type], rel=1e-3)


def test_blank_codes_are_looked_up_as_we_choose(export, monkeypatch):
    rules = [(9, "*", "*", ""), (4, 1050, "", ""), (5, 1050, "Tile", ""), (6, 1050, "tile", 3)]
    names = ["vulnerability_id", "OccupancyCode", "roof", "coverage"]
    curves = pd.DataFrame(rules, columns=names).merge(samples.CURVE, how="cross")
    exposure = "lon,lat,value,OccupancyCode,roof\n8,50,1,1050,TILE\n8,50,1,1050,\n8,50,1,,tile\n"
    out = export(exposure=exposure, vulnerability=curves, bins=[20, 80])
    locations = pd.read_csv(out / "location.csv").rename(columns=str.lower).assign(peril_id="WEC")
    step = own_step(out / "keys_data", "vulnerability", monkeypatch)
    found = [step(locations.assign(coverage_type=c))["vulnerability_id"].tolist() for c in (1, 3)]
    assert found == [[5, 4, 9], [6, 4, 9]]


def test_oed_passes_through_whole_and_asks_for_insured_losses(export):
    locations = (
        "LocNumber,PortNumber,AccNumber,CountryCode,PostalCode,Latitude,Longitude,OccupancyCode,"
        "LocPerilsCovered,BuildingTIV,OtherTIV,ContentsTIV,BITIV,LocCurrency,LocPeril,LocDed6All,"
        "GroundElevation,LocDedType6All\n"
        '007,1,2,DE,"01,067",50.00,8,1050,WW1,1e6,0,,5,EUR,WEC,500,-999,0\n'
        '007,1,2,DE,"01,067",50.00,8,1050,WW1,1e6,0,,5,EUR,WSS,900,-999,0\n'
    )
    accounts = ACCOUNTS + "1,2,EUR,1,WW1,100\n"
    out = export(exposure=locations, accounts=accounts, by=["OccupancyCode", "coverage"])
    assert (out / "location.csv").read_text() == locations
    assert (out / "account.csv").read_text() == accounts
    analysis = json.loads((out / "analysis_settings.json").read_text())
    assert analysis["il_output"] and analysis["il_summaries"] == analysis["gul_summaries"]
    assert analysis["il_summaries"][1]["oed_fields"] == ["OccupancyCode", "coverage_type_id"]
    with pytest.raises(CatmodError, match="line 2: the account file has no AccNumber '2'"):
        export(exposure=locations, accounts=ACCOUNTS + "1,02,EUR,1,WW1,100\n")
    with pytest.warns(CatmodWarning, match="no policy's PolPerilsCovered takes in WEC"):
        export(exposure=locations, accounts=ACCOUNTS + "1,2,EUR,1,QQ1,100\n")


def test_only_what_oasis_would_misread_is_changed(export, tmp_path):
    events = samples.event_set(tmp_path / "events", "east-of-180")
    locations = (
        "PortNumber;AccNumber;LocNumber;lon;lat;LocPerilsCovered;ContentsTIV;LocGrossPremium;Deductible\n"
        '1;A;=1+1;270,1;50;"wec; qq1";1.000,5;2,5;3\n'
    )
    with pytest.warns(CatmodWarning, match="no field Deductible.*FlexiLocDeductible"):
        out = export(events, exposure=locations)
    assert (out / "location.csv").read_text().splitlines() == [
        "PortNumber,AccNumber,LocNumber,Longitude,Latitude,LocPerilsCovered,ContentsTIV,LocGrossPremium,"
        "FlexiLocDeductible,CountryCode,BuildingTIV,OtherTIV,BITIV,LocCurrency",
        "1,A,'=1+1,-89.9,50,WEC;QQ1,1000.5,2.5,3,XW,0.0,0.0,0.0,XXX",
    ]


def test_a_plain_table_joins_the_only_account(export):
    exposure = "id,lon,lat,value,zone,owner\n1,8,50,5,north,x\n"
    out = export(exposure=exposure, accounts=ACCOUNTS + "7,8,GBP,1,WW1,9\n", by=["zone"])
    assert (out / "location.csv").read_text().splitlines()[
        1
    ] == "7,8,1,XW,50,8,WEC,5,0.0,0.0,0.0,GBP,north"


def test_only_what_can_cause_a_loss_is_exported(events, export):
    curve = "intensity,damage_ratio\n26,0\n80,1\n"
    exposure = "lon,lat,value\n8,50,1\n8.5,50,1\n9,50,0\n"
    out = export(exposure=exposure, vulnerability=curve)
    harmful = samples.peaks(events).query("site_id <= 2 and peak >= 26")
    data, ids = out / "model_data", harmful["event_id"].unique().tolist()
    assert np.array_equal(footprint_rows(data).iloc[:, :2], harmful.iloc[:, :2])
    assert [row[0] for row in unpacked(data / "occurrence_lt.bin", "iii", 8)] == ids
    assert 0 < len(ids) < len(events.events())
    assert struct.unpack("<ii", (data / "occurrence_lt.bin").read_bytes()[:8]) == (1, 30)
    omitted = pd.read_parquet(out / "keys_data/omitted_sites.parquet")["area_peril_id"]
    assert omitted.tolist() == list(range(3, 21))
    catmod.export(events, "oasis", out, check=True)
    samples.write(out / "location.csv", "lon,lat,value\n9,50,1\n")
    with pytest.raises(CatmodError, match="left out for another portfolio"):
        catmod.export(events, "oasis", out, check=True)
    out = export(exposure=exposure, vulnerability=curve, prune=False)
    assert len(footprint_rows(out / "model_data")) == len(samples.peaks(events))


def test_a_weaker_curve_in_a_pruned_model_is_caught(events, export):
    edges = np.array([20, 26, 80])
    data = export(vulnerability="intensity,damage_ratio\n26,0\n80,1\n", bins=edges) / "model_data"
    damage.write_vulnerability(data, {1: Curve("", edges, edges / 100)}, Bins.between(edges))
    with pytest.raises(CatmodError, match="left out for another curve"):
        catmod.export(events, "oasis", data.parent, check=True)


def test_a_model_with_no_loss_is_still_written_and_says_so(export):
    with pytest.warns(CatmodWarning, match="No event can give"):
        out = export(vulnerability="intensity,damage_ratio\n200,0\n300,1\n", format="parquet")
    assert len(footprint_rows(out / "model_data"))


def test_one_perils_bins_keep_their_numbers_among_several(events, export):
    bins = (
        "bin_index,bin_from,bin_to,peril_id,intensity_unit\n1,0,1,ORF,m\n2,1,2,ORF,m\n"
        "3,72,108,WEC,km/h\n4,108,288,WEC,km/h\n5,288,288,WEC,km/h\n6,0,9,WSS,m\n"
    )
    data = export(bins=bins) / "model_data"
    expected = 3 + (samples.peaks(events)["peak"] >= 30)
    assert footprint_rows(data)["intensity_bin_id"].tolist() == expected.tolist()
    assert struct.unpack("<i", (data / "footprint.bin").read_bytes()[:4]) == (6,)


def test_a_wind_factor_applies_to_the_bins_of_the_users_own_vulnerability(events, export):
    data = export(bins=[30, 45, 120], wind_factor=1.5) / "model_data"
    expected = 1 + (samples.peaks(events)["peak"] * 1.5 >= 45)
    assert footprint_rows(data)["intensity_bin_id"].tolist() == expected.tolist()


def test_klawa_and_ulbrichs_curve_is_exported_on_relative_winds(events, export):
    data = export(vulnerability="klawa-ulbrich") / "model_data"
    found = footprint_rows(data)["intensity_bin_id"].map(mean_ratios(data)).sum()
    expected = 1e-3 * ((samples.peaks(events)["peak"] / 20 - 1) ** 3).sum()
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("dictionary", "message"),
    [
        (PIWIND_DICTIONARY.replace("OCCUPANCYCODE", "YearBuilt"), "does not read.*yearbuilt"),
        (PIWIND_DICTIONARY + "WEC,1,1050,2\n", "several rows have the same"),
        (PIWIND_DICTIONARY + "WEC,1,,1\n", "it has blanks"),
        (PIWIND_DICTIONARY.replace("WEC", "WTC"), "is for WTC and the model for WEC"),
        (PIWIND_DICTIONARY + "WEC,1,1100,2\n", "vulnerability 2 in intensity bin 1"),
    ],
)
def test_a_dictionary_that_oasis_would_misread_is_caught(events, export, dictionary, message):
    out = export(vulnerability=samples.CURVE, bins=[20, 80])
    samples.write(out / "keys_data/vulnerability_dict.csv", dictionary)
    with pytest.raises(CatmodError, match=message):
        catmod.export(events, "oasis", out, check=True)


def test_the_check_reports_locations_that_the_users_dictionary_lacks(events, export):
    out = export(exposure="lon,lat,value,OccupancyCode\n8,50,1,1050\n8,50,1,1100\n")
    samples.write(out / "keys_data/vulnerability_dict.csv", PIWIND_DICTIONARY)
    with pytest.warns(CatmodWarning, match="has none for OCCUPANCYCODE 1100"):
        catmod.export(events, "oasis", out, check=True)
