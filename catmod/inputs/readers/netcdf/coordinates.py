"""The positions in a NetCDF file, by chapters 4 and 5 of the CF conventions."""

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
from catmod.toolkit.units import unit_factor

_FARTHEST_ORIGIN_M = 7e7  # with a zone's number before it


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
    path: Path, dataset: Any, field: Any, axes: tuple[str, str, str], timed: tuple[str, ...]
) -> tuple[Positions, tuple[str, ...]]:
    """The positions that `find_axes` names, and their dimensions other than the `timed` ones."""
    lon, lat = (_fixed(path, dataset[name], timed) for name in axes[:2])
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


@dataclass(frozen=True)
class _AtFirstTime:
    """A coordinate that is repeated at every time, as WRF's are, without that axis."""

    name: str
    dimensions: tuple[str, ...]
    values: Array
    size: int
    ndim: int

    def __getitem__(self, index: Any) -> Array:
        return self.values[index]


def _fixed(path: Path, variable: Any, timed: tuple[str, ...]) -> Any:
    if not set(variable.dimensions) & set(timed):
        return variable
    if variable.dimensions[0] in timed and 1 < variable.size // len(variable) <= MAX_CELLS:
        first = variable[0]
        later = np.linspace(0, len(variable) - 1, 10).astype(int)
        if all(np.allclose(variable[i], first, rtol=0, atol=1e-4) for i in later):
            return _AtFirstTime(
                variable.name, variable.dimensions[1:], first, first.size, first.ndim
            )
    raise CatmodError(f"{path}: the positions change with time. Give fixed ones.")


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
        terms = {name: mapping.getncattr(name) for name in mapping.ncattrs()}
        if (crs := CRS.from_cf(terms)).is_projected:
            east, north = (
                unit_factor(attribute(dataset[name], "units"), "m", f"{path}, '{name}'")
                for name in axes[:2]
            )
            crs = CRS.from_cf(terms | _in_metres(path, terms, east, north))
            own = crs.axis_info[0].unit_conversion_factor  # a WKT may be in feet
            x, y = x * east / own, y * north / own
        earth = crs.source_crs if crs.is_derived else crs.geodetic_crs
        return Transformer.from_crs(crs, earth, always_xy=True).transform(x, y)
    except (ProjError, KeyError, ValueError, TypeError) as error:
        raise CatmodError(
            f"{path}: the grid mapping '{axes[2]}' lacks something ({error}). {fix}"
        ) from None


def _in_metres(path: Path, terms: dict[str, Any], east: float, north: float) -> dict[str, float]:
    """A projection's lengths. CF gives its false origin in the units of the axes."""
    scales = {"false_easting": east, "false_northing": north}
    lengths = {name: float(terms.get(name, 0)) * scale for name, scale in scales.items()}
    if east != 1 and max(map(abs, lengths.values())) > _FARTHEST_ORIGIN_M:
        warn(
            f"{path}: the projection's false origin is too far to be in the units of its axes, as "
            "CF asks, so it is taken to be in metres. Check the positions with `catmod inspect`."
        )
        lengths = {}
    radii = (
        name for name in ("earth_radius", "semi_major_axis", "semi_minor_axis") if name in terms
    )
    return lengths | {name: 1000 * float(terms[name]) for name in radii if float(terms[name]) < 1e4}
