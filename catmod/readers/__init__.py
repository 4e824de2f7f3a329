"""Reading users' files: tables, sites, and observations in the built-in formats."""

from catmod.readers.agency_reader import AgencyReader
from catmod.readers.files import open_text, read_text
from catmod.readers.held_reader import HeldReader
from catmod.readers.netcdf.reader import NetCDFReader
from catmod.readers.screening import screen
from catmod.readers.series import SeriesReader, StationRows
from catmod.readers.sites import read_sites
from catmod.readers.table_reader import TableReader
from catmod.readers.tables import Table, read_table

COMPONENTS = (TableReader, AgencyReader, NetCDFReader, HeldReader)

__all__ = [
    "SeriesReader",
    "StationRows",
    "Table",
    "open_text",
    "read_sites",
    "read_table",
    "read_text",
    "screen",
]
