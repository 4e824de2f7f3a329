"""Gridded footprints of single storms in NetCDF, such as those of the Copernicus WISC project."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Grid, Sites, wrap_longitude
from catmod.core.errors import CatmodError
from catmod.core.interfaces.simulator import MAX_SITES
from catmod.toolkit.units import Unit, is_understood, parse_unit

_USUAL_VARIABLE = "max_wind_gust"
_EAST = {"longitude", "lon", "grid_longitude", "rlon"}
_NORTH = {"latitude", "lat", "grid_latitude", "rlat"}
_EVEN = 0.05  # of a step: WISC rounds its coordinates to 1/1024 of a degree


@dataclass(frozen=True)
class Footprint:
    """What a footprint file says of itself. With a `rotation`, `grid` is in rotated degrees."""

    path: Path
    name: str
    time: np.datetime64
    variable: str
    unit: Unit
    grid: Grid
    rotation: Any

    @classmethod
    def open(cls, path: Path) -> Self:
        with _dataset(path) as file:
            field = _field(path, file)
            if not is_understood(units := str(field.attrs.get("units", ""))):
                cause = f'`units` of "{units}", not understood' if units else "no `units` attribute"
                raise CatmodError(f"{path}: '{field.name}' has {cause}. Give one such as m s-1.")
            north, east = field.dims
            (south, lat_step), (west, lon_step) = (_lattice(path, field[n]) for n in (north, east))
            rows, columns = field.shape
            return cls(
                path=path,
                name=str(file.attrs.get("storm_name") or path.stem),
                time=_time(path, file),
                variable=str(field.name),
                unit=parse_unit(units),
                grid=Grid(
                    west=west,
                    south=south,
                    lon_step=lon_step,
                    lat_step=lat_step,
                    columns=columns,
                    rows=rows,
                ),
                rotation=_rotation(path, file, field),
            )

    def at(self, sites: Sites) -> Array:
        """The value of the cell that holds each site, so that no peak is smoothed; else NaN."""
        lon, lat = sites.lon, sites.lat
        if self.rotation:
            lon, lat = self.rotation.transform(lon, lat)
        with _dataset(self.path) as file:
            values = np.append(_field(self.path, file).to_numpy(), np.nan)  # the last for cell -1
        return self.unit.convert(values[self.grid.cell_at(lon, lat)]).astype(np.float32)

    def outline(self) -> tuple[Array, Array]:
        """The true positions of the cell centres along the grid's edges."""
        lons, lats = self.grid.lons, self.grid.lats
        lon = np.r_[lons, lons, np.repeat(lons[[0, -1]], lats.size)]
        lat = np.r_[np.repeat(lats[[0, -1]], lons.size), lats, lats]
        return (
            self.rotation.transform(lon, lat, direction="INVERSE") if self.rotation else (lon, lat)
        )


def common_sites(storms: Sequence[Footprint]) -> Sites:
    """The cells that any storm has a value in, on the lattice of the first unrotated footprint."""
    lattice = next((storm for storm in storms if not storm.rotation), storms[0]).grid
    lon, lat = (np.concatenate(axis) for axis in zip(*map(Footprint.outline, storms), strict=True))
    middle = np.degrees(np.angle(np.exp(1j * np.radians(lon)).mean()))
    west = middle + wrap_longitude(lattice.west - middle)
    column = np.round((middle + wrap_longitude(lon - middle) - west) / lattice.lon_step)
    row = np.round((lat - lattice.south) / lattice.lat_step)
    extent = {
        "west": round(float(west + column.min() * lattice.lon_step), 10),
        "south": round(float(lattice.south + row.min() * lattice.lat_step), 10),
        "columns": int(np.ptp(column)) + 1,
        "rows": int(np.ptp(row)) + 1,
    }
    if extent["columns"] * extent["rows"] > MAX_SITES:
        raise CatmodError(
            f"The footprints span over {MAX_SITES:,} cells. Choose the sites with --like."
        )
    sites = Sites.on_grid(lattice.model_copy(update=extent))
    known = np.zeros(len(sites), dtype=bool)
    for storm in storms:
        known |= np.isfinite(storm.at(sites))
    return sites.take(known)


