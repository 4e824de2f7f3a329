"""All the tracks here are made up."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning
from catmod.core.data.hazard import day_of_year
from catmod_cyclones import complete_tracks, gradient_wind, read_tracks
from catmod_cyclones.tracks.record import TrackRecord

KNOT = 0.514444
RADII = " -999," * 12
HURDAT = f"""\
CP012099,              ALPHA,      3,
20991231, 1800,  , HU, 20.0N, 179.5W,  80,  970,{RADII}   20
21000101, 0000, L, HU, 20.5N, 179.6E, -99, -999,{RADII} -999
21000101, 0615,  , TS, 21.0N, 178.9E,  60, -999,{RADII}
"""
EXTENDED = """\
AL0199 BETA      090100 2099 25.0  80.5 120  940  15 -99 1010 200 150120100150 100 80 60100  50 40 30 50 *   100.
AL0199 BETA      090106 2099 25.5  81.5 100  -99 -99 -99  -99 -99 -99-99-99-99 -99-99-99-99   0  0  0  0 *   -20.
AL0299 GAMMA     100100 2099 55.0 358.0  40 1000 -99 -99  -99 -99 -99-99-99-99 -99-99-99-99   0  0  0  0 E   100.
"""  # noqa: E501
IBTRACS = """\
SID,SEASON,BASIN,NAME,ISO_TIME,LAT,LON,WMO_WIND,WMO_PRES,WMO_AGENCY,TRACK_TYPE,USA_WIND,USA_PRES,USA_RMW
 ,Year, , , ,degrees_north,degrees_east,kts,mb, , ,kts,mb,nmile
