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
from catmod.store.model.parts import FittedParts

_YEARS_PER_REFIT = 10  # in a row, as sets have always been mixed
_FEWEST_SHARED_OUT = 10_000  # validation draws years beyond a short set's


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
    models: Sequence[int] = (0,)
    """The members that are whole models, and not refits of one."""

    @classmethod
    def of(cls, model: FittedParts, simulator: Simulator, mix: bool) -> Self:
        """The plan of a run. The members are those of a blend, or with `mix` the model's refits."""
        conditions = _conditions([each.model for each in model.blend] or [model], simulator)
        counts = {len(values) for values in conditions.values()}
        if len(counts - {1}) > 1 or 0 in counts or {YEAR, MEMBER} & set(conditions):
            raise CatmodError(
                f"the model's conditions ({', '.join(conditions)}) must each have one value or as "
                f"many as the others, and none may be named {YEAR} or {MEMBER}. Report this to the "
                "plugin's author."
            )
        if model.blend:
            years = max(simulator.pool or simulator.years, _FEWEST_SHARED_OUT)
            members = _in_proportion([each.weight for each in model.blend], years)
            return cls(simulator.seed, members, 1, conditions, range(1, len(model.blend) + 1))
        if not mix:
            return cls(simulator.seed, conditions=conditions)
        in_a_row = _YEARS_PER_REFIT * ((simulator.pool or simulator.years) // simulator.years)
        return cls(simulator.seed, range(1, len(model.replicates) + 1), in_a_row, conditions)

    @property
    def typical(self) -> Year:
        """The best fit, or a blend's first member, in the mean conditions."""
        return Year(
            self.models[0], tuple(float(np.mean(values)) for values in self.conditions.values())
        )

    @property
    def extremes(self) -> set[Year]:
        """Each model's years in which the conditions are typical, or one is at an extreme."""
        columns = self.conditions.values()
        places = {each.index(end(each)) for each in columns for end in (min, max)}
        values = {self.typical.values, *map(self._values, places)}
        return {Year(member, each) for member in self.models for each in values}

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


def _conditions(
    models: Sequence[FittedParts], simulator: Simulator
) -> dict[str, tuple[float, ...]]:
    """Where the models of a blend hold a condition at different values, each keeps its own."""
    found: dict[str, set[tuple[float, ...]]] = {}
    for model in models:
        state = model.simulator if simulator.fitted else None
        for tags in (model.tags("marginal"), model.tags("dependence"), get_tags(simulator, state)):
            for name, values in tags.conditions.items():
                found.setdefault(name, set()).add(tuple(np.ravel(values).astype(float).tolist()))
    return {name: each.pop() for name, each in found.items() if len(each) == 1}


def _in_proportion(weights: Sequence[float], years: int) -> list[int]:
    """Members from 1 in the order of Sainte-Laguë's method, so that the first n years hold n times
    each weight exactly wherever those are whole numbers, and otherwise very nearly."""
    due = [(np.arange(int(years * weight) + 2) + 0.5) / weight for weight in weights]
    member = np.repeat(np.arange(len(due)) + 1, [each.size for each in due])
    return member[np.argsort(np.concatenate(due), kind="stable")[:years]].tolist()
