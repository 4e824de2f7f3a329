"""The reader of gridded series in NetCDF."""

from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pydantic import PositiveFloat

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.base import ScreenedReader, Source, shared_value
from catmod.inputs.readers.files import archive_members, read_bytes
from catmod.inputs.readers.messages import MissingKey, listed
from catmod.inputs.readers.netcdf.concatenation import Concatenation
from catmod.inputs.readers.netcdf.grib import GRIB_SUFFIXES, as_netcdf, is_grib
from catmod.inputs.readers.netcdf.periods import Periods
from catmod.inputs.readers.netcdf.positions import Box
from catmod.inputs.readers.netcdf.variables import (
    SIGNATURES,
    FileVariable,
    is_packed,
    read_variables,
    unpack,
)
from catmod.inputs.readers.netcdf.winds import averaging_seconds, check_component, check_gust
from catmod.inputs.readers.resampling import distinct
from catmod.inputs.readers.sites import read_sites
from catmod.inputs.readers.units import GivenUnits
from catmod.toolkit.accounting import note_unused
from catmod.toolkit.resemblance import resembles
from catmod.toolkit.units import SPEED, factor_between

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
    """NetCDF fields as downloaded: ERA5, ERA-Interim, CMEMS, WRF and others that follow CF.

    Files may split the data by time or by variable. The variable `wind_speed` is computed from
    u and v. Cells with no data, such as land for waves, are left out. With `sites`, each site
    takes the series of the cell that it lies in.
    """

    name = "netcdf"

    box: Box | None = None
    """The area to read, as { lon = [west, east], lat = [south, north] }."""
    period_hours: PositiveFloat | None = None
    """The hours that each total or maximum covers, where the files have no time bounds."""
    running_totals: bool | None = None
    """Whether totals run on for several steps, as in ERA5-Land. Without it, the values show it."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        try:
            magic = read_bytes(archive_members(path)[0], 4)
        except CatmodError:
            magic = b""
        return magic in (*SIGNATURES, b"GRIB") or path.suffix.lower() in (".nc", *GRIB_SUFFIXES)

    def _open(self, cleanup: ExitStack) -> Source:
        layers = self._inventory(cleanup)
        variables = self._variables(layers)
        wanted = {**variables, **dict(self._find(name, layers) for name in self.extras)}
        used = {key: layers[key] for keys in wanted.values() for key in keys}
        _account(layers, used)
        sites = self._sites(used)
        grids = {layer.positions for group in used.values() for layer in group}
        picks = {grid: grid.locate(sites, exactly=not self.sites)[0] for grid in grids}
        periods = Periods(
            self.stamped_at, self.period_hours, self.running_totals, self.resample, self.step_hours
        )
        series = {
            key: periods.apply(Concatenation(group, picks, len(sites), self._codes))
            for key, group in used.items()
        }
        for keys in wanted.values():
            for key in keys if len(keys) > 1 else ():
                check_component(series[key])
        given = GivenUnits(self.units, variables)
        for name, keys in variables.items():
            series |= {key: _converted(name, series[key], given, periods) for key in keys}
        units = given.kept([*wanted, *used])
        times = self._times([series[key] for keys in variables.values() for key in keys])

        def load(rows: Array) -> Array:
            parts = ([series[key].read(times[rows]) for key in keys] for keys in wanted.values())
            return np.stack([reduce(np.hypot, components) for components in parts])

        first = series[next(iter(variables.values()))[0]]
        winds = first.files if next(iter(units.values())) == SPEED else []
        averaging = shared_value(
            "averaging_seconds", {file.path: averaging_seconds(file, first.gap) for file in winds}
        )
        height = shared_value("height_m", {file.path: file.meaning.height_m for file in winds})
        if winds and not self.averaging_seconds:
            check_gust(first)
        extras = tuple(wanted)[len(variables) :]
        return Source(sites, times, units, extras, np.float32, load, averaging, height)

    def _inventory(self, cleanup: ExitStack) -> Inventory:
        layers: Inventory = {}
        for path in self._members:
            local = path
            if is_packed(path):
                local = unpack(path, Path(cleanup.enter_context(TemporaryDirectory())) / "data.nc")
            parts = [local]
            if is_grib(local):
                parts = as_netcdf(path, local, Path(cleanup.enter_context(TemporaryDirectory())))
            for layer in (layer for part in parts for layer in read_variables(path, part)):
                layers.setdefault(layer.name.lower(), []).append(layer)
        return layers

    def _variables(self, layers: Inventory) -> dict[str, tuple[str, ...]]:
        """Each variable to model, and the one or two variables of the files that make it."""
        asked = tuple(name.lower() for name in self.variables or ())
        keys = asked or tuple(key for key in layers if key not in map(str.lower, self.extras))
        if (pair := tuple(sorted(keys))) in _COMPONENTS and set(pair) <= set(layers):
            return {_SPEED_NAMES[0]: pair}
        if not asked and len(keys) != 1:
            pair = _wind_components(layers) or ()
            choices = [*_SPEED_NAMES[: bool(pair)], *(key for key in keys if key not in pair)]
            raise MissingKey(
                f"{self._files}: the variables with a time axis are: {_on_offer(layers)}. Choose "
                "with `variables = [...]`.",
                [{"variables": [name]} for name in choices],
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

    def _times(self, modelled: list[Concatenation]) -> Array:
        times = distinct(np.concatenate([series.times for series in modelled]))
        for series in modelled:
            if series.times.size < times.size - any(other.lag for other in modelled):
                warn(
                    f"{self._files}: '{series.files[0].name}' is at only {series.times.size:,} of "
                    f"the {times.size:,} times, and is missing at the others, such as "
                    f"{np.setdiff1d(times, series.times)[0]}."
                )
        # A download opens with the total for the last hour of the day before it.
        first = min(series.stamps[0] for series in modelled)
        if times[0] < first and self.resample and 3600 * (self.step_hours or 0) > modelled[0].gap:
            return times[times >= first.astype("datetime64[D]")]
        return times


def _account(layers: Inventory, used: Inventory) -> None:
    """Note the variables that are not read. One may be a used one, renamed for other times."""
    times = distinct(np.concatenate([x.clock.times for group in used.values() for x in group]))
    paths = {layer.path for group in used.values() for layer in group}
    strays = []
    for layer in (x for key, group in layers.items() if key not in used for x in group):
        note_unused(layer.path, "variable", [layer.name])
        if layer.path in paths or np.isin(layer.clock.times, times).mean() > 0.5:
            continue
        for own in (group[0] for group in used.values()):
            alike = layer.units and own.units and factor_between(layer.units, own.units)
            if alike or resembles(layer.name, own.name):
                strays.append((layer, own))
    if strays:
        layer, own = strays[0]
        warn(
            f"{layer.path}: '{layer.name}' is not read, and '{own.name}' is missing at its times, "
            f"from {layer.clock.times.min()}. That is so in {len({x.path for x, _ in strays}):,} "
            "file(s). If they are one variable, give it one name in all files."
        )


def _converted(
    name: str, series: Concatenation, given: GivenUnits, periods: Periods
) -> Concatenation:
    """A series of the variable `name`, with the factors that bring each file to its unit."""
    factors = []
    for file in series.files:
        own = given.of_file(name, file.path)
        stated = replace(file, units=own) if own else file
        if unit := periods.rain_unit(stated, given.of_variable(name), series.gap):
            given.note(name, unit, file.path)
        else:
            unit = given.settle(name, file.units, file.path, own)
        factors.append(unit.factor * periods.totals_in_a_step(file, series.gap))
    if unit and unit.name == "m" and file.meaning.is_rain:
        log.info("'%s' is in metres. `units = \"mm\"` converts it", name)
    return replace(series, factors=tuple(factors))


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
