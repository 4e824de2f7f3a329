"""A user's map of one quantity, such as fine terrain or a reanalysis climatology."""

import re
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.record import Array, Record
from catmod.core.data.sites import KM_PER_DEGREE, Grid, Sites, wrap_longitude
from catmod.core.errors import CatmodError
from catmod.toolkit.geometry import Projection
from catmod.toolkit.units import unit_factor

__all__ = ["SUFFIXES", "Raster"]

SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf")
_MARGIN_DEGREES = 3.0
_MOST_PIXELS = 4_000_000
_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 3276.7, 3276.8)
_CODES = np.array([*_NINES, 65535, *np.negative([*_NINES, 99, 8888, 32768])], np.float32)
_HUGE, _MANY = 1e19, 20
_DATUM = re.compile(r"(?i)^gp(?=m$)|[ _]?(above\b.*|\(?(a\.? ?m?\.?s\.?l|msl)\.?\)?)$")
_LENGTHS = ("elevation", "roughness")
_AXES = {"lon": ("lon", "longitude"), "lat": ("lat", "latitude")}


class Raster(Record):
    """A map on a regular grid of longitude and latitude, which can be stored with a model.

    Attributes:
        grid: The pixels.
        values: An array with shape (row, column), from the south-west, with NaN where it is blank.
    """

    grid: Grid
    values: Array

    @classmethod
    def read(cls, path: Path, name: str, around: Sites, units: str | None = None) -> Self:
        """Read the part of a NetCDF map that lies within 3° of the extent of some sites.

        Args:
            path: The file, whose grid must be regular in longitude and latitude.
            name: The variable. If the file has none of this name, its only map is used.
            around: The sites.
            units: The units of its values, in place of those that the file states.

        Returns:
            The map, which is in metres if it is an `elevation` or a `roughness` with units. A part
            of over 4 million pixels is thinned evenly.
        """
        import xarray

        try:
            with xarray.open_dataset(path, decode_times=False) as file:
                variable = _variable(file, name)
                raster = cls._cropped(variable, around)
            _refuse_codes(raster)
            stated = units or _DATUM.sub("", str(variable.attrs.get("units", "")).strip())
            if not stated or name not in _LENGTHS:
                return raster
            factor = unit_factor(stated, "m", f"'{name}'")
            return cls(grid=raster.grid, values=raster.values * np.float32(factor))
        except CatmodError as error:
            raise CatmodError(f"{path}: {error}") from None
        except (OSError, ValueError, RuntimeError):
            raise CatmodError(
                f"{path}: this cannot be read as NetCDF. Convert a GeoTIFF with "
                "`gdal_translate -of netCDF`, or download the file again."
            ) from None

    @classmethod
    def _cropped(cls, variable: Any, around: Sites) -> Self:
        centre = Projection.around(around)
        east = wrap_longitude(variable["lon"].to_numpy() - centre.lon)
        north = variable["lat"].to_numpy().astype(float) - centre.lat
        columns = _within(east, wrap_longitude(around.lon - centre.lon))
        rows = _within(north, around.lat - centre.lat)
        stride = int(np.ceil(np.sqrt(rows.size * columns.size / _MOST_PIXELS))) or 1
        rows, columns = rows[::stride], columns[::stride]
        if min(rows.size, columns.size) < 2:
            raise CatmodError(
                f"it has under two rows or columns near the sites, which lie around lon "
                f"{centre.lon:.1f}, lat {centre.lat:.1f}. Give a map that covers them."
            )
        grid = Grid(
            west=centre.lon + east[columns[0]],
            south=centre.lat + north[rows[0]],
            lon_step=_step(east[columns], "longitudes"),
            lat_step=_step(north[rows], "latitudes"),
            columns=columns.size,
            rows=rows.size,
        )
        values = variable.isel(lat=rows, lon=columns).to_numpy().astype(np.float32)
        return cls(grid=grid, values=np.where(np.isfinite(values), values, np.float32("nan")))

    @property
    def pixel_km(self) -> float:
        """The side of a pixel from south to north."""
        return self.grid.lat_step * KM_PER_DEGREE

    def at(self, lon: ArrayLike, lat: ArrayLike) -> Array:
        """Interpolate bilinearly between the pixels that have a value.

        Args:
            lon: Longitudes in degrees.
            lat: Latitudes in degrees.

        Returns:
            One value for each point. It is NaN outside the map and amid blanks.
        """
        grid = self.grid
        x = (np.asarray(lon) - grid.west + grid.lon_step / 2) % 360 / grid.lon_step - 0.5
        y = (np.asarray(lat) - grid.south) / grid.lat_step
        inside = (x <= grid.columns - 0.5) & (y >= -0.5) & (y <= grid.rows - 0.5)
        x, y = x.clip(0, grid.columns - 1), y.clip(0, grid.rows - 1)
        left, low = x.astype(int).clip(max=grid.columns - 2), y.astype(int).clip(max=grid.rows - 2)
        total, weights = np.zeros((2, *inside.shape))
        for row, column in ((low, left), (low, left + 1), (low + 1, left), (low + 1, left + 1)):
            value = self.values[row, column]
            weight = ((1 - np.abs(x - column)) * (1 - np.abs(y - row)) + 1e-12) * ~np.isnan(value)
            total, weights = total + weight * np.nan_to_num(value), weights + weight
        return total / np.where(inside & (weights > 0), weights, np.nan)

    def covering(self, sites: Sites, source: str) -> Array:
        """The value at each of `sites`. A site without one is refused, in a message that names the
        map as `source`.
        """
        values = self.at(sites.lon, sites.lat)
        if (blank := np.isnan(values)).any():
            raise CatmodError(
                f"{source}: {blank.sum():,} site(s) lie outside this map or where it is blank, "
                f"such as lon {sites.lon[blank][0]:g}, lat {sites.lat[blank][0]:g}. Give a map "
                "that covers them, or shrink the region."
            )
        return values


