"""Reading users' files: tables, sites, and observations in the built-in formats."""

from catmod.readers.agencies import AgencyReader
from catmod.readers.netcdf import NetCDFReader
from catmod.readers.screening import screen
from catmod.readers.series import SeriesReader, StationRows
from catmod.readers.sites import read_sites
from catmod.readers.tables import Table, read_table
from catmod.readers.tabular import TableReader
from catmod.readers.text import read_text

COMPONENTS = (TableReader, AgencyReader, NetCDFReader)

__all__ = [
    "SeriesReader",
    "StationRows",
    "Table",
    "read_sites",
    "read_table",
    "read_text",
    "screen",
]
