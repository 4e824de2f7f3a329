"""Observed values at fixed sites, on a regular time axis with gaps as NaN."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

import catmod
from catmod.core.data.display import Described, figure
from catmod.core.data.hazard import Hazard, Season, day_of_year
from catmod.core.data.record import Array
from catmod.core.data.shapes import require_shape
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError

if TYPE_CHECKING:
    from pandas import DataFrame, Series
    from xarray import DataArray, Dataset


class Instruments(NamedTuple):
    """A network's name, and what its values of the first variable mean, where that is known."""

    name: str
    averaging_seconds: float | None
    height_m: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Observations(Described):
    """Values in the hazard's units, with shape (variable, time, site).

    There is a row for every step of the season from the first time to the last, so a gap is
    NaN and never a missing row. `year` labels the season of each row, from 0, and rows of one
    season are consecutive steps. `extras` holds series that are not modelled, such as a wave
    direction, each with shape (time, site).

    Two more arrays of that shape may describe the first variable. `censored` marks the steps that
    are known only to be calm, as where gusts are reported only when strong; `values` holds the
    reporting limit there, which is an upper bound. `peaks` holds the highest value that the files
    have in each step, where thinning has kept another.

    `networks` lists those of a merged record, and `sites.network` says which one each site is in.
    The first is the reference, whose instruments `hazard` describes.
    """

    hazard: Hazard
    sites: Sites
    times: Array
    year: Array
    values: Array
    extras: dict[str, Array] = field(default_factory=dict)
    censored: Array | None = None
    peaks: Array | None = None
    networks: tuple[Instruments, ...] = ()

    def __post_init__(self) -> None:
        axes = {"time": np.size(self.times), "site": len(self.sites)}
        require_shape("`values`", self.values, variable=len(self.hazard.variables), **axes)
        for name in ("times", "year"):
            require_shape(f"`{name}`", getattr(self, name), time=axes["time"])
        for name, series in self.extras.items():
            require_shape(f"The extra '{name}'", series, **axes)
        for name, series in self._annotations().items():
            require_shape(f"`{name}`", series, **axes)

    @classmethod
    def from_dataframe(cls, table: "DataFrame | Series", **options: Any) -> "Observations":
        """Read observations from a table in memory, with all the checks and screening of a file.

        Args:
            table: Rows of station, date and value, or dates and a column for each station. The
                index counts as a column, so a Series with dates for its index is one station's
                record.
            **options: The keys of a recipe's [observations] table. `sites` is a DataFrame of
                station, lon and lat in degrees, then covariates, and is not needed if the rows have
                their own lon and lat. `units` are those of the values, such as "m/s", "knots" or
                "mm". `months` is the season, as numbers from 1 to 12.

        Returns:
            The observations, with speeds converted to m/s.

        Example:
            ```python
            catmod.Observations.from_dataframe(gusts, sites=stations, units="m/s", months=[1, 2])
            ```
        """
        return _read("from_dataframe", table, options)

    @classmethod
    def from_xarray(cls, data: "DataArray | Dataset", **options: Any) -> "Observations":
        """Read observations from xarray, with all the checks and screening of a file.

        Args:
            data: A DataArray or Dataset with a time axis, and either a grid or stations. Stations
                need lon and lat among the coordinates, or else a `sites` table. Units come from the
                attribute `units` where there is one.
            **options: The keys of a recipe's [observations] table, such as `units`, `variables`,
                `months`, and `step_hours` with `resample`.

        Returns:
            The observations, with speeds converted to m/s.

        Example:
            ```python
            catmod.Observations.from_xarray(era5["i10fg"], step_hours=24, resample="max")
            ```
        """
        return _read("from_xarray", data, options)

    @classmethod
    def from_arrays(
        cls,
        hazard: Hazard,
        sites: Sites,
        times: ArrayLike,
        values: ArrayLike,
        *,
        extras: dict[str, Array] | None = None,
        start: date | None = None,
        end: date | None = None,
    ) -> Self:
        """Lay values on the season's time axis. They are neither converted nor screened.

        Args:
            hazard: The variables, their units and the season.
            sites: The sites.
            times: The times, in any order. They must be distinct and a whole number of steps apart.
            values: The values in the hazard's units, with shape (variable, time, site), or (time,
                site) for one variable. NaN is a gap.
            extras: Series that are not modelled, each with shape (time, site).
            start: The first day to use.
            end: The last day to use.

        Returns:
            The observations.
        """
        season = hazard.season
        times = np.asarray(times, dtype="datetime64[s]")
        require_shape("`times`", times, time=times.size)
        axes = {"time": times.size, "site": len(sites)}
        values = _shaped("`values`", values, variable=len(hazard.variables), **axes)
        extras = {n: _shaped(f"The extra '{n}'", x, **axes) for n, x in (extras or {}).items()}
        wanted = in_period(times, season.months, start, end)
        if not wanted.any():
            span = f" The data run from {times.min()} to {times.max()}." if times.size else ""
            raise CatmodError(f"No observation falls within `months`, `start` and `end`.{span}")
        axis, row = _time_axis(times[wanted], season)

        def spread(series: Array) -> Array:
            shape = (*series.shape[:-2], axis.size, len(sites))
            full = np.full(shape, np.nan, dtype=np.result_type(series, np.float32))
            full[..., row, :] = series[..., wanted, :]
            return full

        year = season.start_year(axis)
        laid = {name: spread(series) for name, series in extras.items()}
        return cls(hazard, sites, axis, year - year[0], spread(values), laid)

    @property
    def years(self) -> int:
        """The number of seasons, partial ones included."""
        return int(self.year[-1]) + 1

    @cached_property
    def day(self) -> Array:
        """The day of the year of each row."""
        return day_of_year(self.times)

    @cached_property
    def step(self) -> Array:
        """The step of the simulated season that each row matches. A leap day repeats the 28th."""
        season = self.hazard.season
        return ((self.day - season.days[0]) % 365 * season.steps_per_day + 1e-6).astype(int)

    @property
    def published_maxima(self) -> Array:
        """The first variable's highest value before any thinning, by (season, site); else NaN."""
        highest = self.values[0] if self.peaks is None else np.fmax(self.values[0], self.peaks)
        starts = np.flatnonzero(np.diff(self.year, prepend=-1))
        maxima = np.full((self.years, len(self.sites)), np.nan)
        maxima[self.year[starts]] = np.fmax.reduceat(highest, starts)
        return maxima

    def rows_with_lag(self, lag: int) -> Array:
        """The rows `i` for which row `i + lag` is `lag` steps later in the same season."""
        return np.flatnonzero(self.year[lag:] == self.year[: max(self.year.size - lag, 0)])

    def at_sites(self, index: ArrayLike) -> Self:
        """The observations at the sites picked by an index or a mask."""
        index = np.asarray(index)
        return replace(
            self,
            sites=self.sites.take(index),
            values=self.values[:, :, index],
            extras={name: series[:, index] for name, series in self.extras.items()},
            **{name: series[:, index] for name, series in self._annotations().items()},
        )

    def of_years(self, years: ArrayLike) -> Self:
        """The seasons `years`, counted and relabelled from 0. One may be picked more than once."""
        blocks = [np.flatnonzero(self.year == year) for year in np.asarray(years)]
        rows = np.concatenate(blocks)
        return replace(
            self,
            times=self.times[rows],
            year=np.repeat(np.arange(len(blocks)), [block.size for block in blocks]),
            values=self.values[:, rows],
            extras={name: series[rows] for name, series in self.extras.items()},
            **{name: series[rows] for name, series in self._annotations().items()},
        )

    def _facts(self) -> dict[str, str]:
        present = np.isfinite(self.values[0])
        facts = self.hazard._facts() | {"sites": str(self.sites)}
        if self.networks:
            facts["networks"] = ", ".join(network.name for network in self.networks)
        if not present.any():
            return facts | {"record": "no values"}
        days = self.times.astype("datetime64[D]")
        row, site = np.unravel_index(np.nanargmax(self.values[0]), present.shape)
        highest = f"{figure(self.values[0, row, site])} {self.hazard.units[0]}"
        return facts | {
            "record": f"{self.years} season{'s' * (self.years > 1)}, {days.min()} to {days.max()}",
            "present": f"{present.sum():,} values, {present.mean():.0%} of the record",
            "highest": f"{highest} at site {self.sites.name[site]} on {days[row]}",
        }

    def _annotations(self) -> dict[str, Any]:
        both = {"censored": self.censored, "peaks": self.peaks}
        return {name: series for name, series in both.items() if series is not None}


