"""The positions of gridded data: cropping them, and matching them between files."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from catmod.core.data.record import Array
from catmod.core.data.sites import Grid, Sites, wrap_longitude
from catmod.core.errors import CatmodError
from catmod.core.interfaces.component import Options
from catmod.toolkit.geometry import unit_vectors

MAX_CELLS = 20_000_000
_SLACK_DEGREES = 1e-3  # coordinates are often stored in single precision
_SLACK_STEPS = 0.05


class Box(Options):
    """A range of longitude, from west to east, and of latitude."""

    lon: tuple[float, float] = (-180.0, 180.0)
    """[west, east]. Across the date line, [170, -170] and [170, 190] are the same."""
    lat: tuple[float, float] = (-90.0, 90.0)
    """[south, north]."""

    @model_validator(mode="after")
    def _on_the_globe(self) -> Self:
        if not -90 <= self.lat[0] <= self.lat[1] <= 90:
            raise ValueError("give `lat` as [south, north], from -90 to 90")
        if not all(-180 <= lon <= 360 for lon in self.lon):
            raise ValueError("give `lon` as [west, east], from -180 to 360")
        return self

    def holds_lon(self, lon: Array) -> Array:
        west, east = self.lon
        width = east - west if east >= west else (east - west) % 360
        return (lon - west + _SLACK_DEGREES) % 360 <= width + 2 * _SLACK_DEGREES

    def holds_lat(self, lat: Array) -> Array:
        return (lat >= self.lat[0] - _SLACK_DEGREES) & (lat <= self.lat[1] + _SLACK_DEGREES)


@dataclass(frozen=True, eq=False)
class Positions(ABC):
    """The positions of a file's values, in degrees. Those of two files may be equal."""

    lon: Array
    lat: Array

    @abstractmethod
    def sites(self, box: Box) -> Sites:
        """The points within a box, as cells of a grid if they are evenly spaced."""

    @abstractmethod
    def locate(self, sites: Sites, exactly: bool) -> tuple[tuple[Array, ...], Array]:
        """The index on each axis of the point nearest to each site, and whether the site is at
        that point or, unless `exactly`, in its cell."""

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        return type(self), self.lon.shape, self.lon.tobytes(), self.lat.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Positions) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


class RectilinearGrid(Positions):
    """A longitude axis and a latitude axis, each in any order."""

    def sites(self, box: Box) -> Sites:
        lon = _eastward(self.lon[box.holds_lon(self.lon)])
        lat = np.unique(self.lat[box.holds_lat(self.lat)])
        _check_cell_count(lon.size * lat.size, self)
        lon_step, lat_step = self._steps()
        columns, rows = _even_axis(lon, lon_step), _even_axis(lat, lat_step)
        if columns is None or rows is None:
            return _numbered(*np.meshgrid(lon, lat))
        grid = Grid(
            west=float(wrap_longitude(columns[0])),
            south=rows[0],
            lon_step=columns[1],
            lat_step=rows[1],
            columns=lon.size,
            rows=lat.size,
        )
        return Sites.on_grid(grid)

    def locate(self, sites: Sites, exactly: bool) -> tuple[tuple[Array, ...], Array]:
        lon_step, lat_step = self._steps()
        middle = _eastward(self.lon).mean()
        column, lon_off = _nearest(*(wrap_longitude(x - middle) for x in (self.lon, sites.lon)))
        row, lat_off = _nearest(self.lat, sites.lat)
        reach = _SLACK_STEPS if exactly else 0.5
        found = lon_off <= reach * lon_step + _SLACK_DEGREES
        return (row, column), found & (lat_off <= reach * lat_step + _SLACK_DEGREES)

    def _steps(self) -> tuple[float, float]:
        """The spacing of each axis. One of a single point takes the other's."""
        lon_step, lat_step = (
            float(np.ptp(axis) / (axis.size - 1)) if axis.size > 1 else 0.0
            for axis in (_eastward(self.lon), np.unique(self.lat))
        )
        return lon_step or lat_step, lat_step or lon_step

    def __str__(self) -> str:
        lon = _eastward(self.lon)
        return (
            f"{lon.size} × {self.lat.size} cells, lon {lon[0]:g} to {lon[-1]:g}, "
            f"lat {self.lat.min():g} to {self.lat.max():g}"
        )


class ScatteredPoints(Positions):
    """Points that each have their own position: stations, or a rotated or projected grid."""

    def sites(self, box: Box) -> Sites:
        inside = box.holds_lon(self.lon) & box.holds_lat(self.lat)
        _check_cell_count(int(inside.sum()), self)
        return _numbered(self.lon[inside], self.lat[inside])

    def locate(self, sites: Sites, exactly: bool) -> tuple[tuple[Array, ...], Array]:
        from catmod.toolkit.neighbours import k_nearest

        points = unit_vectors(self.lon.ravel(), self.lat.ravel())
        chord, index = (x[:, 0] for x in k_nearest(points, unit_vectors(sites.lon, sites.lat), 1))
        reach = np.radians(_SLACK_DEGREES)
        if not exactly and len(points) > 1:
            reach += k_nearest(points, points[index], [2])[0][:, 0]
        return np.unravel_index(index, self.lon.shape) if self.lon.ndim else (), chord <= reach

    def __str__(self) -> str:
        return (
            f"{self.lon.size:,} point(s), lon {self.lon.min():g} to {self.lon.max():g}, "
            f"lat {self.lat.min():g} to {self.lat.max():g}"
        )


def _check_cell_count(count: int, places: object) -> None:
    """Refuse a selection that is empty, or too large to list."""
    if not count:
        raise CatmodError(f"no cell lies within `box`. The data are {places}.")
    if count > MAX_CELLS:
        raise CatmodError(f"{count:,} cells are more than {MAX_CELLS:,}. Crop them with `box`.")


def _numbered(lon: Array, lat: Array) -> Sites:
    return Sites(name=[str(i + 1) for i in range(lon.size)], lon=lon.ravel(), lat=lat.ravel())


def _eastward(lon: Array) -> Array:
    """Distinct longitudes in rising order, from the east side of their widest gap."""
    lon = np.unique(wrap_longitude(lon).round(6))
    if lon.size < 2:
        return lon
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    first = int(np.argmax(gaps > 0.9 * gaps.max()))  # a whole circle starts at the date line
    return np.r_[lon[first:], lon[:first] + 360]


def _even_axis(axis: Array, lone_step: float) -> tuple[float, float] | None:
    """The start and step of an evenly spaced axis, without the noise of single precision."""
    step = np.ptp(axis) / (axis.size - 1) if axis.size > 1 else lone_step
    if not step:
        return None
    count = np.arange(axis.size)
    tidy = [round(float(step), 4), 1 / max(round(1 / step), 1)]  # 0.2, or a twelfth
    step = next((s for s in tidy if abs(s - step) * axis.size < 1e-4), float(step))
    start = round(float(np.mean(axis - step * count)), 4)
    even = np.abs(start + step * count - axis).max() <= _SLACK_STEPS * step
    return (start, step) if even else None


def _nearest(axis: Array, wanted: Array) -> tuple[Array, Array]:
    """The index on an axis that is nearest to each wanted value, and how far off it is."""
    order = np.argsort(axis)
    ordered = axis[order]
    index = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)]
    return index, np.abs(axis[index] - wanted)
