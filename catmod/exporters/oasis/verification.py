"""Reading an Oasis model back. Oasis itself answers most of these faults with wrong losses."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from catmod.data.record import Array
from catmod.errors import CatmodError
from catmod.eventset.reading import EventSet
from catmod.exporters.oasis import layouts
from catmod.exporters.oasis.hazard import Footprints, occurrences
from catmod.exporters.oasis.settings import site_step, site_table
from catmod.losses.peaks import Peaks, peak_batches, run_starts
from catmod.losses.vulnerability import Bins

_BINARY = {layouts.FOOTPRINT, layouts.INDEX}
_PARQUET = {layouts.CHUNKS, layouts.CHUNK_INDEX, layouts.CHUNK_META}
_SUM_TOLERANCE = 1e-6


def check_model(event_set: EventSet, folder: Path) -> None:
    """Raise `CatmodError` at the first fault in the model's files."""
    data = folder / layouts.MODEL_DATA
    bins = Bins.given(data / layouts.BINS, event_set.hazard.units[0])
    _check_footprints(event_set, data, bins)
    _check_events(event_set, data)
    _check_lookup(event_set, folder / layouts.KEYS_DATA)
    if (data / layouts.VULNERABILITY).exists():
        used = pd.read_csv(folder / layouts.KEYS_DATA / layouts.VULNERABILITY_IDS)
        _check_vulnerability(data, bins, used["vulnerability_id"].unique())


def _require(holds: object, name: str, fault: str) -> None:
    if not np.all(np.asarray(holds)):
        raise CatmodError(f"{name}: {fault}, so Oasis would give wrong losses. Export it again.")


def _take(file: BinaryIO, layout: np.dtype, count: int) -> Array:
    content = file.read(count * layout.itemsize)
    _require(len(content) == count * layout.itemsize, Path(file.name).name, "it is cut short")
    return np.frombuffer(content, layout)


def _require_end(*files: BinaryIO) -> None:
    for file in files:
        _require(not file.read(1), Path(file.name).name, "it has rows that the event set lacks")


class _BinaryReader:
    name = layouts.FOOTPRINT

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._file = stack.enter_context((folder / layouts.FOOTPRINT).open("rb"))
        self._index = stack.enter_context((folder / layouts.INDEX).open("rb"))
        self.bin_count, flags = _take(self._file, layouts.INT, 2)
        _require(flags == 0, self.name, "its header has the wrong flags")

    def read(self, event_ids: Array) -> Footprints:
        index = _take(self._index, layouts.INDEX_ROW, event_ids.size)
        in_order = index["event_id"] == event_ids
        _require(in_order, layouts.INDEX, "it does not list the set's events in rising order")
        counts, spare = np.divmod(index["size"], layouts.FOOTPRINT_ROW.itemsize)
        offsets = self._file.tell() + np.cumsum(index["size"]) - index["size"]
        sound = (index["offset"] == offsets) & (counts > 0) & (spare == 0)
        _require(sound, layouts.INDEX, "its offsets and sizes do not tile the footprint")
        rows = _take(self._file, layouts.FOOTPRINT_ROW, int(counts.sum()))
        return Footprints(np.repeat(event_ids, counts), rows)

    def finish(self) -> None:
        _require_end(self._file, self._index)


class _ParquetReader:
    name = layouts.CHUNKS

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder = folder
        self._index = stack.enter_context(closing(pq.ParquetFile(folder / layouts.CHUNK_INDEX)))
        self._partition = 0
        self.bin_count = json.loads((folder / layouts.CHUNK_META).read_bytes())[
            "num_intensity_bins"
        ]

    def read(self, event_ids: Array) -> Footprints:
        more = self._partition < self._index.num_row_groups
        _require(more, layouts.CHUNK_INDEX, "it is cut short")
        index = self._index.read_row_group(self._partition, use_threads=False)
        self._partition += 1
        listed = np.array_equal(index["event_id"], event_ids)
        placed = index["partition"].to_numpy() == self._partition
        _require(listed & placed, layouts.CHUNK_INDEX, "it does not lead to the set's events")
        with pq.ParquetFile(self._folder / layouts.chunk_name(self._partition)) as file:
            table = file.read(use_threads=False)
        columns = (table[name].to_numpy() for name in layouts.FOOTPRINT_ROW.names or ())
        rows = layouts.records(layouts.FOOTPRINT_ROW, *columns)
        return Footprints(table["event_id"].to_numpy(), rows)

    def finish(self) -> None:
        ended = self._partition == self._index.num_row_groups
        _require(ended, layouts.CHUNK_INDEX, "it has rows that the event set lacks")


