"""Tables of positions, and the matching of station ids between files."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.data.sites import Sites, wrap_longitude
from catmod.errors import CatmodError
from catmod.readers import columns
from catmod.readers.tables import Table, read_table

LON_RANGE = (-180.0, 360.0)
LAT_RANGE = (-90.0, 90.0)


def read_sites(path: str | Path) -> Sites:
    """Read a table of `lon` and `lat`, with an optional `station` and any covariates.

    Sites without names are numbered from 1. Every other column of numbers is a covariate, NaN
    where blank; columns of text are ignored.
    """
    return sites_of(read_table(path))


def sites_of(table: Table) -> Sites:
    """The sites in a table. A row may be repeated, but a name may not have two descriptions."""
    lon, lat = table.require(*columns.LON), table.require(*columns.LAT)
    named = table.find(*columns.STATION)
    elevation = table.find(*columns.ELEVATION)
    covariates = {
        "elevation" if heading == elevation else _covariate_name(heading): values
        for heading in table.columns
        if heading not in (lon, lat, named, "") and table.is_numeric(heading)
        if (values := _covariate(table, heading, heading == elevation)) is not None
    }
    sites = Sites(
        name=table.text(named) if named else [str(i + 1) for i in range(len(table))],
        lon=table.numbers(lon, within=LON_RANGE),
        lat=table.numbers(lat, within=LAT_RANGE),
        covariates=covariates,
    )
    rows = pd.DataFrame(dict(enumerate([sites.name, sites.lon, sites.lat, *covariates.values()])))
    rows = rows.drop_duplicates()
    if (again := rows.index[rows[0].duplicated()]).size:
        name = sites.name[again[0]]
        raise table.fault(
            again[0],
            f"station '{name}' is also on line {table.lines[(sites.name == name).argmax()]}, "
            "with other values. Keep one row for each station.",
        )
    return sites.take(rows.index.to_numpy())


def _covariate_name(heading: str) -> str:
    return columns.split_units(heading)[0].lower()


def _covariate(table: Table, heading: str, is_elevation: bool) -> Array | None:
    """A column's numbers. Codes that are only mostly numeric, such as postcodes, are left out."""
    try:
        values = table.numbers(heading, blanks=True)
    except CatmodError:
        if is_elevation:
            raise
        return None
    if is_elevation and columns.split_units(heading)[1] in ("ft", "feet"):
        return values * 0.3048
    return values


def same_position(sites: Sites, lon: Array, lat: Array) -> Array:
    """Whether each site is within about 5 km of a position, which allows for rounding."""
    return np.hypot(wrap_longitude(sites.lon - lon), sites.lat - lat) < 0.05


def match_names(names: Iterable[str], known: Iterable[str]) -> Array:
    """Where each name stands among the known ones, or -1.

    Spreadsheets strip leading zeros, so 430 matches 00430 unless another id could be meant.
    """
    exact = {name: i for i, name in enumerate(known)}
    loose: dict[str, int] = {}
    for name, i in exact.items():
        loose[bare_id(name)] = -1 if bare_id(name) in loose else i
    return np.array([exact.get(name, loose.get(bare_id(name), -1)) for name in names], dtype=int)


def bare_id(name: str) -> str:
    """A station id without its case, leading zeros or a spreadsheet's trailing ".0"."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", name.strip()).casefold()
