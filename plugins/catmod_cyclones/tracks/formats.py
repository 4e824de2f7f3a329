"""The formats of best tracks. Each gives a table of fixes with the `line` that each came from."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from catmod import CatmodError, log, read_table, read_text

KNOT_MS = 1852 / 3600
NAUTICAL_MILE_KM = 1.852
_TEN_TO_ONE_MINUTE = 1 / 0.93
_ONE_MINUTE_AGENCIES = ("hurdat_atl", "hurdat_epa", "atcf", "cphc", "newdelhi")

_HURDAT_HEADER = re.compile(r"\s*([A-Z]{2}\d{6})\s*,([^,]*),\s*(\d+)[\s,]*$")
_HURDAT_FIX = re.compile(
    r"\s*(\d{8})\s*,\s*(\d{1,4})\s*,[^,]*,[^,]*,\s*(-?\d+\.?\d*)([NS])\s*,\s*(-?\d+\.?\d*)([EW])"
    r"\s*,\s*(-?\d+)\s*,\s*(-?\d+)\s*(?:(?:,[^,]*){12},\s*(-?\d+))?(?:,|\s*$)"
)
# The fields that are read never touch, except at a minus sign. The wind radii after them do.
_EXTENDED_FIX = re.compile(
    r"\s*([A-Z]{2}\d{2})(?:\d{2}|\d{4})\s+(\D*?|.*? )(\d{6}) (\d{4})\s*(-?\d*\.\d)\s*(-?\d*\.\d)"
    r"\s*(-?\d+)(?:\s+|(?=-))(-?\d+)(?:\s+|(?=-))(-?\d+)"
)
_IBTRACS_COLUMNS = (
    "SID", "NAME", "BASIN", "ISO_TIME", "LAT", "LON", "TRACK_TYPE", "WMO_AGENCY",
    "WMO_WIND", "WMO_PRES", "USA_WIND", "USA_PRES", "USA_RMW",
)  # fmt: skip
_TABLE_QUANTITIES = ("wind_ms", "wind_kt", "pressure_hpa", "ambient_hpa", "rmax_km", "holland_b")
_WITHOUT_UNITS = {
    "wind_ms or wind_kt": ("wind", "vmax", "max_wind", "wind_speed"),
    "pressure_hpa": ("pressure", "central_pressure", "mslp", "pres"),
    "rmax_km": ("rmax", "rmw"),
}


def read_fixes(path: Path) -> pd.DataFrame:
    """The fixes of a file in any of the formats, which is told from its first line."""
    first = read_text(path, 4096).lstrip().partition("\n")[0].rstrip()
    if _HURDAT_HEADER.match(first):
        return _hurdat2(path)
    if _EXTENDED_FIX.match(first):
        return _extended_best_track(path)
    if {"SID", "ISO_TIME"} <= set(first.replace('"', "").split(",")):
        return _ibtracs(path)
    return _table(path)


def _hurdat2(path: Path) -> pd.DataFrame:
    rows = []
    storm, name, due = "", "", 0
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not line.strip():
            continue
        if not due and (header := _HURDAT_HEADER.match(line)):
            storm, name, due = header[1], header[2].strip(), int(header[3])
        elif due and (fix := _HURDAT_FIX.match(line)):
            day, clock, lat, north, lon, east, *numbers = fix.groups("-999")
            place = float(lon) * (1 if east == "E" else -1), float(lat) * (1, -1)[north == "S"]
            rows.append((number, storm, name, day + clock.zfill(4), *place, *map(int, numbers)))
            due -= 1
        else:
            expected = f"a fix of {storm}" if due else "a storm's header"
            raise CatmodError(
                f"{path}, line {number}: HURDAT2 should have {expected} here, but has "
                f"'{line.strip()[:50]}'. Mend it, or the number of fixes in the header above."
            )
    if due or not rows:
        raise CatmodError(f"{path}: it ends before the fixes of {storm} do. Fetch it again.")
    return _from_agency(rows)


def _extended_best_track(path: Path) -> pd.DataFrame:
    rows = []
    storms: dict[str, str] = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not line.strip():
            continue
        if not (fix := _EXTENDED_FIX.match(line)):
            raise CatmodError(
                f"{path}, line {number}: '{line.strip()[:50]}' is not a fix of the Extended Best "
                "Track. Mend or remove it."
            )
        code, name, date, year, lat, west, *numbers = fix.groups()
        storm = storms.setdefault(line.split()[0], code + year)  # HURDAT2's id
        place = -float(west), float(lat)
        rows.append((number, storm, name.strip(), f"{year}{date}00", *place, *map(int, numbers)))
    return _from_agency(rows)


def _from_agency(rows: list[tuple[object, ...]]) -> pd.DataFrame:
    """From knots and nautical miles, where a gap is -99 or -999."""
    names = ["line", "storm", "name", "time", "lon", "lat", "wind_ms", "pressure_hpa", "rmax_km"]
    fixes = pd.DataFrame(rows, columns=names)
    fixes["time"] = pd.to_datetime(fixes["time"], format="%Y%m%d%H%M", errors="coerce")
    for name, factor in (("wind_ms", KNOT_MS), ("pressure_hpa", 1), ("rmax_km", NAUTICAL_MILE_KM)):
        fixes[name] = fixes[name].where(fixes[name] > 0) * factor
    return fixes


def _ibtracs(path: Path) -> pd.DataFrame:
    """Winds are the US agencies' one-minute ones, or for a storm without them the WMO's."""
    try:
        raw = pd.read_csv(
            io.BytesIO(read_text(path).encode()),
            usecols=lambda name: name in _IBTRACS_COLUMNS,
            dtype=str,
            keep_default_na=False,  # NA is the North Atlantic
            skip_blank_lines=False,
        )
    except ValueError as error:
        raise CatmodError(f"{path}: not a whole IBTrACS file ({error}). Fetch it again.") from None
    raw = raw.reindex(columns=_IBTRACS_COLUMNS).fillna("").astype(str)
    raw = raw.apply(lambda column: column.str.strip())
    raw = raw[(raw["LAT"] != "degrees_north") & (raw != "").any(axis=1)]
    spur = raw["TRACK_TYPE"].str.contains("spur")
    if spur.any():
        log.info("%s: %d fixes on spurs of other tracks are left out", path.name, spur.sum())
    raw = raw[~spur]

    def numbers(name: str) -> pd.Series:
        values = pd.to_numeric(raw[name], errors="coerce")
        if (bad := values.isna() & (raw[name] != "")).any():
            raise CatmodError(
                f"{path}, line {bad.idxmax() + 2}: {name} is '{raw[name][bad.idxmax()]}', which "
                "is not a number. Correct it, or leave it blank."
            )
        return values if name in ("LAT", "LON") else values.where(values > 0)

    def preferred(usa: pd.Series, wmo: pd.Series) -> pd.Series:
        return usa.where(usa.notna().groupby(raw["SID"]).transform("any"), wmo)

    one_minute = raw["WMO_AGENCY"].isin(_ONE_MINUTE_AGENCIES)
    one_minute |= (raw["WMO_AGENCY"] == "") & raw["BASIN"].isin(["NA", "EP", "NI"])
    wmo_wind = numbers("WMO_WIND") * np.where(one_minute, 1, _TEN_TO_ONE_MINUTE)
    return pd.DataFrame(
        {
            "line": raw.index + 2,
            "storm": raw["SID"],
            "name": raw["NAME"],
            "time": pd.to_datetime(raw["ISO_TIME"], format="ISO8601", errors="coerce"),
            "lon": numbers("LON"),
            "lat": numbers("LAT"),
            "wind_ms": preferred(numbers("USA_WIND"), wmo_wind) * KNOT_MS,
            "pressure_hpa": preferred(numbers("USA_PRES"), numbers("WMO_PRES")),
            "rmax_km": numbers("USA_RMW") * NAUTICAL_MILE_KM,
        }
    )


def _table(path: Path) -> pd.DataFrame:
    """A user's own table, whose headings carry the units."""
    table = read_table(path)
    found = {
        name: table.numbers(name, blanks=True) for name in _TABLE_QUANTITIES if table.find(name)
    }
    if "wind_kt" in found:
        found.setdefault("wind_ms", found.pop("wind_kt") * KNOT_MS)
    for wanted, names in _WITHOUT_UNITS.items():
        if wanted.split()[0] not in found and (heading := table.find(*names)):
            raise CatmodError(f"{path}: name the column '{heading}' by its units: {wanted}.")
    if "wind_ms" not in found and "pressure_hpa" not in found:
        raise CatmodError(
            f"{path}: not HURDAT2, Extended Best Track or IBTrACS, nor a table of tracks, which "
            "has time, lon, lat and one of wind_ms, wind_kt and pressure_hpa. Add the columns."
        )
    name = table.text("name", blanks=True) if table.find("name") else np.full(len(table), "")
    key = table.find("storm", "storm_id", "id", "name")
    times = pd.Series(table.text("time", "datetime", "timestamp", "date"))
    times = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
    return pd.DataFrame(
        {
            "line": table.lines,
            "storm": table.text(key) if key else path.name.partition(".")[0],
            "name": name,
            "time": times.dt.tz_localize(None),
            "lon": table.numbers("lon", "longitude", within=(-360, 360)),
            "lat": table.numbers("lat", "latitude", within=(-90, 90)),
            **found,
        }
    )
