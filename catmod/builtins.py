"""The core's own components, which load like any plugin's, or a kind at a time."""

from collections.abc import Iterator

from catmod.core.hooks import hookimpl
from catmod.core.interfaces.component import Component


def of_kind(kind: str) -> Iterator[type[Component]]:
    """The components of one kind. Each is imported only when it is reached."""
    if kind == "simulator":
        from catmod.engine.windows import Windows

        yield Windows
    elif kind == "reader":
        from catmod.inputs import readers

        yield readers.TableReader
        yield from (
            readers.AgencyReader,
            readers.NetCDFReader,
            readers.HeldReader,
            readers.Networks,
        )
    elif kind == "metric":
        from catmod.engine import metrics

        yield from metrics.COMPONENTS
        from catmod.risk import losses

        yield from losses.COMPONENTS
    elif kind == "diagnostic":
        from catmod.evidence import validation

        yield from validation.COMPONENTS
    elif kind == "exporter":
        from catmod.risk import exporters

        yield from (exporters.OasisExporter, exporters.ClimadaExporter, exporters.NetcdfExporter)


@hookimpl
def catmod_components() -> list[type[Component]]:
    kinds = ("simulator", "reader", "metric", "diagnostic", "exporter")
    return [component for kind in kinds for component in of_kind(kind)]
