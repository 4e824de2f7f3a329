"""The times of a NetCDF file, on any of CF's calendars."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers.netcdf.coordinates import attribute, floats, without_bounds
from catmod.inputs.readers.netcdf.positions import (
    MAX_CELLS,
)

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The times of a file, in the order of its `dimensions`: one, none, or forecast and step."""

    times: Array
    dimensions: tuple[str, ...]
    period: int | None
    """The seconds between each time's bounds, if it has any."""
    at_end: bool
    """Whether each time is its own upper bound."""


def read_time_axis(path: Path, dataset: Any) -> TimeAxis:
    """The time at which each field is valid."""
    variables = without_bounds(dataset)
    clocks = [v for v in variables.values() if " since " in attribute(v, "units") and v.ndim <= 2]
    if "Times" in dataset.variables and dataset["Times"].ndim == 2 and dataset["Times"].size:
        return _wrf_times(path, dataset["Times"])
    if not clocks:
        raise CatmodError(
            f"{path}: there is no time axis: a variable with units such as 'hours since "
            "1900-01-01'. Give files that hold a series of fields."
        )

    def merit(clock: Any) -> tuple[bool, ...]:
        valid = attribute(clock, "standard_name") == "time"
        return clock.ndim > 0, clock.name == "valid_time", valid, clock.name == "time"

    clock = max(clocks, key=merit)
    if not 0 < clock.size <= MAX_CELLS:
        raise CatmodError(f"{path}: '{clock.name}' has {clock.size:,} values. Download it again.")
    counts, dimensions = floats(clock), clock.dimensions
    times = _decoded(path, clock, counts)
    if unreal := np.isnat(times).sum():
        warn(f"{path}: {unreal:,} time(s) on a 29 February that no real year has are left out.")
    if not any(merit(clock)[1:3]) and (lead := _lead_time(variables)) is not None:
        steps = (floats(lead) * _SECONDS[attribute(lead, "units")[0]]).astype("timedelta64[s]")
        apart = not set(lead.dimensions) & set(dimensions)
        times = np.add.outer(times, steps) if apart else times + steps
        dimensions = (*dimensions, *lead.dimensions) if apart else dimensions
    names = (attribute(clock, "bounds"), f"{clock.name}_bnds", f"{clock.name}_bounds")
    bounds = next((dataset[name] for name in names if name in dataset.variables), None)
    if bounds is None or bounds.shape != (*clock.shape, 2) or np.isnan(floats(bounds)).any():
        return TimeAxis(times.ravel(), dimensions, None, False)
    first, last = _decoded(path, clock, floats(bounds)).reshape(-1, 2).T
    period = int(np.median((last - first).astype(int)))
    same = times.size == last.size and np.array_equal(times.ravel(), last, equal_nan=True)
    at_end = period > 0 and same
    return TimeAxis(times.ravel(), dimensions, period or None, at_end)


def _wrf_times(path: Path, variable: Any) -> TimeAxis:
    """WRF writes its times as letters, such as 2020-01-01_06:00:00."""
    variable.set_auto_chartostring(False)
    texts = [row.tobytes().decode("ascii", "replace") for row in np.asarray(variable[...])]
    try:
        times = np.array([text.strip("\0 ").replace("_", "T") for text in texts], "datetime64[s]")
    except ValueError:
        raise CatmodError(f"{path}: 'Times' does not hold dates. Write the file again.") from None
    return TimeAxis(times, variable.dimensions[:1], None, False)


def _lead_time(variables: dict[str, Any]) -> Any:
    """The time since the start of each forecast, which cfgrib calls `step`."""
    for name, variable in variables.items():
        named = name == "step" or attribute(variable, "standard_name") == "forecast_period"
        units = re.fullmatch(r"(second|minute|hour|day)s?", attribute(variable, "units"))
        if named and units and variable.ndim <= 1:
            return variable
    return None


def _decoded(path: Path, clock: Any, counts: Array) -> Array:
    """Decode one time through the calendar, and count the rest from it where days are real."""
    from netCDF4 import num2date

    if not np.isfinite(counts).all():
        raise CatmodError(f"{path}: '{clock.name}' has missing values. Download it again.")
    calendar = attribute(clock, "calendar").lower() or "standard"
    try:
        if calendar not in _REAL_CALENDARS:
            dates = np.asarray(num2date(counts, clock.units, calendar)).ravel()
            return _real_dates(dates, calendar).reshape(counts.shape)
        origin = np.floor(counts.flat[0])
        first, second = np.asarray(num2date([origin, origin + 1], clock.units, calendar))
    except (ValueError, OverflowError):
        raise CatmodError(
            f"{path}: times in '{clock.units}' on the calendar '{calendar}' cannot be "
            "read. Convert the file to the standard calendar."
        ) from None
    seconds = np.datetime64(first.isoformat(), "s").astype(int)
    seconds = seconds + (counts - origin) * (second - first).total_seconds()
    return np.asarray(np.round(seconds / 60) * 60).astype(np.int64).astype("datetime64[s]")


def _real_dates(dates: Array, calendar: str) -> Array:
    """A model's dates as real ones. A day that the model lacks becomes a gap.

    In a year of 360 days, February's last days run on into March, and the 31st of March and of May
    take up the delay. Only a calendar of 366 days has days to spare, which become NaT.
    """
    parts = [(d.year, d.month, d.day, 3600 * d.hour + 60 * d.minute + d.second) for d in dates]
    year, month, day, seconds = np.array(parts).T
    if calendar == "360_day":
        spring = (month > 2) & (month <= 5)
        day, month = day + 30 * (month - 2) * spring, np.where(spring, 2, month)
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = first.astype("datetime64[D]") + (day - 1)
    real = (days.astype("datetime64[M]") == first) | (calendar == "360_day")
    times = days + (np.round(seconds / 60) * 60).astype("timedelta64[s]")
    return np.where(real, times, np.datetime64("NaT", "s"))
