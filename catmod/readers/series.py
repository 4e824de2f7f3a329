"""Station records: from the rows of many files to one value for each station and time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.data.shapes import require_shape
from catmod.data.sites import Sites, wrap_longitude
from catmod.errors import CatmodError, log, warn
from catmod.readers.base import ScreenedReader, Source
from catmod.readers.exclusions import format_time
from catmod.readers.sites import join_sites, match_names, read_sites
from catmod.readers.tables import listed, place
from catmod.readers.units import Unit, common_unit, settle_unit


@dataclass(frozen=True, eq=False)
class StationRows:
    """The rows of one file, in any order. Each array has one entry a row."""

    station: str | Sequence[str] | Array | pd.Categorical
    """The id of each row's station, or one id for all."""
    times: Array
    values: dict[str, Array]
    """The variables to model and any `extras`, in the file's units, with NaN for a gap."""
    lines: Array
    """The line of the file that each row is on, for messages."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the file or its format states."""
    sites: Sites | None = None
    """The positions that the file states. A `sites` table in the recipe overrides them."""

    def __post_init__(self) -> None:
        named = {} if isinstance(self.station, str) else {"station": self.station}
        for name, array in {**named, "times": self.times, **self.values}.items():
            require_shape(f"StationRows: `{name}`", array, row=np.size(self.lines))


class SeriesReader(ScreenedReader, ABC):
    """The base of a reader for a format of station records. It need only define `read_file`.

    The base settles units, joins positions, checks repeated rows, finds the time step,
    resamples and screens.
    """

    @abstractmethod
    def read_file(self, path: Path) -> StationRows:
        """The rows of one file, for `self.variables` (or the format's default) and `extras`."""

    @cached_property
    def _known_sites(self) -> list[Sites]:
        """The tables of positions that are not in the files themselves."""
        return [read_sites(self.sites)] if self.sites else []

    def _open(self) -> Source:
        files = {path: self.read_file(path) for path in self.path}
        sites, site = self._place_stations(files)
        units, extras, values = self._convert(files)
        times = np.concatenate([rows.times.astype("datetime64[s]") for rows in files.values()])
        filled = np.flatnonzero(np.isfinite(values[: len(units)]).any(axis=0))
        if not filled.size:
            raise CatmodError(f"{self._files}: every value of {listed(units)} is missing.")
        moment, seconds = pd.factorize(times[filled].astype(np.int64), sort=True)
        key = moment * len(sites) + site[filled]
        order = np.argsort(key, kind="stable")
        key, row = key[order], filled[order]
        key, merged, clash = _merge_repeats(key, values[:, row])
        if clash:
            series, second = clash[0], row[clash[2]]
            (there, old), (here, new) = (_origin(files, row[i], series) for i in clash[1:])
            raise CatmodError(
                f"{here}: station '{sites.name[site[second]]}' has two values for "
                f"{format_time(times[second])}: {new:g} here and {old:g} in {there}. Remove the "
                "wrong one."
            )
        if repeats := row.size - key.size:
            log.info("%s repeated row(s) agree with an earlier one and count once", f"{repeats:,}")

        def load(rows: Array) -> Array:
            span = slice(*np.searchsorted(key, np.array([rows[0], rows[-1] + 1]) * len(sites)))
            moments, columns = np.divmod(key[span], len(sites))
            at = np.searchsorted(rows, moments)
            wanted = rows[at] == moments
            block = np.full((len(merged), rows.size, len(sites)), np.nan)
            block[:, at[wanted], columns[wanted]] = merged[:, span][:, wanted]
            return block

        return Source(sites, seconds.astype("datetime64[s]"), units, extras, np.float64, load)

    def _convert(
        self, files: dict[Path, StationRows]
    ) -> tuple[dict[str, str], tuple[str, ...], Array]:
        """The variables' units, the extras' names, and all values as (series, row)."""
        first = next(iter(files.values())).values
        extra = {name.casefold() for name in self.extras}
        variables = [name for name in first if name.casefold() not in extra]
        extras = tuple(name for name in first if name not in variables)
        found: dict[str, dict[Unit, Path]] = {name: {} for name in variables}
        blocks, coded = [], 0
        for path, rows in files.items():
            own = {name.casefold(): name for name in rows.values}
            if set(own) != {name.casefold() for name in first}:
                raise CatmodError(
                    f"{path} holds {listed(rows.values)}, but {self.path[0]} holds "
                    f"{listed(first)}. Name the columns alike, or set `variables`."
                )
            block = np.array([rows.values[own[n.casefold()]] for n in (*variables, *extras)], float)
            if self.missing:
                coded += np.isin(block, self.missing).sum()
                block[np.isin(block, self.missing)] = np.nan
            for i, name in enumerate(variables):
                unit = settle_unit(name, rows.units.get(own[name.casefold()]), self.units, path)
                found[name].setdefault(unit, path)
                block[i] = unit.convert(block[i])
            blocks.append(block)
        if self.missing:
            log.info("%s value(s) equal a code in `missing` and are gaps", f"{coded:,}")
        units = {name: common_unit(name, seen) for name, seen in found.items()}
        return units, extras, np.concatenate(blocks, axis=1)

    def _place_stations(self, files: dict[Path, StationRows]) -> tuple[Sites, Array]:
        """The stations, in the order of their table, and the index of each row's among them."""
        tables = self._known_sites
        stated = [rows.sites for rows in files.values() if rows.sites]
        if not (tables or stated):
            names = listed(_categories(files[self.path[0]]).categories)
            raise CatmodError(
                f"{self.path[0]} gives no positions. Set `sites` to a table of station, lon and "
                f"lat, with a row for {names or 'its station'}."
            )
        sites = _with_stated(tables, stated)
        indices = []
        for path, rows in files.items():
            station = _categories(rows)
            index = match_names(station.categories, sites.name.tolist())
            if list(station.categories) == [""]:
                index = _only_station(path, sites)
            if (unknown := index[station.codes] < 0).any():
                row = unknown.argmax()
                names = station.categories[index < 0]
                others = f" ({names.size} are unknown: {listed(names)})" if names.size > 1 else ""
                raise CatmodError(
                    f"{place(path, rows.lines[row])}: unknown station '{station[row]}'{others}. "
                    f"Add it with its position to {self.sites or 'a `sites` table'}, or remove "
                    f"its rows. Known are: {listed(sites.name)}."
                )
            indices.append(index[station.codes])
        index = np.concatenate(indices)
        used = np.bincount(index, minlength=len(sites)) > 0
        if (unused := sites.name[~used]).size:
            log.info(
                "Left out %s listed station(s) with no rows (%s)",
                f"{unused.size:,}",
                listed(unused),
            )
        return sites.take(used), (used.cumsum() - 1)[index]


