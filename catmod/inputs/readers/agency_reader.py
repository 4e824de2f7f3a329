"""The reader of station files as weather services publish them."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers import columns
from catmod.inputs.readers.agencies import DWD, ECAD, GUST, JMA, KNMI, Agency, MetEireann, Series
from catmod.inputs.readers.files import first_lines
from catmod.inputs.readers.isd import ISD
from catmod.inputs.readers.messages import MissingKey, format_time, listed
from catmod.inputs.readers.noaa import GHCN, GSOD
from catmod.inputs.readers.series import StationRows
from catmod.inputs.readers.sites import position_columns
from catmod.inputs.readers.table_reader import ColumnReader
from catmod.inputs.readers.tables import Table, read_table
from catmod.toolkit.accounting import note_unused

_AGENCIES = (DWD(), KNMI(), ECAD(), GSOD(), ISD(), GHCN(), MetEireann(), JMA())
_MOST_BLANK_BY_CHANCE = 0.2


class AgencyReader(ColumnReader):
    """Station files of DWD, KNMI, ECA&D, NOAA (GSOD, ISD and GHCN-Daily), Met Éireann and JMA.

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
        leading, heading = next(iter(headings.items()))
        times = agency.times(table, self.date_format)
        if not self.stamped_at:
            times = times - np.timedelta64(agency.seconds_covered(table, heading), "s")
        series = {}
        if reports := agency.reports(table, heading, times, self.resample == "max"):
            # A file may open with the peak of the day before, which only other files would fill.
            used = reports.times >= times.min().astype("datetime64[D]")
            used |= len(self._members) > 1
            note_unused(path, "peak", map(format_time, reports.times[~used]))
            table, times = table.take(reports.rows[used]), reports.times[used]
            series[leading] = reports.first.take(used)
        series |= {n: agency.series(table, h) for n, h in headings.items() if n not in series}
        first = series[leading]
        stations, sites = agency.stations(table)
        self._account_for(agency, table, headings.values(), series.values(), placed=bool(sites))
        wind, strong_only = first.mean_wind, False
        if wind is not None:
            wind = np.where(first.suspect & np.isfinite(first.values), np.nan, wind)
            blank = np.isnan(first.values[np.isfinite(wind)])
            strong_only = bool(blank.sum() > _MOST_BLANK_BY_CHANCE * blank.size)
        return StationRows(
            station=stations,
            times=times,
            values={name: self._sound(agency, path, name, x) for name, x in series.items()},
            lines=table.lines,
            units={name: x.unit for name, x in series.items() if x.unit},
            sites=sites,
            averaging_seconds=first.averaging_seconds,
            strong_only=strong_only,
            mean_wind=wind,
        )

    def _account_for(
        self,
        agency: Agency,
        table: Table,
        headings: Iterable[str],
        series: Iterable[Series],
        placed: bool,
    ) -> None:
        names = [*headings, *(name for each in series for name in each.sources)]
        names += [*(f"Q_{name}" for name in names), *(f"{name}_ATTRIBUTES" for name in names)]
        names += [agency.headings[0], "STAID", *columns.DATE[:9], "HH"]
        read = {columns.plain(name) for name in names}
        used = [heading for heading in table.columns if columns.plain(heading) in read]
        self._account(table, [*used, *(position_columns(table) if placed else ())])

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
