"""The one hook by which a plugin offers its components. It registers; it does nothing else."""

from collections.abc import Iterable
from typing import Any

import pluggy

hookimpl = pluggy.HookimplMarker("catmod")
_hookspec = pluggy.HookspecMarker("catmod")


@_hookspec
def catmod_components() -> Iterable[type[Any]]:
    """Return the plugin's marginals, dependences, simulators, metrics, readers, exporters and
    diagnostics, as classes."""
    return ()
