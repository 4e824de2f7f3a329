from datetime import date

import h5py
import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csr_matrix

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.exporters.climada import _event_facts
from tests.losses import samples

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


@pytest.mark.parametrize("layout", samples.LAYOUTS)
def test_the_matrix_holds_each_events_peaks(layout, tmp_path):
    events = samples.event_set(tmp_path / "events", layout)
    table, sites = events.events(), events.site_table().drop_duplicates(["lon", "lat"])
    peaks = samples.peaks(events).pivot(index="event_id", columns="site_id", values="peak")
    expected = peaks.reindex(index=table["event_id"], columns=sites["site_id"]).fillna(0)
    with h5py.File(catmod.export(events, "climada", tmp_path / "out.h5", haz_type="WS")) as file:
        group = file["intensity"]
        parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
        assert np.array_equal(csr_matrix(parts, group.attrs["shape"]).toarray(), expected)
        assert file["event_id"][:].tolist() == table["event_id"].tolist()
        assert file["frequency"][:].tolist() == [1 / 30] * len(table)
        assert file["centroids/lon"][:].tolist() == sites["lon"].tolist()
        assert np.abs(file["centroids/lon"]).max() <= 180
        dates = [date.fromordinal(day).timetuple()[:3] for day in file["date"]]
        assert np.array_equal(dates, table[["year", "month", "day"]])


def test_years_past_9999_still_have_dates(tmp_path):
    late = pa.table({"event_id": [1, 2], "year": [9999, 10_000], "month": [2, 2], "day": [28, 28]})
    facts = _event_facts(samples.event_set(tmp_path), late)
    assert [date.fromordinal(day).year for day in facts["date"]] == [9999, 1]
    assert facts["catmod/year"].tolist() == [9999, 10_000]


def test_the_hazard_type_is_never_guessed_for_waves(tmp_path):
    events = samples.event_set(tmp_path / "events", "two-variables")
    with pytest.raises(CatmodError, match="--haz-type"):
        catmod.export(events, "climada", tmp_path / "out.h5")


def test_exposure_that_climada_would_move_into_the_domain_is_warned_of(tmp_path):
    exposure = samples.write(tmp_path / "e.csv", {"lon": [8, 7.5], "lat": 50, "value": 1})
    events = samples.event_set(tmp_path / "events")
    with pytest.warns(CatmodWarning, match="nearest centroid"):
        catmod.export(events, "climada", tmp_path / "out.h5", exposure=exposure)


@pytest.mark.parametrize(
    ("name", "value"),
    [("intensity/data", np.nan), ("frequency", 1 / 24), ("centroids/lon", 368), ("event_id", 0)],
)
def test_each_silent_mistake_is_caught(name, value, tmp_path):
    events = samples.event_set(tmp_path / "events")
    with h5py.File(catmod.export(events, "climada", tmp_path / "out.h5"), "r+") as file:
        file[name][0] = value
    with pytest.raises(CatmodError, match=f"'{name}' is not the event set's"):
        catmod.export(events, "climada", tmp_path / "out.h5", check=True)
