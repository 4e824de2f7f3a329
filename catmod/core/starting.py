"""Starting quickly: names that are imported on first use, and little search for garbage."""

import ast
import gc
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

_OBJECTS_AT_START, _OBJECTS_PER_COLLECTION = 1_000_000, 50_000


def collect_rarely() -> None:
    """For catmod's own processes. The libraries make some 300,000 lasting objects as they load,
    and a first compilation as many more, which the collector would search again and again."""

    def after_the_first(phase: str, info: object) -> None:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.callbacks.remove(after_the_first)

    gc.set_threshold(_OBJECTS_AT_START)
    gc.callbacks.append(after_the_first)


def on_first_use(package: str, file: str) -> tuple[list[str], Callable[[str], Any]]:
    """The names that a package's `file` imports under `if TYPE_CHECKING`, and its `__getattr__`."""
    modules = {
        alias.name: node.module or ""
        for block in ast.parse(Path(file).read_bytes()).body
        if isinstance(block, ast.If)
        for node in block.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return getattr(import_module(modules[name]), name)

    return sorted(modules), find
