"""The files are decoded here with `struct`, independently of the exporter's own layouts."""

import json
import shutil
import struct
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.risk.exporters.oasis import hazard, layouts
from catmod.risk.losses.site_matching import locate, reach_km
from tests.risk.exporters.oasis_files import footprint_rows, looked_up, mean_ratios, unpacked
from tests.risk.losses import samples

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
FORMS = ("binary", "compressed", "parquet")


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """One event set, exported in each form with a curve."""
    folder = tmp_path_factory.mktemp("oasis")
    events = samples.event_set(folder / "events")
    curve = samples.write(folder / "curve.csv", samples.CURVE)
    for form in FORMS:
        catmod.export(events, "oasis", folder / form, format=form, vulnerability=curve)
    return SimpleNamespace(events=events, folder=folder, curve=curve)


@pytest.mark.parametrize(
    ("layout", "form"),
    [
        *((layout, "binary") for layout in samples.LAYOUTS),
        *(("masked", form) for form in FORMS[1:]),
    ],
)
def test_each_peak_is_in_its_bin(layout, form, tmp_path):
    events = samples.event_set(tmp_path / "events", layout)
    data = catmod.export(events, "oasis", tmp_path / "out", format=form, peril="WEC") / "model_data"
    rows, peaks = footprint_rows(data), samples.peaks(events)
    assert np.array_equal(rows[["event_id", "areaperil_id"]], peaks[["event_id", "site_id"]])
    bins = pd.read_csv(data / "intensity_bin_dict.csv", index_col="bin_index")
    edges = bins.loc[rows["intensity_bin_id"], ["bin_from", "bin_to"]].to_numpy("f4")
    assert ((edges[:, 0] <= peaks["peak"]) & (peaks["peak"] < edges[:, 1])).all()
    assert (rows["probability"] == 1).all()


def test_occurrence_counts_empty_years_and_dates_events_in_order(models, tmp_path):
    data = catmod.export(models.events, "oasis", tmp_path / "out") / "model_data"
    events = models.events.events()
    assert {12, 1} <= set(events["month"])
    assert events["year"].max() == 29
    assert struct.unpack("<ii", (data / "occurrence_lt.bin").read_bytes()[:8]) == (1, 30)
    assert unpacked(data / "occurrence_lt.bin", "iii", 8) == [
        (e.event_id, e.year, date(e.year + (e.month < 12), e.month, e.day).toordinal() + 305)
        for e in events.itertuples()
    ]
    assert unpacked(data / "events_p.bin", "i") == [(i,) for i in events["event_id"]]
    assert unpacked(data / "returnperiods.bin", "i") == [(25,), (10,), (5,), (2,)]


def test_day_numbers_go_on_past_the_year_9999():
    early, late = layouts.day_number(np.array(["0399-12-31", "99999-12-31"], "datetime64[D]"))
    assert late - early == 249 * 146_097  # the days of 400 years


def test_the_files_give_our_losses(models, tmp_path):
    data, locations = models.folder / "binary/model_data", samples.portfolio(models.events.sites)
    rows = footprint_rows(data).merge(locations, left_on="areaperil_id", right_on="at")
    loss = (rows["intensity_bin_id"].map(mean_ratios(data)) * rows["value"]).groupby(rows.event_id)
    files = models.events, samples.write(tmp_path / "exposure.csv", locations), models.curve
    binned = catmod.loss_tables(*files, bins=data / "intensity_bin_dict.csv")
    ours = binned.events.set_index("event_id")["loss"]
    assert loss.sum().reindex(ours.index, fill_value=0).tolist() == pytest.approx(list(ours), 1e-5)
    assert loss.sum().sum() / 30 == pytest.approx(catmod.loss_tables(*files).average, rel=1e-3)


