import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod.toolkit.resemblance import lookalikes, resembles, words


@pytest.mark.parametrize(
    ("found", "wanted"),
    [
        ("BuildingsTIV", "BuildingTIV"),
        ("TIV Bldg (EUR)", "BuildingTIV"),
        ("Occupancy", "OccupancyCode"),
        ("OCC", "OccupancyCode"),
        ("vmax_kt", "vmax"),
        ("Élévation", "elevation"),
        ("stationelevation", "elevation"),
    ],
)
def test_a_persons_way_of_writing_a_name_resembles_it(found, wanted):
    assert resembles(found, wanted)


@pytest.mark.parametrize(
    ("found", "wanted"),
    [("ContentsTIV", "BuildingTIV"), ("PostalCode", "OccupancyCode"), ("lon", "lat"), ("", "sd")],
)
def test_other_names_do_not(found, wanted):
    assert not resembles(found, wanted)


@given(st.sampled_from(["value", "OccupancyCode", "damage_ratio", "vmax"]), st.data())
def test_any_one_slip_resembles_the_name(name, data):
    at, new = data.draw(st.integers(0, len(name) - 2)), data.draw(st.sampled_from("aeqz"))
    for middle in ("", new, new + name[at]):
        assert resembles(name[:at] + middle + name[at + 1 :], name)
    assert resembles(name[:at] + name[at + 1] + name[at] + name[at + 2 :], name)


def test_lookalikes_are_paired_with_what_they_resemble():
    assert lookalikes(["note", "vmax_kt"], ["rmw", "vmax"]) == {"vmax_kt": "vmax"}
    assert words("LocDed1BuildingTIV_eur (€)") == ["loc", "ded", "1", "building", "tiv", "eur"]