def _read(function: str, data: Any, options: dict[str, Any]) -> Observations:
    """Readers give `Observations`, so this class reaches them as a user's program does."""
    if isinstance(data, str | PathLike | list | tuple | dict | np.ndarray):
        raise CatmodError(
            f"{function}: give a DataFrame or an xarray object, not {type(data).__name__}. "
            "`catmod.read_observations` reads files."
        )
    try:
        return catmod.read_observations(data, **options)
    except CatmodError as error:
        raise CatmodError(str(error).replace("read_observations", function, 1)) from None


def _shaped(what: str, values: ArrayLike, **axes: int) -> Array:
    """The array with these axes. It may lack those of length one, or have time split in parts."""
    shape, sizes = np.squeeze(values).shape, tuple(axes.values())
    before, after = (tuple(n for n in part if n != 1) for part in (sizes[:-2], sizes[-1:]))
    ends = shape[: len(before)] + shape[len(shape) - len(after) :]
    if ends != before + after or np.size(values) != np.prod(sizes):
        require_shape(what, values, **axes)
    return np.reshape(values, sizes)


def in_period(
    times: Array, months: Sequence[int], start: date | None = None, end: date | None = None
) -> Array:
    """Which times are in these months, and on the days from `start` to `end` inclusive."""
    days = times.astype("datetime64[D]")
    outside = (days < np.datetime64(start, "D")) | (days > np.datetime64(end, "D"))
    return np.isin(days.astype("datetime64[M]").astype(int) % 12 + 1, months) & ~outside


def _time_axis(times: Array, season: Season) -> tuple[Array, Array]:
    """Every step of the season between the first and last time, and the row of each time."""
    step = np.timedelta64(round(season.step_hours * 3600), "s")
    axis = np.arange(times.min(), times.max() + step, step)
    axis = axis[in_period(axis, season.months)]
    row = np.searchsorted(axis, times).clip(max=axis.size - 1)
    stray = axis[row] != times
    if stray.any():
        raise CatmodError(
            f"{times[stray][0]} is not a whole number of {season.step_hours:g}-hour steps after "
            f"{axis[0]}. Give observations at regular times; gaps are fine."
        )
    repeats = np.flatnonzero(np.bincount(row) > 1)
    if repeats.size:
        raise CatmodError(f"The time {axis[repeats[0]]} occurs twice. Keep one of them.")
    return axis, row
