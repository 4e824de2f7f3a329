"""Reading users' files: tables, sites, and observations in the built-in formats."""

from typing import TYPE_CHECKING

from catmod.core.starting import on_first_use

if TYPE_CHECKING:
    from catmod.inputs.readers.agency_reader import AgencyReader
    from catmod.inputs.readers.files import open_text, read_text
    from catmod.inputs.readers.held_reader import HeldReader
    from catmod.inputs.readers.netcdf.reader import NetCDFReader
    from catmod.inputs.readers.networks import Networks
    from catmod.inputs.readers.screening import screen
    from catmod.inputs.readers.series import SeriesReader, StationRows
    from catmod.inputs.readers.sites import read_sites
    from catmod.inputs.readers.table_reader import TableReader
    from catmod.inputs.readers.tables import Table, read_table
else:
    __all__, __getattr__ = on_first_use(__name__, __file__)
