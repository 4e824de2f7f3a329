"""Tables of positions, and the matching of station ids between files."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.held import input_path
from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers import columns
from catmod.inputs.readers.files import archive_members, first_lines, read_text
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.numbers import matches
from catmod.inputs.readers.tables import Table, read_table, table_of
from catmod.toolkit.accounting import note_unused
from catmod.toolkit.resemblance import lookalikes, words
from catmod.toolkit.units import is_known, split_heading, unit_factor

LON_RANGE = (-180.0, 360.0)
LAT_RANGE = (-90.0, 90.0)
_ELEVATION = (*columns.ELEVATION, *columns.FOREIGN_ELEVATION)
_HEIGHTS = ("elevation", "altitude")
_POSITION_WORDS = (
    (columns.LON, r"\b(lon|lng|long|longitud[eo]?|longitudine|lengdegrad)\b|l(a|ae)nge|経度|经度"),
    (columns.LAT, r"\b(lat|latitud[eo]?|latitudine|breddegrad)\b|breite|緯度|纬度"),
    (
        _ELEVATION,
        r"\b(elev|elevation|altitude|masl|amsl|asl)\b|station ?s? ?(height|hohe)|標高|海拔",
    ),
)
_STATION_LISTS = (  # how each opens, how its rows do, and where their cells are: DWD, GHCN-Daily
    (r"\s*Stations_id +von_datum", r"\s*\d", {"station": 0, "elevation": 3, "lat": 4, "lon": 5}),
    (r"[A-Z]{2}\w{9}( +-?\d+\.\d+){3} ", r"\w", {"station": 0, "lat": 1, "lon": 2, "elevation": 3}),
)


def read_sites(path: TableLike) -> Sites:
    """Read a table of positions.

    Args:
        path: A file or a DataFrame with `lon` and `lat` in degrees, and optionally `station`. Every
            other column of numbers is a covariate, NaN where blank, and columns of text are
            ignored.

    Returns:
        The sites, with any `elevation` in metres. Those without names are numbered from 1.
    """
    table = _sites_table(input_path(path, "sites"))
    return _sites_of(table, table.find(*columns.STATION))


class StationList:
    """A table of positions that observations refer to, by the ids in one of its columns."""

    def __init__(self, path: Path, heading: str | None = None) -> None:
        table = self._table = _sites_table(path)
        self._usual = table.find(*filter(None, [heading, *columns.STATION]))
        described = set(position_columns(table))
        self._rows: dict[str | None, dict[str, int]] = {}
        for column in table.distinct_columns:
            cells = table.cells(column)
            whole = not matches(cells.distinct, r"^$|^-?\d*[.,]\d*[1-9]").any()
            if column == self._usual or (column not in described and whole):
                ids = map(bare_id, cells.distinct.take(cells.index).to_pylist())
                self._rows[column] = {name: row for row, name in enumerate(ids)}
        most = max(map(len, self._rows.values()), default=0)
        self._rows = {
            column: rows
            for column, rows in self._rows.items()
            if column == self._usual or len(rows) == most > 0.9 * len(table)
        } or {None: {str(row + 1): row for row in range(len(table))}}

    def has(self, name: str) -> bool:
        """Whether a station of this id may be listed."""
        return any(bare_id(name) in rows for rows in self._rows.values())

    def sites(self, ids: Collection[str]) -> Sites:
        """The sites, named from the column that holds the most of these ids."""
        table, bare = self._table, set(map(bare_id, ids))
        found = {
            c: {name: rows[name] for name in bare & set(rows)} for c, rows in self._rows.items()
        }
        most = max(map(len, found.values()))
        best = [column for column, rows in found.items() if len(rows) == most]
        if self._usual and (self._usual in best or found[self._usual]):
            return _sites_of(table, self._usual)
        if len(table) > 1 and (not most or any(found[c] != found[best[0]] for c in best)):
            raise CatmodError(
                f"{table.path}: cannot tell which column has the ids of the stations "
                f"({listed(ids)}). The columns are: {listed(table.columns, 12)}. Head it 'station'."
            )
        if best[0]:
            log.info("%s: the stations' ids are in '%s'", table.path, best[0])
        elif len(table) > 1:
            warn(
                f"{table.path} has no ids, so its rows are taken to be stations 1, 2 and so on. "
                "Add a column `station` to be sure of their positions."
            )
        return _sites_of(table, best[0])


def position_columns(table: Table) -> tuple[str | None, str | None, str | None]:
    """The headings of the longitude, latitude and elevation: usual ones, or else the only ones
    that have such a word among others, as `station_wgs84_lat` has."""
    found = []
    for usual, spellings in _POSITION_WORDS:
        heading = table.find(*(name for name in usual if len(name) > 1))
        alike = [h for h in table.distinct_columns if re.search(spellings, " ".join(words(h)))]
        alike = [h for h in alike if table.is_numeric(h) or usual is not _ELEVATION]
        decimal = [h for h in alike if re.search(r"(?i)wgs|dec|deg|etrs", h)]
        only = next((each[0] for each in (alike, decimal) if len(each) == 1), None)
        found.append(heading or only or table.find(*usual))
    return found[0], found[1], found[2]


def _sites_table(path: Path) -> Table:
    """A table of positions, or one of the lists of stations that DWD and NOAA publish."""
    path = next(iter(archive_members(path, station_lists=True)), path)
    start = first_lines(path)
    for opening, row, places in _STATION_LISTS:
        if re.match(opening, start):
            return _blank_separated(path, row, places)
    return read_table(path, expect=(*columns.STATION, *columns.LON, *columns.LAT))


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
    height = position_columns(table)[2]
    covariates = {"elevation": _elevation_m(table, height)[rows]} if height else {}
    names = np.asarray(stations[rows])
    return stations, Sites(name=names, lon=lon[rows], lat=lat[rows], covariates=covariates)


def join_sites(parts: Sequence[Sites]) -> Sites:
    """All the sites in order. A covariate that some lack is NaN there."""
    names = dict.fromkeys(name for part in parts for name in part.covariates)
    labels = dict.fromkeys(name for part in parts for name in part.labels)
    return Sites(
        name=np.concatenate([part.name for part in parts]),
        lon=np.concatenate([part.lon for part in parts]),
        lat=np.concatenate([part.lat for part in parts]),
        covariates={
            name: np.concatenate([p.covariates.get(name, np.full(len(p), np.nan)) for p in parts])
            for name in names
        },
        labels={
            name: np.concatenate([p.labels.get(name, np.full(len(p), "")) for p in parts])
            for name in labels
        },
    )


def _sites_of(table: Table, named: str | None) -> Sites:
    """The sites in a table. A row may be repeated, but a name may not have two descriptions."""
    east, north, elevation = position_columns(table)
    lon, lat = east or table.require(*columns.LON), north or table.require(*columns.LAT)
    if not (table.find(*columns.LON) == lon and table.find(*columns.LAT) == lat):
        log.info("%s: the positions are in '%s' and '%s'", table.path, lon, lat)
    known = (lon, lat, named, table.find(*columns.ELEVATION))
    covariates = {"elevation": _elevation_m(table, elevation)} if elevation else {}
    for heading in table.distinct_columns:
        if heading not in known and table.is_numeric(heading):
            try:
                values = table.numbers(heading, blanks=True)
            except CatmodError as error:  # a slip, or codes that are only mostly numbers
                log.info("'%s' is not read as a covariate: %s", heading, error)
                note_unused(table.path, "column", [heading])
            else:
                covariates.setdefault(columns.split_units(heading)[0].lower(), values)
    others = [heading for heading in table.distinct_columns if heading not in known]
    if not elevation and (alike := lookalikes(others, _HEIGHTS)):
        warn(
            f"{table.path}: '{next(iter(alike))}' is not read as the height above sea level, so "
            "the sites have none. If it is that, name it 'elevation'."
        )
    sites = Sites(
        name=table.text(named) if named else [str(i + 1) for i in range(len(table))],
        lon=_degrees(table, (lon,), LON_RANGE),
        lat=_degrees(table, (lat,), LAT_RANGE),
        covariates=covariates,
        labels={
            heading.lower(): np.asarray(table.text(heading, blanks=True), dtype=str)
            for heading in table.distinct_columns
            if heading not in known and not table.is_numeric(heading)
        },
    )
    rows = pd.DataFrame(dict(enumerate([sites.name, sites.lon, sites.lat, *covariates.values()])))
    rows = rows.drop_duplicates()
    if (again := rows.index[rows[0].duplicated()]).size:
        name = sites.name[again[0]]
        first = table.line_name(table.lines[(sites.name == name).argmax()])
        raise table.fault(
            again[0],
            f"station '{name}' is also on {first}, with other values. "
            "Keep one row for each station.",
        )
    return sites.take(rows.index.to_numpy())


def _degrees(table: Table, names: Sequence[str], within: tuple[float, float]) -> Array:
    """A column of decimal degrees, or of the forms +52:06:00, 52°06'N, 520600N and 8.25 W."""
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
    text = re.sub(r"^(\d{1,3})(\d\d)(\d\d)([NSEW])$", r"\1:\2:\3\4", text)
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
    unit = split_heading(heading)[1]
    if not unit and (remark := columns.split_units(heading)[1]):  # as in (m a.s.l.) or (ft MSL)
        unit = next(filter(is_known, remark.split()[:1]), None)
        if not unit and not re.match(r"(?i)m\.? ?[.aüus]|a?msl|asl", remark):
            warn(f"{table.path}: '{heading}' names no known unit, and is taken to be in metres.")
    factor = unit_factor(unit, "m", f"{table.path}, '{heading}'") if unit else 1
    return np.where(np.isin(values, (-999, -999.9, -9999)), np.nan, values * factor)


def _blank_separated(path: Path, row: str, places: dict[str, int]) -> Table:
    """Some columns of the lines that match `row`. Their last cells are names that hold blanks."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    rows = {number: line.split() for number, line in lines if re.match(row, line)}
    if short := [number for number, cells in rows.items() if len(cells) <= max(places.values())]:
        raise CatmodError(f"{path}, line {short[0]}: the row is cut short. Download it again.")
    return table_of(
        path, {h: [cells[i] for cells in rows.values()] for h, i in places.items()}, rows
    )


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
