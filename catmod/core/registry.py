"""The components that the installed plugins offer, by kind and name."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points, version
from threading import RLock
from typing import Any, Self, TypeVar

import pandas as pd
import pluggy

from catmod.core import hooks
from catmod.core.errors import CatmodError, suggest, warn
from catmod.core.interfaces.component import Component

C = TypeVar("C", bound=Component)
LOCAL = "local"
"""What stands for the plugin of a class that was given to `register`."""
_BUILT_IN = "catmod.builtins"
_LOADING = RLock()  # a Dask worker's threads share the registry


@dataclass(frozen=True)
class Entry:
    """A component class and where it came from."""

    component: type[Component]
    plugin: str
    version: str


class Registry:
    """Components by kind and name. A name that is taken is refused, and the first one stays."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], Entry] = {}
        self._waiting: list[EntryPoint] = []
        self.problems: list[str] = []
        self._manager = pluggy.PluginManager("catmod")
        self._manager.add_hookspecs(hooks)

    @classmethod
    def discover(cls) -> Self:
        """Find the `catmod` entry points. One that fails to load is reported, and the rest work."""
        registry = cls()
        points = [(p.dist.name if p.dist else "", p) for p in entry_points(group="catmod")]
        # catmod's own come first, so that installing a plugin never changes what a name means.
        points.sort(key=lambda pair: (pair[0] != "catmod", pair[1].name))
        registry._waiting = [point for _, point in points]
        # Alone they cannot clash, so each is imported only when a name is looked for.
        if any(name != "catmod" for name, _ in points):
            registry._load_all()
        return registry

    @property
    def entries(self) -> dict[tuple[str, str], Entry]:
        """Every component, by kind and name."""
        self._load_all()
        return self._entries

    @entries.setter
    def entries(self, entries: dict[tuple[str, str], Entry]) -> None:
        self._entries = entries

    def expect(self, plugins: Iterable[str]) -> None:
        """Look in these plugins before any others that have not been imported."""
        with _LOADING:
            self._waiting = sorted(self._waiting, key=lambda point: point.value not in plugins)

    def find(self, key: tuple[str, str]) -> Entry | None:
        """The component of this kind and name, if there is one."""
        for point in tuple(self._waiting):
            if key in self._entries:
                break
            if point.value != _BUILT_IN:
                self._load(point)
                continue
            for component in point.load().of_kind(key[0]):
                if component.name == key[1]:
                    return Entry(component, _BUILT_IN, _own_version())
        return self._entries.get(key)

    def _load_all(self) -> None:
        with _LOADING:
            if not self._waiting:
                return
            for point in tuple(self._waiting):
                self._load(point)
            # The core's own come first, whatever has been looked for before.
            ordered = sorted(self._entries.items(), key=lambda item: item[1].plugin != _BUILT_IN)
            self._entries = dict(ordered)

    def _load(self, point: EntryPoint) -> None:
        with _LOADING:
            if point not in self._waiting:
                return
            try:
                self._add(point.load(), point.value, point.dist.version if point.dist else "")
            except (Exception, SystemExit) as error:
                self._report(
                    f"Plugin '{point.value}' failed to load ({type(error).__name__}: {error}). "
                    "Its components are unavailable: update or uninstall it."
                )
            self._waiting.remove(point)

    def add(self, plugin: object, name: str, version: str = "") -> None:
        """Register the components of a module or object that implements the hook."""
        self._load_all()
        self._add(plugin, name, version)

    def _add(self, plugin: object, name: str, version: str) -> None:
        self._manager.register(plugin, name)
        self._manager.check_pending()
        others = [other for other in self._manager.get_plugins() if other is not plugin]
        offers = self._manager.subset_hook_caller("catmod_components", others)()
        for component in [_checked(component) for offer in offers for component in offer]:
            key = (component.kind, component.name)
            if key in self._entries:
                self._report(
                    f"Plugin '{name}' offers the {component.kind} '{component.name}', a "
                    f"duplicate of the one in '{self._entries[key].plugin}', which stays in use. "
                    "Rename one, or uninstall the plugin."
                )
            else:
                self._entries[key] = Entry(component, name, version)

    def add_local(self, component: type[Component]) -> None:
        """Register a class of this program's own, in place of any earlier one of its name."""
        try:
            key = (_checked(component).kind, component.name)
        except TypeError as error:
            raise CatmodError(f"Cannot register it: {error}.") from None
        known = self.entries.get(key)
        if known and known.component is component:
            return
        if known and known.plugin != LOCAL:
            raise CatmodError(
                f"Cannot register {component.__name__}: '{known.plugin}' already has a "
                f"{key[0]} named '{key[1]}'. Give the class another `name`."
            )
        self.entries[key] = Entry(component, LOCAL, "unversioned")

    def local(self, components: Iterable[tuple[str, str]]) -> list[type[Component]]:
        """The classes, among some kinds and names, that other processes do not have."""
        entries = filter(None, map(self.find, components))
        return [entry.component for entry in entries if entry.plugin == LOCAL]

    def all(self, base: type[C]) -> list[type[C]]:
        """Every registered subclass of an interface."""
        return [e.component for e in self.entries.values() if issubclass(e.component, base)]

    def get(self, base: type[C], name: str) -> type[C]:
        """The component of an interface that has this name."""
        found = self.find((getattr(base, "kind", ""), name))
        if found and issubclass(found.component, base):
            return found.component
        known = {component.name: component for component in self.all(base)}
        if name not in known:
            raise CatmodError(
                f"no installed plugin has any {base.kind} named '{name}'. {suggest(name, known)}"
            )
        return known[name]

    def versions(self, components: Iterable[tuple[str, str]]) -> dict[str, str]:
        """The versions of catmod and of the plugins behind the given kinds and names."""
        entries = filter(None, map(self.find, components))
        plugins = {e.plugin: e.version for e in entries if e.plugin != _BUILT_IN}
        return {"catmod": _own_version(), **plugins}

    def _report(self, problem: str) -> None:
        self.problems.append(problem)
        warn(problem)


