"""The core's own components, which load like any plugin's."""

from catmod import exporters, losses, metrics, readers, validation
from catmod.hooks import hookimpl
from catmod.interfaces.component import Component


@hookimpl
def catmod_components() -> list[type[Component]]:
    packages = (readers, metrics, losses, validation, exporters)
    return [component for package in packages for component in package.COMPONENTS]
