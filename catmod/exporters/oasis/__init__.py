"""Exporter `oasis`."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from catmod.errors import CatmodError, log, warn
from catmod.eventset.reading import RETURN_PERIODS, EventSet
from catmod.exporters.interface import Exporter, warn_of_engine_limits
from catmod.exporters.oasis import damage, hazard, layouts, settings
from catmod.exporters.oasis.verification import check_model
from catmod.interfaces.component import InputPath
from catmod.losses.exposure import read_portfolio
from catmod.losses.perils import Peril, usual_peril
from catmod.losses.site_matching import reach_km
from catmod.losses.vulnerability import BinEdges, Bins, Curve

_BINS_FOR_A_USERS_TABLE, _BINS_FOR_OUR_TABLE = 1_000, 10_000


class OasisExporter(Exporter):
    """A model folder for Oasis LMF: footprints, events, occurrence, lookup and settings.

    With `vulnerability` and `exposure`, `oasislmf model run -C oasislmf.json` runs it as it is.
    """

    name = "oasis"
    writes_folder = True

    vulnerability: InputPath | None = None
    """A table of intensity and damage_ratio, to write as damage bins and vulnerability."""
    exposure: InputPath | None = None
    """An OED location file or a table of lon, lat and value, to check and write as location.csv."""
    bins: BinEdges | None = None
    """The edges of the intensity bins, or a table of them. By default fine, round and equal."""
    format: Literal["binary", "parquet"] = "binary"
    """The footprint's form: binary with an index, or parquet in chunks, which is smaller."""
    peril: Peril | None = None
    """The OED peril code. By default the simulator's, or WEC for wind."""
    max_distance_km: float | None = Field(default=None, ge=0)
    """A location in no simulated cell uses the nearest site within this distance.
    By default 0 on a grid, and twice the usual spacing among scattered sites."""
    return_periods: tuple[Annotated[int, Field(ge=1)], ...] | None = None
    """The return periods for Oasis to report, in years."""

    def write(self, event_set: EventSet, path: Path) -> None:
        sites, units = event_set.sites, event_set.hazard.units[0]
        peril = self._peril(event_set)
        warn_of_engine_limits(event_set)
        data, keys = path / layouts.MODEL_DATA, path / layouts.KEYS_DATA
        data.mkdir()
        keys.mkdir()
        floor = event_set.setting.floor
        if self.exposure:
            portfolio = read_portfolio(self.exposure, sites, units, peril, self.max_distance_km)
            settings.write_locations(path, portfolio, peril)
            floor = floor[portfolio.values > 0]
        curve = Curve.read(self.vulnerability, event_set.hazard) if self.vulnerability else None
        bins, largest = self._bins(event_set)
        if curve:
            curve.warn_if_unstored(floor, units)
            curve.warn_if_short(largest, units)
            damage.write_vulnerability(data, curve(bins.middles))
        else:
            log.info("Oasis also needs your vulnerability files, on the bins of %s", layouts.BINS)
        settings.write_settings(path, event_set, peril)
        settings.write_lookup(keys, sites, peril, reach_km(sites, self.max_distance_km))
        (data / layouts.RETURN_PERIODS).write_bytes(self._periods(event_set.years))
        hazard.write_bins(data, bins)
        hazard.write_events(data, event_set)
        write = hazard.write_binary if self.format == "binary" else hazard.write_parquet
        write(data, hazard.binned_footprints(event_set, bins), bins)

    def verify(self, event_set: EventSet, path: Path) -> None:
        check_model(event_set, path)

    def _peril(self, event_set: EventSet) -> str:
        if not (peril := self.peril or usual_peril(event_set)):
            raise CatmodError(
                f"Oasis needs the OED peril code of '{event_set.hazard.variables[0]}' "
                f"({event_set.hazard.units[0]}). Give --peril, such as WSS for storm surge, OSF "
                "for flash flood or WEC for wind."
            )
        log.info("The peril is %s%s", peril, "" if self.peril else "; --peril sets another")
        return peril

    def _bins(self, event_set: EventSet) -> tuple[Bins, float]:
        """The bins, and the largest intensity."""
        given = Bins.given(self.bins, event_set.hazard.units[0]) if self.bins else None
        low, high = hazard.stored_range(event_set)
        if low > high:
            raise CatmodError(
                f"{event_set.folder.shown}: no event has a footprint, and Oasis cannot run an "
                "empty model. Simulate more years, or store more with `keep` in [output]."
            )
        most = _BINS_FOR_OUR_TABLE if self.vulnerability else _BINS_FOR_A_USERS_TABLE
        bins = given or Bins.spanning(low, high, most)
        bins.index([high])  # refuses bins that end too soon, before the long work
        return bins, high

    def _periods(self, years: int) -> bytes:
        periods = set(self.return_periods or RETURN_PERIODS)
        if self.return_periods and max(periods) > years:
            warn(f"Return periods over the event set's {years:,} years are left out.")
        kept = sorted((period for period in periods if period <= years), reverse=True)
        return np.array(kept or [years], layouts.INT).tobytes()
