import numpy as np
import pytest

from catmod import CatmodError, read_sites
from catmod.readers.sites import match_names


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
    "position", ["-008:15:00,+52:06:00", "8°15'W,52°06'N", "8.25 W,52.1 N", "-8.25E+00,5.21E+01"]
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
