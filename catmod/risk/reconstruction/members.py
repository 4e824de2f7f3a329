"""From a window of observations to footprints at the sites."""

from collections.abc import Iterator

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.dependence import FittedDependence
from catmod.core.interfaces.marginal import Distribution, Margins
from catmod.core.interfaces.simulator import Setting
from catmod.risk.reconstruction.stations import StationRecord, margin_sd, normal_score

_RAREST = 1e-12


class Members:
    """Draws the footprints of windows of up to `steps` steps, given a record.

    `margins` are those of the setting's sites.
    """

    def __init__(
        self,
        record: StationRecord,
        setting: Setting,
        margins: Margins,
        dependence: FittedDependence,
        steps: int,
    ) -> None:
        if not margins.whole and (setting.floor < np.float32(margins.threshold)).any():
            raise CatmodError(
                "[output] keep asks for values below the threshold, where this marginal has no "
                "distribution. Give it one (`body = true`, if it has that key), or remove `keep`."
            )
        self._record, self._setting, self._margins = record, setting, margins
        stations, season = record.observations.sites, setting.hazard.season
        self._sampler = dependence.conditional_sampler(setting.sites, stations, season, steps)
        self._site = np.arange(len(setting.sites))
        station = setting.sites.index_in(stations)
        self._observed = np.flatnonzero(station >= 0), station[station >= 0]

    def draw(
        self, rows: slice, rng: np.random.Generator, errors: Iterator[Array] | None, count: int
    ) -> Iterator[tuple[Event, Event]]:
        """So many footprints of some rows of the record, each with and without the margins' error.

        `errors` gives each member the error of each site's margins, in standard deviations. It
        takes no positive value below zero.
        """
        record, (site, station) = self._record, self._observed
        start, day = int(record.observations.step[rows.start]), record.observations.day[rows, None]
        window, latent = range(start, start + len(day)), self._sampler.latent
        low, high = record.low[rows, station], record.high[rows, station]

        def footprint(values: Array) -> Event:
            values[:, site] = np.fmin(np.fmax(values[:, site], low), high)
            return sparse_event(start, values, self._setting.floor)

        for field in self._sampler.draw(rng, window, record.bounds(rows, latent), count):
            values = values_at(self._margins, latent, field, self._site, day)
            plain = event = footprint(values)
            if errors is not None:
                shift = margin_sd(self._margins, values, self._site) * next(errors)
                event = footprint(values + np.maximum(shift, np.where(values < 0, shift, -values)))
            yield event, plain


def values_at(
    margins: Margins, latent: Distribution, field: Array, site: Array, day: Array
) -> Array:
    """The values of a latent field. Where a marginal has no body its tail is carried on down, since
    the error of the margins may lift a value over the threshold."""
    chance = latent.exceedance(field, site, day).clip(_RAREST, 1 - _RAREST)
    values = np.array(np.broadcast_to(margins.level(chance, site, day), chance.shape), float)
    if margins.whole:
        return values
    rate = margins.exceedance(margins.threshold[site], site, day)
    slope = margins.level(rate / 2, site, day) - margins.threshold[site]
    slope = slope / (normal_score(rate / 2) - normal_score(rate))
    return values + slope * np.minimum(normal_score(chance) - normal_score(rate), 0)


def sparse_event(start: int, values: Array, floor: Array) -> Event:
    """The event of values with shape (step, site). A NaN is kept, to be caught when stored."""
    values = values.astype(np.float32)
    step, site = (index.astype(np.int32) for index in np.nonzero(~(values <= floor)))
    return Event(start, len(values), step, site, values[None, step, site])
