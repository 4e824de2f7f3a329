"""The positions and times of a NetCDF file, by chapters 4, 5 and 7 of the CF conventions."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers.netcdf.positions import (
    MAX_CELLS,
    Positions,
    RectilinearGrid,
    ScatteredPoints,
)

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1000.0, "kilometre": 1000.0}


@dataclass(frozen=True)
class _Direction:
    """How the coordinate of one direction is marked: on the Earth, and on a grid of its own."""

    standard_name: str
    names: tuple[str, ...]
    units: str
    grid_names: tuple[str, ...]


_DIRECTIONS = (
    _Direction(
        "longitude",
        ("longitude", "lon"),
        r"degrees?_?e(ast)?",
        ("grid_longitude", "projection_x_coordinate", "rlon", "x"),
    ),
    _Direction(
        "latitude",
        ("latitude", "lat"),
        r"degrees?_?n(orth)?",
        ("grid_latitude", "projection_y_coordinate", "rlat", "y"),
    ),
)


def attribute(variable: Any, name: str) -> str:
    """An attribute as text; empty if there is none."""
    return str(getattr(variable, name, "")).strip()


def floats(variable: Any) -> Array:
    return np.ma.filled(np.ma.asarray(variable[...], dtype=float), np.nan)


def without_bounds(dataset: Any) -> dict[str, Any]:
    """The numeric variables of a file, but for the edges of its cells and periods."""
    edges = {attribute(variable, "bounds") for variable in dataset.variables.values()}
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if name not in edges and not re.search(r"_(bnds|bounds|vertices)$", name)
        if np.dtype(variable.dtype).kind in "iuf"
    }


def find_axes(dataset: Any, field: Any) -> tuple[str, str, str] | None:
    """The names of a field's eastward and northward coordinates, and of the grid mapping that
    takes them to the Earth: none for true longitudes and latitudes. None if it has no positions.
    """
    own = attribute(field, "coordinates").split()
    usable = [
        variable
        for name, variable in without_bounds(dataset).items()
        if name != field.name and set(variable.dimensions) <= set(field.dimensions)
    ]
    usable.sort(key=lambda variable: (-variable.ndim, variable.name not in own))
    mapping = attribute(field, "grid_mapping").partition(":")[0]
    kind = attribute(dataset.variables.get(mapping), "grid_mapping_name")
    rotated = kind == "rotated_latitude_longitude"
    true = [[v.name for v in usable if _is_true(v, d, rotated)] for d in _DIRECTIONS]
    if all(true):
        return true[0][0], true[1][0], ""
    axes = [[v.name for v in usable if v.ndim == 1 and _is_axis(v, d)] for d in _DIRECTIONS]
    if not all(axes):
        return None
    mappings = [n for n, v in dataset.variables.items() if attribute(v, "grid_mapping_name")]
    return axes[0][0], axes[1][0], mapping if kind else next(iter(mappings), "?")


def _is_true(variable: Any, direction: _Direction, rotated_mapping: bool) -> bool:
    """Whether a variable is the true longitude or latitude. Rotated axes often take their names."""
    standard_name = attribute(variable, "standard_name")
    if standard_name.startswith(("grid_", "projection_")):
        return False
    is_axis = variable.dimensions == (variable.name,)
    if is_axis and "rotated" in attribute(variable, "long_name").lower():
        return False
    if standard_name == direction.standard_name:
        return True
    named = variable.name.lower() in direction.names
    marked = named or re.fullmatch(direction.units, attribute(variable, "units").lower())
    return bool(marked) and not (
        is_axis and (rotated_mapping or variable.name in direction.grid_names[:3])
    )


def _is_axis(variable: Any, direction: _Direction) -> bool:
    marks = {variable.name.lower(), attribute(variable, "standard_name")}
    return bool(marks & {*direction.grid_names, *direction.names})


def read_positions(
    path: Path, dataset: Any, field: Any, axes: tuple[str, str, str]
) -> tuple[Positions, tuple[str, ...]]:
    """The positions that `find_axes` names, and their dimensions."""
    lon, lat = dataset[axes[0]], dataset[axes[1]]
    if max(lon.size, lat.size) > MAX_CELLS or (axes[2] and lon.size * lat.size > MAX_CELLS):
        raise CatmodError(f"{path} has more than {MAX_CELLS:,} positions. Download a smaller area.")
    east, north, dimensions = floats(lon), floats(lat), lon.dimensions
    if axes[2]:
        if lon.dimensions != lat.dimensions:
            (east, north), dimensions = np.meshgrid(east, north), (*lat.dimensions, *dimensions)
        east, north = _on_the_earth(path, dataset, axes, east, north)
    if not (east.size and north.size and (abs(east) <= 720).all() and (abs(north) < 90.01).all()):
        raise CatmodError(
            f"{path}: '{lon.name}' and '{lat.name}' are not all positions in degrees."
        )
    if axes[2] or lon.dimensions == lat.dimensions:
        return ScatteredPoints(east.round(5), north.round(5)), dimensions
    if not lon.ndim == lat.ndim == 1:
        raise CatmodError(f"{path}: '{lon.name}' and '{lat.name}' are not one set of points.")
    mapping = dataset.variables.get(attribute(field, "grid_mapping"))
    if attribute(mapping, "grid_mapping_name") == "rotated_latitude_longitude":
        warn(
            f"{path}: the grid mapping is a rotated pole, but '{lon.name}' and '{lat.name}' say "
            "that they are true positions, and are read so. If they are rotated, set their "
            "`standard_name` to grid_longitude and grid_latitude."
        )
    return RectilinearGrid(east, north), (*lat.dimensions, *lon.dimensions)


def _on_the_earth(
    path: Path, dataset: Any, axes: tuple[str, str, str], x: Array, y: Array
) -> tuple[Array, Array]:
    """The longitudes and latitudes of points on a rotated or projected grid."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    fix = "Add it, or the true longitude and latitude of each point."
    if axes[2] not in dataset.variables:
        raise CatmodError(
            f"{path}: '{axes[0]}' and '{axes[1]}' are the axes of a rotated or projected grid, but "
            f"no `grid_mapping` says which. {fix}"
        )
    mapping = dataset[axes[2]]
    try:
        crs = CRS.from_cf({name: mapping.getncattr(name) for name in mapping.ncattrs()})
        if crs.is_projected:
            units = attribute(dataset[axes[0]], "units").lower().removesuffix("s")
            if units not in _METRES:
                raise CatmodError(f"{path}: give '{axes[0]}' and '{axes[1]}' `units` of m or km.")
            x, y = x * _METRES[units], y * _METRES[units]
        earth = crs.source_crs if crs.is_derived else crs.geodetic_crs
        return Transformer.from_crs(crs, earth, always_xy=True).transform(x, y)
    except (ProjError, KeyError, ValueError, TypeError) as error:
        raise CatmodError(
            f"{path}: the grid mapping '{axes[2]}' lacks something ({error}). {fix}"
        ) from None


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
    at_end = period > 0 and times.size == last.size and bool((times.ravel() == last).all())
    return TimeAxis(times.ravel(), dimensions, period or None, at_end)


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
            times = np.array([date.isoformat() for date in dates], dtype="datetime64[s]")
            return times.reshape(counts.shape)
        origin = np.floor(counts.flat[0])
        first, second = np.asarray(num2date([origin, origin + 1], clock.units, calendar))
    except (ValueError, OverflowError):
        raise CatmodError(
            f"{path}: times in '{clock.units}' on the calendar '{calendar}' are not all real "
            "dates. Convert the file to the standard calendar."
        ) from None
    seconds = np.datetime64(first.isoformat(), "s").astype(int)
    seconds = seconds + (counts - origin) * (second - first).total_seconds()
    return np.asarray(np.round(seconds / 60) * 60).astype(np.int64).astype("datetime64[s]")
