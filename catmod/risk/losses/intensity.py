"""A table's intensities in an event set's terms: its units, averaging period and height."""

import re
from typing import NamedTuple

import numpy as np

from catmod.core.data.hazard import Hazard
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers import Table, columns
from catmod.toolkit.units import SPEED, Unit, is_known, parse_unit

GUST_SECONDS = 3.0
GUST_FACTORS = {5: 1.0, 60: 1.23, 120: 1.28, 180: 1.31, 600: 1.38, 3600: 1.45}
"""The gust over the mean wind of so many seconds, for onshore wind at a coast, from Harper, Kepert
and Ginger (2010, WMO/TD-1555). A wind of up to 5 seconds counts as a gust."""
UNIT_COLUMNS = ("intensity_unit", "intensity_units")
PERIOD_COLUMNS = ("averaging_seconds", "averaging_period")
HEIGHT_COLUMN = "height_m"
_PERIOD = re.compile(r"(\d+(?:\.\d+)?|one|ten)[ -]?(s|sec|second|min|minute|h|hr|hour)s?\b|hourly")
_WIND_WORDS = re.compile(r"\b(intensity|gusts?|wind|speed|windspeed|mean|sustained|peak|max)\b")
_SECONDS = {"s": 1, "m": 60, "h": 3600}


class Wind(NamedTuple):
    """What a wind speed means. Either part may be unknown."""

    averaging_seconds: float | None = None
    height_m: float | None = None

    @classmethod
    def of(cls, hazard: Hazard) -> "Wind":
        gust = GUST_SECONDS if "gust" in hazard.variables[0].lower() else None
        return cls(hazard.averaging_seconds or gust, hazard.height_m)

    def __str__(self) -> str:
        height = f" at {self.height_m:g} m" if self.height_m else ""
        if not (seconds := self.averaging_seconds):
            return f"wind{height}"
        if seconds % 60:
            return (
                f"{seconds:g}-second {'gust' if seconds <= min(GUST_FACTORS) else 'mean'}{height}"
            )
        length = f"{seconds / 60:g}-minute" if seconds % 3600 else f"{seconds / 3600:g}-hour"
        return f"{length} mean{height}"


def intensity_label(hazard: Hazard) -> str:
    """The first variable in words, such as "wind (m/s, 1-minute mean at 10 m)"."""
    wind = Wind(hazard.averaging_seconds, hazard.height_m)
    return f"{hazard.variables[0]} ({hazard.units[0]}{f', {wind}' if any(wind) else ''})"


def wind_factor(source: object, wind: Wind, hazard: Hazard, given: float | None) -> float:
    """What turns the event set's wind into the `wind` that a curve or bins are for."""
    if given is not None or hazard.units[0] != SPEED:
        return given or 1.0
    ours = Wind.of(hazard)
    unlike = f"{source} is for a {wind}, but the event set holds a {ours}."
    fix = "--wind-factor (`wind_factor`)"
    if wind.height_m and ours.height_m and wind.height_m != ours.height_m:
        raise CatmodError(f"{unlike} Give {fix}, the ratio of the first to the second.")
    if not wind.averaging_seconds:
        if ours.averaging_seconds and ours.averaging_seconds > min(GUST_FACTORS):
            log.info("%s states no averaging period, so it is taken to be for a %s", source, ours)
        return 1.0
    if not ours.averaging_seconds:
        warn(
            f"{source} is for a {wind}, but the event set does not say what its winds are, so they "
            f"are taken as they stand. State `averaging_seconds` in its recipe, or give {fix}."
        )
        return 1.0
    periods = [ours.averaging_seconds, wind.averaging_seconds]
    if periods[0] != periods[1] and max(periods) > max(GUST_FACTORS):
        raise CatmodError(
            f"{unlike} No standard factor converts a mean of over an hour. Give {fix}, the ratio "
            "of the first to the second, or simulate the wind that the curve is for."
        )
    gusts = np.interp(np.log(periods), np.log(list(GUST_FACTORS)), list(GUST_FACTORS.values()))
    if (factor := float(gusts[0] / gusts[1])) != 1:
        warn(
            f"{unlike} The set's winds are multiplied by {factor:.3g}, from the WMO's gust factors "
            f"for onshore wind at a coast. Losses are sensitive to it; {fix} sets another."
        )
    return factor


