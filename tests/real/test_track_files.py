"""IBTrACS as published, and the reported faults of track files."""

import numpy as np
import pytest

import catmod
from catmod_cyclones import read_tracks

KNOT = 1852 / 3600


def test_one_us_wind_does_not_discard_the_wmos(shared):
    last = read_tracks(shared / "cases/ibtracs-partial-usa/t.csv").groupby("name")["wind_ms"].last()
    assert last.round(1).to_dict() == {"ALPHA": 55.3, "BETA": 11.1}


def test_a_missing_comma_is_mended(shared):
    with pytest.warns(catmod.CatmodWarning, match="line 3"):
        tracks = read_tracks(shared / "cases/hurdat2-missing-comma/t.txt")
    assert tracks[["lat", "lon"]].to_numpy().tolist() == [[60, 2], [61, 4], [62, 6]]


def test_windless_years_are_left_out(shared, root):
    simulator = {"use": "cyclones", "tracks": str(shared / "cases/ibtracs-windless-years/t.csv")}
    simulator["grid"] = {"lon": [170, 171], "lat": [-16, -15], "step": 0.5}
    with pytest.warns(catmod.CatmodWarning, match="20 year"):
        model = catmod.fit(
            {"model": str(root / "event_sets/models/gulf_hurricane"), "simulator": simulator}
        )
    assert model.simulator.counts.mean == 1


def test_published_ibtracs_files(shared):
    folder = shared / "data/world_tracks"
    assert len(read_tracks(shared / "cases/ibtracs-netcdf/t.nc")) == 3
    nine = read_tracks(folder / "ibtracs_sp_9_storms.nc")
    assert nine["storm"].nunique() == 9
    assert nine.query("name == 'PAM'")["wind_ms"].max() == pytest.approx(150 * KNOT)
    imogen = read_tracks(folder / "IBTrACS.last3years.v04r00_2_storms.nc").query("name == 'IMOGEN'")
    assert imogen["wind_ms"].iloc[0] == pytest.approx(15 * KNOT / 0.93)
    active = read_tracks(folder / "ibtracs.ACTIVE.list.v04r01.csv")
    assert active.query("name == 'ALFRED'")["wind_ms"].iloc[0] == pytest.approx(35 * KNOT)


def test_wind_radii_of_the_two_atlantic_files_agree(shared):
    files = "hurdat2-1851-2024-reassembled.txt", "ebtrk_atlc_1988_2015.txt"
    whole, extended = (read_tracks(shared / "data/tracks" / name) for name in files)
    both = whole.merge(extended, on=["storm", "time"]).query("storm == 'AL122005'")
    for name in ("r34_ne_km", "r50_sw_km", "r64_nw_km"):
        assert np.median(np.abs(both[f"{name}_x"] - both[f"{name}_y"])) == 0
    lines = (shared / "data/tracks" / files[1]).read_text().splitlines()
    miles = np.array([int(line[66:69]) for line in lines], float)
    np.testing.assert_allclose(extended["r34_ne_km"], np.where(miles < 0, np.nan, miles * 1.852))
