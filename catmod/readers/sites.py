"""Tables of positions, and the matching of station ids between files."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.errors import CatmodError, log
from catmod.readers import columns
from catmod.readers.files import first_lines, read_text
from catmod.readers.numbers import matches
from catmod.readers.tables import Cells, Table, read_table

LON_RANGE = (-180.0, 360.0)
LAT_RANGE = (-90.0, 90.0)


def read_sites(path: str | Path) -> Sites:
    """Read a table of `lon` and `lat`, with an optional `station` and any covariates.

    Sites without names are numbered from 1. Every other column of numbers is a covariate, NaN
    where blank; columns of text are ignored.
    """
    if re.match(r"\s*Stations_id +von_datum", first_lines(Path(path))):
        return _sites_of(_dwd_station_list(Path(path)))
    return _sites_of(read_table(path))


def stations_in_rows(table: Table, heading: str | None) -> tuple[pd.Categorical, Sites]:
    """Each row's station, and the positions that the rows give. Those can stand in for ids."""
    lon, lat = _degrees(table, columns.LON, LON_RANGE), _degrees(table, columns.LAT, LAT_RANGE)
    if heading:
        stations = table.labels(heading)
    else:
        codes, distinct = pd.factorize(lon + 1j * lat)
        stations = pd.Categorical.from_codes(codes, [str(i + 1) for i in range(distinct.size)])
    positions = pd.DataFrame({"station": stations.codes, "lon": lon, "lat": lat})
    rows = positions.drop_duplicates(keep="last").index.to_numpy()
    rows = rows[np.argsort(stations.codes[rows], kind="stable")]
    height = table.find(*columns.ELEVATION)
    covariates = {"elevation": _elevation_m(table, height)[rows]} if height else {}
    names = np.asarray(stations[rows])
    return stations, Sites(name=names, lon=lon[rows], lat=lat[rows], covariates=covariates)


def join_sites(parts: Sequence[Sites]) -> Sites:
    """All the sites in order. A covariate that some lack is NaN there."""
    names = dict.fromkeys(name for part in parts for name in part.covariates)
    return Sites(
        name=np.concatenate([part.name for part in parts]),
        lon=np.concatenate([part.lon for part in parts]),
        lat=np.concatenate([part.lat for part in parts]),
        covariates={
            name: np.concatenate([p.covariates.get(name, np.full(len(p), np.nan)) for p in parts])
            for name in names
        },
    )


def _sites_of(table: Table) -> Sites:
    """The sites in a table. A row may be repeated, but a name may not have two descriptions."""
    lon, lat = table.require(*columns.LON), table.require(*columns.LAT)
    named = table.find(*columns.STATION)
    elevation = table.find(*columns.ELEVATION)
    covariates = {"elevation": _elevation_m(table, elevation)} if elevation else {}
    for heading in table.columns:
        if heading not in (lon, lat, named, elevation, "") and table.is_numeric(heading):
            try:
                values = table.numbers(heading, blanks=True)
            except CatmodError as error:  # a slip, or codes that are only mostly numbers
                log.info("'%s' is not read as a covariate: %s", heading, error)
            else:
                covariates.setdefault(columns.split_units(heading)[0].lower(), values)
    sites = Sites(
        name=table.text(named) if named else [str(i + 1) for i in range(len(table))],
        lon=_degrees(table, (lon,), LON_RANGE),
        lat=_degrees(table, (lat,), LAT_RANGE),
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


def _degrees(table: Table, names: Sequence[str], within: tuple[float, float]) -> Array:
    """A column of decimal degrees, or of the forms +52:06:00, 52°06'N and 8.25 W."""
    cells = table.cells(*names)
    if not matches(cells.distinct, r"[:°]|\d\s*[NSEW]$").any():
        return table.numbers(*names, within=within)
    hemispheres = "NS" if within == LAT_RANGE else "EW"
    degrees = np.array([_angle(text, hemispheres) for text in cells.distinct.to_pylist()])
    if (bad := ~((degrees >= within[0]) & (degrees <= within[1]))).any():
        row = cells.first_row(bad)
        raise table.fault(
            row,
            f"'{table.require(*names)}' is '{cells[row]}'. Give degrees from {within[0]:g} to "
            f"{within[1]:g}.",
        )
    return degrees[cells.index]


def _angle(text: str, hemispheres: str) -> float:
    part = r"(\d+(?:\.\d+)?)"
    found = re.fullmatch(
        rf"([+-]?){part}(?:[:° ]+{part})?(?:[:'′ ]+{part})?[°'′\"″ ]*([{hemispheres}]?)",
        text.replace(",", ".").replace("−", "-"),
    )
    if not found or (found[1] and found[5]):
        return np.nan
    degrees, minutes, seconds = (float(found[i] or 0) for i in (2, 3, 4))
    sign = -1 if found[1] == "-" or found[5] == hemispheres[1] else 1
    return (
        sign * (degrees + minutes / 60 + seconds / 3600) if max(minutes, seconds) < 60 else np.nan
    )


def _elevation_m(table: Table, heading: str) -> Array:
    """Elevations, without the codes such as -999.9 that lists of stations have for a gap."""
    values = table.numbers(heading, blanks=True)
    feet = columns.split_units(heading)[1] in ("ft", "feet")
    return np.where(
        np.isin(values, (-999, -999.9, -9999)), np.nan, values * (0.3048 if feet else 1)
    )


def _dwd_station_list(path: Path) -> Table:
    """DWD's list is in blank-separated columns, the last of which are names that hold blanks."""
    rows = {
        number: line.split()[:6]
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if re.match(r"\s*\d", line)
    }
    if short := [number for number, row in rows.items() if len(row) < 6]:
        raise CatmodError(f"{path}, line {short[0]}: the row is cut short. Download it again.")
    places = {"station": 0, "elevation": 3, "lat": 4, "lon": 5}
    cells = (Cells.of(pa.array([row[i] for row in rows.values()])) for i in places.values())
    return Table(path, tuple(places), np.array(list(rows)), "", tuple(cells))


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