def _check_footprints(event_set: EventSet, folder: Path, bins: Bins) -> None:
    present = {path.name for path in folder.glob("footprint*") if path.suffix != ".csv"}
    _require(
        present in (_BINARY, _PARQUET),
        layouts.MODEL_DATA,
        f"it holds {', '.join(sorted(present)) or 'no footprint'}, not one whole form of footprint",
    )
    edges = bins.edges.astype(np.float32)
    with ExitStack() as stack:
        reader = (_BinaryReader if present == _BINARY else _ParquetReader)(folder, stack)
        name = reader.name
        _require(reader.bin_count == len(bins), name, f"its count of bins is not {layouts.BINS}'s")
        for peaks in _peaks_from(event_set, edges[0]):
            event_id, rows = reader.read(peaks.event_id[run_starts(peaks.event_id)])
            cells = np.array_equal(event_id, peaks.event_id) and np.array_equal(
                rows["areaperil_id"], peaks.site + 1
            )
            _require(cells, name, "its rows are not the set's events and sites, once each in order")
            index = rows["intensity_bin_id"]
            _require((index >= 1) & (index <= len(bins)), name, f"a bin is not 1 to {len(bins)}")
            inside = (edges[index - 1] <= peaks.intensity) & (peaks.intensity <= edges[index])
            _require(inside, name, f"a peak is not in its bin of {layouts.BINS}")
            _require(rows["probability"] == 1, name, "a cell's probabilities do not add up to 1")
        reader.finish()


def _peaks_from(event_set: EventSet, lowest: float) -> Iterator[Peaks]:
    for peaks in peak_batches(event_set):
        if (kept := peaks.intensity >= lowest).any():
            yield Peaks(*(column[kept] for column in peaks))


def _check_events(event_set: EventSet, folder: Path) -> None:
    name, years = layouts.OCCURRENCE, event_set.years
    with (folder / layouts.EVENTS).open("rb") as events, (folder / name).open("rb") as occurrence:
        header = _take(occurrence, layouts.INT, 2) == [layouts.DATES_IN_DAYS, years]
        _require(header, name, f"its header does not count the set's {years:,} years")
        for wanted in occurrences(event_set):
            ids = _take(events, layouts.INT, wanted.size)
            listed = (ids == wanted["event_id"]) & (ids > 0)
            _require(listed, layouts.EVENTS, "its ids are not the set's, from 1")
            rows = _take(occurrence, layouts.OCCURRENCE_ROW, wanted.size)
            timed = (rows == wanted) & (rows["period_no"] >= 1) & (rows["period_no"] <= years)
            _require(timed, name, "it does not put each event in its year, from 1")
        _require_end(events, occurrence)
    periods = np.fromfile(folder / layouts.RETURN_PERIODS, layouts.INT)
    usable = np.diff(periods, prepend=years + 1, append=0) < 0
    _require(usable, layouts.RETURN_PERIODS, f"its periods do not fall from {years:,} years to 1")


def _check_lookup(event_set: EventSet, folder: Path) -> None:
    step = json.loads((folder / layouts.LOOKUP).read_bytes())["step_definition"]["area_peril"]
    wanted = site_step(event_set.sites, step["parameters"].get("max_distance_km", 0.0))
    _require(step == wanted, layouts.LOOKUP, "its grid is not the event set's")
    same = pd.read_parquet(folder / layouts.SITES).equals(site_table(event_set.sites))
    _require(same, layouts.SITES, "its sites are not the event set's")


def _check_vulnerability(folder: Path, bins: Bins, used: Array) -> None:
    """These two files may be the user's own, so any sound table passes."""
    name = layouts.VULNERABILITY
    count = np.fromfile(folder / name, layouts.INT, 1)
    rows = np.fromfile(folder / name, layouts.VULNERABILITY_ROW, offset=layouts.INT.itemsize)
    damage = np.fromfile(folder / layouts.DAMAGE_BINS, layouts.DAMAGE_BIN_ROW)
    numbered = np.array_equal(damage["bin_index"], np.arange(1, count.sum() + 1))
    _require(numbered, layouts.DAMAGE_BINS, f"its bins are not those that {name} counts, from 1")
    known = (rows["damage_bin_id"] >= 1) & (rows["damage_bin_id"] <= damage.size)
    _require(known & (rows["intensity_bin_id"] >= 1), name, "it names a bin that does not exist")
    for vulnerability_id in used:
        own = rows[rows["vulnerability_id"] == vulnerability_id]
        sums = np.bincount(own["intensity_bin_id"], own["probability"], len(bins) + 1)
        wrong = ~(np.abs(sums[1 : len(bins) + 1] - 1) <= _SUM_TOLERANCE)
        _require(
            ~wrong,
            name,
            f"the probabilities of vulnerability {vulnerability_id} in intensity bin "
            f"{wrong.argmax() + 1} do not add up to 1",
        )
