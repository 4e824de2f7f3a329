"""Joining the stations that rows name to their positions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites, wrap_longitude
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.sites import join_sites, match_names
from catmod.inputs.readers.tables import place
from catmod.toolkit.accounting import note_unused


def place_stations(
    stations: Mapping[Path, tuple[pd.Categorical, Array]],
    tables: list[Sites],
    stated: list[Sites],
    sites_path: Path | None,
) -> tuple[Sites, Array]:
    """The stations, in the order of their table, and the index of each row's among them.

    `stations` holds each file's ids and lines. Positions in `tables` outrank those `stated`.
    """
    sites = _with_stated(tables, stated)
    indices = []
    for path, (station, lines) in stations.items():
        index = match_names(station.categories, sites.name.tolist())
        if list(station.categories) == [""]:
            index = _only_station(path, sites)
        if (unknown := index[station.codes] < 0).any():
            row = unknown.argmax()
            names = station.categories[index < 0]
            others = f" ({names.size} are unknown: {listed(names)})" if names.size > 1 else ""
            raise CatmodError(
                f"{place(path, lines[row])}: unknown station '{station[row]}'{others}. "
                f"Add it with its position to {sites_path or 'a `sites` table'}, or remove "
                f"its rows. Known are: {listed(sites.name)}."
            )
        indices.append(index[station.codes])
    index = np.concatenate(indices)
    used = np.bincount(index, minlength=len(sites)) > 0
    if (unused := sites.name[~used]).size:
        if sites_path:
            note_unused(sites_path, "stations", [listed(unused, 20)])
        log.info(
            "Left out %s listed station(s) with no rows (%s)", f"{unused.size:,}", listed(unused)
        )
    return sites.take(used), (used.cumsum() - 1)[index]


def _only_station(path: Path, sites: Sites) -> Array:
    """A file that names no station is for the one in its own name, or the only one listed."""
    index = match_names([path.name.split(".")[0]], sites.name.tolist())
    if index[0] < 0 and len(sites) > 1:
        raise CatmodError(
            f"{path}: no column names the station, and none is headed by a listed station "
            f"({listed(sites.name)}). Set `station_column`, or name the file after its station."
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
