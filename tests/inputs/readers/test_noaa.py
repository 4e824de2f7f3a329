"""Synthetic values in the layouts of NOAA's ISD and GHCN-Daily."""

import gzip

import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, read_observations

NAN = np.nan
# The time, the wind and its quality, and the gust and its quality.
REPORTS = [
    ("0100", "0120,1", "0310,3"),
    ("0200", "0100,1", "0185,1"),
    ("0200", "0100,5", "0170,5"),
    ("0300", "0040,1", ""),
    ("0400", "9999,9", ""),
    ("0500", "0600,2", "0160,1"),
    ("0600", "0030,1", ""),
]


def isd_csv(reports=REPORTS):
    header = '"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","REPORT_TYPE","WND","OC1"\n'
    return header + "".join(
        f'"00000199999","2001-01-01T{time[:2]}:00:00","40.5","-90.25","12","FM-15",'
        f'"270,1,N,{wind}","{gust}"\n'
        for time, wind, gust in reports
    )


def isd_records():
    rest = "220001CN0160001N9+00101+00051101321"
    lines = (
        f"00000000019999920010101{time}4+40500-090250FM-15+001299999V0202701N"
        f"{wind.replace(',', '')}{rest}ADD{gust and 'OC1'}{gust.replace(',', '')}REMOC109991\n"
        for time, wind, gust in REPORTS
    )
    return gzip.compress("".join(lines).encode())


@pytest.mark.parametrize(
    "content",
    [isd_csv(), isd_csv().replace('","', ";").replace('"', ""), isd_records()],
    ids=["csv", "semicolons", "fixed width"],
)
def test_isd_gusts_and_winds_follow_their_flags(write, content):
    with pytest.warns(CatmodWarning) as caught:
        gusts = read_observations(write(content), step_hours=1)
        winds = read_observations(write(content), step_hours=1, variables=["WND"])
    assert "left out 1 value(s) of 'gust'" in str(caught[0].message)
    np.testing.assert_array_equal(gusts.values.ravel(), [18.5, 16, NAN, 16, 16])
    assert gusts.censored.ravel().tolist() == [False, True, False, False, True]
    np.testing.assert_array_equal(winds.values.ravel(), [12, 10, 4, NAN, NAN, 3])
    assert (gusts.sites.name, gusts.sites.lon, gusts.sites.lat) == (
        ["00000199999"],
        [-90.25],
        [40.5],
    )
    assert gusts.hazard.averaging_seconds == 3


def test_isd_synop_gusts_are_in_another_group(write):
    text = isd_csv([("01", "0100,1", "4,03,0215,1,999"), ("02", "0100,1", "4,03,0180,1,999")])
    assert read_observations(write(text.replace("OC1", "OD1"))).values.ravel().tolist() == [
        21.5,
        18,
    ]


def test_a_value_and_its_flag_are_never_read_as_a_decimal(write):
    options = {"variables": ["OC1"], "units": "0.1 m/s"}
    with pytest.raises(
        CatmodError, match="'0310,3', which looks like a value and its quality flag"
    ):
        read_observations(write(isd_csv()), use="table", **options)
    kept = read_observations(write(isd_csv(REPORTS[:2])), keep_suspect=True, **options)
    assert kept.values.ravel().tolist() == [31, 18.5]


DAYS = [(120, " "), (150, " "), (330, "X"), (90, " ")]
ID = "USW00000001"
GHCN = {
    "columns": '"STATION","DATE","PRCP","WSF5","WSF5_ATTRIBUTES"\n'
    + "".join(
        f'{ID},2001-02-0{d + 1},0,"{v:5}",",{q.strip()},W"\n' for d, (v, q) in enumerate(DAYS)
    ),
    "rows": "".join(
        f"{ID},2001020{d + 1},PRCP,0,T,,W,2400\n{ID},2001020{d + 1},WSF5,{v},,{q.strip()},W,\n"
        for d, (v, q) in enumerate(DAYS)
    ),
    "dly": f"{ID}200102WSF5{''.join(f'{v:5} {q}W' for v, q in DAYS)}{'-9999   ' * 27}\n",
}
GHCN["retitled"] = "Synthetic\n" + GHCN["columns"].replace("WSF5_ATTRIBUTES", "Wsf5 attributes")
GHCN["rows with a header"] = (
    "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" + GHCN["rows"]
)


@pytest.mark.parametrize("content", GHCN.values(), ids=GHCN)
def test_ghcn_daily_in_each_layout(write, content):
    write(f"{ID}  40.0000  -90.0000  100.0 IL SYNTHETIC FIELD\n", "ghcnd-stations.txt")
    with pytest.warns(CatmodWarning, match="left out 1 value.*GHCN-Daily marks as suspect"):
        gusts = read_observations(write(content))
    np.testing.assert_array_equal(gusts.values.ravel(), [12, 15, NAN, 9])
    assert (gusts.sites.lon, gusts.hazard.averaging_seconds) == ([-90], 5)


def test_ghcn_with_decimals_is_in_whichever_units_were_ordered(write):
    path = write(GHCN["columns"].replace('0",",', '.5",",').replace(",X,", ",,"))
    sites = write(f"station,lon,lat\n{ID},-90,40\n", "sites.csv")
    with pytest.raises(CatmodError, match="does not give the units"):
        read_observations(path, sites=sites)
    assert read_observations(path, sites=sites, units="mph").values[0, 0] == 12.5 * 0.44704
