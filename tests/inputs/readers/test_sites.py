import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, read_sites
from catmod.inputs.readers.sites import match_names


def test_names_positions_and_covariates(write):
    sites = read_sites(
        write(
            "ID,Name,LATITUDE,Longitude,Altitude (ft),Roughness,opened\n"
            "007,Aach,47.5,350,1000,0.1,1950-01-01\n"
            "8,Bonn,47.5,350,-999.9,,1960-01-01\n"
        )
    )
    assert sites.name.tolist() == ["007", "8"]
    assert sites.lon.tolist() == [-10, -10]
    assert list(sites.covariates) == ["elevation", "roughness"]
    np.testing.assert_allclose(sites.covariates["elevation"], [304.8, np.nan])
    np.testing.assert_allclose(sites.covariates["roughness"], [0.1, np.nan])


def test_sites_without_names_are_numbered(write):
    assert read_sites(write("lon,lat\n1,2\n1,2\n")).name.tolist() == ["1", "2"]


@pytest.mark.parametrize(
    "position",
    [
        "-008:15:00,+52:06:00",
        "8°15'W,52°06'N",
        "8.25 W,52.1 N",
        "081500W,520600N",
        "-8.25E+00,5.21E+01",
    ],
)
def test_spellings_of_degrees(write, position):
    sites = read_sites(write(f"station,lon,lat\nA,{position}\n"))
    assert (sites.lon[0], sites.lat[0]) == pytest.approx((-8.25, 52.1))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,1,2,3\nA,1,2,3\nA,1,5,3", "line 4: station 'A' is also on line 2"),
        ("A,50,100,3", "'lat' is 100, but must be from -90 to 90"),
        ("A,181072,333611,3", "'lon' is 181072"),
        ("A,8 N,52 E,3", "'lon' is '8 N'"),
        ("A,,2,3", "'lon' is blank"),
        ("A,1,2,3\nB,1,2,high", "line 3: 'elevation' is 'high'"),
    ],
)
def test_bad_sites_are_refused(write, rows, message):
    with pytest.raises(CatmodError, match=message):
        read_sites(write(f"station,lon,lat,elevation\n{rows}\n"))


def test_ids_match_loosely_only_where_that_is_unambiguous():
    known = ["00430", "01", "001", "Bel"]
    assert match_names(["430", "430.0", "001", "1", "BEL"], known).tolist() == [0, 0, 2, -1, 3]


NUMBERED = "station,date,gust\n1,2001-01-01,10\n2,2001-01-01,20\n3,2001-01-01,30\n"
WIDE = "date,1,2,3\n2001-01-01,10,20,30\n"


@pytest.mark.parametrize("observations", [NUMBERED, WIDE])
@pytest.mark.parametrize("headings", ["Kennung,Ort", "Kennung,name", "NUM_POSTE,Nom"])
def test_ids_are_found_under_any_heading(read, write, headings, observations):
    sites = write(f"{headings},lon,lat\n3,C,30,43\n1,A,10,50\n2,B,20,48\n", "list.csv")
    seen = read(observations, sites=sites)
    assert seen.values.ravel().tolist() == seen.sites.lon.tolist()


@pytest.mark.parametrize("columns", ["3,1\n1,2\n2,3", "7,8\n8,9\n9,7"], ids=["two", "none"])
def test_stations_are_never_placed_by_a_guess(read, write, columns):
    rows = "".join(f"{ids},{i},50\n" for i, ids in enumerate(columns.split()))
    with pytest.raises(CatmodError, match="cannot tell which column has the ids"):
        read(NUMBERED, sites=write("Kennung,Rang,lon,lat\n" + rows, "list.csv"))


def test_bare_positions_are_numbered_aloud(read, write):
    with pytest.warns(CatmodWarning, match="taken to be stations 1, 2"):
        seen = read(NUMBERED, sites=write("lon,lat\n10,50\n20,48\n30,43\n", "list.csv"))
    assert seen.values.ravel().tolist() == seen.sites.lon.tolist()
