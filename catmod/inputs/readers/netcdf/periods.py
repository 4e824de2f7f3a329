"""The period that each total or maximum covers, and the millimetres in a flux of rain."""

from dataclasses import dataclass, replace

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.netcdf.concatenation import Concatenation
from catmod.inputs.readers.netcdf.variables import FileVariable
from catmod.inputs.readers.resampling import DAY_SECONDS, Resampling
from catmod.toolkit.units import Unit, factor_between, parse_unit

_HOUR = 3600
_NOISE_MM = 0.02  # of GRIB's packing, which lets a running total fall a little


@dataclass(frozen=True)
class Periods:
    """What a recipe says of time, by the keys of the same names."""

    stamped_at: str | None
    period_hours: float | None
    running_totals: bool | None
    resample: Resampling | None
    step_hours: float | None

    @property
    def combining(self) -> bool:
        return self.resample not in (None, "thin")

    def apply(self, series: Concatenation) -> Concatenation:
        """The series with running totals undone, and each value in the step that it is of.

        A time that only ECMWF's custom puts at the end of its period is moved only for combining,
        so that hourly totals and maxima otherwise keep the times of the winds beside them.
        """
        first, gap = series.files[0], series.gap
        meaning, clock = first.meaning, first.clock
        if meaning.method == "point":
            self._check_hours(series)
            return series
        self._check_total(series)
        restarts = self._restarts(series)
        period = round(self.period_hours * _HOUR) if self.period_hours else clock.period
        if (
            restarts is not None
            or meaning.daily
            or not (period or (meaning.from_ecmwf and gap > _HOUR))
        ):
            period = gap
        self._check_period(first, period, gap)
        self._check_hours(series)
        on_the_step = gap < DAY_SECONDS and not series.stamps[0].astype(int) % min(gap, _HOUR)
        if self.stamped_at or clock.period:
            at_end = self.stamped_at == "end" if self.stamped_at else clock.at_end
        else:
            at_end = self.combining and on_the_step and (meaning.from_ecmwf or restarts is not None)
            if self.combining and on_the_step and meaning.method and not at_end:
                warn(
                    f"{first.path}: '{first.name}' is a {meaning.method} over time, but has no "
                    "time bounds. Each time is taken as the start of its period: set `stamped_at` "
                    'to "start" or "end".'
                )
        if at_end:
            log.info("Each value of '%s' is for the period that ends at its time", first.name)
        return replace(series, lag=gap * at_end, restarts=restarts)

    def totals_in_a_step(self, file: FileVariable, gap: int) -> float:
        """How many of ERA5's totals a value stands for: 24 if it is a day's mean of hourly ones."""
        if not (file.meaning.of_totals and file.meaning.method in ("mean", "unknown")):
            return 1.0
        if self.period_hours:
            return gap / (self.period_hours * _HOUR)
        return gap / _HOUR if file.meaning.method == "mean" else 1.0

    def _check_total(self, series: Concatenation) -> None:
        """A statistic of ERA5's hourly totals keeps their name and units, but is not a total."""
        hours = series.gap / _HOUR
        for method, file in {
            x.meaning.method: x for x in series.files if x.meaning.of_totals
        }.items():
            found = f"{file.path}: '{file.name}' is the"
            either = (
                f"Set `period_hours = 1` for the mean of hourly totals, or {hours:g} if each "
                "value is the whole total."
            )
            if method in ("maximum", "minimum"):
                warn(f"{found} {method} of hourly totals, and not a total. Download the sum.")
            elif self.period_hours or hours == 1:
                continue
            elif method == "mean":
                warn(f"{found} mean of hourly totals, so it is multiplied by {hours:g}. {either}")
            elif method == "unknown":
                warn(
                    f"{found} daily sum or mean: the file does not say. It is not scaled. {either}"
                )

    def _restarts(self, series: Concatenation) -> Array | None:
        first = series.files[0]
        depth = _millimetres(first.units or "")
        total = first.meaning.method == "sum" or (first.meaning.is_rain and depth)
        possible = total and series.gap <= DAY_SECONDS
        if not (self.running_totals or (possible and self.running_totals is None)):
            return None
        restarts = series.find_restarts(_NOISE_MM / (depth or 1), bool(self.running_totals))
        if restarts is not None and not self.running_totals:
            warn(
                f"{first.path}: '{first.name}' only ever rises until it starts again, so it is "
                "read as a running total, as in ERA5-Land or GFS, and each step gets its own part. "
                "Set `running_totals` to true to confirm this, or to false."
            )
        return restarts

    def _check_period(self, file: FileVariable, period: int | None, gap: int) -> None:
        """Totals can be summed, and maxima are the highest, only if each covers its whole step."""
        if (
            period == gap
            or gap > DAY_SECONDS
            or (self.resample != "sum" and not file.meaning.method)
        ):
            return
        hours, kind = gap / _HOUR, file.meaning.method or "value"
        found = f"{file.path}: '{file.name}' is given every {hours:g} hours, but each {kind} "
        if period:
            found += f"covers {period / _HOUR:g}. Download all the steps that it is published at."
        else:
            found += (
                "may cover only one, as in ERA5. If so, download every hour. If it covers all "
                f"{hours:g} and no more, set `period_hours = {hours:g}`"
            )
            land = ', and for ERA5-Land at 00 UTC also `stamped_at = "end"`'
            running = ". If it runs on for several steps, as in GFS, set `running_totals = true`"
            found += f"{land if gap == DAY_SECONDS else running * (kind == 'sum')}."
        if self.resample == "sum" and (period or gap < DAY_SECONDS):
            raise CatmodError(found)
        if (period or 0) < gap:
            warn(found)

    def _check_hours(self, series: Concatenation) -> None:
        """A download of some hours of each day has a regular step, and yet misses the rest."""
        hours = np.unique(series.stamps.astype(int) % DAY_SECONDS).size * series.gap / _HOUR
        if self.combining and hours < 24 and np.ptp(series.stamps).astype(int) > DAY_SECONDS:
            first = series.files[0]
            found = f"{first.path}: '{first.name}' is given for only {hours:g} hours of each day"
            if self.resample == "sum" and (self.step_hours or 0) > hours:
                raise CatmodError(f"{found}, so its sums would be too low. Download every hour.")
            warn(f"{found}, so the rest are missed. Download every hour.")

    def rain_unit(self, file: FileVariable, given: str | None, gap: int) -> Unit | None:
        """The millimetres in one unit of a file's rain, if the recipe asks for them or sums a flux.

        A flux lasts for the files' step, or for the new one if it is averaged over that.
        """
        stated = file.units or ""
        if not (file.meaning.is_rain or stated.lower().startswith(("kg", "mm"))):
            return None
        seconds = (self.step_hours or 0) * _HOUR if self.resample == "mean" else gap
        rate = _millimetres(stated, "/s")
        if (factor := rate * seconds if rate else _millimetres(stated)) is None:
            return None
        asked = parse_unit(given) if given else None
        if asked and asked.name == "mm" and np.isclose(asked.factor, [1, factor]).any():
            return Unit("mm", factor)
        if rate and self.resample == "sum":
            return None if given and factor_between(given, stated) != 1 else Unit("mm", factor)
        if not asked and rate and rate >= 1:
            warn(f"'{file.name}' is a flux, in {file.units}. `units = \"mm\"` gives mm a step.")
        return None


def _millimetres(unit: str, per: str = "") -> float | None:
    """The millimetres of water in a unit of depth or of mass, or those `per` "/s" in a flux."""
    return factor_between(unit, f"mm{per}") or factor_between(unit, f"kg/m2{per}")