@pytest.mark.parametrize(
    "text", [None, "edge\n22\n30\n70\n", "bin_index,bin_from,bin_to\n1,22,30\n2,30,70\n"]
)
def test_the_users_bins_keep_their_numbers(models, tmp_path, text):
    bins = [22, 30, 70]
    if text:
        bins = tmp_path / "bins.csv"
        bins.write_text(text)
    peaks = samples.peaks(models.events)["peak"]
    with pytest.warns(CatmodWarning, match=f"{(peaks < 22).sum()} of {peaks.size} peaks"):
        out = catmod.export(models.events, "oasis", tmp_path / "out", bins=bins)
    expected = 1 + (peaks[peaks >= 22] >= 30)
    assert footprint_rows(out / "model_data")["intensity_bin_id"].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": [20, 25]}, "Extend the bins"),
        ({"bins": [72, 300]}, "Check their units"),
        ({"bins": [30, 20]}, "rising order"),
        ({"peril": "WW1"}, "not the OED code of one peril"),
        ({"format": "csv"}, "'compressed' or 'parquet'"),
        ({"vulnerabilty": "x"}, "Did you mean 'vulnerability'"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(models, tmp_path, options, message):
    with pytest.raises(CatmodError, match=message):
        catmod.export(models.events, "oasis", tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_waves_need_a_peril_and_lose_their_second_variable(tmp_path):
    events = samples.event_set(tmp_path / "events", "two-variables")
    with pytest.raises(CatmodError, match="--peril"):
        catmod.export(events, "oasis", tmp_path / "out")
    with pytest.warns(CatmodWarning, match="holds 'swh' and not 'mwp'"):
        out = catmod.export(events, "oasis", tmp_path / "out", peril="wss")
    assert "WSS" in (out / "keys_data/vulnerability_dict.csv").read_text()


@pytest.mark.parametrize("distance", [None, 40])
@pytest.mark.parametrize("layout", sorted(set(samples.LAYOUTS) - {"whole-field", "two-variables"}))
def test_the_lookup_finds_our_sites(layout, distance, tmp_path, monkeypatch):
    events = samples.event_set(tmp_path / "events", layout)
    out = catmod.export(events, "oasis", tmp_path / "out", max_distance_km=distance)
    points = samples.portfolio(events.sites, 2000, jitter=2)
    lon, lat = points["lon"].to_numpy(copy=True), points["lat"].to_numpy(copy=True)
    lon[:1000], lat[:1000] = (lon[:1000] * 8).round() / 8, (lat[:1000] * 8).round() / 8  # on edges
    ours = locate(events.sites, lon, lat, reach_km(events.sites, distance))
    assert 0.05 < (ours < 0).mean() < 0.95
    found = looked_up(out / "keys_data", lon, lat, monkeypatch)
    assert found.tolist() == np.where(ours < 0, -1, ours + 1).tolist()


def poke(name, offset, layout, value):
    def spoil(data):
        with (data / name).open("r+b") as file:
            file.seek(offset)
            file.write(struct.pack(f"<{layout}", value))

    return spoil


def rearrange(name, layout, header, change):
    def spoil(data):
        rows = change(unpacked(data / name, layout, header))
        body = b"".join(struct.pack(f"<{layout}", *row) for row in rows)
        (data / name).write_bytes((data / name).read_bytes()[:header] + body)

    return spoil


def edit_chunk(change, name="footprint_chunk/footprint_2.parquet"):
    return lambda data: change(pd.read_parquet(data / name)).to_parquet(data / name)


def shift_longitudes(data):
    config = json.loads((path := data / "../keys_data/lookup_config.json").read_text())
    config["step_definition"]["area_peril"]["parameters"]["lon_min"] += 360
    path.write_text(json.dumps(config))


# Oasis runs to the end on nearly all of these, and reports wrong losses or none.
MISTAKES = {
    "flat parquet": (lambda data: (data / "footprint.parquet").touch(), "one whole form"),
    "stale form": (lambda data: (data / "footprint.bin.z").touch(), "one whole form"),
    "falling index": (rearrange("footprint.idx", "iqq", 0, reversed), "rising order"),
    "index offset": (poke("footprint.idx", 4, "q", 0), "offsets"),
    "bin 0": (poke("footprint.bin", 12, "i", 0), "a bin is not 1 to"),
    "bin over the count": (poke("footprint.bin", 12, "i", 99_999), "a bin is not 1 to"),
    "wrong bin": (poke("footprint.bin", 12, "i", 1), "not in its bin"),
    "count of bins": (poke("footprint.bin", 0, "i", 3), "count of bins"),
    "half a probability": (poke("footprint.bin", 16, "f", 0.5), "add up to 1"),
    "cell's rows apart": (
        rearrange("footprint.bin", "Iif", 8, lambda rows: [*rows[:2], rows[0], *rows[3:]]),
        "once each in order",
    ),
    "spare rows": (rearrange("footprint.bin", "Iif", 8, lambda r: r + r[:1]), "event set lacks"),
    "event 0": (poke("events_p.bin", 0, "i", 0), "ids are not the set's, from 1"),
    "period 0": (poke("occurrence_lt.bin", 12, "i", 0), "in its year"),
    "empty year uncounted": (poke("occurrence_lt.bin", 4, "i", 29), "30 years"),
    "event never occurs": (rearrange("occurrence_lt.bin", "iii", 8, lambda r: r[1:]), "its year"),
    "period too long": (poke("returnperiods.bin", 0, "i", 200), "do not fall from 30"),
    "bin without vulnerability": (
        rearrange("vulnerability.bin", "iiif", 4, lambda rows: [r for r in rows if r[1] != 7]),
        "intensity bin 7",
    ),
    "damage bin 0": (poke("vulnerability.bin", 12, "i", 0), "does not exist"),
    "0 to 360": (shift_longitudes, "grid is not the event set's"),
    "compressed stream": (poke("footprint.bin.z", 14, "i", 0), "cannot read it back"),
    "parquet bin 0": (edit_chunk(lambda t: t.assign(intensity_bin_id=0)), "a bin is not 1 to"),
    "parquet order": (edit_chunk(lambda t: t.iloc[::-1]), "once each in order"),
    "parquet lookup": (
        edit_chunk(lambda t: t.assign(partition=1), "footprint_lookup.parquet"),
        "does not lead",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_silent_mistake_is_caught(models, tmp_path, mistake):
    spoil, message = MISTAKES[mistake]
    form = mistake.split()[0] if mistake.startswith(FORMS) else "binary"
    copy = shutil.copytree(models.folder / form, tmp_path / "copy")
    catmod.export(models.events, "oasis", copy, check=True)
    spoil(copy / "model_data")
    with pytest.raises(CatmodError, match=message):
        catmod.export(models.events, "oasis", copy, check=True)


def test_a_fault_in_writing_never_reaches_the_user(models, tmp_path, monkeypatch):
    write = hazard.write_events

    def faulty(folder, years, rows):
        return write(folder, 24, rows)

    monkeypatch.setattr(hazard, "write_events", faulty)
    with pytest.raises(CatmodError, match="was not written, as it failed its check"):
        catmod.export(models.events, "oasis", tmp_path / "out")
    assert not list(tmp_path.iterdir())