def _checked(component: Any) -> type[Component]:
    if not (isinstance(component, type) and issubclass(component, Component)):
        raise TypeError(f"{component!r} is not a subclass of one of catmod's interfaces")
    if inspect.isabstract(component):
        missing = ", ".join(sorted(component.__abstractmethods__))
        raise TypeError(f"{component.__name__} does not implement {missing}")
    if not isinstance(getattr(component, "name", None), str):
        raise TypeError(f"{component.__name__} has no `name`")
    return component


@cache
def _own_version() -> str:
    return version("catmod")


@cache
def installed() -> Registry:
    """The registry of the installed plugins, loaded on first use."""
    return Registry.discover()


def register(component: type[C]) -> type[C]:
    """Make a class of your own, such as one in a notebook, available under its `name`.

    It replaces a class that was registered under the same name before, but never an installed one.
    Runs send it to their workers. Another program, such as the command line, knows it only as a
    plugin.

    Args:
        component: A subclass of `Marginal`, `Dependence`, `Simulator`, `LossMetric`, `Reader`,
            `Exporter` or `Diagnostic`.

    Returns:
        The class itself, so that this serves as a decorator.

    Example:
        ```python
        @catmod.register
        class Peak(catmod.LossMetric):
            name = "peak"

            def prepare(self, setting):
                return lambda event: float(event.values[0].max(initial=0))


        catmod.run(model, "out", metrics=["peak"])
        ```
    """
    installed().add_local(component)
    return component


def plugins() -> pd.DataFrame:
    """The installed components: kind, name, plugin, version and a one-line summary."""
    order = ["marginal", "dependence", "simulator", "metric", "reader", "exporter", "diagnostic"]
    rows = [
        (kind, name, e.plugin, e.version, (e.component.__doc__ or "").strip().partition("\n")[0])
        for (kind, name), e in installed().entries.items()
    ]
    rows.sort(key=lambda row: [*order, row[0]].index(row[0]))
    return pd.DataFrame(rows, columns=["kind", "name", "plugin", "version", "summary"])
