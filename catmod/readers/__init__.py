"""Reading users' files: tables, sites, and observations in the built-in formats."""

from catmod.readers.netcdf import NetCDFReader
from catmod.readers.series import SeriesReader, StationRows
from catmod.readers.sites import read_sites
from catmod.readers.tables import Table, read_table
from catmod.readers.tabular import TableReader

COMPONENTS = (TableReader, NetCDFReader)

__all__ = ["COMPONENTS", "SeriesReader", "StationRows", "Table", "read_sites", "read_table"]
