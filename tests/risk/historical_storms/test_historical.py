import warnings
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.store.eventset.parts import PartWriter
from catmod.toolkit.geometry import lon_lat, unit_vectors
from tests import toys
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")


def observed(folder, changes, last="2004-02-29", drop=""):
    """A recipe for two stations at about 10 m/s in three winters, but for `changes`."""
    days = pd.date_range("2001-12-01", last).strftime("%Y-%m-%d")
    values = 10 + np.random.default_rng(1).random((days.size, 2)).round(2)
    table = pd.DataFrame(values, pd.Index(days, name="date"), ["a", "b"])
    for (day, station), value in changes.items():
        table.loc[day, station] = value
    table.query(drop or "a > 0").to_csv(folder / "gusts.csv")
    sites = samples.write(folder / "sites.csv", {"station": ["a", "b"], "lon": [8, 9], "lat": 50})
    source = {"path": folder / "gusts.csv", "sites": sites, "units": "m/s", "months": [12, 1, 2]}
    return {"observations": source}


def test_observations_are_cut_into_dated_windows(tmp_path):
    storms = {("2001-12-05", "a"): 24, ("2001-12-06", "a"): 22, ("2004-02-29", "b"): 23}
    events = catmod.historical(observed(tmp_path, storms), tmp_path / "out", threshold=20)
    table = events.events()
    assert (events.years, len(table), events.model) == (3, 90, None)
    stormy = table[table["ssi"] > 0]
    assert stormy[["event_id", "year", "date"]].to_numpy().tolist() == [
        [2, 1, "2001-12-04"],
        [90, 3, "2004-02-26"],
    ]
    assert stormy["ssi"].tolist() == pytest.approx([0.2**3 + 0.1**3, 0.15**3])
    assert events.footprints().to_numpy().tolist() == [[2, 1, 1, 24], [2, 2, 1, 22], [90, 2, 2, 23]]


def test_a_season_without_observations_is_not_a_calm_year(tmp_path):
    recipe = observed(tmp_path, {}, drop="date < '2002-06' or date > '2003-06'")
    with pytest.warns(CatmodWarning, match="not counted"):
        events = catmod.historical(recipe, tmp_path / "out")
    assert events.years == 2
    assert events.events()["date"].iloc[30] == "2003-12-01"


def test_gaps_are_warned_of(tmp_path):
    with pytest.warns(CatmodWarning, match="Only 78% of the site-steps"):
        catmod.historical(observed(tmp_path, {}, last="2003-12-31"), tmp_path / "out")


