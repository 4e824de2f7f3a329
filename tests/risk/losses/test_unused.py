"""Nothing in an exposure or a table of curves is dropped or guessed in silence."""

import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.risk.losses.money import Money, parse_money
from catmod.risk.losses.pieces import Pieces
from catmod.risk.losses.vulnerability import Curve
from tests.inputs.readers.spreadsheets import xlsx
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
CLASSES = "OccupancyCode,intensity,damage_ratio\n1100,20,0.4\n1100,99,0.4\n,20,0.1\n,99,0.1\n"


def worst(tables):
    return tables.events["loss"].max()


@pytest.mark.parametrize("heading", ["BuildingsTIV", "value", "Bldg TIV", "Buildings", "Gebäude"])
def test_a_column_of_values_that_is_not_used_is_reported(losses, heading):
    with pytest.warns(CatmodWarning, match=f"'{heading}' is not used, but looks like insured"):
        losses(f"lon,lat,{heading},ContentsTIV\n8,50,900,100\n")


def test_totals_labels_and_oeds_other_fields_give_no_warning(losses):
    header = "lon,lat,BuildingTIV,BITIV,TotalTIV,postcode,building_age,exposure_type,LocDed6All"
    assert losses(f"{header}\n8,50,900,100,1000,60311,40,home,5\n").average == losses().average


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("Occupancy", "1100", "If 'Occupancy' is meant for it"),
        ("use", "1100", "no column 'OccupancyCode'"),
        ("OccupancyCode", "1.100", "'1.1' is not one of OED's codes"),
        ("OccupancyCode", "1050", "none of 1050 is among the curves' codes 1100"),
        ("OccupancyCode,Curency", "1100,EUR", "'Curency' is not used"),
        ("OccupancyCode,Perils", "1100,QQ1", "'Perils' is not used"),
    ],
)
def test_a_class_or_a_column_that_misses_is_reported(losses, columns, cells, message):
    with pytest.warns(CatmodWarning, match=message):
        losses(f"lon,lat,value,{columns}\n8,50,1000,{cells}\n", CLASSES)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("damage_ratio_contents", 0.1), ("intensity_unt", "knots"), ("scale", "km/h"), ("paa", 1)],
)
def test_a_part_of_the_curves_that_is_not_used_is_reported(losses, heading, cell):
    with pytest.warns(CatmodWarning, match=f"'{heading}' is not used"):
        losses(curve=samples.CURVE.assign(**{heading: cell}))


def test_each_curves_share_of_the_value_is_given(losses, caplog):
    exposure = 'lon,lat,value,OccupancyCode\n8,50,"3,000.0","1,100"\n8,50,1000,1050\n'
    with caplog.at_level(logging.INFO, "catmod"):
        tables = losses(exposure, CLASSES + "1150,20,0.1\n1150,99,0.1\n")
    assert worst(tables) == pytest.approx(3000 * 0.4 + 1000 * 0.1)
    assert "OccupancyCode 1100: 75%; any other: 25%; OccupancyCode 1150: 0%" in caplog.text
    assert tables.curve_shares["share"].tolist() == [0.75, 0.25, 0]


@pytest.mark.parametrize(
    ("unit", "ratio"),
    [
        ("(%)", 0.009),
        ("(per cent)", 0.009),
        ("[pct]", 0.009),
        ("(% of TIV)", 0.009),
        ("‰", 0.0009),
        ("(-)", 0.9),
    ],
)
def test_a_damage_ratios_unit_is_understood(losses, unit, ratio):
    curve = f"intensity (km hr-1),damage_ratio {unit}\n72,0.9\n360,0.9\n"
    assert worst(losses(curve=curve)) == pytest.approx(1000 * ratio)


@pytest.mark.parametrize(
    "heading", ["intensity,mdr (pour cent)", "intensity (Bft),mdr", "intensity,mdr (m)"]
)
def test_a_unit_that_is_not_understood_is_refused(losses, heading):
    with pytest.raises(CatmodError, match=r"unit|Bft"):
        losses(curve=f"{heading}\n20,0\n80,0.9\n")


