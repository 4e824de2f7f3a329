import json
import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import catmod
from catmod import CatmodError, Event, EventSet, Hazard, Sites
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import SITES, Manifest
from catmod.store.eventset.parts import PartWriter
from catmod.store.eventset.sites import make_setting, sites_file
from catmod.store.eventset.writing import Draft
from tests import toys


def store(location, events):
    hazard = Hazard(variables=("a", "b"), units=("m", "s"))
    setting = make_setting(hazard, Sites(name=["007", "x"], lon=[0, 1], lat=[0, 1]), 1.0, "all")
    blank = {"recipe": {}, "versions": {}, "inputs": {}, "fingerprint": "", "seed": None}
    manifest = Manifest.of(hazard, years=len(events) + 1, footprint="steps", grid=None, **blank)
    folder = Folder(location)
    draft = Draft.start(folder, manifest, {SITES: sites_file(setting)})
    with draft.filling():
        for years in draft.missing(2):
            triples = [(3 * year, year, events[year - 1]) for year in years if year <= len(events)]
            draft.add(PartWriter(setting, [], {}).write(folder, years, triples))
    return EventSet(location)


VALUE = st.floats(width=32, allow_nan=False, allow_infinity=False)
FOOTPRINT = st.dictionaries(
    st.tuples(st.integers(0, 4), st.integers(0, 1)), st.tuples(VALUE, VALUE)
)


@given(st.lists(st.tuples(st.integers(0, 364), FOOTPRINT), max_size=5))
def test_events_come_back_as_they_were_written(drawn):
    events = []
    for start, rows in drawn:
        step, site = np.array(sorted(rows), np.int32).reshape(-1, 2).T
        values = np.array([rows[key] for key in sorted(rows)], np.float32).reshape(-1, 2).T
        events.append(Event(start, 5, step, site, values))
    with tempfile.TemporaryDirectory() as folder:
        read = list(store(folder, events).iter_events())
    assert [year for _, year, _ in read] == list(range(1, len(events) + 1))
    for event, (_, _, again) in zip(events, read, strict=True):
        for name in ("start", "steps", "step", "site", "values"):
            np.testing.assert_array_equal(getattr(again, name), getattr(event, name))


def test_a_value_that_is_not_finite_stops_the_run(tmp_path):
    first = np.zeros(1, np.int32)
    with pytest.raises(CatmodError, match=r"site 007.*no finite result"):
        store(tmp_path, [Event(0, 1, first, first, np.array([[np.nan], [1]], np.float32))])
    assert not list(tmp_path.glob("footprints/*"))


def test_pandas_reads_the_contract(tmp_path):
    catmod.run(toys.recipe(years=300, days=7), tmp_path, workers=1)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    wanted = {"format_version": 1, "years": 300, "steps_per_year": 90, "variables": ["gust"]}
    assert manifest | wanted == manifest and manifest["complete"] is True
    sites = pd.read_parquet(tmp_path / "sites.parquet")
    events, rows = pd.read_parquet(tmp_path / "events"), pd.read_parquet(tmp_path / "footprints")
    assert sites["site_id"].tolist() == list(range(1, 16))
    assert sites["threshold"].to_numpy() == pytest.approx(stats.norm(15, 4).ppf(0.98))
    assert events["event_id"].tolist() == list(range(1, 300 * 13 + 1))
    last = events.iloc[-1]
    assert [last[key] for key in ("season_day", "month", "day", "steps")] == [85, 2, 23, 6]
    assert rows.dtypes.astype(str).tolist() == ["int32", "int16", "int32", "float32"]
    assert rows.equals(rows.sort_values(["event_id", "step", "site_id"]))
    assert (rows["gust"] > sites["threshold"][0]).all()
    for chance in (0.02, 0.001):
        beyond = rows[rows["gust"] > stats.norm(15, 4).isf(chance)]
        yearly = np.bincount((beyond["event_id"] - 1) // 13, minlength=300) / (90 * 15)
        assert abs(yearly.mean() - chance) < 4 * yearly.std() / np.sqrt(300)


def test_return_levels_rank_whole_years(tmp_path):
    events = catmod.run(toys.recipe(years=40), tmp_path, workers=1)
    by_year = events.events().groupby("year")["ssi"]
    levels = events.return_levels(periods=[10, 40, 200]).set_index("return_period")
    assert levels.index.tolist() == [10, 40]
    assert levels["occurrence"][10] == by_year.max().nlargest(4).iloc[-1]
    assert levels["aggregate"][40] == pytest.approx(by_year.sum().max())
    worst = events.worst(1)
    assert worst["ssi"][0] == levels["occurrence"][40]
    assert len(events.footprints(worst["event_id"])) == worst["exceedance_area"][0]


def test_a_damaged_footer_is_found_by_its_checksum(tmp_path):
    events = catmod.run(toys.recipe(years=1), tmp_path, workers=1)
    assert events.footprints([]).dtypes.equals(events.footprints().dtypes)
    (part,) = tmp_path.glob("footprints/*")
    part.write_bytes(part.read_bytes()[:-1] + b"?")
    for wanted in (None, [1], []):
        with pytest.raises(CatmodError, match="damaged"):
            events.footprints(wanted)


def test_a_misspelt_folder_is_said_to_be_absent(tmp_path):
    with pytest.raises(CatmodError, match="there is no folder"):
        EventSet(tmp_path / "evnts")
