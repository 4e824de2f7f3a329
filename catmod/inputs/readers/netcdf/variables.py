"""One variable of one NetCDF file: what it means, its times and positions, and its values."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers.encodings import format_name
from catmod.inputs.readers.files import unpacked
from catmod.inputs.readers.netcdf.coordinates import (
    attribute,
    find_axes,
    floats,
    read_positions,
    without_bounds,
)
from catmod.inputs.readers.netcdf.positions import Positions
from catmod.inputs.readers.netcdf.times import TimeAxis, read_time_axis
from catmod.inputs.readers.resampling import DAY_SECONDS, distinct, usual_gap
from catmod.toolkit.accounting import note_unused

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_SLAB_VALUES = 10_000_000
_SPARE_BYTES = 100_000_000
# ERA5 keeps its final and its provisional data side by side, each missing where the other is not.
_VERSIONS = "expver"
_METHODS = {"accum": "sum", "max": "maximum", "min": "minimum", "avg": "mean", "instant": "point"}
_METHODS |= {"sum": "sum", "mean": "mean", "average": "mean"}
_DAILY = re.compile(
    r"(?<!x)(?<!x )(?:daily|(?<![a-z\d])day)[-_ ]?(mean|average|avg|max|min|sum)(?:imum|ima|s)?"
    r"(?![a-z])|(mean) daily"
)
# ECMWF's older downloads do not say which variables are for the period up to their time.
_ECMWF = {
    "sum": r"(tp|cp|lsp|sf|ro|sro|ssro) m\b",
    "maximum": r"(fg10|10fg|fg310|mx2t|mxtpr) ",
    "minimum": r"mn2t ",
    "mean": r"(mtpr|avg_tprate) ",
}


@dataclass(frozen=True)
class Meaning:
    """What a variable's attributes say of its values."""

    method: str | None
    """As in CF's `cell_methods` for time: "point", "sum", "maximum", "minimum" or "mean"; or
    "unknown" for a daily statistic that does not say which."""
    from_ecmwf: bool
    """Whether that is over some period that ends at its time, whose length the file omits."""
    daily: bool
    """Whether it is one of Copernicus' daily statistics, or is named as such."""
    of_totals: bool
    """Whether it is a statistic of ECMWF's hourly totals."""
    is_rain: bool
    is_gust: bool
    height_m: float | None

    @classmethod
    def of(cls, title: str, dataset: Any, field: Any) -> "Meaning":
        """`title` is the name of a file of daily values, and otherwise empty."""
        names = (attribute(field, n) for n in ("standard_name", "long_name", "description"))
        words = " ".join([field.name, *names])
        stated = re.findall(r"\w*time: *(?:\w+: *)*(\w+)", attribute(field, "cell_methods").lower())
        known = f"{field.name.lower()} {attribute(field, 'units')}"
        implied = _METHODS.get(attribute(field, "GRIB_stepType")) or next(
            (method for method, names in _ECMWF.items() if re.match(names, known)), None
        )
        # Copernicus' daily statistics keep the attributes of the hourly data that they are from.
        # Only the file's name says which statistic it holds.
        marked = any("time_shift" in variable.ncattrs() for variable in dataset.variables.values())
        named = _DAILY.search(f"{words} {title}".lower())
        statistic = _METHODS[named[1] or named[2]] if named else "unknown" if marked else None
        own = stated[-1] if stated and (stated[-1] != "point" or not marked) else statistic
        return cls(
            method=own or implied,
            from_ecmwf=implied not in (None, "point") and not statistic,
            daily=bool(statistic),
            of_totals=implied == "sum"
            and bool(own)
            and attribute(field, "units").split()[:1] == ["m"],
            is_rain=bool(
                re.search(r"(?i)precip|rain|snowfall|runoff|^(pr|tp m)\b", f"{known} {words}")
            ),
            is_gust=bool(re.search(r"(?i)(?<!au)gust|^(i?10fg|i?fg10|wsgsmax)\b", words)),
            height_m=_height_m(dataset, field, words),
        )


def _height_m(dataset: Any, field: Any, words: str) -> float | None:
    for name in (*attribute(field, "coordinates").split(), *field.dimensions):
        height = dataset.variables.get(name)
        if name.startswith("height") and attribute(height, "units") == "m" and height.size == 1:
            return float(floats(height).item()) if floats(height).item() > 0 else None
    found = re.search(r"(?i)^(?:[uv]|si|fg)(100?)m?\b|\b(\d+)[- ]?m(?:etre|eter)?\b(?! ?s)", words)
    return (float(found[1] or found[2]) or None) if found else None


