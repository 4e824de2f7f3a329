"""The one parser of units, against the units' definitions."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from catmod import CatmodError
from catmod.toolkit.units import Unit, is_known, is_understood, parse_unit, unit_factor

SPELLINGS = {
    ("m/s", 1): "m s-1|m s**-1|m.s-1|ms-1|m s⁻¹|M/S|m sec-1|metre second-1|meters per second|mps",
    ("m/s", 1 / 3.6): "km hr-1|km hour-1|kmh|kmh-1|KPH|km / h|kilometres_per_hour|in km/h",
    ("m/s", 1852 / 3600): "kt|kts|Knots|kn|nautical miles per hour|kt.",
    ("m/s", 0.44704): "mph|mi h-1|mile hour-1|miles an hour|m.p.h.",
    ("m/s", 0.1): "0.1 m/s|0,1 m/s|tenths of m/s|1/10 m/s|dm/s|1e-1 m s-1",
    ("m", 0.01): "cm|centimetres",
    ("km", 1.852): "nm|nmi|n mile",
    ("hPa", 1): "mb|millibars|100 Pa",
    ("kg/m2/s", 1): "kg m-2 s-1|kg m**-2 s**-1|kg/(m2 s)|kgm-2s-1|kg/m^2/s",
    ("mm/h", 25.4): "in/hr|in h-1|inches per hour",
    ("mm/day", 8): "mm/3h|mm / 3 hours",
    ("1", 1): "1|fraction|-|0-1",
    ("1", 0.01): "%|per cent|pct|Percent|per-cent|0-100",
    ("1", 0.001): "‰|per mille|permille|per mil",
    ("1", 0.0001): "bp|basis points",
}


@pytest.mark.parametrize(("to", "factor"), SPELLINGS)
def test_every_spelling_has_the_factor_of_its_definition(to, factor):
    found = {text: unit_factor(text, to) for text in SPELLINGS[to, factor].split("|")}
    assert found == pytest.approx(dict.fromkeys(found, factor), rel=1e-12)


@pytest.mark.parametrize(
    ("unit", "to"), [("Bft", "m/s"), ("mm", "m/s"), ("K", "°C"), ("degrees", "1"), ("", "m")]
)
def test_a_unit_that_cannot_be_converted_is_refused_with_its_source(unit, to):
    with pytest.raises(CatmodError, match=f'a.csv: the unit "{unit}"'):
        unit_factor(unit, to, "a.csv")


def test_speeds_are_kept_in_metres_a_second_and_rates_of_rain_as_they_are():
    assert parse_unit("km hr-1") == parse_unit("kph") == Unit("m/s", pytest.approx(1 / 3.6))
    assert parse_unit("mm/day") == Unit("mm/day")
    assert parse_unit("tenths of mm") == Unit("mm", 0.1)


def test_a_remark_is_not_taken_for_a_unit():
    assert not any(map(is_known, ["min", "A", "max", "UTC", "1", "-", "2020-01-01", "", "PA"]))
    assert all(map(is_understood, ["K", "W m-2", "m3/s", "J kg-1", "degrees_true", "degC"]))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("mskh/*^-.()019 %°e", max_size=12))
def test_any_text_is_converted_or_refused(text):
    try:
        assert unit_factor(text, "m/s") > 0
    except CatmodError as error:
        assert "unit" in str(error)


@pytest.mark.integration
def test_a_unit_that_needs_no_conversion_does_not_import_pint():
    code = "import sys, catmod.toolkit.units as u; u.parse_unit('0.1 m/s'); u.is_known('Oslo');"
    subprocess.run([sys.executable, "-c", code + "assert 'pint' not in sys.modules"], check=True)
