"""Tables and arrays in memory are read, checked and kept as files are."""

import json
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning, Observations
from catmod.core.data import held
from catmod.evidence.validation.evidence import gather
from tests import toys

WINTER = {"units": "m/s", "months": [12, 1, 2]}
TOYS = {"marginal": "toy-normal", "dependence": "toy-common"}
CURVE = pd.DataFrame({"intensity": [20, 40], "damage_ratio": [0, 0.5]})


def assert_same(one, other):
    assert one.hazard.season == other.hazard.season
    np.testing.assert_array_equal(one.times, other.times)
    np.testing.assert_array_equal(one.sites.name, other.sites.name)
    np.testing.assert_allclose(one.values, other.values, rtol=1e-6)


def test_a_table_gives_what_its_file_gives(observations, table, stations, tmp_path):
    table.to_csv(tmp_path / "gusts.csv", index=False)
    stations.to_csv(tmp_path / "sites.csv", index=False)
    read = catmod.read_observations(tmp_path / "gusts.csv", sites=tmp_path / "sites.csv", **WINTER)
    assert_same(observations, read)
    assert observations.hazard == read.hazard


def test_every_usual_layout_is_read(observations, wide, table, stations):
    layouts = [
        (wide, stations),
        (wide.to_period("D"), stations.set_index("station")),
        (wide.tz_localize("Europe/Berlin"), stations.set_index("station").rename_axis(None)),
        (table.set_index(["date", "station"]).gust, observations.sites),
        (table.sample(frac=1, random_state=1).convert_dtypes(), stations),
        (table.assign(date=table.date.dt.date, station=table.station.astype("category")), stations),
        (pa.Table.from_pandas(table), stations),
        (table.merge(stations), None),
    ]
    for layout, sites in layouts:
        assert_same(Observations.from_dataframe(layout, sites=sites, **WINTER), observations)
    one = Observations.from_dataframe(wide.a, sites=stations[:1], **WINTER)
    assert_same(one, observations.at_sites([0]))


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=20))
def test_numbers_arrive_exactly(numbers):
    table = catmod.read_table(pd.DataFrame({"x": numbers}))
    assert table.numbers("x").tolist() == numbers


def test_faults_name_the_argument_and_the_row(table, stations, events):
    spoilt = table.astype({"gust": object})[100:]
    spoilt.loc[104, "gust"] = "calm"
    with pytest.raises(CatmodError, match="`observations`, row 104: 'gust' is 'calm'"):
        Observations.from_dataframe(spoilt, sites=stations, **WINTER)
    with pytest.raises(CatmodError, match="`sites`, row 1: 'lat' is 151"):
        Observations.from_dataframe(table, sites=stations.assign(lat=[50, 151, 50]), **WINTER)
    with pytest.raises(CatmodError, match=r"unknown station 'c'.* to `sites`"):
        Observations.from_dataframe(table, sites=stations[:2], **WINTER)
    with pytest.raises(CatmodError, match=r"`observations`.*`units"):
        Observations.from_dataframe(table, sites=stations)
    with pytest.raises(CatmodError, match="two values"):
        again = pd.concat([table, table[:1].assign(gust=3.0)])
        Observations.from_dataframe(again, sites=stations, **WINTER)
    with pytest.raises(CatmodError, match="Did you mean 'months'"):
        Observations.from_dataframe(table, sites=stations, month=[1])
    with pytest.raises(CatmodError, match="no rows"):
        Observations.from_dataframe(table[:0], sites=stations, **WINTER)
    with pytest.raises(CatmodError, match="`exposure`, row 2"):
        catmod.loss_tables(events, stations.assign(value=[1, 1, -1]), CURVE)
    with pytest.raises(CatmodError, match="`vulnerability`, row 1"):
        catmod.loss_tables(events, stations.assign(value=1), CURVE.assign(damage_ratio=[0, 50]))


def test_values_are_converted_and_screened(observations, table, stations):
    knots = table.assign(gust=table.gust * 3600 / 1852)
    read = Observations.from_dataframe(knots, sites=stations, units="knots", months=[12, 1, 2])
    assert_same(read, observations)
    observations.values[0, 5, 0] = 999.9
    toys.register()
    with pytest.warns(CatmodWarning, match="`observations`: kept 1 value"):
        model = catmod.fit(observations, **TOYS)
    assert "kept 1 value" in model.warnings[0]


def test_a_grid_is_read_from_xarray_whatever_its_old_packing(wide):
    values = np.random.default_rng(2).normal(15, 3, (len(wide), 2, 3))
    axes = {"time": wide.index, "latitude": [51.0, 50.0], "longitude": [8.0, 9.0, 10.0]}
    field = xr.DataArray(values, axes, name="gust", attrs={"units": "m s-1", "source": None})
    field.encoding = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1}
    for data in (field, field.to_dataset(), field.transpose("longitude", "time", "latitude")):
        read = Observations.from_xarray(data, months=[12, 1, 2])
        assert read.sites.grid and read.hazard.units == ("m/s",)
        np.testing.assert_allclose(read.values[0], values[:, ::-1].reshape(-1, 6), rtol=1e-6)
    assert field.encoding and "source" in field.attrs
    toys.register()
    assert catmod.fit(field, **TOYS).marginal.mean == pytest.approx(values.mean())


