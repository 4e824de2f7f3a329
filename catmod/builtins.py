"""The core's own components, which load like any plugin's."""

from catmod import exporters, losses, metrics, readers, validation
from catmod.hooks import hookimpl
from catmod.interfaces.component import Component
from catmod.windows import Windows


@hookimpl
def catmod_components() -> list[type[Component]]:
    packages = (readers, metrics, losses, validation, exporters)
    return [Windows, *(component for package in packages for component in package.COMPONENTS)]
