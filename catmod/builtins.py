"""The core's own components, which load like any plugin's."""

from catmod.core.hooks import hookimpl
from catmod.core.interfaces.component import Component
from catmod.engine import metrics
from catmod.engine.windows import Windows
from catmod.evidence import validation
from catmod.inputs import readers
from catmod.risk import exporters, losses


@hookimpl
def catmod_components() -> list[type[Component]]:
    packages = (readers, metrics, losses, validation, exporters)
    return [Windows, *(component for package in packages for component in package.COMPONENTS)]
