"""Measuring events by a list of metrics, many at a time where a metric allows it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.simulator import Setting

EVENT_KEYS = ("event_id", "year", "season_day", "month", "day", "first_step", "steps")
GROUPS = "_groups"
"""What follows a portfolio's column in the name of its table of losses by group."""
_ROWS_AT_ONCE, _EVENTS_AT_ONCE = 100_000, 200


class Batch:
    """Some events, with the `site` and first `value` of their rows joined end to end."""

    def __init__(self, events: Sequence[Event]) -> None:
        self.counts = np.array([event.site.size for event in events])
        self.site = np.concatenate([event.site for event in events])
        self.value = np.concatenate([event.values[0] for event in events])
        self.memo: dict[Any, Any] = {}
        self._filled = self.counts.nonzero()[0]
        self._starts = (self.counts.cumsum() - self.counts)[self._filled]

    def sums(self, terms: Array) -> Array:
        """Each event's sum of a number for each row. Truths add up to an integer."""
        sums = np.zeros(self.counts.size, int if terms.dtype == bool else float)
        sums[self._filled] = np.add.reduceat(terms, self._starts, dtype=sums.dtype)
        return sums


class Together:
    """A `Measure` that takes many events in about the time of one. If it is `plain`, it gives one
    event a number, and not a mapping."""

    plain = False
    sites: Array | None = None
    """The mask of the sites whose rows it needs. None stands for all."""
    groups: pd.DataFrame | None = None
    """For a portfolio: the labels and the `value` of each group that its loss is shared among."""

    def by_group(self, batch: Batch) -> Array:
        """For a portfolio: the losses with shape (event, group)."""
        raise NotImplementedError

    def columns(self, batch: Batch) -> Mapping[str, Array]:
        """A value for each event, under each suffix of the metric's column."""
        raise NotImplementedError

    def __call__(self, event: Event) -> Any:
        found = {name: each.item() for name, each in self.columns(Batch([event])).items()}
        return found[""] if self.plain else found


@dataclass
class RowSums(Together):
    """Adds up `terms` of each row's site and first variable."""

    terms: Callable[[Array, Array], Mapping[str, Array]]
    sites: Array | None
    plain: bool = False

    def columns(self, batch: Batch) -> Mapping[str, Array]:
        return {k: batch.sums(each) for k, each in self.terms(batch.site, batch.value).items()}


class Meter:
    """A list of metrics, made ready for one setting. `types` gives its columns in order."""

    def __init__(self, metrics: Sequence[LossMetric], setting: Setting) -> None:
        self.measures = [(metric.column_name, metric.prepare(setting)) for metric in metrics]
        empty = [Event.empty(len(setting.hazard.variables))]
        (nothing,) = self._named(empty, Batch(empty))
        refuse_repeats([*EVENT_KEYS, *(name for name, _ in nothing)], "Set another `column`")
        self.types = {name: int if isinstance(value, int) else float for name, value in nothing}

    @property
    def sites(self) -> Array | None:
        """The mask of the sites whose rows any metric needs, or None if it may be all."""
        masks = [own.sites if isinstance(own, Together) else None for _, own in self.measures]
        if not masks or any(mask is None for mask in masks):
            return None
        return None if (needed := np.logical_or.reduce(np.array(masks))).all() else needed

    @property
    def portfolios(self) -> dict[str, pd.DataFrame]:
        """The `groups` of each column that is a portfolio's loss."""
        found = {k: own.groups for k, own in self.measures if isinstance(own, Together)}
        return {column: groups for column, groups in found.items() if groups is not None}

    @property
    def tables(self) -> list[str]:
        """The names of the tables of losses by group, which `each` fills."""
        return [k + GROUPS for k, groups in self.portfolios.items() if len(groups.columns) > 1]

    def __call__(self, event: Event) -> dict[str, float]:
        return dict(self._named([event], Batch([event]))[0])

    def each(
        self, events: Iterable[tuple[int, int, Event]], tables: Mapping[str, list[pa.Table]]
    ) -> Iterator[tuple[tuple[int, int, Event], dict[str, float]]]:
        """Each (event id, year, event) with its metrics. Only a few are read ahead. Their losses by
        group are added to those of the `tables` that are asked for."""
        for some in _runs(events):
            ids, _, own = zip(*some, strict=True)
            batch = Batch(own)
            yield from zip(some, map(dict, self._named(own, batch)), strict=True)
            for column, measure in self.measures:
                if column + GROUPS in tables:
                    tables[column + GROUPS].append(_group_rows(measure, batch, ids))

    def empty_tables(self) -> dict[str, list[pa.Table]]:
        """The `tables`, each with a first piece that has no rows."""
        batch, wanted = Batch([Event.empty()]), self.tables
        named = ((column + GROUPS, measure) for column, measure in self.measures)
        return {name: [_group_rows(own, batch, [0])] for name, own in named if name in wanted}

    def _named(self, events: Sequence[Event], batch: Batch) -> list[list[tuple[str, float]]]:
        named: list[list[tuple[str, float]]] = [[] for _ in events]
        for column, measure in self.measures:
            if isinstance(measure, Together):
                for suffix, values in measure.columns(batch).items():
                    name = column + suffix
                    for own, value in zip(named, values.tolist(), strict=True):
                        own.append((name, value))
                continue
            for own, result in zip(named, map(measure, events), strict=True):
                if isinstance(result, Mapping):
                    own.extend((column + suffix, value) for suffix, value in result.items())
                else:
                    own.append((column, result))
        return named


def _runs(events: Iterable[tuple[int, int, Event]]) -> Iterator[list[tuple[int, int, Event]]]:
    waiting, rows = [], 0
    for triple in events:
        waiting.append(triple)
        rows += triple[2].site.size
        if rows >= _ROWS_AT_ONCE or len(waiting) >= _EVENTS_AT_ONCE:
            yield waiting
            waiting, rows = [], 0
    if waiting:
        yield waiting


def _group_rows(measure: Any, batch: Batch, ids: Sequence[int]) -> pa.Table:
    """`event_id`, the group's number from 1 and `loss`, wherever there is one."""
    losses = measure.by_group(batch)
    event, group = losses.nonzero()
    keys = np.array(ids, np.int32)[event], group.astype(np.int32) + 1
    return pa.table([*keys, losses[event, group]], ["event_id", "group_id", "loss"])


def refuse_repeats(names: list[str], fix: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise CatmodError(f"Two columns of the event set would be named '{name}'. {fix}.")
