"""The recipe that a model or an event set keeps, as validated options again."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from catmod.core.errors import CatmodError
from catmod.core.interfaces.dependence import Dependence
from catmod.core.interfaces.marginal import Marginal
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import Tags, get_tags
from catmod.core.registry import installed
from catmod.inputs.recipe.parsing import Parser
from catmod.inputs.recipe.tables import UncertaintyOptions


class StoredRecipe:
    """Each table is parsed when it is asked for, and is None if the recipe has none.

    The files that the options name need not be there any more. `usable` finds them.
    """

    def __init__(self, tables: Mapping[str, Any], source: str) -> None:
        self._tables, self._source = tables, source

    @cached_property
    def marginal(self) -> Marginal | None:
        return self._part(Marginal)

    @cached_property
    def dependence(self) -> Dependence | None:
        return self._part(Dependence)

    @cached_property
    def simulator(self) -> Simulator | None:
        return self._part(Simulator)

    @cached_property
    def simulator_tags(self) -> Tags:
        """Those of a plain simulator where there is none, or its plugin is not installed."""
        try:
            return self.tags(Simulator)
        except CatmodError:
            return Tags()

    @cached_property
    def metrics(self) -> tuple[LossMetric, ...]:
        """Those whose plugins are installed."""
        known = {metric.name for metric in installed().all(LossMetric)}
        tables = [table for table in self._tables.get("metrics", ()) if table["use"] in known]
        return tuple(self._parser(True).component(LossMetric, each, "metrics") for each in tables)

    @cached_property
    def uncertainty(self) -> UncertaintyOptions:
        return UncertaintyOptions(**self._tables.get("uncertainty", {}))

    def tags(self, base: Any, fitted: Any = None) -> Tags:
        """The tags of the part that has this interface, and of its fit."""
        try:
            part = getattr(self, base.kind)
        except CatmodError:  # its plugin has other options now, but the fit still serves
            part = installed().get(base, self._tables[base.kind]["use"])
        return get_tags(part, fitted) if part else Tags()

    def usable(self, component: Any, *without: str) -> Any:
        """One of these components with its files found, and some options at their defaults."""
        table = {key: value for key, value in component.table().items() if key not in without}
        base = next(each for each in _BASES if isinstance(component, each))
        return self._parser(False).component(base, table, base.kind)

    def _part(self, base: Any) -> Any:
        table = self._tables.get(base.kind)
        return table and self._parser(True).component(base, table, base.kind)

    def _parser(self, stored: bool) -> Parser:
        return Parser(self._source, Path.cwd(), installed(), stored=stored)


_BASES: tuple[Any, ...] = (Marginal, Dependence, Simulator, LossMetric)
