"""What every built-in format shares: the window, the time step, missing codes and screening."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from catmod.core.data.hazard import Hazard, Season, StepHours
from catmod.core.data.observations import Observations, in_period
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.reader import Reader
from catmod.inputs.readers.exclusions import (
    Exclusion,
    apply_flags,
    check_plausible,
    exclude_listed,
    without_empty_sites,
)
from catmod.inputs.readers.files import account_for_members, archive_members
from catmod.inputs.readers.messages import MissingKey, listed
from catmod.inputs.readers.resampling import (
    DAILY_MAXIMA,
    DAY_SECONDS,
    Resampler,
    Resampling,
    distinct,
    kept_short_steps,
    regular_step,
    restart_slots,
    usual_gap,
)
from catmod.inputs.readers.screening import Flag, flag_code, flag_codes_and_limits
from catmod.toolkit.units import SPEED

MAX_BYTES = 4_000_000_000
"""The most memory that the observations, as returned, may take."""
_BLOCK_VALUES = 10_000_000
_FEW, _FEWEST_RESTARTS = 0.1, 5


@dataclass(frozen=True, eq=False)
class Source:
    """Opened files. `load` gives (series, time, site) for some rows of the sorted `times`.

    The series are the variables, converted to `units`, and then the extras. If `censored`, a
    last one is 1 where the first variable is only an upper bound.
    """

    sites: Sites
    times: Array
    units: dict[str, str]
    extras: tuple[str, ...]
    dtype: type
    load: Callable[[Array], Array]
    averaging_seconds: float | None = None
    height_m: float | None = None
    censored: bool = False


def shared_value(key: str, stated: dict[Path, float | None]) -> float | None:
    """The averaging period or height that files state. Gusts of 3 and 5 seconds pass as one."""
    known = {value: path for path, value in stated.items() if value}
    if known and max(known) >= 2 * min(known):
        found = " but ".join(f"{value:g} in {known[value]}" for value in (min(known), max(known)))
        warn(f"`{key}` is {found}, so these values are not alike. Nothing is converted.")
        return None
    return min(known, default=None)


class ScreenedReader(Reader, ABC):
    """A reader that brings its files to one regular step and screens them."""

    extras: tuple[str, ...] = ()
    """Series to carry along without modelling them, such as a wave direction."""
    averaging_seconds: PositiveFloat | None = None
    """The period that the first variable is averaged over: 3 for a gust, 600 for a ten-minute
    mean. Without it, that which the files or their format state."""
    height_m: PositiveFloat | None = None
    """The height of the first variable above the surface. It is recorded, and changes no value."""
    missing: tuple[Annotated[float | str, Field(union_mode="left_to_right")], ...] = ()
    """Numbers or words that stand for a missing value in the files, such as [-999, "mq"]."""
    stamped_at: Literal["start", "end"] | None = None
    """Whether a time marks the start or the end of the period that its total or maximum is for.
    Without it, as the files or their format say, and otherwise the start."""
    step_hours: StepHours | None = None
    """The time step. Without it, that of the files."""
    resample: Resampling | None = None
    """How to reach `step_hours`: each step's "max", "mean" or "sum", or "thin" to one value."""
    exclude: tuple[Flag, ...] = ()
    """The flags whose values are left out: "sentinel", "impossible", "ceiling" or "spike"."""
    exclude_values: tuple[Exclusion, ...] = ()
    """Values to leave out, such as [{ station = "10791", date = 1992-09-01 }]."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.resample and not self.step_hours:
            raise ValueError("`resample` needs `step_hours`, such as 24 for daily values")
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"`start` ({self.start}) is after `end` ({self.end})")
        names = [name.casefold() for name in (*(self.variables or ()), *self.extras)]
        if len(set(names)) < len(names):
            raise ValueError("name each series once in `variables` and `extras`")
        return self

    @abstractmethod
    def _open(self, cleanup: ExitStack) -> Source:
        """Find what the files hold. `cleanup` closes when they have been read."""

    def read(self) -> Observations:
        with ExitStack() as cleanup:
            observations = self._regular(self._open(cleanup))
        self._check_shared_step(observations)
        exclude_listed(observations, self.exclude_values, self._files)
        apply_flags(observations, self.exclude, self._files)
        observations = without_empty_sites(observations, self._files)
        check_plausible(observations, self._files)
        self._note_thinning(observations)
        if observations.censored is None:
            return observations
        censored = observations.censored & np.isfinite(observations.values[0])
        return replace(observations, censored=censored if censored.any() else None)

    @cached_property
    def _members(self) -> list[Path]:
        """The files to read, with the data files inside any zip archive in place of it."""
        for path in self.path:
            account_for_members(path, station_lists=not self.sites)
        return [member for path in self.path for member in archive_members(path)]

    @property
    def _codes(self) -> list[float]:
        return [code for code in self.missing if not isinstance(code, str)]

    @property
    def _files(self) -> str:
        """The files, for a message."""
        others = len(self.path) - 1
        return f"{self.path[0]} and {others:,} more" if others else f"{self.path[0]}"

    def _regular(self, source: Source) -> Observations:
        rows, labels, step, resampler = self._steps(source.times)
        season = Season(months=self.months, step_hours=step / 3600)
        self._check_size(source, labels, season)
        averaging = self.averaging_seconds or source.averaging_seconds
        averaged = resampler and resampler.method == "mean" and resampler.gap < step
        if averaged and next(iter(source.units.values())) == SPEED:
            averaging = step  # `averaging_seconds` describes the files
        hazard = Hazard(
            variables=tuple(source.units),
            units=tuple(source.units.values()),
            season=season,
            averaging_seconds=averaging,
            height_m=self.height_m or source.height_m,
        )
        times, modelled = distinct(labels), len(source.units)
        # The axis comes from one empty site, so that the values are only ever held once.
        frame = Observations.from_arrays(
            hazard, source.sites.take([0]), times, np.empty((modelled, times.size))
        )
        shape = (
            modelled + len(source.extras) + source.censored,
            frame.times.size,
            len(source.sites),
        )
        values: Array = np.full(shape, np.nan, source.dtype)
        peaks = None
        if resampler:
            peaks = self._resample(source, resampler, rows, frame.times, values)
        else:
            for block in _blocks(labels, shape[0] * shape[2], by_year=False):
                values[:, np.searchsorted(frame.times, labels[block])] = source.load(rows[block])
        return replace(
            frame,
            sites=source.sites,
            values=values[:modelled],
            extras=dict(zip(source.extras, values[modelled:], strict=False)),
            censored=values[-1] == 1 if source.censored else None,
            peaks=peaks,
        )

    def _resample(
        self, source: Source, resampler: Resampler, rows: Array, axis: Array, values: Array
    ) -> Array | None:
        """Fill `values` (series, step, site) from some rows. If thinning, return the peaks."""
        if source.censored and self.resample in ("mean", "sum"):
            raise CatmodError(
                f"{self._files}: calm values are known only to be below a limit, so their "
                f'{self.resample} is not known. Use `resample = "max"`.'
            )
        modelled, labels = len(source.units), resampler.labels(source.times[rows])
        incomplete = np.zeros(values[:modelled].shape, dtype=bool)
        peaks = np.full_like(values[0], np.nan) if self.resample == "thin" else None
        faults: Counter[str] = Counter()
        for block in _blocks(labels, len(values) * len(source.sites), by_year=True):
            loaded, times = source.load(rows[block]), source.times[rows[block]]
            at = np.searchsorted(axis, distinct(labels[block]))
            if self.resample == "sum" and not block.start:
                self._check_sums(times, loaded[0], resampler.gap)
            flagged = self._screen_before_combining(loaded, source, faults)
            values[:, at], incomplete[:, at] = resampler.reduce(times, loaded, modelled)
            if peaks is not None:
                sound = np.where(flagged, np.nan, loaded[0])
                peaks[at] = np.fmax.reduceat(sound, resampler.starts(times))
        log.info("Resampled to steps of %g hours (%s)", self.step_hours, self.resample)
        for flag, count in (+faults).items():
            cause = f"{count:,} value(s) flagged '{flag}'"
            if flag in self.exclude:
                warn(f"{self._files}: excluded {cause} before resampling.")
            else:
                fix = f'`exclude = ["{flag}"]` leaves them out'
                warn(f"{self._files}: {cause} went into the resampling. {fix}.")
        self._drop_incomplete(values[:modelled], incomplete)
        return peaks

    def _drop_incomplete(self, values: Array, incomplete: Array) -> None:
        """Make gaps of incomplete steps, but for those that `kept_short_steps` picks."""
        short = incomplete[0] & np.isfinite(values[0])
        keep = np.zeros_like(short)
        for site in np.flatnonzero(short.any(axis=0) & (self.resample != "mean")):
            keep[:, site] = kept_short_steps(values[0][:, site], short[:, site])
        values[incomplete & ~keep] = np.nan
        if not short.any():
            return
        found = f"{short.sum():,} step(s) of a site had too few values to resample"
        if kept := keep.sum():
            found += (
                f". The high ones are kept, and as many others as leave the rate of exceedance "
                f"unbiased: {kept:,} in all. {short.sum() - kept:,} are gaps"
            )
        if kept == short.sum() and kept < _FEW * np.isfinite(values[0]).sum():
            log.info("%s", found)
        else:
            warn(f"{self._files}: {found}{', and are gaps' * (not kept)}.")

    def _check_sums(self, times: Array, values: Array, gap: int) -> None:
        """Warn of sums of values (time, site) that only rise until a fixed time of day."""
        change = np.diff(values, axis=0)[steady := np.diff(times).astype(int) == gap]
        slot = times[1:][steady].astype(int) % DAY_SECONDS // gap
        rises, falls = (
            np.bincount(slot, moved.any(axis=1), -(-DAY_SECONDS // gap))
            for moved in (change > 0, change < 0)
        )
        if falls.sum() >= _FEWEST_RESTARTS and restart_slots(rises, falls) is not None:
            warn(
                f"{self._files}: the values only rise until a fixed time of day, as running totals "
                "do. If they are such, their sums count rain twice: give each step's own part."
            )

    def _note_thinning(self, observations: Observations) -> None:
        if observations.peaks is None:
            return
        published = observations.published_maxima
        kept = replace(observations, peaks=None).published_maxima
        if (lost := published > kept).any():
            worst = np.nanargmax(published - kept)
            unit = observations.hazard.units[0]
            warn(
                f"{self._files}: thinning passes over the peaks of "
                f"'{observations.hazard.variables[0]}', whose extremes are modelled. It lowers "
                f"{lost.sum():,} of {np.isfinite(kept).sum():,} yearly maxima, such as "
                f"{published.flat[worst]:.3g} {unit} to {kept.flat[worst]:.3g}. "
                '`resample = "max"` keeps them.'
            )

    def _check_shared_step(self, observations: Observations) -> None:
        """Daily values stamped at different hours look like hourly ones with many gaps."""
        present = np.isfinite(observations.values[0])
        count = present.sum(axis=0)
        sparse = (count >= 10) & ((present[1:] & present[:-1]).sum(axis=0) < 0.1 * count)
        hours = observations.hazard.season.step_hours
        if hours == 24 or self.step_hours or not sparse.any():
            return
        message = (
            f"{self._files}: the times are {hours:g} hours apart, but station(s) "
            f"{listed(observations.sites.name[sparse])} report less often. Set `step_hours` and "
            '`resample`, such as 24 and "max" for daily maxima.'
        )
        if sparse.sum() >= (count > 0).sum() / 2:
            raise MissingKey(message, [DAILY_MAXIMA])
        warn(message)

    def _screen_before_combining(
        self, loaded: Array, source: Source, counts: Counter[str]
    ) -> Array:
        """Count codes and impossible values, and make gaps of those excluded: a mean hides them.

        Returns where the first variable has one.
        """
        flags = list(map(flag_codes_and_limits, loaded, source.units.values()))
        for values, codes in zip(loaded, flags, strict=False):
            for flag in ("sentinel", "impossible"):
                counts[flag] += int((found := codes == flag_code(flag)).sum())
                if flag in self.exclude:
                    values[found] = np.nan
        return flags[0] > 0

    def _steps(self, times: Array) -> tuple[Array, Array, int, Resampler | None]:
        """The rows to read, the step that each belongs to, and that step's length in seconds."""
        rows = self._in_window(times)
        if not (self.resample and self.step_hours):
            try:
                return rows, times[rows], regular_step(times[rows], self.step_hours), None
            except CatmodError as error:
                error.args = (f"{self._files}: {error}",)
                raise
        step, gap = round(self.step_hours * 3600), usual_gap(times[rows])
        if step < gap:
            raise CatmodError(
                f"{self._files}: the observations are mostly {gap / 3600:g} hours apart, so they "
                f"cannot be resampled to {self.step_hours:g}. Raise `step_hours`."
            )
        resampler = Resampler(self.resample, step, gap)
        labels = resampler.labels(times)
        rows = self._in_window(labels)
        if not (usable := labels[rows][resampler.usable(times[rows])]).size:
            raise CatmodError(
                f"{self._files}: no time is near a step of {self.step_hours:g} hours from "
                'midnight, so thinning leaves nothing. Use `resample = "max"` or "mean".'
            )
        rows = rows[(labels[rows] >= usable[0]) & (labels[rows] <= usable[-1])]
        return rows, labels[rows], step, resampler

    def _in_window(self, times: Array) -> Array:
        wanted = in_period(times, self.months, self.start, self.end)
        if not wanted.any():
            raise CatmodError(
                f"{self._files}: no observation falls within `months`, `start` and `end`. The "
                f"data run from {times.min()} to {times.max()}."
            )
        return np.flatnonzero(wanted)

    def _check_size(self, source: Source, labels: Array, season: Season) -> None:
        days = (labels[-1] - labels[0]).astype(int) / DAY_SECONDS
        steps = days * season.steps_per_day + 1
        series = (len(source.units) + len(source.extras)) * len(source.sites)
        in_season = min(steps, (days / 365 + 1) * season.steps_per_year)
        size = max(in_season * series * np.dtype(source.dtype).itemsize, 8 * steps)
        if size > MAX_BYTES:
            raise CatmodError(
                f"{self._files}: {len(source.sites):,} sites every {season.step_hours:g} hours "
                f"from {labels[0]} to {labels[-1]} would take {size / 1e9:,.1f} GB, and the limit "
                f"is {MAX_BYTES / 1e9:g} GB. Narrow the sites, `months`, `start` and `end`, or "
                "set `step_hours` and `resample`."
            )


def _blocks(labels: Array, values_a_row: int, by_year: bool) -> Iterator[slice]:
    """Runs of whole steps that are small enough to hold.

    Stations change how often they report, so resampling judges a year at a time. A few days at
    either end of the record could not be judged alone, and join the next year.
    """
    years = np.arange(*labels[[0, -1]].astype("datetime64[Y]")) + 1
    month = np.timedelta64(30, "D")
    cuts = years[(years > labels[0] + month) & (years < labels[-1] - month) & by_year]
    for first, last in pairwise([0, *np.searchsorted(labels, cuts), labels.size]):
        pieces = 1 + (last - first) * values_a_row // _BLOCK_VALUES
        starts = np.linspace(first, last, pieces, endpoint=False).astype(int)
        edges = np.unique(np.r_[np.searchsorted(labels, labels[starts]), last])
        yield from (slice(*span) for span in pairwise(edges))