def test_like_lends_its_thresholds_and_event_length(tmp_path):
    toys.register()
    recipe = observed(tmp_path, {}) | {
        "marginal": {"use": "toy-normal"},
        "dependence": {"use": "toy-common"},
        "simulator": {"use": "windows", "years": 2, "days": 5},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The tail looks too heavy")  # a normal, of uniform gusts
        simulated = catmod.run(recipe, tmp_path / "simulated", workers=1)
    events = catmod.historical(observed(tmp_path, {}), tmp_path / "out", like=simulated)
    pd.testing.assert_frame_equal(events.site_table(), simulated.site_table())
    assert set(events.events()["steps"]) == {5}
    with pytest.raises(CatmodError, match="not what was observed"):
        catmod.historical(recipe, tmp_path / "other", like=samples.event_set(tmp_path / "grid"))


def footprint(path, time, field, units="m s-1", pole=None, flip=False):
    """A file laid out as WISC's are, whose value is `field(lon, lat)` in true degrees."""
    names = ("grid_latitude", "grid_longitude") if pole else ("latitude", "longitude")
    north = np.arange(-3, 8, 0.02) if pole else np.arange(49, 53, 0.02)
    east = np.arange(354, 363, 0.02) if pole else np.arange(7, 11, 0.02)
    lon, lat = np.meshgrid(east, north)
    values = field(*(unrotated(lon, lat, *pole) if pole else (lon, lat))).astype("f4")
    file = xr.Dataset(
        {"max_wind_gust": (("time", *names), values[None], {"units": units} if units else {})},
        {"time": [np.datetime64(time, "ns")], names[0]: north, names[1]: east},
    )
    if pole:
        where = {"grid_north_pole_longitude": pole[0], "grid_north_pole_latitude": pole[1]}
        file["rotated_pole"] = ((), 0, where)
        file["max_wind_gust"].attrs["grid_mapping"] = "rotated_pole"
    file.isel({names[0]: slice(None, None, -1 if flip else 1)}).to_netcdf(path)
    return path


def unrotated(lon, lat, pole_lon, pole_lat):
    """A rotated grid's origin is 90° from its pole, on the meridian through the true pole."""
    origin, pole = unit_vectors(pole_lon + 180, 90 - pole_lat), unit_vectors(pole_lon, pole_lat)
    return lon_lat(unit_vectors(lon, lat) @ np.array([origin, np.cross(pole, origin), pole]))


def slope(lon, lat):
    return 22 + (lon - 8) + 3 * (lat - 50)


def test_footprints_are_sampled_at_the_sites_of_a_simulated_set(tmp_path):
    like = samples.event_set(tmp_path / "like")
    files = [
        footprint(tmp_path / "c.nc", "2003-01-10", lambda *at: slope(*at) * 3.6, "km/h", flip=True),
        footprint(tmp_path / "b.nc", "2000-02-29T18", slope, pole=(193.0, 41.0)),
        footprint(tmp_path / "a.nc", "1999-12-26", slope),
    ]
    events = catmod.historical(files, tmp_path / "out", like=like, years=35)
    assert events.years == 35
    assert events.events()[["name", "year", "month", "day", "date"]].to_numpy().tolist() == [
        ["a", 1, 12, 26, "1999-12-26"],
        ["b", 1, 2, 28, "2000-02-29"],
        ["c", 4, 1, 10, "2003-01-10"],
    ]
    expected = np.tile(slope(like.sites.lon, like.sites.lat), 3)
    half_a_cell = 0.05
    assert events.footprints()["gust"].to_numpy() == pytest.approx(expected, abs=half_a_cell)
    exposure = samples.write(tmp_path / "exposure.csv", {"lon": [8], "lat": [50], "value": [1000]})
    tables = catmod.loss_tables(events, exposure, samples.write(tmp_path / "v.csv", samples.CURVE))
    assert tables.average == pytest.approx(3 * 1000 * 0.004 / 35, rel=0.02)


def test_footprints_alone_keep_their_own_grid(tmp_path):
    path = footprint(tmp_path / "a.nc", "1999-12-26", lambda x, y: np.where(x < 8, np.nan, y - 30))
    events = catmod.historical(path, tmp_path / "out", years=1)
    grid = events.sites.grid
    assert (grid.west, grid.south, grid.lon_step, grid.columns, grid.rows) == (
        7,
        49,
        0.02,
        200,
        200,
    )
    assert events.sites.lon.min() == pytest.approx(8, abs=0.021)
    assert events.footprints()["max_wind_gust"].to_numpy() == pytest.approx(events.sites.lat - 30)
    with pytest.raises(CatmodError, match="--overwrite"):
        catmod.historical(path, tmp_path / "out", years=2)
    assert catmod.historical(path, tmp_path / "out", years=2, overwrite=True).years == 2


def test_sites_that_a_footprint_misses_are_warned_of(tmp_path):
    like = samples.event_set(tmp_path / "like")
    path = footprint(tmp_path / "a.nc", "1999-12-26", lambda x, y: np.where(x < 8.2, np.nan, y))
    with pytest.warns(CatmodWarning, match="no value at 4 of the 20 sites"):
        catmod.historical(path, tmp_path / "out", like=like, years=1)


@pytest.mark.parametrize(
    ("options", "units", "message"),
    [
        ({}, "m/s", "take --years"),
        ({"years": 10}, "m/s", "span 11 years"),
        ({"years": 0}, "m/s", "years"),
        ({"years": 20}, "", "no `units`"),
        ({"years": 20}, "mm", "not m/s"),
    ],
)
def test_footprints_are_refused_with_a_reason(tmp_path, options, units, message):
    first = footprint(tmp_path / "a.nc", "1999-12-26", slope)
    second = footprint(tmp_path / "b.nc", "2010-02-27", slope, units)
    with pytest.raises(CatmodError, match=message):
        catmod.historical([first, second], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_that_is_not_netcdf_is_refused(tmp_path):
    (tmp_path / "a.nc").write_text("station,date,value\n")
    with pytest.raises(CatmodError, match=r"a\.nc: cannot read this as a NetCDF footprint"):
        catmod.historical(tmp_path / "a.nc", tmp_path / "out", years=1)


def test_gust_footprints_say_that_they_are_gusts(tmp_path):
    files = [footprint(tmp_path / "a.nc", "1999-12-26", slope)]
    assert catmod.historical(files, tmp_path / "out", years=35).hazard.averaging_seconds == 3


@pytest.mark.parametrize("place", ["{}/out", "memory://{}/out"], ids=["disk", "url"])
def test_an_interrupted_overwrite_keeps_the_old_set(tmp_path, monkeypatch, place):
    out, recipe = place.format(tmp_path), observed(tmp_path, {("2001-12-05", "a"): 24})
    options = {"threshold": 20, "overwrite": True}

    def interrupted(**more):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(PartWriter, "_events", Mock(side_effect=KeyboardInterrupt))
            catmod.historical(recipe, out, **options, **more)

    interrupted()
    with pytest.raises(CatmodError, match="Repeat the same command"):
        catmod.EventSet(out)
    old = catmod.historical(recipe, out, threshold=20)
    old.folder.write("notes.txt", b"mine")
    before = old.events()
    interrupted(days=5)
    pd.testing.assert_frame_equal(catmod.EventSet(out).events(), before)
    new = catmod.historical(recipe, out, days=5, **options)
    assert (len(before), len(new.events()), new.folder.read("notes.txt")) == (90, 54, b"mine")
    assert not new.folder.exists(".replacement/manifest.json")
