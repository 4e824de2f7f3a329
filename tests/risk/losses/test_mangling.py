"""Mangling any heading, unit or amount gives the same loss, a warning or a refusal."""

import csv
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning
from catmod.risk.losses.exposure_tables import exposure_currency, read_exposure, read_rows
from catmod.risk.losses.money import one_currency
from catmod.risk.losses.portfolio import PortfolioLoss, Valuation
from catmod.risk.losses.setting import loss_setting
from catmod.risk.reconstruction.past_losses import read_past_losses

BOOKS = [
    {
        "exposure": """AccNumber LocNumber Longitude Latitude LocPerilsCovered OccupancyCode \
            BuildingTIV ContentsTIV BITIV LocCurrency
            A L1 8 50 WW1 1050 900000 20000 1500 EUR
            A L1 8 50 WW1 1050 900000 20000 1500 EUR
            B L1 8 50 WW1 1050 900000 20000 1500 EUR
            B L2 9 51 WW1 1200 400000 30000 2500 EUR
            B L3 9 51 QQ1 1050 0 0 0 EUR""",
        "curves": """OccupancyCode coverage intensity damage_ratio intensity_unit
            1050 building 72 0 km/h
            1050 building 400 0.8 km/h
            * * 80 0 km/h
            * * 400 0.3 km/h""",
        "claims": """name date loss currency
            Ada 1992-02-15 90000 EUR
            Bruno 2011-02-26 51000 EUR""",
    },
    {
        "exposure": """id lon lat value roof
            a 8 50 1200000 tile
            b 9 51 340000 slate""",
        "curves": """roof gust mdd paa MDR
            tile 20 0 0 0
            tile 90 0.5 0.8 0.4
            * 20 0 0 0
            * 90 0.2 0.5 0.1""",
        "claims": """storm date insured_loss
            Ada 1992-02-15 90000
            Bruno 2011-02-26 51000""",
    },
]
SPEEDS = {
    "km hr-1": 3.6,
    "kts": 3600 / 1852,
    "mi/h": 1 / 0.44704,
    "m s**-1": 1,
    "Bft": 0.4,
    "km": 3,
}
RATIOS = {
    "%": 100,
    "per cent": 100,
    "pct": 100,
    "‰": 1000,
    "bp": 1e4,
    "pour cent": 0.5,
    "x100": 0.7,
}
MONEY = {"EUR": 1, "€ m": 1e-6, "000s": 1e-3, "kEUR": 1e-3, "lakh": 1e-5, "Mio. EUR": 1e-6}
UNITS = {
    **dict.fromkeys(
        ["BuildingTIV", "ContentsTIV", "BITIV", "value", "loss", "insured_loss"], MONEY
    ),
    **dict.fromkeys(["damage_ratio", "mdd", "paa", "MDR"], RATIOS),
    "gust": SPEEDS,
}
FAILURES = [
    "#REF!",
    "#N/A",
    "#DIV/0!",
    "#WERT!",
    "=B2*2",
    "NaN",
    "n/a",
    "null",
    "-",
    "-9999",
    "tbc",
]


@st.composite
def heading(draw, name):
    at, letter = draw(st.integers(0, len(name) - 1)), draw(st.sampled_from("aesx_ "))
    slips = [name[:at] + new + name[at + 1 :] for new in ("", letter, letter + name[at])]
    others = [name.upper(), f"{name}s", f"{name}_2024", f"my {name}", f"{name}.1", name[:-2], ""]
    return draw(
        st.sampled_from([*slips, *others, name[:at] + name[at : at + 2][::-1] + name[at + 2 :]])
    )


@st.composite
def mangled(draw):
    """A book's files, and the same with one change."""
    book = draw(st.sampled_from(BOOKS))
    clean = {name: [line.split() for line in text.splitlines()] for name, text in book.items()}
    name = draw(st.sampled_from(list(book)))
    rows = [list(row) for row in clean[name]]
    way = draw(st.sampled_from(["heading", "heading", "unit", "amount"]))
    measured = [i for i, each in enumerate(rows[0]) if each in UNITS]
    at = draw(
        st.sampled_from(range(len(rows[0])) if way == "heading" or not measured else measured)
    )
    if way == "heading":
        rows[0][at] = draw(heading(rows[0][at]))
    elif way == "unit":
        unit, factor = draw(st.sampled_from(list(UNITS[rows[0][at]].items())))
        rows[0][at] += draw(st.sampled_from([" ({})", " [{}]", "_{}", " in {}"])).format(unit)
        for row in rows[1:]:
            row[at] = repr(float(row[at]) * factor)
    else:
        row = draw(st.sampled_from(rows[1:]))
        number = float(row[at])
        styles = [
            f"{number:,.2f}",
            f"{number:e}",
            f"€{row[at]}",
            f"{number / 1000}k",
            f"'{row[at]}",
        ]
        row[at] = draw(st.sampled_from([*FAILURES, *styles, f"{number:,.2f}".replace(",", " ")]))
    return clean, clean | {name: rows}


@pytest.fixture(scope="module")
def outcome(events, tmp_path_factory):
    """The loss at two intensities and the claims, from some files; any warning is an error."""
    folder, setting, known = tmp_path_factory.mktemp("mangled"), loss_setting(events), {}

    def compute(files):
        if (key := repr(files)) in known:
            return known[key]
        for name, rows in files.items():
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
        exposure, curves, claims = (folder / f"{name}.csv" for name in files)
        with warnings.catch_warnings():
            warnings.simplefilter("error", CatmodWarning)
            warnings.filterwarnings("ignore", ".*not covered for WEC")
            book = Valuation(
                PortfolioLoss(exposure=exposure, vulnerability=curves, peril="WEC"), setting
            )
            site = np.repeat(np.flatnonzero(book.exposed), 2)
            loss = book.site_losses(site, np.resize([30.0, 60.0], site.size))
            past, currency = read_past_losses(claims, None)
            one_currency(
                {"exposure": exposure_currency(read_exposure(exposure)), "claims": currency}
            )
        known[key] = [*loss, *past["reported"], *past["date"].astype("int64")]
        return known[key]

    return compute


@given(mangled())
def test_a_mangled_file_gives_the_same_loss_a_warning_or_a_refusal(outcome, files):
    check(outcome, files)


@pytest.mark.slow
@settings(max_examples=400)
@given(mangled())
def test_many_more_manglings(outcome, files):
    check(outcome, files)


def test_unused_amounts_in_millions_do_not_pass_for_an_empty_coverage(tmp_path):
    rows = "Longitude,Latitude,BuildingTIV_m,ContentsTIV\n8,50,0.9,20000\n"
    (tmp_path / "book.csv").write_text(rows)
    with pytest.warns(CatmodWarning, match="'BuildingTIV_m' is not used"):
        read_rows(read_exposure(tmp_path / "book.csv"))


def check(outcome, files):
    clean, changed = files
    expected = outcome(clean)
    try:
        found = outcome(changed)
    except (CatmodError, CatmodWarning) as said:
        assert ".csv" in str(said)
    else:
        assert found == pytest.approx(expected, rel=1e-6)
