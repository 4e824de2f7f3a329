"""The rules that components of every kind must keep."""

import json
import pickle
from typing import Any, TypeVar

import numpy as np

from catmod.core.data.event import Event
from catmod.core.interfaces.component import Component, Fitted
from catmod.core.interfaces.simulator import Setting
from catmod.store.model.packing import pack, unpack

F = TypeVar("F", bound=Fitted)


class Contract:
    """Raises `AssertionError` in a component's name. Making one checks what all kinds share."""

    def __init__(self, component: Any, interface: type[Component]) -> None:
        if not isinstance(component, interface):
            raise TypeError(f"Pass an instance of a {interface.__name__}, not {component!r}.")
        self._subject = f"{component.kind} '{getattr(component, 'name', '')}'"
        self._component: Any = component
        self.require(isinstance(getattr(component, "name", None), str), "it must have a `name`")
        self.require(bool(type(component).__doc__), "its docstring must begin with a summary")
        for name, field in type(component).model_fields.items():
            self.require(bool(field.description), f"option `{name}` needs a docstring under it")
        json.dumps(component.table(), allow_nan=False)
        copy = pickle.loads(pickle.dumps(component))  # as it travels to a worker
        self.require(copy.table() == component.table(), "its options must survive a copy")

    def require(self, holds: Any, rule: str) -> None:
        if not np.all(holds):
            raise AssertionError(f"{self._subject}: {rule}.")

    def stored(self, fitted: F) -> F:
        """A fit after it has been stored and opened again."""
        kind = getattr(self._component, "fitted", None)
        self.require(kind and isinstance(fitted, kind), "`fit` must return its `fitted` class")
        assert kind
        fitted.summary()
        return kind.model_validate(unpack(*pack(fitted.model_dump())))

    def footprint(self, event: Event, setting: Setting) -> None:
        """The rules of `Event`."""
        sites, variables = len(setting.sites), len(setting.hazard.variables)
        self.require(len(event.values) == variables, "an event's `values` must be (variable, row)")
        self.require(event.values.dtype == np.float32, "an event's `values` must be float32")
        self.require(np.isfinite(event.values), "an event's values must be finite")
        self.require((event.site >= 0) & (event.site < sites), "sites are indices from 0")
        self.require((event.step >= 0) & (event.step < event.steps), "steps run from 0 to `steps`")
        place = event.step.astype(np.int64) * sites + event.site
        self.require(np.diff(place) > 0, "rows must be sorted by step and site, each once")
        self.require(event.values[0] > setting.floor[event.site], "rows must be above the floor")
        in_season = 0 <= event.start < setting.hazard.season.steps_per_year
        self.require(in_season, "an event must start within the season")
