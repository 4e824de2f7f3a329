"""Faults and variants of the agencies' files. All the tracks here are made up."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning
from catmod_cyclones import read_tracks
from catmod_cyclones.catalogue.cyclones import Cyclones
from catmod_cyclones.tracks import ibtracs
from catmod_cyclones.tracks.formats import RADII
from tests.plugins.cyclones.synthetic import recipe, track_record
from tests.plugins.cyclones.test_tracks import EXTENDED, KNOT

SIZES = ", ".join(f"{miles:4}" for miles in (120, 110, 100, 90, 60, 50, 40, 30, 20, 10, 0, -999))
FIXES = [
    f"20990901, {6 * i:02}00,  , HU, 2{i}.0N,  6{i}.0W,  80,  970, {SIZES},   15" for i in range(4)
]
HURDAT = "AL012099, ALPHA, 4,\n" + "\n".join(FIXES) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "tracks.txt").write_text(text)
        return read_tracks(tmp_path / "tracks.txt", **options)

    return read


def ibtracs_rows(**columns):
    count = len(next(iter(columns.values())))
    times = pd.date_range("2099-02-01", periods=count, freq="3h")
    return pd.DataFrame({"SID": "A", "ISO_TIME": times, "LAT": -15, "LON": 170, **columns})


def test_wind_radii_are_carried_in_km(read):
    miles = read(HURDAT)[list(RADII)].iloc[0] / 1.852
    np.testing.assert_allclose(miles, [120, 110, 100, 90, 60, 50, 40, 30, 20, 10, 0, np.nan])
    miles = read(EXTENDED)[list(RADII)] / 1.852
    np.testing.assert_allclose(
        miles.iloc[0], [150, 120, 100, 150, 100, 80, 60, 100, 50, 40, 30, 50]
    )
    np.testing.assert_allclose(miles.iloc[1], [np.nan] * 8 + [0] * 4)
    tracks = read(ibtracs_rows(USA_WIND=[50], USA_R50_SW=[100]).to_csv(index=False))
    assert tracks[list(RADII)].dropna(axis=1).to_dict("list") == {
        "r50_sw_km": [pytest.approx(185.2)]
    }


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@given(st.sets(st.integers(0, 19), min_size=1))
def test_missing_commas_change_nothing(tmp_path, lost):
    fields = FIXES[1].split(",")
    line = "".join(field + ("" if k in lost else ",") for k, field in enumerate(fields))
    (tmp_path / "whole").write_text(HURDAT)
    (tmp_path / "faulty").write_text(HURDAT.replace(FIXES[1], line))
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "faulty"), read_tracks(tmp_path / "whole"))


@pytest.mark.parametrize(
    ("old", "new", "message", "latitudes"),
    [
        ("21.0N,", "21.0N ", "line 3: .* lack a comma", [20, 21, 22, 23]),
        ("21.0N", "21.03", "line 3: the fix cannot be read", [20, 22, 23]),
        ("20990901, 06", "20991301, 06", "line 3: the fix cannot be read", [20, 22, 23]),
        ("61.0W", "61.0E", "line 3: the fix is far", [20, 22, 23]),
        ("20990901, 06", "20980901, 06", "line 3: the fix is far", [20, 22, 23]),
        ("61.0W,  80", "61.0W, 800", "line 3: wind_ms is 411", [20, 21, 22, 23]),
        ("ALPHA, 4", "ALPHA, 3", "more or fewer fixes", [20, 21, 22, 23]),
    ],
)
def test_a_faulty_line_is_mended_or_skipped(read, old, new, message, latitudes):
    with pytest.warns(CatmodWarning, match=message):
        tracks = read(HURDAT.replace(old, new))
    assert tracks["lat"].tolist() == latitudes and tracks["wind_ms"].max() < 42


def test_agencies_are_merged_fix_by_fix(read, monkeypatch):
    monkeypatch.setattr(ibtracs, "_CHUNK_ROWS", 3)
    gap = np.nan
    rows = ibtracs_rows(
        USA_WIND=[35, gap, gap, gap, gap, gap, gap, gap],
        WMO_WIND=[40, 93, gap, 93, 90, gap, gap, gap],
        WMO_AGENCY=["bom", "bom", "", "", "newdelhi", "", "", ""],
        HKO_WIND=[10, 10, 10, 10, 10, 46.5, gap, gap],
        CMA_WIND=[20, 20, 20, 20, 20, 20, 45, gap],
        WMO_PRES=[995, 950, gap, gap, gap, gap, gap, gap],
        USA_PRES=[990, gap, gap, gap, gap, gap, gap, gap],
    )
    tracks = read(rows.to_csv(index=False, na_rep=" "))
    knots = [35, 100, gap, 100, 90, 50, 45, gap]
    np.testing.assert_allclose(tracks["wind_ms"] / KNOT, knots, rtol=1e-5)
    assert tracks["pressure_hpa"].dropna().tolist() == [990, 950]


def test_ibtracs_netcdf_reads_as_its_csv(read, tmp_path):
    rows = ibtracs_rows(WMO_WIND=[40, 50], WMO_AGENCY="nadi", USA_R34_SE=[80, np.nan], NAME="X")
    padded, along = rows.reindex(range(3)), ("storm", "date_time")
    radii = np.full((1, 3, 4), np.nan)
    radii[0, 0, 1] = 80
    file = xr.Dataset(
        {name.lower(): (along, [padded[name]]) for name in ("LAT", "LON", "WMO_WIND")}
        | {
            "time": (along, [padded["ISO_TIME"].to_numpy()]),
            "usa_r34": ((*along, "quadrant"), radii),
        }
        | {"sid": ("storm", [b"A"]), "name": ("storm", [b"X"])}
        | {"wmo_agency": (along, [[b"nadi", b"nadi", b""]])}
    )
    file.to_netcdf(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "a.nc"), read(rows.to_csv(index=False)))
    xr.Dataset({"wind": ("time", [1.0])}).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(CatmodError, match="NetCDF file of IBTrACS"):
        read_tracks(tmp_path / "b.nc")
    assert Cyclones.inspect_file(tmp_path / "b.nc") is None
    assert Cyclones.inspect_file(tmp_path / "a.nc")["Storms by year"]["gale_force"].tolist() == [1]


def test_a_table_of_several_basins_without_units(read):
    text = "track_id,basin,time,lon,lat,wind,slp\na,NA,2020-08-01,-60,20,100,950\n"
    text += "b,WP,2020-08-01,140,20,50,\n"
    assert read(text, wind_units="kt", basin="NA")["wind_ms"].tolist() == pytest.approx(
        [100 * KNOT]
    )
    with pytest.raises(CatmodError, match="Choose one of NA, WP"):
        read(text, wind_units="kt", basin="SP")


def test_years_whose_storms_lack_winds_are_not_calm(tmp_path):
    tracks = track_record(20)
    year = tracks["time"].dt.year
    lacking = (year < 1998) | ((year == 2003) & (tracks["name"] != "NAMEA"))
    tracks.assign(wind_ms=tracks["wind_ms"].mask(lacking)).to_csv(tmp_path / "t.csv", index=False)
    with pytest.warns(CatmodWarning, match="9 year.* from 1990 to 2003.* do not count as calm"):
        counts = catmod.fit(recipe(tmp_path / "t.csv")).simulator.counts
    assert counts.mean == pytest.approx(
        tracks["storm"][(year >= 1998) & (year != 2003)].nunique() / 11
    )
    assert (counts.first_year, counts.last_year) == (1998, 2009)
