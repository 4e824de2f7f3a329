"""Reader `ndbc`: the standard meteorological files of NOAA's National Data Buoy Center."""

import csv
import io
import re
from itertools import compress
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from catmod import Array, CatmodError, SeriesReader, Sites, StationRows, read_text
from catmod.toolkit.accounting import note_unused

_HEADER = re.compile(r"#?(YY|YYYY) +MM +DD +hh( +mm)? +(WD|WDIR) +WSPD\b")
_UNPRINTABLE = re.compile(r"[^ -~\n]")
_STATION = re.compile(r"[0-9a-z]{5}", re.IGNORECASE)
_COLUMNS = {  # name: units, the code for a gap, and the heading in older files
    "wspd": ("m/s", 99.0, "WSPD"),
    "gst": ("m/s", 99.0, "GST"),
    "wdir": ("degrees", 999.0, "WD"),
    "wvht": ("m", 99.0, "WVHT"),
    "dpd": ("s", 99.0, "DPD"),
    "apd": ("s", 99.0, "APD"),
    "mwd": ("degrees", 999.0, "MWD"),
    "pres": ("hPa", 9999.0, "BAR"),
}
# Buoys average the wind over 8 minutes (land stations over 2), and a gust over 5 or 8 seconds.
_AVERAGING_SECONDS = {"wspd": 480.0, "gst": 5.0}
_MOST_BYTES = 200_000_000
_PROFILE_EXPONENT = 0.11  # of the power law for wind over the sea in neutral air

Height = Annotated[float, Field(ge=1, le=200)]


class NdbcReader(SeriesReader):
    """NDBC buoy files, historical or real-time, in any of their layouts.

    The variable is `wspd` unless `variables` names others. With `sites`, the station is the first
    five characters of the file's name. Times are UTC, and thinned to the value nearest each hour.
    """

    name = "ndbc"

    position: (
        tuple[Annotated[float, Field(ge=-180, le=360)], Annotated[float, Field(ge=-90, le=90)]]
        | None
    ) = None
    """The buoy's [lon, lat], which the files lack. For several buoys, use `sites`."""
    anemometer_height_m: Height | dict[int, Height] | None = None
    """Brings `wspd` and `gst` to 10 m from this height, or from a table of the first year of each
    height, such as { 1995 = 5, 2010 = 10 }. Without it, speeds stay as measured."""
    step_hours: float | None = Field(default=1.0, gt=0, le=24)
    """The time step."""
    resample: Literal["max", "mean", "sum", "thin"] | None = "thin"
    """How to reach `step_hours`: each step's "max" or "mean", or "thin" to one value."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.position is None) == (self.sites is None):
            raise ValueError(
                "NDBC files hold no position. Give either `position = [lon, lat]`, or `sites`, "
                "a table of station, lon and lat"
            )
        if self.position and len(stations := set(filter(None, map(_buoy_id, self.path)))) > 1:
            raise ValueError(f"the files are of buoys {', '.join(sorted(stations))}. Use `sites`")
        for name in (*(self.variables or ()), *self.extras):
            if name.lower() not in _COLUMNS:
                raise ValueError(f"there is no '{name}'. Choose from: {', '.join(_COLUMNS)}")
        if self.step_hours and abs(24 / self.step_hours - round(24 / self.step_hours)) > 1e-6:
            raise ValueError("`step_hours` must divide a day evenly, such as 1, 3, 6 or 24")
        return self

    @classmethod
    def recognises(cls, path: Path) -> bool:
        try:
            return bool(_HEADER.match(_text(path, 200)))
        except CatmodError:
            return False

    def read_file(self, path: Path) -> StationRows:
        rows = _Rows(path)
        times = rows.times()
        values = {name: rows.series(name) for name in (*(self.variables or ["wspd"]), *self.extras)}
        for name in values:
            if name.lower() in _AVERAGING_SECONDS:
                values[name] = values[name] * self._to_ten_metres(path, times)
        note_unused(path, "column", rows.unused())
        station, sites = _station(path), None
        if self.position:
            station = next(filter(None, map(_buoy_id, self.path)), _station(self.path[0]))
            lon, lat = np.array(self.position)[:, None]
            sites = Sites(name=np.array([station]), lon=lon, lat=lat)
        units = {name: _COLUMNS[name.lower()][0] for name in values}
        first = next(iter(values)).lower()
        height = 10.0 if self.anemometer_height_m and first in _AVERAGING_SECONDS else None
        meaning = _AVERAGING_SECONDS.get(first), height
        return StationRows(station, times, values, rows.lines, units, sites, *meaning)

    def _to_ten_metres(self, path: Path, times: Array) -> Array | float:
        heights = self.anemometer_height_m
        if not isinstance(heights, dict):
            return (10 / (heights or 10)) ** _PROFILE_EXPONENT
        years = sorted(heights)
        # A year's file may open with the last minutes of the year before.
        year = (times + np.timedelta64(30, "m")).astype("datetime64[Y]").astype(int) + 1970
        period = np.searchsorted(years, year, side="right") - 1
        if (period < 0).any():
            raise CatmodError(f"{path}: `anemometer_height_m` has no height for {year.min()}.")
        return (10 / np.array([heights[first] for first in years])[period]) ** _PROFILE_EXPONENT


def _buoy_id(path: Path) -> str | None:
    """The id that a file's name certainly opens with, as in 42040.txt or burl1h2005.txt."""
    match = re.match(r"\d{5}(?!\d)|[0-9a-z]{5}(?=h\d{4})", path.name, re.IGNORECASE)
    return match.group().upper() if match else None


