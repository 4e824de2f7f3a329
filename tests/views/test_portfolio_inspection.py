import pandas as pd
import pytest

import catmod
from catmod import CatmodWarning
from catmod.core.data.held import input_path
from catmod.views import portfolio_inspection
from tests.inputs.readers.spreadsheets import xlsx
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
EXPOSURE = "lon,lat,value,roof,owner\n8,50,300,tile,x\n9,50,100,flat,y\n"
CURVES = pd.DataFrame({"roof": ["tile", "thatch", ""], "source": "made up"}).merge(
    samples.CURVE, how="cross"
)


def pairs(table):
    return dict(table.iloc[:, :2].to_numpy())


def test_exposure_and_curves_show_every_column_and_each_curves_share(tmp_path):
    paths = [samples.write(tmp_path / "e.csv", EXPOSURE), samples.write(tmp_path / "v.csv", CURVES)]
    tables = catmod.inspect(paths)
    assert pairs(tables["e.csv: Summary"])["value"] == "400"
    uses = pairs(tables["e.csv: Columns"])
    assert (len(uses), uses["roof"], uses["owner"]) == (5, "chooses the curve", "not used")
    assert tables["v.csv: Curves"]["share"].tolist() == [0.75, 0, 0.25]
    summary = pairs(tables["v.csv: Summary"])
    assert (summary["unused columns"], summary["unused curves"]) == ("source", "roof thatch")
    assert len(catmod.inspect(CURVES)["Curves"]) == 3


def test_a_misnamed_value_is_shown_as_unused_with_a_warning():
    exposure = pd.DataFrame({"lon": [8], "lat": 50, "BuildingsTIV": 9, "ContentsTIV": 1})
    with pytest.warns(CatmodWarning, match="BuildingsTIV"):
        assert pairs(catmod.inspect(exposure)["Summary"])["unused columns"] == "BuildingsTIV"


def test_claims_and_accounts(tmp_path):
    claims = "name,date,loss,currency,adjuster\nAda,1992-02-15,900,EUR,x\n"
    tables = catmod.inspect(samples.write(tmp_path / "claims.csv", claims))
    assert tables["Claims"][["reported", "currency"]].to_numpy().tolist() == [[900, "EUR"]]
    assert pairs(tables["Summary"])["unused columns"] == "adjuster"
    accounts = (
        "PortNumber,AccNumber,AccCurrency,PolNumber,PolPerilsCovered,Broker\n1,1,EUR,1,WW1,x\n"
    )
    with pytest.warns(CatmodWarning, match="no field Broker"):
        tables = catmod.inspect(samples.write(tmp_path / "accounts.csv", accounts))
    assert pairs(tables["Summary"])["unused columns"] == "Broker"


def test_a_workbook_in_climadas_layout_shows_both_its_tables_and_its_other_sheets(tmp_path):
    assets = [["Latitude", "Longitude", "Value", "impf_FL", "impf_WS"], [50, 8, 10, 1, 2]]
    functions = [["impact_fun_id", "intensity", "mdd", "paa", "peril_id"]]
    functions += [
        [i, x, x / 99, x / 99, p] for i, p in ((1, "FL"), (1, "WS"), (2, "WS")) for x in (0, 99)
    ]
    path = xlsx(
        tmp_path / "a.xlsx", assets=assets, functions=functions, discount=[["year"], [2020]]
    )
    tables = catmod.inspect(path)
    summary = pairs(tables["a.xlsx (curves): Summary"])
    assert summary["unused sheets"] == "assets, discount"
    assert summary["unused curves"] == "impact_fun_id 1"
    assert summary["unused perils"].startswith("FL")


def test_positions_are_locations_unless_they_have_a_series():
    places = pd.DataFrame({"lon": [8, 9], "lat": 50, "people": 100})
    assert "'value'" in pairs(catmod.inspect(places)["Summary"])["a loss needs"]
    days = pd.DataFrame({"when": pd.date_range("2001-01-01", periods=9).astype(str), "value": 9.5})
    series = places[["lon", "lat"]].assign(station=["a", "b"]).merge(days, how="cross")
    assert not portfolio_inspection.of_portfolio_files([input_path(series, "observations")], {})
