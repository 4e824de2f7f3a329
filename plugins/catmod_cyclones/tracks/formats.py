"""The formats of best tracks. Each gives a table of fixes with the `line` that each came from."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from catmod import CatmodError, read_text, warn
from catmod.toolkit.accounting import note_unused
from catmod.toolkit.units import KNOT

KNOT_MS = KNOT
NAUTICAL_MILE_KM = 1.852
TEN_TO_ONE_MINUTE = 1 / 0.93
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
ATCF_FIX = re.compile(r"\s*([A-Z]{2}), *(\d+), *(\d{10}), *(\d*), *(\w+), *(-?\d*),")
_ATCF_PLACE = re.compile(r"(\d+)([NS]),(\d+)([EW])")
_ATCF_WINDS = {34: 0, 35: 0, 50: 1, 64: 2, 65: 2}
_ATCF_UNUSED = ("TY", "POUTER", "ROUTER", "GUSTS", "EYE", "DIR", "SPEED", "SEAS")
_SAME_STORM = pd.Timedelta(days=60)
UNREAD = {
    r"66666 ": "a best track of RSMC Tokyo or the CMA",
    r"(NHC |JTWC) \d\d[A-Z] ": "TCVitals",
    r"\d{5} \d\d/\d\d/\d{4} M=": "the first HURDAT format",
}
"""How some formats open that are not read. IBTrACS holds the same storms."""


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


def atcf(path: Path) -> pd.DataFrame:
    """A b-deck has a row for each fix and wind radius, and counts its storms anew each year."""
    fixes: dict[tuple[str, str], list[Any]] = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not line.strip():
            continue
        cells = [cell.strip() for cell in line.split(",")] + [""] * 28
        start, place = ATCF_FIX.match(line), _ATCF_PLACE.fullmatch(",".join(cells[6:8]))
        if start and start[5] != "BEST":
            raise CatmodError(
                f"{path}, line {number}: this is an ATCF forecast or working track ({start[5]}), "
                "and not a best track. Give the b-deck."
            )
        texts = [cells[i] or "-999" for i in (8, 9, 19, 11, 13, 14, 15, 16)]
        if not (start and place and all(map(_INTEGER.fullmatch, texts))):
            raise CatmodError(f"{path}, line {number}: this is no fix of an ATCF b-deck. Mend it.")
        wind, pressure, rmax, knots, *radii = map(int, texts)
        storm, time = f"{start[1]}{int(start[2]):02d}", start[3] + start[4].zfill(2)
        lon = int(place[3]) / (10 if place[4] == "E" else -10)
        lat = int(place[1]) / (10 if place[2] == "N" else -10)
        row = [number, storm, cells[27], time, lon, lat, wind, pressure, rmax, *_NO_RADII]
        row = fixes.setdefault((storm, time), row)
        if knots in _ATCF_WINDS and cells[12] in ("NEQ", "AAA") and max(radii) > 0:
            first = 9 + 4 * _ATCF_WINDS[knots]
            row[first : first + 4] = radii if cells[12] == "NEQ" else radii[:1] * 4
            for stronger, at in ((50, 13), (64, 17)):
                if 0 < wind < stronger and at > first:
                    row[at : at + 4] = [0] * 4
    note_unused(path, "column", _ATCF_UNUSED)
    table = _from_agency([tuple(row) for row in fixes.values()])
    ordered = table.sort_values(["storm", "time"])
    anew = (ordered["storm"] != ordered["storm"].shift()) | (ordered["time"].diff() > _SAME_STORM)
    storms = ordered.assign(name=ordered["name"].replace("", None)).groupby(anew.cumsum())
    year = storms["time"].transform("first").dt.strftime("%Y").fillna("")
    return table.assign(
        basin=table["storm"].str[:2].replace({"AL": "NA", "CP": "EP", "IO": "NI", "SL": "SA"}),
        storm=table["storm"] + year,  # HURDAT2's id
        name=storms["name"].transform("last").fillna(""),
    )