def _station(path: Path) -> str:
    match = _STATION.match(path.name)
    return match.group().upper() if match else path.name.split(".")[0]


def _text(path: Path, limit: int | None = None) -> str:
    text = read_text(path, limit, max_bytes=_MOST_BYTES)
    return _UNPRINTABLE.sub("?", text.replace("\t", " "))


class _Rows:
    """A file's cells. In 2000 the header gained a last column, TIDE, that some rows lack."""

    def __init__(self, path: Path) -> None:
        text = _text(path)
        if not _HEADER.match(text):
            raise CatmodError(
                f"{path}: not an NDBC standard meteorological file, which opens with "
                "'YY MM DD hh' and has a WSPD column. Remove it from `path`, or change `use`."
            )
        header, *body = text.split("\n")
        headings = ["YY", *header.split()[1:]]
        widths = np.array([0 if line.startswith("#") else len(line.split()) for line in body])
        self._path, self.lines = path, np.flatnonzero(widths) + 2
        if not self.lines.size or len(set(headings)) < len(headings):
            raise CatmodError(f"{path}: it has no rows, or a heading twice. Download it again.")
        self._check(
            ~np.isin(widths[widths > 0], [len(headings), len(headings) - (headings[-1] == "TIDE")]),
            f"the row does not have the header's {len(headings)} cells. Complete or remove it.",
        )
        self._used: set[str] = set()
        self._table = pd.read_csv(
            io.StringIO("\n".join(compress(body, widths))),
            sep=r"\s+",
            names=headings,
            na_values=["MM"],  # a gap in real-time files
            keep_default_na=False,
            quoting=csv.QUOTE_NONE,
            low_memory=False,
        )

    def times(self) -> Array:
        year, month, day, hour = (self._numbers(name) for name in ("YY", "MM", "DD", "hh"))
        minute = self._numbers("mm") if "mm" in self._table else 0 * hour
        year = np.where(year < 100, year + 1900, year)  # two digits were used until 1998
        parts = np.array([year, month, day, hour, minute])
        least, most = np.array([[1900, 1, 1, 0, 0], [2200, 12, 31, 23, 59]])[..., None]
        cause = "there is no such date and time. Correct it."
        self._check(~((parts >= least) & (parts <= most) & (parts % 1 == 0)).all(axis=0), cause)
        first = ((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
        times = first + (((day - 1) * 24 + hour) * 60 + minute).astype(int).astype("timedelta64[m]")
        self._check(times.astype("datetime64[M]") != first, cause)
        return times

    def series(self, name: str) -> Array:
        _, gap, older = _COLUMNS[name.lower()]
        heading = name.upper() if name.upper() in self._table else older
        if heading not in self._table:
            raise CatmodError(f"{self._path} has no column {name.upper()}. Remove '{name}'.")
        values = self._numbers(heading)
        return np.where((values == gap) | (values == max(gap, 999)), np.nan, values)

    def unused(self) -> list[str]:
        return [heading for heading in self._table if heading not in self._used]

    def _numbers(self, heading: str) -> Array:
        cells = self._table[heading]
        self._used.add(heading)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        wrong = ~((values >= 0) & np.isfinite(values)) & cells.notna().to_numpy()
        self._check(wrong, f"{heading} is not a number of 0 or more. Correct it, or write MM.")
        return values

    def _check(self, wrong: Array, cause: str) -> None:
        if wrong.any():
            raise CatmodError(f"{self._path}, line {self.lines[wrong.argmax()]}: {cause}")
