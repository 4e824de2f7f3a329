"""What is modelled: the variables, their units, the season and the time step."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from catmod.core.data.display import months_in_words
from catmod.core.data.record import Array, Record

DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_START = np.cumsum(DAYS_IN_MONTH) - DAYS_IN_MONTH
WHOLE_YEAR = tuple(range(1, 13))


def _in_season_order(months: tuple[int, ...]) -> tuple[int, ...]:
    if not months or len(set(months)) < len(months) or not set(months) <= set(WHOLE_YEAR):
        raise ValueError("give each month once, as a number from 1 to 12")
    firsts = [month for month in months if (month - 2) % 12 + 1 not in months] or [months[0]]
    if len(firsts) > 1:
        raise ValueError("a season is one run of consecutive months, such as [12, 1, 2]")
    return tuple((firsts[0] - 1 + i) % 12 + 1 for i in range(len(months)))


def _divides_a_day(hours: float) -> float:
    if not 0 < hours <= 24 or abs(24 / hours - round(24 / hours)) > 1e-6:
        raise ValueError("the time step must divide a day evenly, such as 1, 3, 6 or 24 hours")
    return hours


Months = Annotated[tuple[int, ...], AfterValidator(_in_season_order)]
StepHours = Annotated[float, AfterValidator(_divides_a_day)]


def month_of(day: ArrayLike) -> Array:
    """The calendar month, from 1, of a day of the year."""
    return np.searchsorted(_MONTH_START, np.asarray(day) % 365, side="right")


def day_of_year(times: Array) -> Array:
    """Days since 1 January 00:00 on a calendar of 365 days; 29 February counts as the 28th."""
    months = times.astype("datetime64[M]")
    month = months.astype(int) % 12
    day = (times - months) / np.timedelta64(1, "D")
    return _MONTH_START[month] + np.where(day >= DAYS_IN_MONTH[month], day - 1, day)


class Season(Record):
    """The part of the year that is modelled, in equal steps. A simulated year is one season.

    Simulated years have no leap day, so December to February is 90 days.
    """

    months: Months = WHOLE_YEAR
    step_hours: StepHours = 24.0

    @property
    def steps_per_day(self) -> int:
        """The number of time steps in a day."""
        return round(24 / self.step_hours)

    @property
    def steps_per_year(self) -> int:
        """The number of time steps in one season."""
        return int(DAYS_IN_MONTH[np.array(self.months) - 1].sum()) * self.steps_per_day

    @property
    def days(self) -> Array:
        """The day of the year at the start of each step."""
        first = _MONTH_START[self.months[0] - 1]
        return (first + np.arange(self.steps_per_year) / self.steps_per_day) % 365

    def dates(self, step: ArrayLike) -> tuple[Array, Array]:
        """The calendar month and day of the month of each step."""
        day = self.days[np.asarray(step, dtype=int)].astype(int)
        month = month_of(day)
        return month, day - _MONTH_START[month - 1] + 1

    def start_year(self, times: Array) -> Array:
        """The calendar year in which the season of each of some `datetime64` times began."""
        return (times.astype("datetime64[M]").astype(int) - self.months[0] + 1) // 12 + 1970


class Hazard(Record):
    """The variables and the season. Thresholds and metrics refer to the first variable.

    Two fields say what a value of the first variable means, and are None where that is not known.
    `averaging_seconds` is the period that a wind is averaged over: 3 for a gust, 60 for a
    one-minute wind and 600 for a ten-minute mean. `height_m` is its height above the surface.
    """

    variables: tuple[str, ...]
    units: tuple[str, ...]
    season: Season = Field(default_factory=Season)
    averaging_seconds: PositiveFloat | None = None
    height_m: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_unit_each(self) -> Self:
        if len(self.units) != len(self.variables):
            raise ValueError("give one of `units` for each of `variables`")
        return self

    def _facts(self) -> dict[str, str]:
        named = zip(self.variables, self.units, strict=True)
        values = [", ".join(f"{name} ({units})" for name, units in named)]
        values += [f"over {self.averaging_seconds:g} s"] if self.averaging_seconds else []
        values += [f"at {self.height_m:g} m"] if self.height_m else []
        months, hours = months_in_words(self.season.months), self.season.step_hours
        return {"values": " ".join(values), "season": f"{months}, in {hours:g}-hour steps"}

    def matches(self, other: "Hazard") -> bool:
        """Whether this and an `other` hazard are the same, in all that both of them state."""
        pairs = ((value, getattr(other, name)) for name, value in self)
        return all(None in pair or pair[0] == pair[1] for pair in pairs)
