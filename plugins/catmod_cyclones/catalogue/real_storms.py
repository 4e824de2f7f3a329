"""`catmod reconstruct` for best tracks: the distribution of each real storm's peak winds."""

from dataclasses import dataclass

import numpy as np

from catmod import Array, CatmodError, Distribution, Event, Hazard, Margins, RealEvent, Setting
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.geometry import unit_vectors
from catmod_cyclones.catalogue.climate import Climate
from catmod_cyclones.catalogue.historical import DatedStorm, dated_storms
from catmod_cyclones.wind import surface
from catmod_cyclones.wind.footprint import Footprints
from catmod_cyclones.wind.residual import ResidualMargins

_LEAST_WIND_MS = 13.0
"""Under this modelled wind, a station's peak is as likely to be the weather's as the storm's."""
_PEAK_FACTORS = {3.0: 3.0, 60.0: 1.1, 600.0: 0.3, 3600.0: 0.0}
"""An hour's highest mean over so many seconds, in standard deviations above the hour's mean."""


@dataclass(frozen=True, eq=False)
class PeakWind(Distribution):
    """A storm's surface wind about its peak `gradient` winds, times each site's `conversion`."""

    margins: ResidualMargins
    gradient: Array
    conversion: Array

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        whole = np.zeros(self.gradient.size)
        whole[site] = value / self.conversion[site]
        return self.margins.chance_above(whole, self.gradient)[site]

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        score = StandardNormal().level(probability, site, day)
        return self.margins.surface_wind(self.gradient[site], score, site) * self.conversion[site]


def conversion(margins: Margins, hazard: Hazard) -> Array:
    """The peak wind at each site that `hazard` describes, over the peak one-minute wind at 10 m."""
    seconds, height_m = hazard.averaging_seconds, hazard.height_m or surface.HEIGHT_M
    if hazard.units != ("m/s",) or seconds is None or seconds > max(_PEAK_FACTORS):
        raise CatmodError(
            "[observations]: a cyclone is conditioned on one variable, a wind speed, and must know "
            "what it is. Give `averaging_seconds`, from 3 for a gust to 3600, and `height_m`."
        )
    exposure = surface.Exposure.at(margins.sites.lon, margins.sites.lat)
    periods = np.log([seconds, surface.GUST_SECONDS, surface.SUSTAINED_SECONDS])
    own, gust, sustained = np.interp(periods, np.log([*_PEAK_FACTORS]), [*_PEAK_FACTORS.values()])
    in_time = 1 + (exposure.gust_factor - 1) * (own - sustained) / (gust - sustained)
    return (
        in_time
        * np.log(height_m / exposure.ground_m)
        / np.log(surface.HEIGHT_M / exposure.ground_m)
    )


class _Places:
    """The sites and the stations, made ready for every storm."""

    def __init__(
        self, setting: Setting, margins: Margins, observed: Hazard, stations: Margins
    ) -> None:
        assert isinstance(margins, ResidualMargins) and isinstance(stations, ResidualMargins)
        self.footprints, self.sites = Footprints(setting, margins), len(setting.sites)
        self.margins = margins.averaged(setting.hazard.averaging_seconds)
        self.stations, self.station_swaths = stations.at_anemometers(), stations.swaths()
        self.conversion = conversion(stations, observed)
        self.calm_is_stored = bool(setting.floor.min() < 0)


class RealStorm(RealEvent):
    def __init__(self, dated: DatedStorm, places: _Places) -> None:
        self._dated, self._places, self.year, self.name = dated, places, dated.year, dated.name

    def at_stations(self) -> tuple[Distribution, Array]:
        storm, margins = self._dated.storm, self._places.stations
        peak = self._places.station_swaths.peak(storm, _LEAST_WIND_MS / 2)
        peak = np.zeros(len(margins.sites)) if peak is None else peak
        nearness = unit_vectors(margins.sites.lon, margins.sites.lat) @ storm.centres_km.T
        seconds = (3600 * storm.hours[nearness.argmax(axis=1)]).astype("timedelta64[s]")
        reached = margins.factor * peak >= _LEAST_WIND_MS
        passage = np.where(reached, self._dated.origin + seconds, np.datetime64("NaT"))
        return PeakWind(margins, peak, self._places.conversion), passage

    def at_sites(self) -> tuple[Distribution | None, Event]:
        places = self._places
        site, peak = places.footprints.swath(self._dated.storm)
        gradient, nothing = np.zeros(places.sites, np.float32), Event.empty()
        gradient[site] = peak
        wind = PeakWind(places.margins, gradient, np.ones(places.sites))
        event = self._dated.event(places.footprints, (nothing.step, nothing.site, nothing.values))
        return wind if site.size or places.calm_is_stored else None, event


def real_events(
    climate: Climate, setting: Setting, margins: Margins, observed: Hazard, stations: Margins
) -> tuple[int, list[RealEvent]]:
    """As `HistoricalSimulator.real_events`, for a climate that holds its record."""
    years, storms = dated_storms(climate, setting.hazard.season)
    places = _Places(setting, margins, observed, stations)
    return years, [RealStorm(storm, places) for storm in storms]
