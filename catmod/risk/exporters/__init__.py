"""Event sets in other programs' formats."""

from typing import TYPE_CHECKING

from catmod.core.starting import on_first_use

if TYPE_CHECKING:
    from catmod.risk.exporters.climada import ClimadaExporter
    from catmod.risk.exporters.interface import Exporter, export
    from catmod.risk.exporters.netcdf import NetcdfExporter
    from catmod.risk.exporters.oasis import OasisExporter
else:
    __all__, __getattr__ = on_first_use(__name__, __file__)