def test_stations_are_read_from_xarray(observations, wide, stations):
    data = xr.DataArray(wide, dims=("time", "station"), attrs={"units": "m/s"})
    assert_same(Observations.from_xarray(data, sites=stations, months=[12, 1, 2]), observations)
    placed = data.assign_coords(lon=("station", stations.lon), lat=("station", stations.lat))
    assert_same(Observations.from_xarray(placed, months=[12, 1, 2]), observations)


def test_observations_are_held_whole(observations):
    flags = observations.values[0] < 10
    grid = catmod.Grid(west=0, south=0, lon_step=1, lat_step=1, columns=3, rows=1)
    sites = catmod.Sites.on_grid(grid).model_copy(update={"covariates": {"a/b": np.arange(3.0)}})
    parts = {"sites": sites, "censored": flags, "extras": {"dir": flags * 1.0}}
    whole = Observations(**{**vars(observations), **parts, "peaks": observations.values[0] + 1})
    back = catmod.read_observations(whole)
    assert_same(back, whole)
    assert back.sites.grid == grid and back.sites.covariates["a/b"].tolist() == [0, 1, 2]
    for name in ("censored", "peaks"):
        np.testing.assert_array_equal(getattr(back, name), getattr(whole, name))
    np.testing.assert_array_equal(back.extras["dir"], flags)
    with pytest.raises(CatmodError, match="already read, so leave out `months`"):
        catmod.fit(observations, months=[1])


def test_losses_are_those_of_the_files(events, stations, tmp_path):
    exposure = stations.assign(value=[1e6, 2e6, 3e6])
    exposure.to_csv(tmp_path / "exposure.csv", index=False)
    CURVE.to_csv(tmp_path / "curve.csv", index=False)
    read = catmod.loss_tables(events, tmp_path / "exposure.csv", tmp_path / "curve.csv")
    assert read.average > 0
    pd.testing.assert_frame_equal(catmod.loss_tables(events, exposure, CURVE).events, read.events)
    bins = pd.DataFrame({"bin_from": [20, 30], "bin_to": [30, 40]})
    binned = [catmod.loss_tables(events, exposure, CURVE, bins=b) for b in (bins, [20, 30, 40])]
    assert binned[0].average == binned[1].average


def test_a_set_keeps_its_tables_for_later_processes(model, stations, tmp_path):
    metric = {"use": "ssi", "weights": stations.assign(weight=[1, 0, 0]), "column": "at_a"}
    options = {"sites": stations[:2], "metrics": [metric], "workers": 1}
    events = catmod.run(model, tmp_path / "out", years=20, **options)
    text = (tmp_path / "out" / "manifest.json").read_text()
    assert "catmod-held" not in text
    names = sorted(path.name.split("-")[0] for path in (tmp_path / "out" / "model").glob("*-*"))
    assert names == ["observations", "sites", "weights"]
    table = json.loads(text)["recipe"]["metrics"][-1]
    path = held.find(table["weights"])
    parcel = pickle.dumps(path)
    path.unlink()  # as in another process, which has only the event set
    assert pickle.loads(parcel).exists()
    assert catmod.measure(events, table).at_a.tolist() == events.events().at_a.tolist()
    assert catmod.run(model, tmp_path / "out", years=30, **options).years == 30
    with pytest.raises(CatmodError, match=r"differs in \[simulator\] sites"):
        catmod.run(model, tmp_path / "out", years=40, **{**options, "sites": stations})
    catmod.run(model, tmp_path / "out", years=5, overwrite=True, workers=1)
    assert len(list((tmp_path / "out" / "model").glob("*-*"))) == 1


def test_a_stored_model_keeps_only_its_own_observations(model, observations, tmp_path):
    model.save(tmp_path)
    (first,) = tmp_path.glob("observations-*")
    catmod.fit(observations.at_sites([0, 1]), tmp_path, overwrite=True, **TOYS)
    (second,) = tmp_path.glob("observations-*")
    assert first != second


def test_a_set_is_judged_by_the_observations_that_it_keeps(events, observations):
    kept = gather(events)
    assert kept.in_sample and kept.source.verdict == "pass"
    assert_same(kept.observations, observations)
    assert not gather(events, observations=observations.of_years([0, 1])).in_sample


def test_a_model_runs_without_its_copy_of_the_observations(observations, tmp_path):
    toys.register()
    catmod.fit(observations.at_sites([2, 0]), tmp_path / "model", **TOYS)
    (copy,) = (tmp_path / "model").glob("observations-*")
    held.find(copy.name).unlink()
    copy.unlink()
    events = catmod.run(tmp_path / "model", tmp_path / "out", years=2, workers=1)
    with pytest.warns(CatmodWarning, match="not kept with the model"):
        assert gather(events).missing


def test_what_is_in_memory_can_be_inspected(table, observations):
    for source in (table, observations):
        largest = next(t for title, t in catmod.inspect(source).items() if "argest" in title)
        assert largest.value.max() == table.gust.max()
