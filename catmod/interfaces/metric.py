"""One number for each event, from its footprint."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeAlias

from pydantic import Field

from catmod.data.event import Event
from catmod.interfaces.component import Component
from catmod.interfaces.simulator import Setting

Measure: TypeAlias = Callable[[Event], float | Mapping[str, float]]


class LossMetric(Component, ABC):
    """The options of a metric, and how to compute it."""

    kind = "metric"

    column: str | None = Field(default=None, pattern=r"^[A-Za-z][A-Za-z0-9_]*$")
    """Its column in the events table. By default, the metric's name with underscores."""

    @property
    def column_name(self) -> str:
        return self.column or self.name.replace("-", "_")

    @abstractmethod
    def prepare(self, setting: Setting) -> Measure:
        """The function that measures an event, which must also take one with no rows.

        It returns a number, or several keyed by what to append to the column's name, such as
        `{"": count, "_km2": area}`. An `int` for the empty event makes a column of integers.
        """
