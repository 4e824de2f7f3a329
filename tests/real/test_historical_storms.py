"""The Copernicus WISC footprints, and the German record, as historical event sets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import catmod
from catmod.risk.historical_storms.footprints import Footprint
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


def test_the_rotated_pole_agrees_with_the_files_own_positions(shared):
    path = shared / "data/storm_footprints/fp_3532_1999120318_historic_CF.nc"
    some = xr.load_dataset(path).isel(grid_latitude=slice(0, None, 9))
    lon, lat = some["longitude"].values.ravel(), some["latitude"].values.ravel()
    sites = catmod.Sites(name=np.arange(lon.size), lon=lon, lat=lat)
    assert np.array_equal(Footprint.open(path).at(sites), some["max_wind_gust"].values.ravel())


def test_wisc_storms_keep_every_value_and_export(shared, tmp_path):
    files = sorted((shared / "data/storm_footprints").glob("*crop*"))
    events = catmod.historical(files, tmp_path / "events", years=35, keep=0)
    assert events.events()[["name", "date", "year"]].to_numpy().tolist() == [
        ["Lothar", "1999-12-26", 1],
        ["Xynthia", "2010-02-27", 11],
    ]
    published = [xr.load_dataset(file)["max_wind_gust"].values.ravel() for file in files]
    assert np.array_equal(events.footprints()["max_wind_gust"], np.concatenate(published))
    for name in ("oasis", "climada", "netcdf"):
        catmod.export(events, name, tmp_path / name)


def test_the_worst_german_storms_are_the_famous_ones(shared, tmp_path):
    folder = shared / "data/germany_gust"
    source = {"path": folder / "observations.csv.gz", "sites": folder / "stations.csv"}
    source |= {"units": "m/s", "months": [12, 1, 2], "start": "1981-12-01", "end": "2014-02-28"}
    events = catmod.historical({"observations": source}, tmp_path / "events")
    assert events.years == 33
    starts = pd.to_datetime(events.worst(6)["date"])
    for daria_vivian_kyrill in pd.to_datetime(["1990-01-25", "1990-02-26", "2007-01-18"]):
        assert (daria_vivian_kyrill - starts).dt.days.between(0, 2).any()
    locations = samples.portfolio(events.sites, jitter=0)
    files = (
        samples.write(tmp_path / "e.csv", locations),
        samples.write(tmp_path / "v.csv", samples.CURVE),
    )
    expected = samples.losses_by_hand(events, locations).sum() / 33
    assert catmod.loss_tables(events, *files).average == pytest.approx(expected)
