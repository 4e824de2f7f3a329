"""Event sets in other programs' formats."""

from catmod.exporters.climada import ClimadaExporter
from catmod.exporters.interface import Exporter, export
from catmod.exporters.netcdf import NetcdfExporter
from catmod.exporters.oasis import OasisExporter

COMPONENTS = (OasisExporter, ClimadaExporter, NetcdfExporter)

__all__ = ["COMPONENTS", "Exporter", "export"]
