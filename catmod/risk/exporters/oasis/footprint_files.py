"""Oasis's three forms of footprint file, to write and to read back.

Threads encode and decode batches of events. Only the writing itself is done in order.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from isal import isal_zlib

from catmod.core.data.nesting import load_json
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.risk.exporters.atomic_output import write_json
from catmod.risk.exporters.oasis import layouts
from catmod.risk.exporters.oasis.hazard import Footprints, Selection, Tally
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parallel import map_parts
from catmod.store.eventset.peaks import run_starts
from catmod.store.eventset.reading import EventSet

_HEADER_BYTES = 2 * layouts.INT.itemsize
_ROW_BYTES = layouts.FOOTPRINT_ROW.itemsize


def require(holds: object, name: str, fault: str) -> None:
    """Refuse a model's file unless everything in `holds` is true."""
    if not np.all(np.asarray(holds)):
        raise CatmodError(f"{name}: {fault}, so Oasis would give wrong losses. Export it again.")


class Encoded(NamedTuple):
    """A batch as it is stored, with its events and the bytes of each."""

    event_id: Array
    sizes: Array
    content: memoryview


class Binary:
    """Each event's rows in one file, and an index of where they lie."""

    names: tuple[str, ...] = (layouts.FOOTPRINT, layouts.INDEX)

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def encode(self, footprints: Footprints) -> Encoded:
        event_id, counts, rows = footprints
        return Encoded(event_id, counts * _ROW_BYTES, rows.view(np.uint8).data)

    def write(self, batches: Iterable[Encoded], bin_count: int) -> None:
        with (
            (self._folder / self.names[0]).open("wb") as file,
            (self._folder / self.names[1]).open("wb") as index,
        ):
            file.write(np.array([bin_count, 0], layouts.INT).data)
            for event_id, sizes, content in batches:
                offsets = file.tell() + np.cumsum(sizes) - sizes
                index.write(layouts.records(layouts.INDEX_ROW, event_id, offsets, sizes).data)
                file.write(content)

    def open(self) -> tuple[int, Array]:
        """Check the file's frame, and give its count of bins and its events."""
        path, name = self._folder / self.names[0], self.names[1]
        header = np.fromfile(path, layouts.INT, 2)
        require(header[1:].tolist() == [0], path.name, "its header has the wrong flags")
        self._index = index = np.fromfile(self._folder / name, layouts.INDEX_ROW)
        self._events = event_id = np.ascontiguousarray(index["event_id"])
        require(np.diff(event_id) > 0, name, "it does not list the set's events in rising order")
        ends = np.r_[0, np.cumsum(index["size"])] + _HEADER_BYTES
        tiled = (index["offset"] == ends[:-1]) & (index["size"] > 0)
        require(tiled, name, "its offsets and sizes do not tile the footprint")
        require(path.stat().st_size >= ends[-1], path.name, "it is cut short")
        require(path.stat().st_size == ends[-1], path.name, "it has rows that the event set lacks")
        return int(header[0]), event_id

    def read(self, event_id: Array) -> Footprints:
        """The stored rows of some consecutive events, after `open`."""
        index = self._index[np.searchsorted(self._events, event_id[0]) :][: event_id.size]
        listed = np.array_equal(index["event_id"], event_id)
        require(listed, self.names[1], "it does not list the set's events in rising order")
        content = np.empty(index["size"].sum(), np.uint8)
        with (self._folder / self.names[0]).open("rb") as file:
            file.seek(index["offset"][0])
            file.readinto(content.data)
        content, sizes = self._decode(content, index["size"])
        require(sizes % _ROW_BYTES == 0, self.names[1], "its sizes are not of whole rows")
        return Footprints(event_id, sizes // _ROW_BYTES, content.view(layouts.FOOTPRINT_ROW))

    def _decode(self, content: Array, sizes: Array) -> tuple[Array, Array]:
        return content, sizes


class Compressed(Binary):
    """As `Binary`, with each event's rows in a zlib stream. ISA-L writes those many times as fast
    as zlib itself."""

    names = (f"{layouts.FOOTPRINT}.z", f"{layouts.INDEX}.z")

    def encode(self, footprints: Footprints) -> Encoded:
        events = np.split(footprints.rows, np.cumsum(footprints.counts)[:-1])
        streams = [isal_zlib.compress(rows.tobytes(), 1) for rows in events]
        sizes = np.array([len(stream) for stream in streams])
        return Encoded(footprints.event_id, sizes, memoryview(b"".join(streams)))

    def _decode(self, content: Array, sizes: Array) -> tuple[Array, Array]:
        try:
            streams = np.split(content, np.cumsum(sizes)[:-1])
            events = [isal_zlib.decompress(stream.tobytes()) for stream in streams]
        except isal_zlib.error as error:  # type: ignore[misc]
            raise ValueError(f"{self.names[0]}: {error}") from None
        return np.frombuffer(b"".join(events), np.uint8), np.array([len(rows) for rows in events])


class Parquet(Binary):
    """Many events to a file, since Oasis opens a file an event far too slowly."""

    names = (layouts.CHUNKS, layouts.CHUNK_INDEX, layouts.CHUNK_META)

    def encode(self, footprints: Footprints) -> Encoded:
        event_id, counts, rows = footprints
        columns = {name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()}
        table, sink = {"event_id": np.repeat(event_id, counts), **columns}, pa.BufferOutputStream()
        pq.write_table(
            pa.table(table),
            sink,
            compression="zstd",
            use_dictionary=False,
            column_encoding={
                "areaperil_id": "DELTA_BINARY_PACKED",
                "intensity_bin_id": "DELTA_BINARY_PACKED",
            },
            write_statistics=["event_id"],
            write_batch_size=16_384,
        )
        return Encoded(event_id, counts, memoryview(sink.getvalue()))

    def write(self, batches: Iterable[Encoded], bin_count: int) -> None:
        (self._folder / layouts.CHUNKS).mkdir(exist_ok=True)
        schema = pa.schema({"event_id": pa.int32(), "partition": pa.int32()})
        with pq.ParquetWriter(self._folder / self.names[1], schema, compression="zstd") as index:
            for partition, (event_id, _, content) in enumerate(batches, start=1):
                (self._folder / layouts.chunk_name(partition)).write_bytes(content)
                placed = np.full(event_id.size, partition, np.int32)
                index.write_table(pa.table([event_id, placed], schema=schema))
        meta = {"num_intensity_bins": bin_count, "has_intensity_uncertainty": False}
        write_json(self._folder / layouts.CHUNK_META, meta)

    def open(self) -> tuple[int, Array]:
        with pq.ParquetFile(self._folder / layouts.CHUNK_INDEX) as file:
            index = file.read(use_threads=False)
        self._events, self._partition = index["event_id"].to_numpy(), index["partition"].to_numpy()
        meta = load_json((self._folder / layouts.CHUNK_META).read_bytes())
        return meta["num_intensity_bins"], self._events

    def read(self, event_id: Array) -> Footprints:
        listed = slice(*np.searchsorted(self._events, [event_id[0], event_id[-1] + 1]))
        partitions = np.unique(self._partition[listed])
        astray = layouts.CHUNK_INDEX, "it does not lead to the set's events"
        require(np.array_equal(self._events[listed], event_id) and partitions.size == 1, *astray)
        with pq.ParquetFile(self._folder / layouts.chunk_name(partitions[0])) as file:
            table = file.read(use_threads=False)
        stored = table["event_id"].to_numpy()
        require(stored.size and (stored.min(), stored.max()) == (*event_id[[0, -1]],), *astray)
        columns = (table[name].to_numpy() for name in layouts.FOOTPRINT_ROW.names or ())
        first = run_starts(stored)
        rows = layouts.records(layouts.FOOTPRINT_ROW, *columns)
        return Footprints(stored[first], np.diff(first, append=stored.size), rows)


FORMS = {"binary": Binary, "compressed": Compressed, "parquet": Parquet}


def write_footprints(
    folder: Path, name: str, event_set: EventSet, selection: Selection
) -> tuple[Array, Tally]:
    """Write the selection in the named form. Give the events that have rows, and the tally."""
    form, with_rows, tally = FORMS[name](folder), [np.zeros(0, np.int32)], Tally()

    def encode(part: Part) -> list[tuple[Encoded | None, Tally]]:
        batches = selection.footprints(event_set, part)
        return [(form.encode(each) if each.rows.size else None, n) for each, n in batches]

    def batches() -> Iterator[Encoded]:
        nonlocal tally
        for part in map_parts(event_set, encode, "Writing years"):
            for encoded, counted in part:
                tally = tally.plus(counted)
                if encoded:
                    with_rows.append(encoded.event_id)
                    yield encoded

    form.write(batches(), selection.bins.count)
    return np.concatenate(with_rows), tally
