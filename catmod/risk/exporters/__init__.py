"""Event sets in other programs' formats."""

from catmod.risk.exporters.climada import ClimadaExporter
from catmod.risk.exporters.interface import Exporter, export
from catmod.risk.exporters.netcdf import NetcdfExporter
from catmod.risk.exporters.oasis import OasisExporter

COMPONENTS = (OasisExporter, ClimadaExporter, NetcdfExporter)

__all__ = ["COMPONENTS", "Exporter", "export"]