def _origin(files: dict[Path, StationRows], row: int, series: int) -> tuple[str, float]:
    """The place of a row of the joined files, and its value as written."""
    for path, rows in files.items():
        if row < rows.lines.size:
            return place(path, rows.lines[row]), list(rows.values.values())[series][row]
        row -= rows.lines.size
    raise IndexError(row)


def _merge_repeats(key: Array, values: Array) -> tuple[Array, Array, tuple[int, int, int] | None]:
    """One row for each of the sorted keys, and the series and two rows of any disagreement."""
    starts = np.flatnonzero(np.r_[True, key[1:] != key[:-1]])
    if starts.size == key.size:
        return key, values, None
    low, high = (pick.reduceat(values, starts, axis=1) for pick in (np.fmin, np.fmax))
    if (differ := high - low > 1e-9 * np.abs(high)).any():
        group, series = np.argwhere(differ.T)[0]
        rows = np.flatnonzero(key == key[starts[group]])
        pair = rows[[np.nanargmin(values[series, rows]), np.nanargmax(values[series, rows])]]
        return key, values, (series, pair.min(), pair.max())
    return key[starts], high, None


def _categories(rows: StationRows) -> pd.Categorical:
    if isinstance(rows.station, str):
        return pd.Categorical.from_codes(np.zeros(rows.lines.size, dtype=int), [rows.station])
    return pd.Categorical(rows.station).rename_categories(str)


def _only_station(path: Path, sites: Sites) -> Array:
    """A file that names no station is for the one in its own name, or the only one listed."""
    index = match_names([path.name.split(".")[0]], sites.name.tolist())
    if index[0] < 0 and len(sites) > 1:
        raise CatmodError(
            f"{path}: no column names the station, and none is headed by a listed station "
            f"({listed(sites.name)}). Add a `station` column, or name the file after its station."
        )
    return index.clip(min=0)


def _with_stated(tables: list[Sites], stated: list[Sites]) -> Sites:
    """The listed sites, then those that only the files place. The last position given holds."""
    joined = join_sites([*tables, *stated])
    names = joined.name.tolist()
    count = sum(map(len, tables))
    own = count + np.flatnonzero(match_names(names[count:], names[:count]) < 0)
    last = {names[i]: i for i in [*range(count), *own]}
    latest = joined.take(np.array([last[names[i]] for i in own], dtype=int))
    apart = np.hypot(wrap_longitude(latest.lon - joined.lon[own]), latest.lat - joined.lat[own])
    if (moved := apart >= 0.05).any():  # about 5 km, which allows for rounding
        warn(
            f"The files give more than one position for station(s) "
            f"{listed(dict.fromkeys(latest.name[moved]))}. The last is used; set `sites` to choose."
        )
    return joined.take(list(last.values()))
