"""OED files are mended or refused, by OED's own list of fields."""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.risk.exporters.oasis import oed_files
from catmod.risk.losses.exposure import read_portfolio
from tests.inputs.readers.spreadsheets import xlsx
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
KEYS = {"PortNumber": ["P"], "AccNumber": "A"}
LOCATION = {**KEYS, "LocNumber": "L", "CountryCode": "FR", "Longitude": 8, "Latitude": 50}
LOCATION |= {"LocPerilsCovered": "WW1", "BuildingTIV": 1000, "LocCurrency": "GBP"}
ACCOUNT = {**KEYS, "AccCurrency": "GBP", "PolNumber": "X", "PolPerilsCovered": "WW1"}


@pytest.fixture
def written(tmp_path):
    """The first row of both files that are written, given changes to a location and an account."""

    def write(location=None, account=None, **style):
        for name, table in {
            "loc": LOCATION | (location or {}),
            "acc": ACCOUNT | (account or {}),
        }.items():
            table = pd.DataFrame(table)
            table.to_csv(tmp_path / name, index=False, **style) if style else table.to_parquet(
                tmp_path / name
            )
        book = read_portfolio(tmp_path / "loc", samples.cells(), "m/s", "WEC", None)
        accounts = oed_files.write_accounts(tmp_path, tmp_path / "acc", "WEC")
        oed_files.write_locations(tmp_path, book, "WEC", {}, accounts)
        oed_files.check_files(tmp_path)
        rows = (
            pd.read_csv(tmp_path / f"{n}.csv", dtype=str).iloc[0] for n in ("location", "account")
        )
        return pd.concat(rows).to_dict()

    return write


def test_every_number_gets_a_decimal_point(written):
    with pytest.warns(CatmodWarning, match="no field PolSIR for property"):
        found = written(
            {"GeocodeQuality": 0.9, "BIPOI": 182.5},
            {"LayerParticipation (%)": 12.5, "PolSIR": 2500.5},
            sep=";",
            decimal=",",
        )
    names = ("GeocodeQuality", "BIPOI", "LayerParticipation", "FlexiAccPolSIR")
    assert [found[name] for name in names] == ["0.9", "182.5", "0.125", "2500.5"]


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("LocInceptionDate", np.datetime64("2025-01-31T00:00:00"), "2025-01-31"),
        ("LocExpiryDate", "31.12.2025", "2025-12-31"),
        ("CountryCode", "fr", "FR"),
        ("LocCurrency", "gbp", "GBP"),
        ("AreaCode", 1, "01"),
        ("OccupancyCode", "1,050", "1050"),
        ("IsTenant", True, "1"),
    ],
)
def test_a_value_is_written_as_oed_has_it(written, name, given, expected):
    assert written({name: given})[name] == expected


@pytest.mark.parametrize(
    ("location", "account", "message"),
    [
        ({"CountryCode": "FRA"}, {}, "'FRA', which is not one of OED's countries"),
        ({"OccupancyCode": "RES"}, {}, "'RES', which is not a number"),
        ({"ConstructionCode": 1050}, {}, "not one of OED's codes"),
        ({"LocExpiryDate": "01/02/2025"}, {}, "YYYY-MM-DD"),
        ({"LocPeril": "WW1", "LocDed6All": 5, "LocDedType6All": 2}, {}, "Write 5% as 0.05"),
        ({}, {"AccCurrency": "JPY"}, "acc is in JPY, but .* is in GBP"),
        ({}, {"LayerLimit (JPY)": 5}, "is in JPY"),
        ({}, {"LayerParticipation": 50}, "from 0 to 1"),
        ({"CondTag": "coast"}, {}, "has no CondTag 'coast'"),
        ({}, {"PolNumber": ""}, "PolNumber is blank"),
        ({}, {"CondDed6All": 5}, "CondDed6All is given, so OED requires CondNumber"),
    ],
)
def test_what_oasis_would_refuse_or_misread_is_refused(written, location, account, message):
    with pytest.raises(CatmodError, match=message):
        written(location, account)


def test_a_terms_type_and_peril_are_filled_in_aloud(written):
    with pytest.warns(CatmodWarning, match="LocDedType1Building = 0.*LocPeril = LocPerilsCovered"):
        found = written({"LocDed1Building": 500})
    assert (found["LocDedType1Building"], found["LocPeril"]) == ("0", "WW1")


def test_an_accounts_own_column_becomes_a_flexible_field(written):
    with pytest.warns(CatmodWarning, match="Broker, LayerLimt.*meant for LayerLimit"):
        assert written({}, {"Broker": "Smith", "LayerLimt": 5})["FlexiAccBroker"] == "Smith"


def test_an_error_in_a_limit_is_not_no_limit(tmp_path):
    rows = [[*ACCOUNT, "LayerLimit"], ["P", "A", "GBP", "X", "WW1", "#REF!"]]
    with pytest.raises(CatmodError, match=r"#REF! \(cell F2"):
        oed_files.write_accounts(tmp_path, xlsx(tmp_path / "a.xlsx", accounts=rows), "WEC")


def test_the_check_refuses_a_location_file_that_oasis_would(tmp_path):
    events = samples.event_set(tmp_path / "events")
    out = catmod.export(events, "oasis", tmp_path / "out", exposure=pd.DataFrame(LOCATION))
    samples.write(out / "location.csv", LOCATION | {"CountryCode": "fr"})
    with pytest.raises(CatmodError, match="would refuse or misread CountryCode"):
        catmod.export(events, "oasis", out, check=True)
