"""Cutting a record into storms by the hours clause, and naming them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import warn
from catmod.engine.metrics.cubic import cubic_excess
from catmod.inputs.readers import Table, read_table
from catmod.inputs.readers.dates import read_times

NAME_COLUMNS = ("name", "storm", "storm_name", "event", "event_name")
_DAY = "datetime64[D]"
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class Storm:
    """Some consecutive `rows` of a record, with the ISO `date` of their peak."""

    rows: slice
    date: str
    name: str


def severity(observations: Observations, threshold: Array) -> Array:
    """Each step's storm severity index at the stations."""
    unit = np.where(threshold > 0, threshold, 1)
    return cubic_excess(observations.values[0] - (threshold - unit), unit).sum(axis=1)


def storm_in(observations: Observations, rows: slice, severities: Array) -> Storm:
    """These rows as a storm, named after the date of its peak."""
    date = str(observations.times[rows][severities[rows].argmax()].astype(_DAY))
    return Storm(rows, date, date)


def cut_storms(observations: Observations, severities: Array, steps: int) -> list[Storm]:
    """Windows of up to `steps` steps, in order, that hold every step with any severity.

    The most severe step that is left goes next, with the run of free steps round it that is most
    severe in all, and of those the best centred. That is how an insurer uses an hours clause.
    """
    length = np.timedelta64(round(observations.hazard.season.step_hours * 3600), "s")
    stretch = np.r_[0, np.cumsum(np.diff(observations.times) != length)]
    free, storms = np.ones(severities.size, bool), []
    for peak in np.argsort(-severities, kind="stable")[: np.count_nonzero(severities)].tolist():
        if not free[peak]:
            continue
        near = np.arange(max(peak - steps + 1, 0), min(peak + steps, free.size))
        barred = near[~free[near] | (stretch[near] != stretch[peak])]
        first = int(barred[barred < peak].max(initial=near[0] - 1)) + 1
        stop = int(barred[barred > peak].min(initial=near[-1] + 1))
        size = min(steps, stop - first)
        start = max(
            range(first, stop - size + 1),
            key=lambda i: (severities[i : i + size].sum(), -abs(2 * (peak - i) + 1 - size), i),
        )
        free[start : start + size] = False
        storms.append(storm_in(observations, slice(start, start + size), severities))
    return sorted(storms, key=lambda storm: storm.rows.start)


def read_dates(table: Table) -> Array:
    """The day of each row of a table of storms."""
    return read_times(table).astype(_DAY)


def named(storms: list[Storm], times: Array, path: Path, complain: bool) -> list[Storm]:
    """The storms with the names of a table of `name` and `date`. Several share one, by slashes.

    If `complain`, a date of the record that falls in no storm gives a warning.
    """
    table = read_table(path, expect=(*NAME_COLUMNS, "date"))
    names, dates, days = table.text(*NAME_COLUMNS), read_dates(table), times.astype(_DAY)
    found: dict[int, dict[str, None]] = {}
    first, last = (
        days[[storm.rows.start for storm in storms]],
        days[[s.rows.stop - 1 for s in storms]],
    )
    unused = []
    for row in np.argsort(dates, kind="stable"):
        holders = np.flatnonzero((first <= dates[row]) & (dates[row] <= last)).tolist()
        if holders:  # with steps under a day, two storms may share a date
            best = min(holders, key=lambda i: storms[i].date != str(dates[row]))
            found.setdefault(best, {})[str(names[row])] = None
        elif complain and days[0] <= dates[row] <= days[-1]:
            unused.append(f"{names[row]} ({dates[row]})")
    if unused:
        warn(
            f"{path}: {len(unused)} date(s) fall in no storm, as they are outside the season or no "
            f"station passed its threshold: {', '.join(unused[:_NAMES_SHOWN])}. Check them."
        )
    return [
        Storm(storm.rows, storm.date, "/".join(found.get(i, [storm.name])))
        for i, storm in enumerate(storms)
    ]
