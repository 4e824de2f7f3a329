"""One number for each event, from its footprint."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeAlias

from pydantic import Field

from catmod.core.data.event import Event
from catmod.core.interfaces.component import Component
from catmod.core.interfaces.simulator import Setting

Measure: TypeAlias = Callable[[Event], float | Mapping[str, float]]


class LossMetric(Component, ABC):
    """The options of a metric, which gives a number for each event, and how to compute it.

    Example:
        ```python
        class Strongest(catmod.LossMetric):
            name = "strongest"

            def prepare(self, setting):
                return lambda event: float(event.values[0].max(initial=0))
        ```
    """

    kind = "metric"

    column: str | None = Field(default=None, pattern=r"^[A-Za-z][A-Za-z0-9_]*$")
    """Its column in the events table. By default, the metric's name with underscores."""

    @property
    def column_name(self) -> str:
        """The metric's column in the events table."""
        return self.column or self.name.replace("-", "_")

    @abstractmethod
    def prepare(self, setting: Setting) -> Measure:
        """Do, once, the work that all events share.

        Args:
            setting: The hazard, the sites and their thresholds.

        Returns:
            The function that measures an event, which must also take one with no rows. It gives a
            number, or several keyed by what to append to the column's name, such as `{"": count,
            "_km2": area}`. An `int` for the empty event makes a column of integers.
        """