def _variable(file: Any, name: str) -> Any:
    """The variable of a dataset, with the dimensions (lat, lon) under those names."""
    axes = {}
    for axis, names in _AXES.items():
        found = [
            key
            for key, each in file.variables.items()
            if each.ndim == 1 and {key.lower(), each.attrs.get("standard_name")} & set(names)
        ]
        if not found:
            raise CatmodError(
                f"it has no axis named {' or '.join(names)}. Regrid it to longitude and latitude."
            )
        axes[axis] = file.variables[found[0]]
    dims = [axes["lat"].dims[0], axes["lon"].dims[0]]
    mapped = [key for key, each in file.data_vars.items() if len({*dims} & {*each.dims}) == 2]
    if name not in mapped and len(mapped) != 1:
        raise CatmodError(
            f"none of its maps ({', '.join(mapped) or 'it has none'}) is named '{name}'. Rename "
            "the one that is meant, or keep it alone in a file."
        )
    variable = file[name if name in mapped else mapped[0]]
    others = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
    if long := [dim for dim, size in others.items() if size != 1]:
        raise CatmodError(
            f"'{variable.name}' also varies along '{long[0]}'. Reduce it to one map, such as its "
            "mean or its 98th percentile."
        )
    values = variable.variable.isel(dict.fromkeys(others, 0)).transpose(*dims)
    values.dims = ("lat", "lon")
    coords = {axis: each.to_numpy() for axis, each in axes.items()}
    return type(variable)(values, coords=coords, attrs=variable.attrs)


def _refuse_codes(raster: Raster) -> None:
    """A usual code for a blank may be a true value, unless it stands apart or is far too common."""
    values = raster.values[np.isfinite(raster.values)]
    for code in np.unique(values[np.isin(values, _CODES) | (np.abs(values) > _HUGE)]):
        rest = values[values != code]
        gap = np.abs(rest - code).min(initial=np.inf)
        outside = not rest.min(initial=np.inf) < code < rest.max(initial=-np.inf)
        alike = (np.abs(rest - code) < 0.1 * abs(code)).sum()
        if (outside and gap > 0.25 * abs(code)) or values.size - rest.size > max(alike, _MANY):
            row, column = np.argwhere(raster.values == code)[0]
            raise CatmodError(
                f"{values.size - rest.size:,} pixel(s) hold {code:g}, such as at lon "
                f"{raster.grid.lons[column]:g}, lat {raster.grid.lats[row]:g}. That looks like a "
                "code for a blank, which the file does not declare. Make it the `_FillValue`."
            )


def _within(axis: Array, sites: Array) -> Array:
    """The indices, in rising order, of an axis' distinct points that lie near the sites."""
    points, index = np.unique(axis, return_index=True)
    return index[np.abs(points) <= np.abs(sites).max() + _MARGIN_DEGREES]


def _step(points: Array, what: str) -> float:
    step = float(np.ptp(points) / (points.size - 1))
    if np.abs(points - points[0] - step * np.arange(points.size)).max() > 0.25 * step:
        raise CatmodError(f"its {what} are not evenly spaced. Regrid it to a regular grid.")
    return step
