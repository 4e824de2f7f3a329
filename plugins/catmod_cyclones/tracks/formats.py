"""The formats of best tracks. Each gives a table of fixes with the `line` that each came from."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from catmod import CatmodError, read_table, read_text, warn

KNOT_MS = 1852 / 3600
NAUTICAL_MILE_KM = 1.852
WIND_UNITS_MS = {"kt": KNOT_MS, "m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
QUADRANTS = ("ne", "se", "sw", "nw")
RADII = tuple(f"r{knots}_{quadrant}_km" for knots in (34, 50, 64) for quadrant in QUADRANTS)
"""How far out winds of 34, 50 and 64 knots reach in each quadrant: 0 if there are none."""

HURDAT_HEADER = re.compile(r"\s*([A-Z]{2}\d{6})[\s,]+([^,]*?)[\s,]+(\d+)[\s,]*$")
_HURDAT_FIX = re.compile(
    r"\s*(\d{8})[\s,]+(\d{1,4})[\s,][\s,A-Z]*(-?\d+\.?\d*)\s*([NS])[\s,]*(-?\d+\.?\d*)\s*([EW])"
    r"([-\d\s,]*)$"
)
_INTEGER = re.compile(r"-?\d+")
# The fields up to Rmax never touch, except at a minus sign. The wind radii after them do.
EXTENDED_FIX = re.compile(
    r"\s*([A-Z]{2}\d{2})(?:\d{2}|\d{4})\s+(\D*?|.*? )(\d{6}) (\d{4})\s*(-?\d*\.\d)\s*(-?\d*\.\d)"
    r"\s*(-?\d+)(?:\s+|(?=-))(-?\d+)(?:\s+|(?=-))(-?\d+)([-\d\s]*)"
)
_THREE_WIDE = "(  \\d| [-\\d]\\d|[-\\d]\\d\\d)" * 4
_PACKED_RADII = re.compile(f" {_THREE_WIDE} {_THREE_WIDE} {_THREE_WIDE}\\s*$")
_NO_RADII = [-999] * len(RADII)
_TABLE_QUANTITIES = ("wind_ms", "wind_kt", "pressure_hpa", "ambient_hpa", "rmax_km", "holland_b")
_BARE_WIND = ("wind", "vmax", "max_wind", "wind_speed")
_BARE_PRESSURE = ("pressure", "central_pressure", "mslp", "slp", "pres")


def hurdat2(path: Path) -> pd.DataFrame:
    """A line that lacks a comma is mended. One that cannot be read gets no time or position."""
    rows: list[tuple[object, ...]] = []
    mended, miscounted = [], []
    storm, name, due = "", "", 0
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not line.strip():
            continue
        if header := HURDAT_HEADER.match(line):
            miscounted += [storm] * bool(due)
            storm, name, due = header[1], header[2], int(header[3])
            continue
        fix = _HURDAT_FIX.match(line)
        if due <= 0 and not fix and re.match(r"\s*[A-Z]{2}\d", line):
            raise CatmodError(
                f"{path}, line {number}: HURDAT2 should have a storm's id, name and number of "
                f"fixes here, but has '{line.strip()[:50]}'. Mend it."
            )
        due -= bool(fix) or due > 0
        numbers = [int(each) for each in _INTEGER.findall(fix[7])] if fix else []
        if not fix or len(numbers) < 2:
            rows.append((number, storm, name, "", *[np.nan] * 5, *_NO_RADII))
            continue
        day, clock, lat, north, lon, east, _ = fix.groups()
        if len(numbers) not in (2, 14, 15) or line.rstrip(", ").count(",") != len(numbers) + 5:
            mended.append(number)
        sizes = [*numbers[2:], -999][:13] if len(numbers) in (14, 15) else [*_NO_RADII, -999]
        place = float(lon) * (1 if east == "E" else -1), float(lat) * (1, -1)[north == "S"]
        time = day + clock.zfill(4)
        rows.append((number, storm, name, time, *place, *numbers[:2], sizes[12], *sizes[:12]))
    if due > 0 or not rows:
        raise CatmodError(f"{path}: it ends before the fixes of {storm} do. Fetch it again.")
    if mended:
        warn(
            f"{path}, line {mended[0]}: this fix and {len(mended) - 1} more lack a comma or a "
            "field. What is clear in them is used."
        )
    if miscounted := miscounted + [storm] * bool(due):
        warn(
            f"{path}: {len(miscounted)} storm(s), such as {miscounted[0]}, have more or fewer "
            "fixes than their header says. Those that are there are used."
        )
    return _from_agency(rows)


def extended_best_track(path: Path) -> pd.DataFrame:
    rows = []
    storms: dict[str, str] = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not line.strip():
            continue
        if not (fix := EXTENDED_FIX.match(line)):
            raise CatmodError(
                f"{path}, line {number}: '{line.strip()[:50]}' is not a fix of the Extended Best "
                "Track. Mend or remove it."
            )
        code, name, date, year, lat, west, *numbers, rest = fix.groups()
        if len(spaced := _INTEGER.findall(rest)) == 15:  # the eye and the outer isobar come first
            numbers += spaced[3:]
        else:
            numbers += packed.groups() if (packed := _PACKED_RADII.search(rest)) else _NO_RADII
        storm = storms.setdefault(line.split()[0], code + year)  # HURDAT2's id
        place = -float(west), float(lat)
        rows.append((number, storm, name.strip(), f"{year}{date}00", *place, *map(int, numbers)))
    return _from_agency(rows)


def _from_agency(rows: list[tuple[object, ...]]) -> pd.DataFrame:
    """From knots and nautical miles, where a gap is -99 or -999."""
    names = ["line", "storm", "name", "time", "lon", "lat", "wind_ms", "pressure_hpa", "rmax_km"]
    fixes = pd.DataFrame(rows, columns=[*names, *RADII])
    fixes["time"] = pd.to_datetime(fixes["time"], format="%Y%m%d%H%M", errors="coerce")
    for name, factor in (("wind_ms", KNOT_MS), ("pressure_hpa", 1), ("rmax_km", NAUTICAL_MILE_KM)):
        fixes[name] = fixes[name].where(fixes[name] > 0) * factor
    radii = fixes[list(RADII)]
    fixes[list(RADII)] = radii.where(radii >= 0) * NAUTICAL_MILE_KM
    return fixes


def own_table(path: Path, wind_units: str | None) -> pd.DataFrame:
    """A user's own table, whose headings carry the units unless `wind_units` does."""
    table = read_table(path)
    wanted = (*_TABLE_QUANTITIES, *RADII)
    found = {name: table.numbers(name, blanks=True) for name in wanted if table.find(name)}
    if "wind_kt" in found:
        found.setdefault("wind_ms", found.pop("wind_kt") * KNOT_MS)
    if "wind_ms" not in found and (heading := table.find(*_BARE_WIND)):
        if wind_units is None:
            raise CatmodError(
                f"{path}: name the column '{heading}' by its units, wind_ms or wind_kt, or give "
                '`wind_units`, such as "kt".'
            )
        found["wind_ms"] = table.numbers(heading, blanks=True) * WIND_UNITS_MS[wind_units]
    if "pressure_hpa" not in found and (heading := table.find(*_BARE_PRESSURE)):
        # No other unit gives numbers within the limits that pressures are checked against.
        found["pressure_hpa"] = table.numbers(heading, blanks=True)
    if "rmax_km" not in found and (heading := table.find("rmax", "rmw")):
        raise CatmodError(f"{path}: name the column '{heading}' by its units: rmax_km.")
    if "wind_ms" not in found and "pressure_hpa" not in found:
        raise CatmodError(
            f"{path}: not HURDAT2, Extended Best Track or IBTrACS, nor a table of tracks, which "
            "has time, lon, lat and one of wind_ms, wind_kt and pressure_hpa. Add the columns."
        )
    name = table.text("name", blanks=True) if table.find("name") else np.full(len(table), "")
    key = table.find("storm", "storm_id", "track_id", "sid", "id", "name")
    times = pd.Series(table.text("time", "datetime", "timestamp", "date"))
    times = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
    return pd.DataFrame(
        {
            "line": table.lines,
            "storm": table.text(key) if key else path.name.partition(".")[0],
            "name": name,
            "basin": table.text("basin", blanks=True) if table.find("basin") else "",
            "time": times.dt.tz_localize(None),
            "lon": table.numbers("lon", "longitude", within=(-360, 360)),
            "lat": table.numbers("lat", "latitude", within=(-90, 90)),
            **found,
        }
    )