A,2099,NA,NA,2099-09-01 00:00:00,25,-80,90,960,hurdat_atl,main,100,955,10
B,2099,SP,DELTA,2099-02-01 00:00:00,-18,179.5,93,950,nadi,main, , , 
B,2099,SP,DELTA,2099-02-01 03:00:00,-18.2,180.5, , , ,main, , , 
C,2099,SP,DELTA,2099-02-01 00:00:00,-18,179,93,950,nadi,spur-other, , , 
"""  # noqa: W291
TABLE = "time,lon,lat,wind_kt\n2020-08-01 00:00,-140,20,100\n2020-08-01 06:00,-141,20,100\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "tracks.txt").write_text(text)
        return read_tracks(tmp_path / "tracks.txt")

    return read


def test_hurdat2(read, tmp_path):
    tracks = read(HURDAT)
    assert tracks["lon"].tolist() == [-179.5, 179.6, 178.9]
    assert tracks["time"].iloc[-1] == pd.Timestamp("2100-01-01 06:15")
    np.testing.assert_allclose(tracks["wind_ms"], [80 * KNOT, np.nan, 60 * KNOT], rtol=1e-5)
    np.testing.assert_allclose(tracks["rmax_km"], [37.04, np.nan, np.nan])
    (tmp_path / "packed").write_bytes(gzip.compress(HURDAT.replace("\n", "\r\n").encode()))
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "packed"), tracks)
    with pytest.raises(CatmodError, match="count twice"):
        read_tracks([tmp_path / "packed", tmp_path / "tracks.txt"])


def test_extended_best_track(read):
    tracks = read(EXTENDED)
    assert tracks["storm"].tolist() == ["AL012099", "AL012099", "AL022099"]
    assert tracks["lon"].tolist() == [-80.5, -81.5, 2]
    np.testing.assert_allclose(tracks["pressure_hpa"], [940, np.nan, 1000])
    np.testing.assert_allclose(tracks["rmax_km"], [27.78, np.nan, np.nan])
    pd.testing.assert_frame_equal(read(EXTENDED.replace("AL0199 ", "AL012099 ")), tracks)


def test_ibtracs_prefers_one_minute_winds(read, tmp_path):
    tracks = read(IBTRACS)
    (tmp_path / "packed").write_bytes(gzip.compress(IBTRACS.encode()))
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "packed"), tracks)
    assert tracks["name"].tolist() == ["NA", "DELTA", "DELTA"]
    assert tracks["lon"].tolist() == [-80, 179.5, -179.5]
    np.testing.assert_allclose(tracks["wind_ms"], [100 * KNOT, 100 * KNOT, np.nan], rtol=1e-5)
    np.testing.assert_allclose(tracks["pressure_hpa"], [955, 950, np.nan])


@given(
    st.integers(-1800, 1799), st.integers(-600, 600), st.integers(10, 185), st.integers(880, 1020)
)
def test_any_hurdat2_fix_round_trips_through_a_table(tmp_path, lon, lat, knots, pressure):
    place = f"{abs(lat) / 10}{'NS'[lat < 0]}, {abs(lon) / 10}{'EW'[lon < 0]}"
    (tmp_path / "a").write_text(
        f"AL012099, X, 1,\n20990901, 0600, , HU, {place}, {knots}, {pressure},"
    )
    tracks = read_tracks(tmp_path / "a")
    found = tracks.loc[0, ["lon", "lat", "wind_ms", "pressure_hpa"]].tolist()
    assert found == pytest.approx([lon / 10, lat / 10, knots * KNOT, pressure], rel=1e-5)
    tracks.to_csv(tmp_path / "b.csv", index=False)
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "b.csv"), tracks)
    vortex = TrackRecord.of(complete_tracks(tracks))[0].hourly().vortex
    assert 0 < vortex.deficit_hpa[0] <= 145.001


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HURDAT.replace(" 3,", " 4,"), "ends before"),
        (HURDAT.replace(".5N", ".5").replace(".0N", ".0"), "line 2: the fix cannot be read"),
        (HURDAT + "AL02209, X, 1,\n", "line 5: .* a storm's id"),
        (EXTENDED + "rubbish\n", "line 4"),
        (IBTRACS.replace("-18.2", "south"), "line 5: LAT"),
        (TABLE.replace("wind_kt", "wind"), "by its units"),
        (TABLE.replace("wind_kt", "wind_ms").replace("100", "140"), "line 2: wind_ms is 140"),
        (TABLE.replace("2020-08-01 06", "01/08/2020 06"), "line 3: the time"),
        (TABLE.replace("2020-08-01 06", "2021-08-01 06"), "its own id"),
        (TABLE.replace("-141", "141"), "line 3: .* jumps"),
        ("a,b\n1,2\n", "not HURDAT2"),
    ],
)
def test_bad_tracks_are_refused(read, text, message):
    with pytest.raises(CatmodError, match=message):
        read(text)


def test_nothing_is_dropped_silently(read):
    with pytest.warns(CatmodWarning, match="line 4"):
        assert len(read(TABLE + TABLE.splitlines()[-1])) == 2
    with pytest.warns(CatmodWarning, match="such as A"):
        assert (
            len(complete_tracks(read(IBTRACS.replace("90,960", ",").replace("100,955", ",")))) == 2
        )


def test_a_pressure_alone_takes_vickery_and_wadheras_relations(read):
    fix = complete_tracks(read("time,lon,lat,pressure_hpa\n2020-08-01,-140,30,953\n")).iloc[0]
    rmax_km = np.exp(3.015 - 6.291e-5 * 3600 + 0.0337 * 30)
    holland_b = 1.833 - 0.326 * np.sqrt(7.272e-5 * rmax_km * 1000)
    shape = {"rmax_km": rmax_km, "holland_b": holland_b}
    wind = 0.9 * gradient_wind(rmax_km, 90, deficit_hpa=60, translation_ms=0, lat=30, **shape)
    assert (fix.rmax_km, fix.holland_b, fix.wind_ms) == pytest.approx((rmax_km, holland_b, wind))
    assert fix.wind_ms_estimated and fix.rmax_km_estimated and not fix.pressure_hpa_estimated


def test_b_reconciles_the_wind_with_the_pressure(read):
    tracks = complete_tracks(
        read(TABLE.replace("wind_kt", "wind_kt,pressure_hpa").replace("100", "100,955"))
    )
    storm = TrackRecord.of(tracks)[0]
    assert storm.vortex.deficit_hpa == pytest.approx([58, 58])
    north = np.array([20 + storm.rmax_km[0] / 111.195])
    wind = 0.9 * storm.gradient_wind(0, (-140, 20), np.array([-140.0]), north)
    assert wind == pytest.approx(100 * KNOT, rel=1e-3)


def test_gaps_are_filled_without_jumps_and_flagged(read):
    tracks = complete_tracks(read(HURDAT))
    assert tracks["wind_ms"][1] == pytest.approx(70 * KNOT, rel=0.01)
    assert tracks["wind_ms_estimated"].tolist() == [False, True, False]
    assert tracks["rmax_km_estimated"].tolist() == [False, True, True]
    assert tracks["rmax_km"][1] == pytest.approx(37.04, rel=0.1)
    assert tracks["pressure_hpa"].is_monotonic_increasing
    assert tracks.filter(regex=r"^(?!r\d\d_)").notna().all(axis=None)


@pytest.mark.parametrize("date", ["2020-02-28", "2020-02-29", "2020-03-01", "2021-03-01"])
def test_a_storm_is_dated_as_the_core_dates_it(read, date):
    record = TrackRecord.of(complete_tracks(read(TABLE.replace("2020-08-01", date))))
    assert record[0].day == day_of_year(record.start)[0]