@pytest.mark.parametrize("with_mdr", [False, True])
def test_climadas_two_factors_are_interpolated_apart(events, losses, with_mdr):
    curve = pd.DataFrame({"intensity": [20, 27, 90], "mdd": [0, 0.2, 0.6], "paa": [0.1, 0.5, 1]})
    curve = curve.assign(MDR=curve["mdd"] * curve["paa"]) if with_mdr else curve
    peak = samples.peaks(events).query("site_id == 1")["peak"].to_numpy(float)
    mdd, paa = (np.interp(peak, curve["intensity"], curve[each]) for each in ("mdd", "paa"))
    assert losses(curve=curve).events["loss"].sum() == pytest.approx(1000 * mdd @ paa)
    with pytest.warns(CatmodWarning, match="'MDR' is not 'mdd' times 'paa'"):
        assert worst(losses(curve=curve.assign(MDR=0.5))) == 500


@pytest.mark.parametrize("cell", ["#REF!", "#N/A", "=A2*2"])
def test_an_error_in_an_amount_is_refused_with_its_cell(events, losses, tmp_path, cell):
    rows = [["lon", "lat", "BuildingTIV", "BITIV"], [8, 50, 5, 5], [8, 50, cell, 5]]
    with pytest.raises(CatmodError, match="cell C3 of 'book'"):
        catmod.loss_tables(events, xlsx(tmp_path / "a.xlsx", book=rows), "klawa-ulbrich")
    with pytest.raises(CatmodError, match="line 3: 'BuildingTIV'"):
        losses("\n".join(",".join(map(str, row)) for row in rows))


def test_a_second_sheet_of_locations_is_reported(events, tmp_path):
    north, south = [["lon", "lat", "value"], [8, 50, 5]], [["lon", "lat", "values"], [8, 50, 5]]
    path = xlsx(tmp_path / "a.xlsx", north=north, south=south, notes=[["Synthetic values"]])
    with pytest.warns(CatmodWarning, match="the sheet 'south' is not used"):
        catmod.loss_tables(events, path, "klawa-ulbrich")


@pytest.mark.parametrize(
    ("text", "money"),
    [
        ("€", Money("EUR")),
        ("US$ bn", Money("USD", 1e9)),
        ("TEUR", Money("EUR", 1e3)),
        ("£'000s", Money("GBP", 1e3)),
        ("EUR millions, 2020 prices", Money("EUR", 1e6)),
        ("EUR or USD", None),
        ("%", None),
    ],
)
def test_a_unit_of_money(text, money):
    assert parse_money(text) == money


def test_coverages_share_a_currency_and_may_differ_in_their_multiple(losses):
    with pytest.warns(CatmodWarning, match="multiplied by 1,000,"):
        found = losses("lon,lat,BuildingTIV (k€),BITIV (EUR)\n8,50,0.9,100\n")
    assert found.average == pytest.approx(losses().average)
    with pytest.raises(CatmodError, match=r"is in (JPY|GBP), but.*is in (GBP|JPY)"):
        losses("lon,lat,value (£),currency\n8,50,1,JPY\n")


def own_intensities(count):
    rng = np.random.default_rng(3)
    return [
        (np.sort(rng.uniform(20, 80, 30)).round(3), np.linspace(0.1, 1, 30)) for _ in range(count)
    ]


def test_curves_with_their_own_intensities_each_give_their_loss(events, losses):
    curves = own_intensities(40)
    tables = [
        pd.DataFrame({"kind": i, "intensity": x, "mdr": y}) for i, (x, y) in enumerate(curves)
    ]
    exposure = {"lon": 8, "lat": 50, "value": 1, "kind": range(40)}
    peak = samples.peaks(events).query("site_id == 1")["peak"].to_numpy(float)
    expected = [np.interp(peak, x, y, left=0).sum() / 30 for x, y in curves]
    found = losses(exposure, pd.concat(tables).drop_duplicates(["kind", "intensity"]), by="kind")
    assert found.groups["aal"].tolist() == pytest.approx(expected)


def test_memory_grows_in_proportion_to_the_curves():
    peaks = []
    for count in (50, 500):
        curves = [Curve("", x + 1e-6 * np.arange(30), y) for x, y in own_intensities(count)]
        tracemalloc.start()
        Pieces.exact(curves)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]
