"""The reader of gridded series in NetCDF."""

from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.errors import CatmodError, log, warn
from catmod.readers.base import ScreenedReader, Source
from catmod.readers.netcdf.positions import Box, Positions
from catmod.readers.netcdf.variables import SIGNATURES, FileVariable, read_variables
from catmod.readers.resampling import distinct
from catmod.readers.sites import read_sites
from catmod.readers.tables import listed
from catmod.readers.units import Unit, common_unit, settle_unit

_SPEED_NAMES = ("wind_speed", "speed", "wind", "ws", "wspd", "si10")
_COMPONENTS = (
    ("u10", "v10"),
    ("10u", "10v"),
    ("uas", "vas"),
    ("u10m", "v10m"),
    ("eastward_wind", "northward_wind"),
    ("uwnd", "vwnd"),
    ("u10n", "v10n"),
    ("u100", "v100"),
    ("u", "v"),
)

Inventory = dict[str, list[FileVariable]]
"""The layers of all files, by the variable's name in lower case."""


class NetCDFReader(ScreenedReader):
    """NetCDF fields as downloaded: ERA5, ERA-Interim, ERA-40, CMEMS and others that follow CF.

    Files may split the data by time or by variable. The variable `wind_speed` is computed from
    u and v. Cells with no data, such as land for waves, are left out. With `sites`, each site
    takes the series of the cell that it lies in.
    """

    name = "netcdf"

    box: Box | None = None
    """The area to read, as { lon = [west, east], lat = [south, north] }."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return file.read(4) in (*SIGNATURES, b"GRIB") or path.suffix.lower() == ".nc"
        except OSError:
            return False

    def _open(self) -> Source:
        layers: Inventory = {}
        for path in self.path:
            for layer in read_variables(path):
                layers.setdefault(layer.name.lower(), []).append(layer)
        variables = self._variables(layers)
        series = {**variables, **dict(self._find(name, layers) for name in self.extras)}
        used = {key: layers[key] for keys in series.values() for key in keys}
        modelled = {key: name for name, keys in variables.items() for key in keys}
        units = {
            layer: settle_unit(name, layer.units, self.units, layer.path)
            for key, name in modelled.items()
            for layer in used[key]
        }
        sites = self._sites(used)
        picks = {}
        for layer in (layer for group in used.values() for layer in group):
            if layer.positions not in picks:
                picks[layer.positions] = layer.positions.locate(sites, exactly=not self.sites)[0]
        times = self._times({key: used[key] for key in modelled})
        paths = {layer.path for group in used.values() for layer in group}
        if unused := [path.name for path in self.path if path not in paths]:
            log.info("%d file(s) hold none of %s: %s", len(unused), listed(series), listed(unused))
        stack = _Concatenation(len(sites), picks, units, self.missing)

        def load(rows: Array) -> Array:
            parts = ([stack.read(used[key], times[rows]) for key in k] for k in series.values())
            return np.stack([reduce(np.hypot, components) for components in parts])

        named = {
            name: common_unit(name, {units[x]: x.path for key in keys for x in used[key]})
            for name, keys in variables.items()
        }
        return Source(sites, times, named, tuple(series)[len(variables) :], np.float32, load)

    def _variables(self, layers: Inventory) -> dict[str, tuple[str, ...]]:
        """Each variable to model, and the one or two variables of the files that make it."""
        asked = tuple(name.lower() for name in self.variables or ())
        keys = asked or tuple(key for key in layers if key not in map(str.lower, self.extras))
        if (pair := tuple(sorted(keys))) in _COMPONENTS and set(pair) <= set(layers):
            return {_SPEED_NAMES[0]: pair}
        if not asked and len(keys) != 1:
            raise CatmodError(
                f"{self._files}: the variables with a time axis are: {_on_offer(layers)}. Choose "
                "with `variables = [...]`."
            )
        return dict(self._find(name, layers) for name in self.variables or keys)

    def _find(self, name: str, layers: Inventory) -> tuple[str, tuple[str, ...]]:
        if name.lower() in layers:
            return layers[name.lower()][0].name, (name.lower(),)
        if name.lower() in _SPEED_NAMES and (pair := _wind_components(layers)):
            return name, pair
        raise CatmodError(
            f"{self._files}: there is no variable '{name}'. Choose from: {_on_offer(layers)}."
        )

    def _sites(self, used: Inventory) -> Sites:
        """The listed sites, or else the cells that all variables share."""
        grids = {key: list({x.positions: x for x in group}.values()) for key, group in used.items()}
        every = list(
            {layer.positions: layer for group in grids.values() for layer in group}.values()
        )
        if self.sites:
            return self._listed_sites(self.sites, every)
        cells = {layer.positions: self._cells(layer) for layer in every}
        for first, *others in grids.values():
            for other in others:
                own = cells[first.positions]
                if len(own) != len(cells[other.positions]) or not _covered(own, other).all():
                    raise _mismatch(first, other, "Give files of one area, or crop with `box`.")
        coarsest = min(every, key=lambda layer: len(cells[layer.positions]))
        sites = cells[coarsest.positions]
        for layer in every:
            if not (shared := _covered(sites, layer)).any():
                raise _mismatch(coarsest, layer, "Download them on one grid.")
            sites = sites if shared.all() else sites.take(shared)
        if len(sites) < max(map(len, cells.values())):
            warn(
                f"{self._files}: the variables are on different grids, so only the "
                f"{len(sites):,} point(s) that they share are used."
            )
        return sites

    def _cells(self, layer: FileVariable) -> Sites:
        try:
            return layer.positions.sites(self.box or Box())
        except CatmodError as error:
            raise CatmodError(f"{layer.path}: {error}") from None

    def _listed_sites(self, path: Path, layers: list[FileVariable]) -> Sites:
        if self.box:
            raise CatmodError(f"{self._files}: `sites` and `box` both choose places. Remove one.")
        sites = read_sites(path)
        for layer in layers:
            if (outside := ~layer.positions.locate(sites, exactly=False)[1]).any():
                raise CatmodError(
                    f"{path}: site(s) {listed(sites.name[outside])} lie outside {layer.path} "
                    f"({layer.positions}). Remove them, or download a larger area."
                )
        return sites

    def _times(self, modelled: Inventory) -> Array:
        each = {
            group[0].name: distinct(np.concatenate([layer.times for layer in group]))
            for group in modelled.values()
        }
        times = distinct(np.concatenate(list(each.values())))
        for name, own in each.items():
            if own.size < times.size:
                warn(
                    f"{self._files}: '{name}' is at only {own.size:,} of the {times.size:,} "
                    f"times, and is missing at the others, such as {np.setdiff1d(times, own)[0]}."
                )
        return times


@dataclass(frozen=True, eq=False)
class _Concatenation:
    """Reads a variable at the sites from whichever files hold each time."""

    site_count: int
    picks: dict[Positions, tuple[Array, ...]]
    units: dict[FileVariable, Unit]
    missing: tuple[float, ...]

    def read(self, layers: list[FileVariable], times: Array) -> Array:
        values = np.full((times.size, self.site_count), np.nan, dtype=np.float32)
        source = np.full(times.size, -1)
        for number, layer in enumerate(layers):
            if layer.times.max() < times[0] or layer.times.min() > times[-1]:
                continue
            row = np.searchsorted(times, layer.times).clip(max=times.size - 1)
            positions = np.flatnonzero(times[row] == layer.times)
            while positions.size:  # once, unless the file repeats a time
                now = np.sort(positions[np.unique(row[positions], return_index=True)[1]])
                rows, new = row[now], self._values(layer, now)
                if (source[rows] >= 0).any():
                    self._check_agree(layers, layer, source[rows], times[rows], values[rows], new)
                    new = np.fmax(values[rows], new)
                values[rows], source[rows] = new, number
                positions = positions[~np.isin(positions, now, kind="table")]
        return values

    def _values(self, layer: FileVariable, positions: Array) -> Array:
        values = layer.read(positions, self.picks[layer.positions])
        for code in self.missing:
            values[values == np.float32(code)] = np.nan
        return self.units[layer].convert(values) if layer in self.units else values

    @staticmethod
    def _check_agree(
        layers: list[FileVariable],
        layer: FileVariable,
        source: Array,
        times: Array,
        old: Array,
        new: Array,
    ) -> None:
        """Files that overlap in time must agree, to within the rounding of their packing."""
        tolerance = 2 * max(other.precision for other in layers) + 1e-3 * np.abs(old)
        if (differ := np.abs(old - new) > tolerance).any():
            row, site = np.argwhere(differ)[0]
            raise CatmodError(
                f"{layer.path}: '{layer.name}' at {times[row]} is {new[row, site]:g} here but "
                f"{old[row, site]:g} in {layers[source[row]].path}. Give one version of each time."
            )


def _covered(sites: Sites, layer: FileVariable) -> Array:
    return layer.positions.locate(sites, exactly=True)[1]


def _mismatch(one: FileVariable, other: FileVariable, fix: str) -> CatmodError:
    return CatmodError(
        f"The grids differ: '{one.name}' in {one.path} has {one.positions}, but '{other.name}' in "
        f"{other.path} has {other.positions}. {fix}"
    )


def _wind_components(layers: Inventory) -> tuple[str, str] | None:
    return next((pair for pair in _COMPONENTS if set(pair) <= set(layers)), None)


def _on_offer(layers: Inventory) -> str:
    names = [group[0].name for group in layers.values()]
    if (pair := _wind_components(layers)) and _SPEED_NAMES[0] not in layers:
        names.append(f"{_SPEED_NAMES[0]} (from {' and '.join(pair)})")
    return ", ".join(names) or "none"