@dataclass(frozen=True, eq=False)
class FileVariable:
    """A variable with times and positions. `axes` names the dimensions of `positions`.

    `path` is the file as the user knows it, and `local` where it has been unpacked to.
    """

    path: Path
    local: Path
    name: str
    units: str | None
    precision: float
    """The step of its packing, or 0."""
    meaning: Meaning
    clock: TimeAxis
    positions: Positions
    axes: tuple[str, ...]

    def read(self, rows: Array, picks: tuple[Array, ...]) -> Array:
        """The values (time, site) at rising rows of its times and an index on each other axis."""
        spans = {a: slice(p.min(), p.max() + 1) for a, p in zip(self.axes, picks, strict=True)}
        within = [pick - pick.min() for pick in picks]
        size = int(np.prod([span.stop - span.start for span in spans.values()]))
        parts = []
        with _opened(self.path, self.local) as dataset:
            inner = int(np.prod([len(dataset.dimensions[d]) for d in self.clock.dimensions[1:]]))
            length = max(_SLAB_VALUES // (size * inner), 1) * inner
            for run in np.split(rows, np.flatnonzero(np.diff(rows // length)) + 1):
                outer = slice(run[0] // inner, run[-1] // inner + 1)
                slab = self._slab(dataset[self.name], outer, spans)[run - outer.start * inner]
                parts.append(slab[(slice(None), *within)].reshape(run.size, -1))
        values = np.concatenate(parts)
        values[np.isinf(values)] = np.nan
        return values

    def _slab(self, variable: Any, outer: slice, spans: dict[str, slice]) -> Array:
        """The values in some spans of time and place, with time as one first axis."""
        by_axis = dict(zip(self.clock.dimensions, (outer, slice(None)), strict=False)) | spans
        others = [axis for axis in variable.dimensions if axis not in by_axis]
        for axis in others:
            if (size := variable.shape[variable.dimensions.index(axis)]) > 1 and axis != _VERSIONS:
                raise CatmodError(
                    f"{self.path}: '{self.name}' has {size} values of '{axis}' at each time and "
                    "place. Give files with one level or member."
                )
        masked = variable[tuple(by_axis.get(axis, slice(None)) for axis in variable.dimensions)]
        values = np.ma.filled(masked.astype(np.float32, copy=False), np.nan)
        values = values.transpose([variable.dimensions.index(a) for a in (*others, *by_axis)])
        versions = int(np.prod(values.shape[: len(others)]))
        merged, *later = values.reshape(versions, -1, *values.shape[values.ndim - len(spans) :])
        for version in later:
            merged = np.where(np.isnan(merged), version, merged)
        return merged


def read_variables(path: Path, local: Path) -> list[FileVariable]:
    """Every variable of a file that has times and positions."""
    with _opened(path, local) as dataset:
        _check_whole(path, local, dataset)
        clock, found = read_time_axis(path, dataset), []
        title = path.name if usual_gap(distinct(clock.times)) >= DAY_SECONDS else ""
        fields = {
            field: axes
            for name, field in without_bounds(dataset).items()
            if set(clock.dimensions) <= set(field.dimensions) and field.ndim
            if " since " not in attribute(field, "units") and name not in dataset.dimensions
            if name != _VERSIONS and (axes := find_axes(dataset, field))
        }
        grids: dict[tuple[str, str, str], tuple[Positions, tuple[str, ...]]] = {}
        for field, axes in fields.items():
            if any(field.name in others for others in fields.values()):
                continue
            if axes not in grids:
                grids[axes] = read_positions(path, dataset, field, axes, clock.dimensions)
            packing = abs(float(getattr(field, "scale_factor", 0)))
            units, meaning = attribute(field, "units") or None, Meaning.of(title, dataset, field)
            found.append(
                FileVariable(path, local, field.name, units, packing, meaning, clock, *grids[axes])
            )
        if not found:
            raise CatmodError(
                f"{path}: no variable has both times and positions. Add a 'longitude' and a "
                "'latitude' in degrees, or a `grid_mapping`."
            )
        read = {name for field, axes in fields.items() for name in (field.name, *axes)}
        maps = (name for name, each in without_bounds(dataset).items() if each.ndim > 1)
        note_unused(path, "variable", (name for name in maps if name not in {*read, "valid_time"}))
        return found


def is_packed(path: Path) -> bool:
    """Whether the NetCDF library cannot open a file where it is: in an archive, or compressed."""
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return file.read(2) in (b"PK", b"\x1f\x8b", b"BZ", b"\xfd7")


def unpack(path: Path, target: Path) -> Path:
    """Copy a packed file to a target, unless that would fill its disk."""
    room = shutil.disk_usage(target.parent).free - _SPARE_BYTES
    with unpacked(path) as source, target.open("wb") as copy:
        while block := source.read(1 << 24):
            if (room := room - copy.write(block)) < 0:
                raise CatmodError(
                    f"{path}: {target.parent} has no room for it. Unpack it yourself."
                )
    return target


@contextmanager
def _opened(path: Path, local: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with local.open("rb") as file:
            start = file.read(512)
        if start[:4] not in SIGNATURES:
            found = f"{name}, not NetCDF" if (name := format_name(start)) else "not NetCDF"
            raise CatmodError(f"{path} is {found}. Leave it out of `path`, or convert it.")
        with netCDF4.Dataset(local) as dataset:
            yield dataset
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CatmodError(f"{path}: cannot read it ({cause}). Download it again.") from None


def _check_whole(path: Path, local: Path, dataset: Any) -> None:
    """The classic formats give zeros past the end of a file, which unpack to plausible values."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(int(v.size) * v.dtype.itemsize for v in dataset.variables.values())
        if local.stat().st_size < needed:
            raise CatmodError(
                f"{path} is cut short: it has {local.stat().st_size:,} bytes of at least "
                f"{needed:,}. Download it again."
            )
