"""One event and its footprint."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from catmod.data.record import Array


@dataclass(frozen=True, eq=False, slots=True)
class Event:
    """A sparse footprint, with its rows sorted by step and then by site.

    `start` is the step of the season at which the event begins, from 0, and `steps` the number
    of steps in the footprint. `step` and `site` give each row's place, both from 0. `values`
    is float32 with shape (variable, row). `columns` holds the simulator's own facts about the
    event, such as its duration.
    """

    start: int
    steps: int
    step: Array
    site: Array
    values: Array
    columns: Mapping[str, float | int | str] = field(default_factory=dict)

    @classmethod
    def empty(cls, variables: int = 1) -> Self:
        """An event with no rows."""
        nowhere = np.empty(0, np.int32)
        return cls(0, 1, nowhere, nowhere, np.empty((variables, 0), np.float32))
