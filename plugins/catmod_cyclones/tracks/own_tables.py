"""A user's own table of tracks, whose headings say what each column is and in what units."""

import re
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import pandas as pd

from catmod import Array, CatmodError, Table, log, read_table
from catmod.toolkit.accounting import note_unused
from catmod.toolkit.resemblance import plain
from catmod.toolkit.units import factor_between, is_known, split_heading, unit_factor
from catmod_cyclones.tracks.formats import RADII, TEN_TO_ONE_MINUTE

_STORM = ("storm", "storm_id", "track_id", "sid", "id", "name")
_TIME = ("time", "datetime", "timestamp", "date", "iso_time")
_PERIOD = re.compile(
    r"(?i)(?<![a-z\d])(\d+|one|ten)[ _-]?(min(?:ute)?|sec(?:ond)?|s|h(?:r|our)?)s?(?![a-z/])"
)
_NOTHING = re.compile(r"(?i)(?<![a-z\d])(mean|average|sustained|(at )?10 ?m)(?![a-z/])")
_SECONDS = {"s": 1, "m": 60, "h": 3600}


@dataclass(frozen=True)
class _Quantity:
    """A column of the table of fixes: its unit, its usual names, and what stands in for it."""

    unit: str | None
    names: tuple[str, ...]
    otherwise: str


_QUANTITIES = {
    "wind_ms": _Quantity(
        "m/s",
        ("wind", "vmax", "max_wind", "wind_speed", "max_wind_speed", "maximum_wind", "msw"),
        "the winds are made from the pressure",
    ),
    "pressure_hpa": _Quantity(
        "hPa",
        ("pressure", "central_pressure", "mslp", "slp", "pres", "pmin", "min_pressure"),
        "the pressures are made from the wind",
    ),
    "ambient_hpa": _Quantity(
        "hPa", ("ambient", "ambient_pressure", "penv"), "the ambient pressure is the usual one"
    ),
    "rmax_km": _Quantity("km", ("rmax", "rmw", "radius_max_wind"), "Rmax is estimated"),
    "holland_b": _Quantity(None, ("holland_b",), "Holland's B is estimated"),
    **{
        name: _Quantity("km", (name.removesuffix("_km"),), "some wind radii are unknown")
        for name in RADII
    },
}


def own_table(path: Path, wind_units: str | None) -> pd.DataFrame:
    """The fixes of a table. `wind_units` is for a wind whose heading states none."""
    table = read_table(path)
    headings = _quantity_headings(table)
    if "wind_ms" not in headings and "pressure_hpa" not in headings:
        raise CatmodError(
            f"{path}: not HURDAT2, ATCF, Extended Best Track or IBTrACS, nor a table of tracks, "
            "which has time, lon, lat and one of wind_ms, wind_kt and pressure_hpa. Add them."
        )
    found = {name: _values(table, name, each, wind_units) for name, each in headings.items()}
    key, time = table.find(*_STORM), table.require(*_TIME)
    lon, lat = table.require("lon", "longitude"), table.require("lat", "latitude")
    texts = {name: table.find(name) for name in ("name", "basin")}
    _account(table, {key, time, lon, lat, *texts.values(), *headings.values()}, headings, key)
    times = pd.to_datetime(pd.Series(table.text(time)), format="ISO8601", errors="coerce", utc=True)
    return pd.DataFrame(
        {
            "line": table.lines,
            "storm": table.text(key) if key else path.name.partition(".")[0],
            **{name: table.text(own, blanks=True) if own else "" for name, own in texts.items()},
            "time": times.dt.tz_localize(None),
            "lon": table.numbers(lon, within=(-360, 360)),
            "lat": table.numbers(lat, within=(-90, 90)),
            **found,
        }
    )


def holds_own_tracks(headings: list[str]) -> bool:
    """Whether these are the headings of tracks, and not of observations."""
    found = {_quantity_of(heading) for heading in headings}
    has_id = "rmax_km" in found or {"storm", "stormid", "trackid"} & set(map(plain, headings))
    return bool(has_id and found & {"wind_ms", "pressure_hpa"})


