from datetime import date

import h5py
import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csr_matrix

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.risk.exporters.climada import _event_facts
from tests.risk.losses import samples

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
        assert np.array_equal(np.array(dates)[:, 1:], table[["month", "day"]])
        assert (np.diff(file["date"]) >= 0).all()
        assert file["catmod/year"][:].tolist() == table["year"].tolist()


def test_dates_keep_their_order_over_the_new_year_and_past_9999(tmp_path):
    late = {"event_id": [1, 2, 3, 4], "year": [1, 1, 9999, 10_000], "month": [12, 1, 12, 12]}
    facts = _event_facts(
        samples.event_set(tmp_path), pa.table({**late, "day": [31, 1, 31, 31]}), set()
    )
    new_year, last = date(2, 1, 1).toordinal(), date.max.toordinal()
    assert facts["date"].tolist() == [new_year - 1, new_year, last, last + 366]
    assert facts["catmod/year"].tolist() == late["year"]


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
