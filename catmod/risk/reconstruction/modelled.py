"""Real events that a simulator models, such as hurricanes, conditioned on stations' peaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from catmod.core.data.event import Event
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.dependence import FittedDependence, LatentBounds
from catmod.core.interfaces.marginal import Distribution
from catmod.core.interfaces.real_event import RealEvent
from catmod.core.interfaces.simulator import Setting
from catmod.risk.reconstruction.members import sparse_event
from catmod.risk.reconstruction.options import ReconstructionOptions
from catmod.risk.reconstruction.periods import station_table
from catmod.risk.reconstruction.stations import RAREST, value_bounds

_REACH_HOURS, _CORE_HOURS = 24, 6
_LONGEST_GAP_HOURS = 3
_DAY = np.zeros(1)


@dataclass(frozen=True, eq=False)
class StationPeaks:
    """An event's highest `value` at each station, NaN if none, and the bounds of its true peak."""

    value: Array
    low: Array
    high: Array

    @classmethod
    def of(
        cls, observations: Observations, bounds: tuple[Array, Array], passage: Array
    ) -> "StationPeaks":
        """From the day on either side of the event's `passage`.

        Anemometers fail in the strongest winds. So a station with a gap of over three hours, within
        six of the passage, gives only a lower bound.
        """
        step_hours, peaks = (
            observations.hazard.season.step_hours,
            np.full((3, passage.size), np.nan),
        )
        for station in np.flatnonzero(~np.isnat(passage)):
            reach = np.array([-_REACH_HOURS - step_hours, _REACH_HOURS]) * 3600
            ends = passage[station] + reach.astype("timedelta64[s]")
            rows = np.arange(*np.searchsorted(observations.times, ends, side="right"))
            rows = rows[np.isfinite(observations.values[0, rows, station])]
            if not rows.size:
                continue
            series = (observations.values[0], *bounds)
            peaks[:, station] = [each[rows, station].max() for each in series]
            if observations.peaks is not None:
                unthinned = np.fmax.reduce(observations.peaks[rows, station])
                peaks[:, station] = np.fmax(peaks[:, station], unthinned)
            hours = (observations.times[rows] - passage[station]) / np.timedelta64(1, "h")
            begins, stops = np.r_[-np.inf, hours + step_hours], np.r_[hours, np.inf]
            gaps = np.minimum(stops, _CORE_HOURS) - np.maximum(begins, -_CORE_HOURS)
            if gaps.max() > _LONGEST_GAP_HOURS:
                peaks[2, station] = np.inf
        return cls(*peaks)

    def latent(self, peak: Distribution, latent: Distribution, error: float) -> LatentBounds:
        """On the latent scale. `error` is a station's, as a share of its usual peak."""
        station, seen = np.arange(self.value.size), np.isfinite(self.value)

        def score(value: Array, otherwise: float) -> Array:
            known = seen & np.isfinite(value)
            chance = peak.exceedance(np.where(known, value, 0), station, _DAY)
            found = latent.level(chance.clip(RAREST, 1 - RAREST), station, _DAY)
            return np.where(known, found, otherwise)[None]

        usual, high = (peak.level(np.full(station.size, ndtr(z)), station, _DAY) for z in (0, -1))
        if (high <= usual)[seen].any():
            raise CatmodError("[marginal]: it has no residual for the winds to inform. Raise `sd`.")
        slope = score(high, 0) / np.where(seen, high - usual, 1)
        return LatentBounds(
            score(self.low, -np.inf), score(self.high, np.inf), error * usual * slope
        )


class ModelledEvents:
    """Real events, ready to be drawn. `years` is the event set's length."""

    def __init__(
        self,
        record: tuple[int, list[RealEvent]],
        observations: Observations,
        dependence: FittedDependence,
        setting: Setting,
        options: ReconstructionOptions,
    ) -> None:
        (self._years, events), bounds = record, value_bounds(observations)
        self._setting, self._options, self._stations = setting, options, observations.sites
        self._events: list[tuple[RealEvent, Distribution, StationPeaks]] = []
        for event in events:
            peak, passage = event.at_stations()
            if not options.start or options.holds(passage).any():
                self._events.append((event, peak, StationPeaks.of(observations, bounds, passage)))
        seen = [each for each in self._events if np.isfinite(each[2].value).any()]
        if not seen:
            period = f" from {options.start} to {options.end}" if options.start else ""
            raise CatmodError(
                f"no station has a wind from within a day of a storm's passing{period}. Check the "
                "dates, and that [observations] holds winds at fixed stations, with west negative."
            )
        if options.start and len(seen) > 1:
            raise CatmodError(
                f"{' and '.join(event.name for event, *_ in seen[:5])} passed the stations from "
                f"{options.start} to {options.end}. Narrow the dates, or set [simulator] storm."
            )
        if options.start:
            self._years, self._events = 1, seen
        log.info("Stations observed %d of %d storm(s)", len(seen), len(self._events))
        if cut := sum(int(np.isinf(peaks.high).sum()) for *_, peaks in seen):
            warn(
                f"{cut} station peak(s) are only lower bounds: there was a gap as the storm passed."
            )
        self.years = options.members * self._years
        season = setting.hazard.season
        self._sampler = dependence.conditional_sampler(setting.sites, self._stations, season, 1)

    def events(self) -> Iterator[tuple[int, Event]]:
        """Each event after its year. A member of a whole record is a run of years."""
        members = self._options.members
        if len(self._events) == self._years == 1:
            yield from enumerate(self._draw(0, 0, members), start=1)
            return
        for member in range(members):
            for index, (event, *_) in enumerate(self._events):
                (drawn,) = self._draw(index, member, 1)
                yield member * self._years + event.year, drawn

    def _draw(self, index: int, first: int, count: int) -> Iterator[Event]:
        real, at_stations, peaks = self._events[index]
        (peak, bare), setting, latent = real.at_sites(), self._setting, self._sampler.latent
        observed = peaks.latent(at_stations, latent, self._options.station_error or 0.0)
        window, rng = range(bare.start, bare.start + 1), self._options.rng(first, index)
        fields = self._sampler.draw(rng, window, observed, count)
        site, station = np.arange(len(setting.sites)), setting.sites.index_in(self._stations)
        own, station = station >= 0, station[station >= 0]
        for member in range(first, first + count):
            event = bare
            if peak is not None:
                (field,) = next(fields)
                field[own] = field[own].clip(observed.lower[0, station], observed.upper[0, station])
                values = peak.level(latent.exceedance(field, site, _DAY), site, _DAY)
                event = sparse_event(bare.start, values[None], setting.floor)
            tables = {
                **bare.tables,
                **({} if member else station_table(self._stations, peaks.value)),
            }
            yield replace(event, columns={**bare.columns, "member": member + 1}, tables=tables)
