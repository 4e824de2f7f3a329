"""Headings and units in tables of tracks, and ATCF's b-decks. The storms are synthetic."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning, inspect
from catmod_cyclones import read_tracks
from tests.mangling import mangled

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
KNOT = 1852 / 3600
HEADINGS = ["storm", "time", "lon", "lat", "wind_kt", "pressure_hpa", "rmax_km", "r34_ne_km"]
ROWS = "\nA,2030-09-01 00:00,135,20,60,985,40,200\nB,2030-09-01 06:00,134,21,80,970,30,220"


@pytest.fixture
def read(tmp_path):
    def read(text=None, wind_units=None, **renamed):
        header = ",".join(f'"{renamed.get(name, name)}"' for name in HEADINGS)
        (tmp_path / "t.csv").write_text(text or header + ROWS)
        return read_tracks(tmp_path / "t.csv", wind_units=wind_units)

    return read


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("vmax_kt", KNOT),
        ("Max wind (knots)", KNOT),
        ("WindKt", KNOT),
        ("wind_1min_mph", 0.44704),
        ("wind (km hr-1)", 1 / 3.6),
        ("wind_kt (10-min)", KNOT / 0.93),
        ("Vmax (10 min mean, m/s)", 1 / 0.93),
    ],
)
def test_a_winds_heading_gives_its_unit_and_period(read, heading, factor):
    np.testing.assert_allclose(read(wind_kt=heading).wind_ms, np.array([60, 80]) * factor)


def test_a_radius_may_be_in_nautical_miles(read):
    assert read(rmax_km="RMW_nm").rmax_km.tolist() == pytest.approx([74.08, 55.56])


@pytest.mark.parametrize(
    ("heading", "given", "message"),
    [
        ("wind (km/h)", "kt", "both km/h and kt"),
        ("wind_ms (kt)", None, "both kt and m/s"),
        ("wind (Bft)", None, "not understood"),
        ("wind_kt (3 s)", None, "1 to 3 minutes"),
    ],
)
def test_a_wind_that_reads_two_ways_is_refused(read, heading, given, message):
    with pytest.raises(CatmodError, match=message):
        read(wind_kt=heading, wind_units=given)


@pytest.mark.parametrize("heading", ["usa_wind", "intensity_kt", "vmx"])
def test_an_unused_column_that_may_be_the_missing_wind_is_reported(read, heading):
    with pytest.warns(CatmodWarning, match=f"'{heading}' is not used, and the winds are made"):
        read(wind_kt=heading)


@pytest.mark.slow
@settings(derandomize=True, max_examples=80, deadline=None, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_mangled_heading_changes_nothing_or_is_reported(read, data):
    expected, name = read(), data.draw(st.sampled_from(HEADINGS))
    try:
        seen = read(**{name: data.draw(mangled(name))})
    except (CatmodError, CatmodWarning):
        return
    assert seen.equals(expected)


def b_deck(year=2031, technique="BEST"):
    later = "1006, 180, {}, 0, 0, P, 0, , 0, 0, {},"
    rows = [
        ("00,   ", "152S, 1795E, 40, 996, TS, 34, AAA, 60, 0, 0, 0, " + later.format(30, "INVEST")),
        (
            "06, 30",
            "160S, 1798W, 60, 985, TS, 34, NEQ, 90, 80, 70, 60," + later.format(20, "SAMPLE"),
        ),
        ("06, 30", "160S, 1798W, 60, 985, TS, 50, NEQ, 40, 30,  0, 20,"),
        ("12,   ", "168S, 1790W, 70,   0"),
    ]
    return "".join(f"SH, 04, {year}0112{time}, {technique},   0, {rest}\n" for time, rest in rows)


def test_a_b_deck_has_one_fix_for_its_rows_of_radii(read, tmp_path):
    tracks = read(b_deck() + b_deck(2032))
    assert tracks.storm.tolist() == ["SH042031"] * 3 + ["SH042032"] * 3
    storm = tracks[:3]
    assert set(storm.name) == {"SAMPLE"} and str(storm.time[1]) == "2031-01-12 06:30:00"
    np.testing.assert_allclose(
        storm[["lon", "lat"]].T, [[179.5, -179.8, -179], [-15.2, -16, -16.8]]
    )
    np.testing.assert_allclose(storm.wind_ms / KNOT, [40, 60, 70])
    np.testing.assert_array_equal(storm.pressure_hpa, [996, 985, np.nan])
    radii = storm[["r34_nw_km", "r50_se_km", "r64_ne_km", "rmax_km"]] / 1.852
    np.testing.assert_allclose(radii, [[60, 0, 0, 30], [60, 30, 0, 20], [np.nan] * 4])
    assert "POUTER" in inspect(tmp_path / "t.csv")["Unused"].names[0]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (b_deck(technique="OFCL"), "ATCF forecast"),
        ("66666 3101  002 0001 3101 0 6 SAMPLE\n", "RSMC Tokyo"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, text, name):
    with pytest.raises(CatmodError, match=name):
        read(text)
