"""The hazard's files: footprints, events, occurrence and intensity bins.

An area peril's id is its `site_id`, an event keeps its `event_id`, and a period is a year.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from catmod.data.record import Array
from catmod.errors import CatmodError, warn
from catmod.eventset.reading import EventSet
from catmod.exporters.atomic_output import write_csv, write_json
from catmod.exporters.oasis import layouts
from catmod.exporters.oasis.layouts import records
from catmod.losses.peaks import peak_batches, run_starts
from catmod.losses.vulnerability import Bins

_CLOSED_BELOW = 1202  # Oasis's code for an interval [from, to)
_MOST_PERIODS = 5_000_000  # a day number must fit 32 bits


class Footprints(NamedTuple):
    """The rows of some whole events, and the event of each row."""

    event_id: Array
    rows: Array


def stored_range(event_set: EventSet) -> tuple[float, float]:
    """The smallest and the largest stored value of the first variable."""
    low, high = np.inf, -np.inf
    for table in event_set.batches():
        extremes = pc.min_max(table[event_set.hazard.variables[0]]).as_py()
        low, high = min(low, extremes["min"]), max(high, extremes["max"])
    return low, high


def binned_footprints(event_set: EventSet, bins: Bins) -> Iterator[Footprints]:
    """Each event's peaks as footprint rows. Those below the first bin are left out, and told."""
    below = total = 0
    for peaks in peak_batches(event_set):
        index = bins.index(peaks.intensity)
        kept = index > 0
        below, total = below + index.size - int(kept.sum()), total + index.size
        if kept.any():
            rows = records(layouts.FOOTPRINT_ROW, peaks.site[kept] + 1, index[kept], 1)
            yield Footprints(peaks.event_id[kept], rows)
    start = f"`bins` begin at {bins.edges[0]:g} {event_set.hazard.units[0]}"
    if below == total:
        raise CatmodError(f"{start}, above every value of the event set. Check their units.")
    if below:
        warn(f"{start}, so {below:,} of {total:,} peaks are left out and can give no loss.")


def write_binary(folder: Path, footprints: Iterable[Footprints], bins: Bins) -> None:
    with (
        (folder / layouts.FOOTPRINT).open("wb") as file,
        (folder / layouts.INDEX).open("wb") as index,
    ):
        file.write(np.array([len(bins), 0], layouts.INT).data)
        for event_id, rows in footprints:
            first = run_starts(event_id)
            bounds = file.tell() + np.r_[first, rows.size] * rows.itemsize
            index.write(
                records(layouts.INDEX_ROW, event_id[first], bounds[:-1], np.diff(bounds)).data
            )
            file.write(rows.data)


def write_parquet(folder: Path, footprints: Iterable[Footprints], bins: Bins) -> None:
    """Many events to a file, since Oasis opens a file an event far too slowly."""
    (folder / layouts.CHUNKS).mkdir()
    schema = pa.schema({"event_id": pa.int32(), "partition": pa.int32()})
    with pq.ParquetWriter(folder / layouts.CHUNK_INDEX, schema, compression="zstd") as index:
        for partition, (event_id, rows) in enumerate(footprints, start=1):
            columns = {name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()}
            pq.write_table(
                pa.table({"event_id": event_id, **columns}),
                folder / layouts.chunk_name(partition),
                compression="zstd",
            )
            ids = event_id[run_starts(event_id)]
            index.write_table(
                pa.table([ids, np.full(ids.size, partition, np.int32)], schema=schema)
            )
    meta = {"num_intensity_bins": len(bins), "has_intensity_uncertainty": False}
    write_json(folder / layouts.CHUNK_META, meta)


def occurrences(event_set: EventSet) -> Iterator[Array]:
    """One row for every event, those without a footprint too."""
    for table in event_set.event_batches():
        event_id, year, month, day = (
            table[name].to_numpy() for name in ("event_id", "year", "month", "day")
        )
        yield records(layouts.OCCURRENCE_ROW, event_id, year, layouts.day_number(year, month, day))


def write_events(folder: Path, event_set: EventSet) -> None:
    """The header's count of periods, empty ones included, is all that Oasis knows of frequency."""
    if event_set.years > _MOST_PERIODS:
        raise CatmodError(f"Oasis's dates allow {_MOST_PERIODS:,} years. Export a shorter set.")
    rate = 1 / event_set.years
    with (
        (folder / layouts.EVENTS).open("wb") as events,
        (folder / layouts.OCCURRENCE).open("wb") as occurrence,
        (folder / layouts.RATES).open("w", newline="") as rates,
    ):
        occurrence.write(np.array([layouts.DATES_IN_DAYS, event_set.years], layouts.INT).data)
        rates.write("EventIds,Event_rates\n")
        for rows in occurrences(event_set):
            events.write(rows["event_id"].tobytes())
            occurrence.write(rows.data)
            rates.writelines(f"{event_id},{rate:.10g}\n" for event_id in rows["event_id"].tolist())


def write_bins(folder: Path, bins: Bins) -> None:
    table = {
        "bin_index": np.arange(1, len(bins) + 1),
        "bin_from": bins.edges[:-1],
        "bin_to": bins.edges[1:],
        "interpolation": bins.middles,
        "interval_type": _CLOSED_BELOW,
    }
    write_csv(folder / layouts.BINS, pd.DataFrame(table))
