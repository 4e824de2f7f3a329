"""Dates and times as people write them. One that reads two ways is refused, never guessed."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from catmod.core.data.hazard import WHOLE_YEAR
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers import columns
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.numbers import matches, parse_numbers
from catmod.inputs.readers.tables import Cells, Table

_CLOCK = (
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"[\s\x{202f}\x{a0}]*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
_THEN_CLOCK = rf"(?:(?:t|_|,?\s+){_CLOCK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_SPELLINGS = (
    rf"(?P<year>\d{{4}})[-/. ](?P<month>\d{{1,2}}|[a-z]{{3,}})[-/. ]{_DAY}{_THEN_CLOCK}",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[t ]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?z?)?(?:\.0)?",
    rf"{_WEEKDAY}{_DAY}[-/. ]*(?P<month>[a-z]{{3,}})[-/., ]*(?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<month>[a-z]{{3,}})[-/. ]+{_DAY}[-/, ]+(?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"(?P<a>\d{{1,2}})(?P<mark>[-/.]) ?(?P<b>\d{{1,2}})[-/.] ?(?P<year>\d{{4}}){_THEN_CLOCK}",
)
_DATE_LIKE = (
    r"^((18|19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}$"
    r"|\d{4}[/.]\d\d?[/.]\d|\d\d?[-/.]\w+[-/.]\d{4})"
)
_MORE_THAN_HOURS = r"(?i)[:a-z]|^\d{3,4}$"
_FIELDS = ("year", "month", "day", "a", "b", "mark", "hour", "minute", "second", "half", "zone")
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in zip(WHOLE_YEAR, _MONTH_NAMES.split(), strict=True)
    for spelling in (name, name[:3], name[:4], str(number), f"{number:02d}", f"{number}.0")
}
_EXCEL_EPOCH = np.datetime64("1899-12-30", "s")
_NOT_A_TIME = np.datetime64("NaT", "s")

Refusal = Callable[[Array, str], CatmodError]
"""Makes the error for the first row that holds one of the texts picked by a mask."""


def time_columns(table: Table, date: str | None = None, clock: str | None = None) -> dict[str, str]:
    """The headings of the columns that give the time, by the part of it that each holds.

    `date` and `clock` name those two columns, where the recipe does.
    """
    parts = {"year": columns.YEAR, "month": columns.MONTH, "day": columns.DAY}
    found = {} if date else {part: table.find(*names) for part, names in parts.items()}
    heading = table.require(date) if date else table.find(*columns.DATE)
    usual_clock = table.require(clock) if clock else table.find(*columns.CLOCK)
    if date or not all(found.values()) or heading not in (found["day"], usual_clock, None):
        found = {"date": _column_of_dates(table) if heading is None else heading}
    if usual_clock and usual_clock != found.get("date"):
        found["hour"] = usual_clock
    else:
        found["hour"] = table.find(*columns.HOUR)
    found["minute"] = table.find(*columns.MINUTE)
    return {part: heading for part, heading in found.items() if heading is not None}


def _column_of_dates(table: Table) -> str:
    """The one column that holds dates, whatever its heading."""
    station = table.find(*columns.STATION)
    headings = [h for h in table.columns if table.columns.count(h) == 1 and h != station]
    dated = [h for h in headings if re.match(r"\d{4}-\d\d-\d\d", table.cells(h)[0])]
    dated = dated or [h for h in headings if matches(table.cells(h).distinct, _DATE_LIKE).all()]
    if len(dated) != 1:
        found = (
            f"the dates could be any of {listed(dated)}" if dated else "there is no column 'date'"
        )
        raise CatmodError(
            f"{table.path}: {found}. The columns are: {listed(table.columns, 12)}. Name the one "
            "with the dates by `date_column`, or head it 'date'."
        )
    return dated[0]


def read_times(
    table: Table, date_format: str | None = None, parts: dict[str, str] | None = None
) -> Array:
    """The time of each row: from one column, a date and a clock, or year, month and day."""
    parts = parts or time_columns(table)
    if "date" in parts:
        cells = table.cells(parts["date"])
        times = parse_times(cells.distinct, _refusal(table, cells), date_format)[cells.index]
        if (times != times.astype("datetime64[D]")).any():
            return times
    else:
        times = _from_parts(table, parts)
    seconds = np.zeros(len(table))
    if "hour" in parts and matches(table.cells(parts["hour"]).distinct, _MORE_THAN_HOURS).any():
        seconds = _time_of_day(table, table.cells(parts["hour"]))
    else:
        for part, length, most in (("hour", 3600, 24), ("minute", 60, 59)):
            if part in parts:
                seconds += length * table.numbers(parts[part], within=(0, most))
    return times + seconds.round().astype("timedelta64[s]")


def _time_of_day(table: Table, cells: Cells) -> Array:
    """The seconds since midnight in a column of times such as 18:30, 6:30 pm or 1830."""
    texts = cells.distinct
    if matches(texts, r"^\d{3,4}$").any():  # then 30 is half past midnight
        texts = pc.if_else(matches(texts, r"^\d+$"), pc.utf8_lpad(texts, 4, "0"), texts)
    texts = pc.replace_substring_regex(texts, r"^(\d\d)(\d\d)$", r"\1:\2")
    seconds = _seconds(_fields(texts, (_CLOCK,)))
    if np.isnan(seconds).any():
        raise _refusal(table, cells)(np.isnan(seconds), "is not a time. Write it as 18:30.")
    return seconds[cells.index]


def parse_times(texts: pa.Array, refuse: Refusal, date_format: str | None = None) -> Array:
    """Times in UTC. Daily values keep their own date, whatever their zone."""
    if date_format:
        times = _formatted(texts, date_format)
        if np.isnat(times).any():
            raise refuse(np.isnat(times), f"does not match the `date_format` {date_format}.")
        return times
    fields = _fields(texts, _SPELLINGS)
    month = pd.Series(fields["month"]).map(_MONTHS).to_numpy(dtype=float)
    day = _number(fields["day"])
    if (unordered := fields["a"] != "").any():
        a, b = _number(fields["a"]), _number(fields["b"])
        first, second = (a, b) if _day_comes_first(a, b, fields["mark"], refuse) else (b, a)
        day, month = np.where(unordered, first, day), np.where(unordered, second, month)
    seconds = np.where(fields["hour"] == "", 0, _seconds(fields))
    days = _calendar(_number(fields["year"]), month, day)
    if (bad := np.isnat(days) | np.isnan(seconds)).any():
        raise refuse(bad, _why_not_a_date(texts.filter(bad)[0].as_py()))
    if np.ptp(seconds) and (fields["zone"] != "").any():
        seconds = seconds - pd.Series(fields["zone"]).map(_zone_seconds).to_numpy()
    return days + seconds.astype("timedelta64[s]")


def _refusal(table: Table, cells: Cells) -> Refusal:
    def refuse(among: Array, cause: str) -> CatmodError:
        row = cells.first_row(among)
        if not cells[row]:
            return table.fault(row, "the date or time is blank. Fill it in, or remove the row.")
        return table.fault(row, f"'{cells[row]}' {cause}")

    return refuse


def _from_parts(table: Table, parts: dict[str, str]) -> Array:
    cells = table.cells(parts["month"])
    months = np.array([_MONTHS.get(name.lower(), np.nan) for name in cells.distinct.to_pylist()])
    year = table.numbers(parts["year"], within=(1000, 9999))
    day = table.numbers(parts["day"], within=(1, 31))
    days = _calendar(year, months[cells.index], day)
    if np.isnat(days).any():
        row = int(np.isnat(days).argmax())
        raise table.fault(
            row, f"year {year[row]:g}, month '{cells[row]}', day {day[row]:g} is not a date."
        )
    return days


def _fields(texts: pa.Array, spellings: tuple[str, ...]) -> dict[str, Array]:
    """The named parts of each text by the first spelling that fits it; blank where none does."""
    fields = {name: np.full(len(texts), "", dtype=object) for name in _FIELDS}
    lowered, left = pc.utf8_lower(texts), np.arange(len(texts))
    for spelling in spellings:
        parts = pc.extract_regex(lowered.take(left), f"^{spelling}$")
        fits = parts.is_valid().to_numpy(zero_copy_only=False)
        for part in parts.type:
            found = parts.field(part.name).filter(fits)
            fields[part.name][left[fits]] = found.to_numpy(zero_copy_only=False)
        if not (left := left[~fits]).size:
            break
    return fields


def _number(texts: Array) -> Array:
    """Runs of digits as numbers, and NaN for blanks. Few are distinct."""
    index, distinct = pd.factorize(texts)
    return np.array([float(digits or "nan") for digits in distinct])[index]


def _seconds(fields: dict[str, Array]) -> Array:
    """The time of day; NaN where there is none, or an impossible one."""
    hour = _number(fields["hour"])
    minute, second = (np.nan_to_num(_number(fields[name])) for name in ("minute", "second"))
    valid = (minute < 60) & (second < 61) & ((fields["half"] == "") | (hour <= 12))
    hour = np.where(fields["half"] == "", hour, hour % 12 + 12 * (fields["half"] == "pm"))
    seconds = 3600 * hour + 60 * minute + second
    return np.where(valid & (seconds <= 86400), seconds, np.nan)


def _zone_seconds(zone: str) -> int:
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (-60 if zone.startswith("-") else 60) * (60 * int(digits[:2]) + int(digits[2:]))


def _calendar(year: Array, month: Array, day: Array) -> Array:
    """Midnight of each date; NaT where the calendar has no such day."""
    valid = (year >= 1000) & (year % 1 == 0) & (month >= 1) & (month <= 12) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(int)
    return np.where(valid & (days.astype("datetime64[M]") == months), days, _NOT_A_TIME)


def _day_comes_first(a: Array, b: Array, mark: Array, refuse: Refusal) -> bool:
    """A number over 12 shows the order. Nobody writes the month first with full stops."""
    if (a > 12).any() and (b > 12).any():
        raise refuse(
            b > 12, "has the month first, but other rows have the day first. Use one order."
        )
    if (b > 12).any():
        return False
    doubtful = (mark != "") & (mark != ".") & (a != b)
    if (a > 12).any() or not doubtful.any():
        return True
    day_first, month_first = (mark[doubtful][0].join(o) for o in (("%d", "%m"), ("%m", "%d")))
    year = f"{mark[doubtful][0]}%Y"
    raise refuse(
        doubtful,
        f'could have the day or the month first. Set `date_format = "{day_first}{year}"` or '
        f'`"{month_first}{year}"`.',
    )


def _why_not_a_date(text: str) -> str:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return 'is not a date. If it is a spreadsheet\'s day number, set `date_format = "excel"`.'
    if re.match(r"\d{1,2}[-/. ]\w+[-/. ]\d\d\b", text):
        return 'has a two-digit year. Give the order, as in `date_format = "%d/%m/%y"`.'
    return "is not a date. Write it as 2014-02-28 or 2014-02-28 18:00, or set `date_format`."


def _formatted(texts: pa.Array, date_format: str) -> Array:
    if date_format == "excel":
        days = parse_numbers(pc.replace_substring(texts, ",", "."), ".")
        minutes = np.where((days > 60) & (days < 1e6), np.round(days * 1440), np.nan)
        return _EXCEL_EPOCH + minutes.astype("timedelta64[m]")
    try:
        times = pd.to_datetime(texts.to_pylist(), format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise CatmodError(f"`date_format`: {error}.") from None
    times = times.tz_localize(None)
    if "%y" in date_format:  # observations are never in the future
        times = times.where(times <= pd.Timestamp.now(), times - pd.DateOffset(years=100))
    return times.to_numpy().astype("datetime64[s]")
