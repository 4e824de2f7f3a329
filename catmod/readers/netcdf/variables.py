"""One variable of one NetCDF file: its times, its positions, and its unpacked values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catmod.data.record import Array
from catmod.errors import CatmodError
from catmod.readers.netcdf.positions import MAX_CELLS, Positions, RectilinearGrid, ScatteredPoints

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_SLAB_VALUES = 10_000_000
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_COORDINATES = {
    "longitude": (("longitude", "lon"), "degrees_east"),
    "latitude": (("latitude", "lat"), "degrees_north"),
}
# ERA5 keeps its final and its provisional data side by side, each missing where the other is not.
_VERSIONS = "expver"


@dataclass(frozen=True, eq=False)
class FileVariable:
    """A variable with times and positions. `axes` names time, then the axes of `positions`."""

    path: Path
    name: str
    units: str | None
    precision: float
    """The step of its packing, or 0."""
    times: Array
    positions: Positions
    axes: tuple[str, ...]

    def read(self, positions: Array, picks: tuple[Array, ...]) -> Array:
        """The values (time, site) at rising positions in time and an index on each other axis."""
        spans = [slice(pick.min(), pick.max() + 1) for pick in picks]
        within = [pick - pick.min() for pick in picks]
        length = max(_SLAB_VALUES // int(np.prod([s.stop - s.start for s in spans])), 1)
        parts = []
        with _opened(self.path) as dataset:
            for run in np.split(positions, np.flatnonzero(np.diff(positions // length)) + 1):
                slab = self._slab(dataset[self.name], [slice(run[0], run[-1] + 1), *spans])
                parts.append(slab[run - run[0]][(slice(None), *within)].reshape(run.size, -1))
        values = np.concatenate(parts)
        values[np.isinf(values)] = np.nan
        return values

    def _slab(self, variable: Any, spans: list[slice]) -> Array:
        by_axis = dict(zip(self.axes, spans, strict=True))
        others = [axis for axis in variable.dimensions if axis not in by_axis]
        for axis in others:
            if (size := variable.shape[variable.dimensions.index(axis)]) > 1 and axis != _VERSIONS:
                raise CatmodError(
                    f"{self.path}: '{self.name}' has {size} values of '{axis}' at each time and "
                    "place. Give files with one level or member."
                )
        masked = variable[tuple(by_axis.get(axis, slice(None)) for axis in variable.dimensions)]
        values = np.ma.filled(masked.astype(np.float32, copy=False), np.nan)
        values = values.transpose([variable.dimensions.index(a) for a in (*others, *self.axes)])
        merged, *later = values.reshape(-1, *values.shape[len(others) :])
        for version in later:
            merged = np.where(np.isnan(merged), version, merged)
        return merged


def read_variables(path: Path) -> list[FileVariable]:
    """Every variable of a file that varies in time and has positions."""
    with _opened(path) as dataset:
        _check_whole(path, dataset)
        time = _time_variable(path, dataset)
        lon, lat = (_coordinate(path, dataset, name) for name in _COORDINATES)
        places, place_axes = _places(path, lon, lat)
        axes = (time.dimensions[0], *place_axes)
        times = _times(path, time)
        return [
            FileVariable(
                path,
                name,
                getattr(variable, "units", None),
                abs(float(getattr(variable, "scale_factor", 0))),
                times,
                places,
                axes,
            )
            for name, variable in dataset.variables.items()
            if set(axes) <= set(variable.dimensions)
            and np.dtype(variable.dtype).kind in "iuf"
            and name not in (time.name, _VERSIONS, getattr(time, "bounds", None))
        ]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic not in SIGNATURES:
            fixes = {b"PK\x03\x04": "a zip archive. Unpack it", b"GRIB": "GRIB. Download NetCDF"}
            raise CatmodError(
                f"{path} is {fixes.get(magic, 'not NetCDF. Leave it out of `path`')}."
            )
        with netCDF4.Dataset(path) as dataset:
            yield dataset
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CatmodError(f"{path}: cannot read it ({cause}). Download it again.") from None


def _check_whole(path: Path, dataset: Any) -> None:
    """The classic formats give zeros past the end of a file, which unpack to plausible values."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(int(v.size) * v.dtype.itemsize for v in dataset.variables.values())
        if path.stat().st_size < needed:
            raise CatmodError(
                f"{path} is cut short: it has {path.stat().st_size:,} bytes of at least "
                f"{needed:,}. Download it again."
            )


def _time_variable(path: Path, dataset: Any) -> Any:
    clocks = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and " since " in str(getattr(variable, "units", ""))
    }
    if not clocks:
        raise CatmodError(
            f"{path}: there is no time axis: a variable with units such as 'hours since "
            "1900-01-01'. Give files that hold a series of fields."
        )
    return clocks.get("valid_time", clocks.get("time", next(iter(clocks.values()))))


def _coordinate(path: Path, dataset: Any, standard_name: str) -> Any:
    names, units = _COORDINATES[standard_name]
    for name, variable in dataset.variables.items():
        described = (getattr(variable, "standard_name", ""), getattr(variable, "units", ""))
        if name.lower() in names or standard_name in described or units in described:
            return variable
    raise CatmodError(f"{path}: there is no variable '{standard_name}'. Add it, in degrees.")


def _places(path: Path, lon: Any, lat: Any) -> tuple[Positions, tuple[str, ...]]:
    if max(lon.size, lat.size) > MAX_CELLS:
        raise CatmodError(f"{path} has more than {MAX_CELLS:,} positions. Download a smaller area.")
    east, north = _floats(lon), _floats(lat)
    if not (east.size and north.size and (abs(east) <= 720).all() and (abs(north) < 90.01).all()):
        raise CatmodError(
            f"{path}: '{lon.name}' and '{lat.name}' are not all positions in degrees."
        )
    if lon.dimensions == lat.dimensions:
        return ScatteredPoints(east.round(5), north.round(5)), lon.dimensions
    if lon.ndim == lat.ndim == 1:
        return RectilinearGrid(east, north), (*lat.dimensions, *lon.dimensions)
    raise CatmodError(f"{path}: '{lon.name}' and '{lat.name}' do not describe one set of points.")


def _floats(variable: Any) -> Array:
    return np.ma.filled(np.ma.asarray(variable[...], dtype=float), np.nan)


def _times(path: Path, time: Any) -> Array:
    """Decode one time through the calendar, and count the rest from it where days are real."""
    from netCDF4 import num2date

    if not 0 < time.size <= MAX_CELLS:
        raise CatmodError(f"{path}: '{time.name}' has {time.size:,} values. Download it again.")
    counts = _floats(time)
    if not np.isfinite(counts).all():
        raise CatmodError(f"{path}: '{time.name}' has missing values. Download it again.")
    calendar = str(getattr(time, "calendar", "standard")).lower()
    try:
        if calendar not in _REAL_CALENDARS:
            dates = np.asarray(num2date(counts, time.units, calendar))
            return np.array([date.isoformat() for date in dates], dtype="datetime64[s]")
        origin = np.floor(counts[0])
        first, second = np.asarray(num2date([origin, origin + 1], time.units, calendar))
    except (ValueError, OverflowError):
        raise CatmodError(
            f"{path}: times in '{time.units}' on the calendar '{calendar}' are not all real "
            "dates. Convert the file to the standard calendar."
        ) from None
    seconds = np.datetime64(first.isoformat(), "s").astype(int)
    seconds = seconds + (counts - origin) * (second - first).total_seconds()
    return (np.round(seconds / 60) * 60).astype(np.int64).astype("datetime64[s]")