@lru_cache(maxsize=1024)
def _parts(heading: str) -> tuple[str, tuple[str, ...], float | None]:
    """A heading's bare name, the units that it states, and its averaging period in seconds."""
    seconds = None
    if period := _PERIOD.search(heading):
        count = {"one": 1, "ten": 10}.get(period[1].lower()) or int(period[1])
        seconds = count * _SECONDS[period[2][0].lower()]
    name = re.sub(r"[(\[][\s,;]*[)\]]", "", _NOTHING.sub("", _PERIOD.sub("", heading)))
    units: list[str] = []
    name = re.sub(r"(?i)_(nm|nmi|mi|m|pa|kpa)$", r" (1 \1)", name.strip(" _"))
    while (split := split_heading(name))[1]:
        name, units = split[0].strip(" _"), [*units, split[1].removeprefix("1 ")]
    if remark := re.search(r"[(\[](.*)[)\]]", name):
        units.append(remark[1].strip())
    return plain(name), tuple(units), seconds


def _quantity_of(heading: str) -> str | None:
    bare = _parts(heading)[0]
    for name, quantity in _QUANTITIES.items():
        if bare in map(plain, quantity.names) or plain(heading) == plain(name):
            return name
    return "wind_ms" if plain(heading) == "windkt" else None


def _quantity_headings(table: Table) -> dict[str, str]:
    """The heading of each quantity. Of several, one in catmod's own spelling comes first."""
    found: dict[str, list[str]] = {}
    for heading in table.columns:
        if name := _quantity_of(heading):
            found.setdefault(name, []).append(heading)

    def merit(name: str, heading: str) -> tuple[bool, ...]:
        _, units, seconds = _parts(heading)
        return seconds in (None, 60), plain(heading) == plain(name), bool(units)

    return {name: max(own, key=partial(merit, name)) for name, own in found.items()}


def _values(table: Table, name: str, heading: str, wind_units: str | None) -> Array:
    values, target = table.numbers(heading, blanks=True), _QUANTITIES[name].unit
    if target is None:
        return values
    _, units, seconds = _parts(heading)
    source = f"{table.path}, '{heading}'"
    if plain(heading) in (plain(name), "windkt") and not (units and heading[-1] in ")]"):
        units = ("kt" if plain(heading) == "windkt" else target,)
    if name == "wind_ms" and wind_units:
        units = (*units, wind_units)
    if not units and target != "hPa":  # no other unit gives pressures within their limits
        fix = 'wind_ms or wind_kt, or give `wind_units`, such as "kt"' if target == "m/s" else name
        raise CatmodError(f"{table.path}: name the column '{heading}' by its units, {fix}.")
    factors = {unit_factor(unit, target, source) for unit in units or [target]}
    if len(factors) > 1:
        raise CatmodError(
            f"{source}: it is said to be in both {' and '.join(units)}. Keep one unit in the "
            "heading, or in `wind_units`."
        )
    if name != "wind_ms" or seconds is None or 60 <= seconds <= 180:
        return values * factors.pop()
    if seconds != 600:
        raise CatmodError(f"{source}: give the highest mean wind over 1 to 3 minutes, or over 10.")
    log.info("%s: converted to one-minute winds (× %.3f)", source, TEN_TO_ONE_MINUTE)
    return values * factors.pop() * TEN_TO_ONE_MINUTE


def _account(table: Table, used: set[str | None], found: dict[str, str], key: str | None) -> None:
    """A column that is not used may hold a quantity that is missing, or describe the wind."""
    unused = [heading for heading in table.distinct_columns if heading not in used]
    lacking: dict[str, list[str]] = {}
    for name, quantity in _QUANTITIES.items():
        if name not in found:
            alike = [
                h
                for h in unused
                if _is_in(h, quantity.unit) and name in ("wind_ms", "pressure_hpa")
            ]
            lacking.setdefault(quantity.otherwise, []).extend([name, *quantity.names, *alike])
    if key in (None, table.find("name")):
        lacking["storms are told apart only by name, if at all"] = list(_STORM[:4])
    if "wind_ms" in found and not _parts(found["wind_ms"])[2]:
        described = ["wind_kt (10-min)", "averaging", "units"]
        lacking["the winds are taken to be one-minute means in their heading's units"] = described
    note_unused(table.path, "column", unused, lacking)


def _is_in(heading: str, unit: str | None) -> bool:
    return any(is_known(own) and factor_between(own, unit or "") for own in _parts(heading)[1])
