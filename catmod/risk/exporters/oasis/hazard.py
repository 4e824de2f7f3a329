"""The hazard's files: footprints, events, occurrence and intensity bins.

An area peril's id is its `site_id`, an event keeps its `event_id`, and a period is a year.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from catmod.core.data.hazard import Hazard
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.risk.exporters.atomic_output import write_csv
from catmod.risk.exporters.dates import event_dates
from catmod.risk.exporters.oasis import layouts
from catmod.risk.exporters.oasis.layouts import records
from catmod.risk.losses.bins import Bins
from catmod.risk.losses.intensity import intensity_label
from catmod.risk.losses.site_winds import SiteWind
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.parallel import map_parts
from catmod.store.eventset.peaks import part_peaks, run_starts
from catmod.store.eventset.reading import EventSet

_CLOSED_BELOW = 1202  # Oasis's code for an interval [from, to)
_MOST_PERIODS = 5_000_000  # a day number must fit 32 bits


class Footprints(NamedTuple):
    """Some events, how many rows each has, and those rows."""

    event_id: Array
    counts: Array
    rows: Array


class Tally(NamedTuple):
    """How many peaks there were, how many lay below the first bin, and the largest."""

    peaks: int = 0
    below: int = 0
    largest: float = -np.inf

    def plus(self, other: "Tally") -> "Tally":
        largest = max(self.largest, other.largest)
        return Tally(self.peaks + other.peaks, self.below + other.below, largest)


@dataclass(frozen=True, eq=False)
class Selection:
    """Which peaks a model holds, and as what.

    It holds those from the `lowest` bin up, counted from 1, at the sites in the mask `wanted`.
    With a `reference`, the intensity is the peak over the site's reference. If it is `pruned`,
    events with no such peak are not listed.
    """

    bins: Bins
    wanted: Array
    lowest: int = 1
    reference: Array | None = None
    pruned: bool = False
    wind: SiteWind | None = None
    """The wind that the `reference` gives, if it is not the 98th percentile."""

    @property
    def relative(self) -> bool:
        return self.reference is not None and self.wind is None

    def label(self, hazard: Hazard) -> str:
        """The intensity in words."""
        if self.wind:
            terrain = " over open terrain" if self.wind.kind == "open-terrain gust" else ""
            return intensity_label(self.wind.hazard) + terrain
        return intensity_label(hazard) + " over its 98th percentile" * self.relative

    def footprints(self, event_set: EventSet, part: Part) -> Iterator[tuple[Footprints, Tally]]:
        """One part's footprint rows, in batches that may be empty."""
        numbers = np.r_[0, self.bins.numbers].astype(np.int32)
        for event_id, site, intensity in part_peaks(event_set, part, self.wanted):
            if self.reference is not None:
                intensity = intensity / self.reference[site]
            index = self.bins.index(intensity)
            tally = Tally(index.size, int(np.count_nonzero(index == 0)), intensity.max())
            if index.min() < self.lowest:
                kept = np.flatnonzero(index >= self.lowest)
                event_id, site, index = event_id.take(kept), site.take(kept), index.take(kept)
            if self.bins.numbers[-1] != len(self.bins):
                index = numbers.take(index)
            first = run_starts(event_id)
            rows = records(layouts.FOOTPRINT_ROW, site + 1, index, 1)
            yield Footprints(event_id[first], np.diff(first, append=rows.size), rows), tally


def stored_range(event_set: EventSet, reference: Array | None) -> tuple[float, float]:
    """The smallest and the largest stored value of the first variable, over any `reference`."""
    names = [event_set.hazard.variables[0], *([] if reference is None else ["site_id"])]

    def extremes(part: Part) -> list[float]:
        found = []
        for table in event_set.batches([part], names):
            values = table[names[0]].to_numpy()
            if reference is not None:
                values = values / reference[table["site_id"].to_numpy() - 1]
            found += [float(values.min()), float(values.max())]
        return found

    found = np.concatenate(list(map_parts(event_set, extremes, "Choosing bins for years")))
    return found.min(), found.max()


def occurrences(event_set: EventSet, listed: Array | None) -> Iterator[Array]:
    """One row for each of the events `listed`, or for all: those without a footprint too."""
    for table in event_set.event_batches():
        event_id, year = table["event_id"].to_numpy(), table["year"].to_numpy()
        days = layouts.day_number(event_dates(table, event_set.hazard.season))
        rows = records(layouts.OCCURRENCE_ROW, event_id, year, days)
        if listed is not None:
            rows = rows[listed.take(np.searchsorted(listed, event_id), mode="clip") == event_id]
        yield rows


def write_events(folder: Path, years: int, batches: Iterable[Array]) -> int:
    """Write `occurrences`, and count them.

    The header's count of periods, empty ones included, is all that Oasis knows of frequency.
    """
    if years > _MOST_PERIODS:
        raise CatmodError(f"Oasis's dates allow {_MOST_PERIODS:,} years. Export a shorter set.")
    rate, count = f"{1 / years:.10g}", 0
    with (
        (folder / layouts.EVENTS).open("wb") as events,
        (folder / layouts.OCCURRENCE).open("wb") as occurrence,
        (folder / layouts.RATES).open("w", newline="") as rates,
    ):
        occurrence.write(np.array([layouts.DATES_IN_DAYS, years], layouts.INT).data)
        rates.write("EventIds,Event_rates\n")
        for rows in batches:
            events.write(rows["event_id"].tobytes())
            occurrence.write(rows.data)
            rates.writelines(f"{event_id},{rate}\n" for event_id in rows["event_id"].tolist())
            count += rows.size
    return count


def write_bins(folder: Path, selection: Selection, hazard: Hazard, peril: str) -> None:
    """Oasis reads none of the columns after `interval_type`. They say what an intensity means."""
    bins, hazard = selection.bins, selection.wind.hazard if selection.wind else hazard
    table = {
        "bin_index": bins.numbers,
        "bin_from": bins.edges[:-1],
        "bin_to": bins.edges[1:],
        "interpolation": bins.middles,
        "interval_type": _CLOSED_BELOW,
        "peril_id": peril,
        "averaging_seconds": hazard.averaging_seconds,
        "height_m": hazard.height_m,
    }
    if not selection.relative:
        table["intensity_unit"] = hazard.units[0]
    else:
        table["relative_to"] = "the site's 98th percentile"
    write_csv(folder / layouts.BINS, pd.DataFrame(table).dropna(axis="columns"))