def wind_heading(table: Table) -> str | None:
    """The one heading that is a wind with only a period and units, such as `wind_1min_kt`."""
    found = [
        heading
        for heading in table.columns
        if re.search("gust|wind|intensity", heading.lower())
        and (not (rest := _without_wind_words(heading)) or _is_speed(rest))
    ]
    return found[0] if len(found) == 1 else None


def stated_wind(table: Table, heading: str, rows: Array) -> Wind:
    """The period and height that these rows share, from their own columns or else the heading."""
    seconds = _seconds_in(heading)
    if column := table.find(*PERIOD_COLUMNS):
        stated = set(table.text(column, blanks=True)[rows]) - {""}
        in_seconds = columns.plain(column).endswith("seconds") or column.endswith("(s)")
        periods = {_seconds_in(f"{text} s" if in_seconds else text) for text in stated}
        if None in periods or len(periods) > 1:
            raise table.fault(
                rows[0],
                f"'{column}' must give a curve one period. Write it as 3, 60 or 600 in a column "
                "'averaging_seconds'.",
            )
        seconds = next(iter(periods), seconds)
    height = np.nan
    if table.find(HEIGHT_COLUMN):
        height = table.numbers(HEIGHT_COLUMN, blanks=True, within=(0, np.inf))[rows[0]]
    return Wind(seconds, None if np.isnan(height) else float(height))


def read_intensities(table: Table, heading: str, units: str, rows: Array) -> Array:
    """Some rows of a column in `units`, from those that its heading or `intensity_unit` states."""
    values = table.numbers(heading, within=(0 if units == SPEED else -np.inf, np.inf))[rows]
    headed = columns.split_units(heading)[1]
    if units == SPEED and (not (rest := _without_wind_words(heading)) or _is_speed(rest)):
        headed = SPEED if rest == "ms" else rest
    stated = {headed} if headed else set()
    if column := table.find(*UNIT_COLUMNS):
        stated |= set(table.text(column, blanks=True)[rows]) - {""}
    elif column := table.find("unit", "units"):
        stated |= set(filter(is_known, table.text(column, blanks=True)[rows]))
    found = {Unit(units) if text == units else parse_unit(text) for text in stated}
    if len(found) > 1:
        raise table.fault(
            rows[0], f"'{heading}' is said to be in {' and '.join(sorted(stated))}. Keep one."
        )
    if (unit := next(iter(found), Unit(units))).name != units:
        name = columns.split_units(heading)[0]
        raise CatmodError(
            f"{table.path}: the column '{heading}' is in {min(stated)}, not in the event set's "
            f"units, {units}. Convert it, and head it '{name} ({units})'."
        )
    return unit.convert(values)


def _seconds_in(text: str) -> float | None:
    text = text.lower().replace("_", " ")
    if not (match := _PERIOD.search(text)):
        return GUST_SECONDS if "gust" in text else None
    if not match[1]:
        return 3600.0
    return float({"one": 1, "ten": 10}.get(match[1], match[1])) * _SECONDS[match[2][0]]


def _without_wind_words(heading: str) -> str:
    text = _WIND_WORDS.sub("", _PERIOD.sub("", heading.lower().replace("_", " ")))
    return re.sub(r"^in ", "", re.sub(r"[()\[\]]", " ", text).strip(" ,;"))


def _is_speed(text: str) -> bool:
    return text == "ms" or (is_known(text) and parse_unit(text).name == SPEED)
