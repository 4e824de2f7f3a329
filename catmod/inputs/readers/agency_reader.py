"""The reader of station files as weather services publish them."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.agencies import DWD, ECAD, GUST, KNMI, Agency, MetEireann, Series
from catmod.inputs.readers.files import first_lines
from catmod.inputs.readers.messages import MissingKey, listed
from catmod.inputs.readers.noaa import GHCN, GSOD, ISD
from catmod.inputs.readers.series import StationRows
from catmod.inputs.readers.table_reader import ColumnReader
from catmod.inputs.readers.tables import Table, read_table

_AGENCIES = (DWD(), KNMI(), ECAD(), GSOD(), ISD(), GHCN(), MetEireann())
_MOST_BLANK_BY_CHANCE = 0.2


class AgencyReader(ColumnReader):
    """Station files of DWD, KNMI, ECA&D, NOAA (GSOD, ISD and GHCN-Daily) and Met Éireann.

    Units, missing codes and quality flags are those of each format. The default variable is the
    highest gust, which `variables = ["gust"]` names in any of them, so they can be mixed.
    """

    name = "agency"

    keep_suspect: bool = False
    """Keep the values that the agency's own quality flag marks as suspect."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return _agency_of(path) is not None

    def input_files(self) -> Iterator[Path]:
        yield from super().input_files()
        yield from [] if self.sites else self._lists_in_folders

    def read_file(self, path: Path) -> StationRows:
        if (agency := self._agencies[path]) is None:
            raise CatmodError(
                f"{path} is not a station file of {listed((a.title for a in _AGENCIES), 9)}. Leave "
                "it out of `path`; a list of stations belongs in `sites`."
            )
        table = agency.table(path)
        if table is None:
            table = read_table(path, expect=agency.headings, decimal=self.decimal)
        table = self._picked(table)
        names = [*(self.variables or [None]), *self.extras]
        headings = dict(self._heading(agency, table, name) for name in names)
        rows = agency.one_a_time(table, agency.series(table, next(iter(headings.values()))))
        table = table if rows is None else table.take(rows)
        series = {name: agency.series(table, heading) for name, heading in headings.items()}
        first = next(iter(series.values()))
        stations, sites = agency.stations(table)
        wind, strong_only = first.mean_wind, False
        if wind is not None:
            wind = np.where(first.suspect & np.isfinite(first.values), np.nan, wind)
            blank = np.isnan(first.values[np.isfinite(wind)])
            strong_only = bool(blank.sum() > _MOST_BLANK_BY_CHANCE * blank.size)
        return StationRows(
            station=stations,
            times=agency.times(table, self.date_format),
            values={name: self._sound(agency, path, name, x) for name, x in series.items()},
            lines=table.lines,
            units={name: x.unit for name, x in series.items() if x.unit},
            sites=sites,
            averaging_seconds=first.averaging_seconds,
            strong_only=strong_only,
            mean_wind=wind,
        )

    @cached_property
    def _agencies(self) -> dict[Path, Agency | None]:
        return {path: _agency_of(path) for path in self._members}

    @cached_property
    def _lists_in_folders(self) -> list[Path]:
        """The agencies' own lists of stations that lie beside the files."""
        places = {(path.parent, a.station_list) for path, a in self._agencies.items() if a}
        return sorted(path for folder, glob in places if glob for path in folder.glob(glob))

    def _lists_beside(self) -> list[Path]:
        paths = [*super()._lists_beside(), *self._lists_in_folders]
        for path in paths:
            log.info("Positions are from %s", path)
        return paths

    def _heading(self, agency: Agency, table: Table, name: str | None) -> tuple[str, str]:
        """A series' name and its column."""
        if name and name.lower() != GUST:
            return (agency.heading(table, name),) * 2
        if (heading := agency.gust(table)) is None:
            raise MissingKey(
                f"{table.path} has no gusts. Choose with `variables` from: "
                f"{listed(dict.fromkeys(table.columns), 50)}.",
                [{"variables": [h]} for h in table.distinct_columns if agency.unit(table, h)],
            )
        return name or (GUST if len(set(self._agencies.values())) > 1 else heading), heading

    def _sound(self, agency: Agency, path: Path, name: str, series: Series) -> Array:
        suspect = series.suspect & np.isfinite(series.values)
        if suspect.any() and not self.keep_suspect:
            warn(
                f"{path}: left out {suspect.sum():,} value(s) of '{name}' that {agency.title} "
                "marks as suspect. `keep_suspect = true` keeps them."
            )
            return np.where(suspect, np.nan, series.values)
        return series.values


def _agency_of(path: Path) -> Agency | None:
    start = first_lines(path)
    return next((agency for agency in _AGENCIES if agency.wrote(start)), None)
