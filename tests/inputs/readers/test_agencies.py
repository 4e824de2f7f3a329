"""Synthetic values in the layouts that the agencies publish."""

import zipfile

import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, read_observations
from catmod.inputs.readers import AgencyReader

NAN = np.nan
FILES = {
    "produkt_klima_tag_00007.txt": (
        "STATIONS_ID;MESS_DATUM;QN_3;  FX; RSK;eor\n"
        "   7;20010101;  10;  18.5;   1.5;eor\n"
        "   7;20010102;  10;  20.0;   0.0;eor\n"
        "   7;20010103;-999;-999;   0.0;eor\n"
        "   7;20010104;  10;  10.0;-999;eor\n"
    ),
    "etmgeg_8.txt": (
        "Synthetic, for a test\n\n# STN,YYYYMMDD,  FXX,   RH\n\n"
        "  8,20010101,  185,   15\n  8,20010102,  200,   -1\n"
        "  8,20010103,     ,    0\n  8,20010104,  100,    0\n"
    ),
    "FX_STAID000009.txt": (
        "Synthetic, for a test\n17-21 FX   : gust in 0.1 m/s\n\n SOUID,    DATE,   FX, Q_FX\n"
        "100,20010101,  185,    0\n100,20010102,  200,    0\n"
        "100,20010103,-9999,    9\n101,20010104,  100,    0\n"
    ),
    "gsod.csv": "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,MXSPD,GUST\n"
    + "".join(
        f'"010","2001-01-0{day}","39.1","-84.4","144.8"," 10.0","{gust}"\n'
        for day, gust in enumerate([36, 18, 999.9, 36, 36], start=1)
    ),
    "dly11.csv": (
        "Station Name: SYNTHETIC\nStation Height: 71 M \nLatitude:53.4  ,Longitude: -6.2\n\n"
        "hg:     -  gust (knot)\n\ndate,ind,rain,ind,hg\n"
        "01-jan-2001,0,0.0,0,36\n02-jan-2001,0,0.0,0,18\n"
        "03-jan-2001,0,0.0,1, \n04-jan-2001,0,0.0,0,36\n"
    ),
}
DWD, KNMI, ECAD, GSOD, EIREANN = FILES
METRIC, KNOTS = [18.5, 20, NAN, 10], [18.52, 9.26, NAN, 18.52]


@pytest.fixture
def files(write):
    return {name: write(content, name) for name, content in FILES.items()}


@pytest.fixture
def sites(write):
    return write("station,lon,lat\n7,10,50\n8,5,52\n9,6,52\n", "positions.csv")


@pytest.mark.parametrize(
    ("name", "station", "variable", "expected"),
    [
        (DWD, "7", "FX", METRIC),
        (KNMI, "8", "FXX", METRIC),
        (ECAD, "9", "FX", METRIC),
        (GSOD, "010", "GUST", KNOTS),
        (EIREANN, "11", "hg", KNOTS),
    ],
)
def test_each_format_is_recognised_and_converted(files, sites, name, station, variable, expected):
    observations = read_observations(files[name], sites=sites)
    assert observations.sites.name.tolist() == [station]
    assert (observations.hazard.variables, observations.hazard.units) == ((variable,), ("m/s",))
    assert observations.hazard.averaging_seconds == 3
    np.testing.assert_array_equal(observations.values[0, :4, 0], expected)


def test_agencies_can_be_mixed(files, sites):
    observations = read_observations(list(files.values()), sites=sites)
    assert observations.hazard.variables == ("gust",)
    assert observations.sites.lon.tolist() == [10, 5, 6, -84.4, -6.2]
    assert observations.values[0, 0].tolist() == [18.5] * 3 + [18.52] * 2


def test_rain_and_its_trace(files, sites):
    observations = read_observations(files[KNMI], sites=sites, variables=["rh"])
    assert observations.hazard.units == ("mm",)
    assert observations.values.ravel().tolist() == [1.5, 0, 0, 0]


@pytest.mark.parametrize("heading", ["HH", "   H"])
def test_the_24th_hour_belongs_to_its_own_day(write, heading):
    rows = "".join(f"8,20010101,{hour},{100 + hour}\n" for hour in range(1, 25))
    path = write(f"# 8   5.180  52.100  1.90  Synthetic\n# STN,YYYYMMDD,{heading},FX\n" + rows)
    observations = read_observations(path, step_hours=24, resample="max")
    assert (observations.values.item(), observations.sites.lon.item()) == (12.4, 5.18)


def test_suspect_values_are_left_out_aloud(write, sites):
    path = write(FILES[ECAD].replace("185,    0", "185,    1"), ECAD)
    with pytest.warns(CatmodWarning, match="left out 1 value.*suspect"):
        assert read_observations(path, sites=sites, step_hours=24).values[0, 0] == 20
    assert read_observations(path, sites=sites, keep_suspect=True).values[0, 0] == 18.5


def test_dwds_archive_and_the_list_of_stations_beside_it(write, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "tageswerte.zip", "w") as archive:
        archive.writestr("Metadaten.txt", "other")
        archive.writestr(DWD, FILES[DWD])
    listing = write(
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Land\n"
        "----------- ---------\n00007 19500101 20100101  36  52.5  13.3 Groß, Bad  Süd\n".encode(
            "latin-1"
        ),
        "KL_Tageswerte_Beschreibung_Stationen.txt",
    )
    sites = read_observations(path).sites
    assert (sites.name, sites.lon, sites.covariates) == (["00007"], [13.3], {"elevation": [36]})
    assert listing in AgencyReader(path=path).input_files()


def test_ecads_list_of_stations_beside_its_files(files, write):
    legend = "".join(f"0{i}-09 NAME : a line that describes a column\n" for i in range(6))
    rows = "STAID,STANAME,CN,LAT,LON,HGHT\n\n  9,SYNTHETIC  ,NL,+52:06:00,-005:15:00,  1\n"
    write(legend + rows, "stations.txt")
    sites = read_observations(files[ECAD]).sites
    assert (sites.lon, sites.lat, sites.covariates) == ([-5.25], [52.1], {"elevation": [1]})


def test_gsod_has_no_gust_on_a_calm_day_and_no_wind_either_in_an_outage(write):
    text = FILES[GSOD].replace('"18"', '"999.9"').replace('" 10.0","999.9"', "999.9,999.9", 1)
    with pytest.warns(CatmodWarning, match="not at random"):
        gusts = read_observations(write(text))
    np.testing.assert_array_equal(gusts.values.ravel(), [18.52, NAN, 18.52, 18.52, 18.52])
    assert gusts.censored.ravel().tolist() == [False, False, True, False, False]


def test_a_list_of_stations_among_the_files_is_refused(files, sites):
    with pytest.raises(CatmodError, match=r"positions\.csv is not a station file"):
        read_observations([files[KNMI], sites], sites=sites)


def test_an_archive_of_many_stations_with_their_list(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "ECA_blend_fx.zip", "w") as archive:
        archive.writestr(ECAD, FILES[ECAD])
        archive.writestr("FX_STAID000012.txt", FILES[ECAD].replace("185", "120"))
        archive.writestr("sources.txt", "STAID,SOUID\n9,100\n")
        archive.writestr("stations.txt", "STAID,LAT,LON\n9,52,5\n12,53,6\n")
    observations = read_observations(path)
    assert observations.sites.lon.tolist() == [5, 6]
    assert observations.values[0, 0].tolist() == [18.5, 12]
