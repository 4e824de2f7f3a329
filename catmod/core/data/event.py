"""One event and its footprint."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.shapes import require_shape


@dataclass(frozen=True, eq=False, slots=True)
class Event:
    """A sparse footprint, with its rows sorted by step and then by site.

    `start` is the step of the season at which the event begins, from 0, and `steps` the number
    of steps in the footprint. `step` and `site` give each row's place, both from 0. `values`
    is float32 with shape (variable, row). `columns` holds the simulator's own facts about the
    event, such as its duration, and `tables` any further tables, such as its track, each as
    columns of equal length.
    """

    start: int
    steps: int
    step: Array
    site: Array
    values: Array
    columns: Mapping[str, float | int | str] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rows = self.site.size
        if not (self.site.shape == self.step.shape == self.values.shape[1:] == (rows,)):
            require_shape("Event: `site`", self.site, row=rows)
            require_shape("Event: `step`", self.step, row=rows)
            variables = max(self.values.size // max(rows, 1), 1)
            require_shape("Event: `values`", self.values, variable=variables, row=rows)

    @classmethod
    def empty(cls, variables: int = 1) -> Self:
        """An event with no rows, of so many `variables`."""
        nowhere = np.empty(0, np.int32)
        return cls(0, 1, nowhere, nowhere, np.empty((variables, 0), np.float32))
