"""The year plan: which fit draws each simulated year, and under which conditions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from catmod.core.errors import CatmodError
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import get_tags
from catmod.store.eventset.years import MEMBER, YEAR
from catmod.store.model import Model

_YEARS_PER_REFIT = 10  # in a row, as sets have always been mixed


class Year(NamedTuple):
    """A year's `member`, as `Model.member` numbers them, and the values of its conditions."""

    member: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class YearPlan:
    """What each year is drawn from. It depends on the seed and the year's number alone.

    The `members` take turns, each for `in_a_row` years. Each condition has one or more values, and
    a year draws one place among them, from a random stream that no event uses.
    """

    seed: int
    members: Sequence[int] = (0,)
    in_a_row: int = 1
    conditions: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, simulator: Simulator, mix: bool) -> Self:
        """The plan of a run. With `mix`, the members are the model's refits."""
        state = model.simulator if simulator.fitted else None
        tags = [model.tags("marginal"), model.tags("dependence"), get_tags(simulator, state)]
        conditions = {
            name: tuple(np.ravel(values).astype(float).tolist())
            for each in tags
            for name, values in each.conditions.items()
        }
        counts = {len(values) for values in conditions.values()}
        if len(counts - {1}) > 1 or 0 in counts or {YEAR, MEMBER} & set(conditions):
            raise CatmodError(
                f"the model's conditions ({', '.join(conditions)}) must each have one value or as "
                f"many as the others, and none may be named {YEAR} or {MEMBER}. Report this to the "
                "plugin's author."
            )
        if not mix:
            return cls(simulator.seed, conditions=conditions)
        in_a_row = _YEARS_PER_REFIT * ((simulator.pool or simulator.years) // simulator.years)
        return cls(simulator.seed, range(1, len(model.replicates) + 1), in_a_row, conditions)

    @property
    def typical(self) -> Year:
        """The model's own fit in the mean conditions, by which thresholds and metrics are set."""
        return Year(0, tuple(float(np.mean(values)) for values in self.conditions.values()))

    @property
    def extremes(self) -> set[Year]:
        """The typical year, and those in which any condition is at its least or its greatest."""
        columns = self.conditions.values()
        places = {each.index(end(each)) for each in columns for end in (min, max)}
        return {self.typical, *(Year(0, self._values(place)) for place in places)}

    def year(self, number: int) -> Year:
        """The plan of the year, from 1, whose random stream has this number."""
        member = self.members[(number - 1) // self.in_a_row % len(self.members)]
        place, choices = 0, max(map(len, self.conditions.values()), default=1)
        if choices > 1:  # the years' own streams have keys from 1
            seed = np.random.SeedSequence(self.seed, spawn_key=(0, number))
            place = int(np.random.default_rng(seed).integers(choices))
        return Year(member, self._values(place))

    def table(self, numbers: Iterable[int]) -> pd.DataFrame:
        """The rows of years.parquet, for a set whose years have the streams of these numbers."""
        rows = [(year.member, *year.values) for year in map(self.year, numbers)]
        table = pd.DataFrame(rows, columns=[MEMBER, *self.conditions])
        table.insert(0, YEAR, np.arange(1, len(table) + 1))
        return table

    def _values(self, place: int) -> tuple[float, ...]:
        return tuple(values[place % len(values)] for values in self.conditions.values())
