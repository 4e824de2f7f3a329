"""Best tracks as one checked table of fixes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from catmod import CatmodError, warn
from catmod.toolkit.geometry import great_circle_km, wrap_longitude
from catmod_cyclones.tracks.formats import read_fixes

_LIMITS = {
    "lon": (-360.0, 360.0),
    "lat": (-89.0, 89.0),
    "wind_ms": (0.0, 110.0),
    "pressure_hpa": (850.0, 1050.0),
    "ambient_hpa": (980.0, 1050.0),
    "rmax_km": (1.0, 2000.0),
    "holland_b": (0.3, 3.5),
}
COLUMNS = ["storm", "name", "time", *_LIMITS]
_LONGEST_GAP_DAYS = 15
_FASTEST_KM_PER_HOUR, _POSITION_ERROR_KM = 300.0, 300.0


def read_tracks(path: str | Path | Iterable[str | Path]) -> pd.DataFrame:
    """Read HURDAT2, Extended Best Track, IBTrACS CSV or your own table, from one file or several.

    There is a row for each fix, by storm and then time (UTC). The columns are storm, name, time,
    lon, lat, wind_ms (the highest one-minute mean at 10 m), pressure_hpa, ambient_hpa, rmax_km
    and holland_b, with NaN for what the file lacks.
    """
    paths = [Path(path)] if isinstance(path, str | Path) else [Path(each) for each in path]
    tables = []
    source: dict[str, Path] = {}
    for each in paths:
        tables.append(_checked(read_fixes(each), each))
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


def _checked(fixes: pd.DataFrame, path: Path) -> pd.DataFrame:
    if fixes.empty:
        raise CatmodError(f"{path}: it holds no fixes. Check that it is the right file.")
    fixes = fixes.reindex(columns=["line", *COLUMNS])

    def refuse(wrong: "pd.Series[bool]", cause: str) -> None:
        if wrong.any():
            fix = fixes[wrong].iloc[0]
            raise CatmodError(f"{path}, line {fix['line']}: {cause.format(**fix)}")

    refuse(fixes["storm"] == "", "the storm has no id. Fill it in.")
    refuse(fixes["time"].isna(), "the time is not valid. A table writes it as 2012-08-28 18:00.")
    refuse(fixes["lon"].isna() | fixes["lat"].isna(), "the position is missing. Fill it in.")
    for name, (least, most) in _LIMITS.items():
        refuse(
            (fixes[name] < least) | (fixes[name] > most),
            f"{name} is {{{name}:g}}, but must be from {least:g} to {most:g}. Check its units.",
        )
    fixes["order"] = pd.factorize(fixes["storm"])[0]
    fixes = fixes.sort_values(["order", "time"], kind="stable")
    if (repeated := fixes.duplicated(["order", "time"])).any():
        warn(
            f"{path}, line {fixes['line'][repeated].iloc[0]}: this fix and {repeated.sum() - 1} "
            "more repeat the time of another of their storm, and are left out."
        )
        fixes = fixes[~repeated]
    before = fixes.groupby("order")[["time", "lon", "lat"]].shift()
    hours = (fixes["time"] - before["time"]) / np.timedelta64(1, "h")
    km = great_circle_km(
        *(part[name].to_numpy() for part in (fixes, before) for name in ("lon", "lat"))
    )
    refuse(
        hours > 24 * _LONGEST_GAP_DAYS,
        f"storm {{storm}} has no fix for over {_LONGEST_GAP_DAYS} days before this one. Correct "
        "the date, or give each storm its own id in a column `storm`.",
    )
    refuse(
        hours * _FASTEST_KM_PER_HOUR + _POSITION_ERROR_KM < km,
        "storm {storm} jumps to lon {lon:g}, lat {lat:g} faster than any cyclone moves. Correct "
        "the position.",
    )
    fixes["lon"] = wrap_longitude(fixes["lon"])
    return fixes[COLUMNS].astype({"time": "datetime64[s]"} | dict.fromkeys(_LIMITS, float))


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