@contextmanager
def _dataset(path: Path) -> Iterator[Any]:
    import xarray

    try:
        with xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False) as file:
            yield file
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise CatmodError(
            f"{path}: cannot read this as a NetCDF footprint ({cause}). Give footprint files, or "
            "one recipe whose name ends in .toml."
        ) from None


def _field(path: Path, file: Any) -> Any:
    """The one map in the file, with rising axes (north, east)."""
    maps = [
        name
        for name, variable in file.data_vars.items()
        if _EAST & set(variable.dims) and _NORTH & set(variable.dims)
        if name not in _EAST | _NORTH
    ]
    maps = [_USUAL_VARIABLE] if _USUAL_VARIABLE in maps else maps
    if len(maps) != 1:
        raise CatmodError(
            f"{path}: a footprint is one variable on latitude and longitude axes, but there are "
            f"{', '.join(maps) or 'none'}. Name the one to use '{_USUAL_VARIABLE}'."
        )
    field = file[maps[0]]
    axes = [next(name for name in field.dims if name in names) for names in (_NORTH, _EAST)]
    if others := [name for name in field.dims if name not in axes and field.sizes[name] > 1]:
        raise CatmodError(
            f"{path}: '{maps[0]}' has {field.sizes[others[0]]} values along '{others[0]}'. Give "
            "one storm's peak values in each file, or read a time series through a recipe."
        )
    field = field.squeeze([name for name in field.dims if name not in axes]).transpose(*axes)
    if any(name not in field.coords or field.sizes[name] < 2 for name in axes):
        raise CatmodError(f"{path}: {' and '.join(axes)} each need two coordinates or more.")
    falling = [name for name in axes if wrap_longitude(field[name][1] - field[name][0]) < 0]
    return field.isel(dict.fromkeys(falling, slice(None, None, -1)))


def _lattice(path: Path, axis: Any) -> tuple[float, float]:
    """The first centre and the step, as the roundest numbers that fit."""
    centres = np.unwrap(axis.to_numpy().astype(float), period=360)
    index = np.arange(centres.size)
    fitted = np.polyfit(index, centres, 1)
    for decimals in range(10):
        step, first = fitted.round(decimals)
        if step > 0 and np.abs(first + step * index - centres).max() <= _EVEN * step:
            return float(first), float(step)
    raise CatmodError(f"{path}: '{axis.name}' is not evenly spaced. Regrid the footprint.")


def _time(path: Path, file: Any) -> np.datetime64:
    times = file["time"].to_numpy().ravel() if "time" in file.variables else np.empty(0)
    if times.size != 1 or times.dtype.kind != "M" or np.isnat(times[0]):
        raise CatmodError(
            f"{path}: the storm's date is needed to place it in a year. Add a `time` variable "
            "with one value, on the standard calendar."
        )
    return times[0].astype("datetime64[s]")


def _rotation(path: Path, file: Any, field: Any) -> Any:
    """The pyproj transformer from true positions to those of a rotated grid, or None."""
    from pyproj import CRS, Transformer

    mapping = file.variables.get(field.attrs.get("grid_mapping"))
    about = {} if mapping is None else mapping.attrs
    if {"grid_north_pole_longitude", "grid_north_pole_latitude"} <= set(about):
        crs = CRS.from_cf({**about, "grid_mapping_name": "rotated_latitude_longitude"})
        return Transformer.from_crs(crs.source_crs, crs, always_xy=True)
    axis = field[field.dims[1]]
    if {axis.name, axis.attrs.get("standard_name")} & {"grid_longitude", "rlon"}:
        raise CatmodError(
            f"{path}: the grid is rotated, but no `grid_mapping` gives its pole. Add it."
        )
    return None
