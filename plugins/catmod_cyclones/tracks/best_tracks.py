"""Best tracks as one checked table of fixes."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from catmod import CatmodError, read_text, warn
from catmod.toolkit.geometry import great_circle_km, wrap_longitude
from catmod.toolkit.units import unit_factor
from catmod_cyclones.tracks import formats, ibtracs
from catmod_cyclones.tracks.own_tables import own_table

_LIMITS = {
    "lon": (-360.0, 360.0),
    "lat": (-89.0, 89.0),
    "wind_ms": (0.0, 110.0),
    "pressure_hpa": (850.0, 1050.0),
    "ambient_hpa": (980.0, 1050.0),
    "rmax_km": (1.0, 2000.0),
    "holland_b": (0.3, 3.5),
    **dict.fromkeys(formats.RADII, (0.0, 3000.0)),
}
COLUMNS = ["storm", "name", "time", *_LIMITS]
_LONGEST_GAP_DAYS = 15
_FASTEST_KM_PER_HOUR, _POSITION_ERROR_KM = 300.0, 300.0
_FEW_FAULTS, _FAULTY_SHARE = 3, 0.01
_READERS = {
    "HURDAT2": formats.hurdat2,
    "ATCF": formats.atcf,
    "Extended Best Track": formats.extended_best_track,
    "IBTrACS CSV": ibtracs.from_csv,
    "IBTrACS NetCDF": ibtracs.from_netcdf,
}


def read_tracks(
    path: str | Path | Iterable[str | Path],
    *,
    basin: str | None = None,
    wind_units: str | None = None,
) -> pd.DataFrame:
    """Read best tracks from HURDAT2, ATCF, the Extended Best Track, IBTrACS or a table.

    Args:
        path: One file or several.
        basin: Keep the storms that enter this basin, such as "WP", by the file's column of that
            name.
        wind_units: A unit such as "kt" or "km/h", for a table whose wind's heading states none.

    Returns:
        A row for each fix, by storm and then time (UTC). The columns are storm, name, time, lon,
        lat, wind_ms (the highest one-minute mean at 10 m), pressure_hpa, ambient_hpa, rmax_km,
        holland_b and the wind radii r34_ne_km to r64_nw_km, with NaN for what the file lacks.

    Example:
        ```python
        tracks = complete_tracks(read_tracks("hurdat2.txt"))
        ```
    """
    if wind_units is not None:
        unit_factor(wind_units, "m/s", "`wind_units`")
    paths = [Path(path)] if isinstance(path, str | Path) else [Path(each) for each in path]
    tables = []
    source: dict[str, Path] = {}
    for each in paths:
        layout = agency_format(each)
        if layout and layout not in _READERS:
            raise CatmodError(f"{each}: this is {layout}, which is not read. Use IBTrACS's file.")
        fixes = _READERS[layout](each) if layout else own_table(each, wind_units)
        tables.append(_checked(_in_basin(fixes, basin, each), each, layout))
        for storm in tables[-1]["storm"].unique():
            if storm in source:
                raise CatmodError(
                    f"{each}: storm {storm} is also in {source[storm]}, and would count twice. "
                    "Use one of the files, or give the storms different ids."
                )
            source[storm] = each
    if not tables:
        raise CatmodError("Name at least one file of tracks.")
    return pd.concat(tables, ignore_index=True)


def agency_format(path: Path) -> str | None:
    """The name of a file's format, told from its start; None for a user's own table."""
    with suppress(OSError), path.open("rb") as file:
        if file.read(4) in ibtracs.NETCDF_MARKS:
            return "IBTrACS NetCDF"
    first = read_text(path, 4096).lstrip().partition("\n")[0].rstrip()
    if formats.HURDAT_HEADER.match(first) and "," in first and first.count(",") < 4:
        return "HURDAT2"
    if formats.ATCF_FIX.match(first):
        return "ATCF"
    if name := next(
        (name for start, name in formats.UNREAD.items() if re.match(start, first)), None
    ):
        return name
    if formats.EXTENDED_FIX.match(first):
        return "Extended Best Track"
    return "IBTrACS CSV" if {"SID", "ISO_TIME"} <= set(first.replace('"', "").split(",")) else None


def _in_basin(fixes: pd.DataFrame, basin: str | None, path: Path) -> pd.DataFrame:
    if basin is None:
        return fixes
    basins = fixes.get("basin", pd.Series("", fixes.index)).astype(str).str.upper()
    if not (inside := basins == basin.upper()).any():
        known = ", ".join(sorted(set(basins.unique()) - {""}))
        fix = f"Choose one of {known}." if known else "It names no basins, so remove `basin`."
        raise CatmodError(f"{path}: no storm is in the basin '{basin}'. {fix}")
    return fixes[fixes["storm"].isin(fixes["storm"][inside].unique())]


def _checked(fixes: pd.DataFrame, path: Path, layout: str | None) -> pd.DataFrame:
    """An agency's file is not the user's to mend, so a few faults in it are left out instead."""
    if fixes.empty:
        raise CatmodError(f"{path}: it holds no fixes. Check that it is the right file.")
    fixes = fixes.reindex(columns=["line", *COLUMNS])
    allowed = min(max(_FEW_FAULTS, _FAULTY_SHARE * len(fixes)), len(fixes) / 2) if layout else 0
    where = f"{path}, {'fix' if layout == 'IBTrACS NetCDF' else 'line'}"

    def sound(wrong: "pd.Series[bool]", cause: str, remedy: str) -> "pd.Series[bool]":
        if count := wrong.sum():
            fix = fixes[wrong].iloc[0]
            fault = f"{where} {fix['line']}: {cause.format(**fix)}."
            if count > allowed:
                raise CatmodError(f"{fault} {remedy}")
            warn(f"{fault} It is left out, with {count - 1} more like it.")
        return ~wrong

    fixes = fixes[sound(fixes["storm"] == "", "the storm has no id", "Fill it in.")]
    cause = "the fix cannot be read" if layout else "the time is not valid"
    remedy = "Mend it." if layout else "A table writes it as 2012-08-28 18:00."
    fixes = fixes[sound(fixes["time"].isna(), cause, remedy)]
    nowhere = fixes["lon"].isna() | fixes["lat"].isna()
    fixes = fixes[sound(nowhere, "the position is missing", "Fill it in.")].copy()
    for name, (least, most) in _LIMITS.items():
        cause = f"{name} is {{{name}:g}}, but must be from {least:g} to {most:g}"
        outside = (fixes[name] < least) | (fixes[name] > most)
        fixes[name] = fixes[name].where(sound(outside, cause, "Check its units."))
    fixes = fixes.dropna(subset=["lon", "lat"])
    fixes = fixes.assign(order=pd.factorize(fixes["storm"])[0])
    fixes = fixes.sort_values(["order", "time"], kind="stable")
    if (repeated := fixes.duplicated(["order", "time"])).any():
        warn(
            f"{where} {fixes['line'][repeated].iloc[0]}: this fix and {repeated.sum() - 1} "
            "more repeat the time of another of their storm, and are left out."
        )
        fixes = fixes[~repeated]
    if layout:
        fixes = fixes[sound(_strays(fixes), "the fix is far from the rest of {storm}", "Mend it.")]
    allowed = 0
    late, far = _breaks(fixes)
    sound(
        late,
        f"storm {{storm}} has no fix for over {_LONGEST_GAP_DAYS} days before this one",
        "Correct the date, or give each storm its own id in a column `storm`.",
    )
    cause = "storm {storm} jumps to lon {lon:g}, lat {lat:g} faster than any cyclone moves"
    sound(far, cause, "Correct the position.")
    fixes = fixes.assign(lon=wrap_longitude(fixes["lon"]))
    types = {"storm": str, "name": str, "time": "datetime64[s]"} | dict.fromkeys(_LIMITS, float)
    return fixes[COLUMNS].astype(types)


def _breaks(fixes: pd.DataFrame) -> tuple["pd.Series[bool]", "pd.Series[bool]"]:
    """Whether each fix is too long after, and too far from, the one before it in its storm."""
    before = fixes.groupby("order")[["time", "lon", "lat"]].shift()
    hours = (fixes["time"] - before["time"]) / np.timedelta64(1, "h")
    km = great_circle_km(
        *(part[name].to_numpy(float) for part in (fixes, before) for name in ("lon", "lat"))
    )
    return hours > 24 * _LONGEST_GAP_DAYS, hours * _FASTEST_KM_PER_HOUR + _POSITION_ERROR_KM < km


def _strays(fixes: pd.DataFrame) -> "pd.Series[bool]":
    """Single fixes that break off from a storm that has sound ones, as a wrong hemisphere does."""
    late, far = _breaks(fixes)
    first, last = fixes["order"].diff() != 0, fixes["order"].diff(-1) != 0
    cut_before = late | far
    cut_after = cut_before.shift(-1, fill_value=False)
    inner = cut_before & cut_after
    at_start = first & cut_after & ~(inner | last).shift(-1, fill_value=False)
    return inner | at_start | (last & cut_before & ~(inner | first).shift(fill_value=False))


def find_storm(storms: pd.DataFrame, wanted: str) -> int:
    """The row of the storm with this id, or name, or name and year.

    `storms` has one row a storm, with the columns storm, name and year.
    """
    titles = storms["name"].str.upper() + " " + storms["year"].astype(str)
    text = " ".join(wanted.upper().split())
    for keys in (storms["storm"].str.upper(), titles, storms["name"].str.upper()):
        rows = np.flatnonzero(keys == text)
        if rows.size == 1:
            return int(rows[0])
        if rows.size:
            ids = ", ".join(storms["storm"].iloc[rows[-8:]])
            raise CatmodError(
                f"{rows.size} storms are named '{wanted}'. Give an id, such as {ids}."
            )
    raise CatmodError(
        f"no storm has the id, or the name and year, '{wanted}'. Give one such as "
        f"'{storms['storm'].iloc[-1]}'."
    )
