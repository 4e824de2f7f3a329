"""How a network records the weather: where and when it reports, and how it rounds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.hazard import Hazard, Season
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.evidence.validation.calm_gaps import calm_gaps

_MOST_STATIONS, _MOST_CELLS, _FEWEST_SITES = 1000, 200, 12
_MOST_VALUES = 4_000_000
_FEWEST_TO_SEE_ROUNDING = 20


class Network:
    """The observations that are compared, without the sites and seasons that have no data.

    `present[row, site]` marks the values, and `reports[season, site]` counts them.
    `row_at[season, step]` is the row of a simulated step, or -1; a leap day has no such step.
    The gaps in the mask `calm` count as values. Those of a network `of_storms` are not rounded.
    """

    def __init__(
        self, observations: Observations, calm: Array | bool = False, storms: bool = False
    ) -> None:
        self.observations, self.storms = observations, storms
        self.sites = observations.sites
        self.season = observations.hazard.season
        self.seasons = observations.years
        self.present = np.isfinite(observations.values[0]) | calm
        self.calm_share = float(np.sum(calm) / self.present.sum())
        self.reports = self.by_season(self.present)
        shape = self.seasons, self.season.steps_per_year
        place = np.ravel_multi_index((observations.year, observations.step), shape)
        filled, first = np.unique(place, return_index=True)
        self.row_at = np.full(shape, -1)
        self.row_at.flat[filled] = first

    @classmethod
    def sampled(cls, observations: Observations) -> Self:
        """All the sites, or a random sample of them where they are too many to compare."""
        present = np.isfinite(observations.values[0])
        chosen = np.flatnonzero(present.any(axis=0))
        most = _MOST_STATIONS if observations.sites.grid is None else _MOST_CELLS
        most = int(np.clip(_MOST_VALUES * chosen.size // present.sum(), _FEWEST_SITES, most))
        if chosen.size > most:
            chosen = np.sort(np.random.default_rng(0).choice(chosen, most, replace=False))
        seasons = np.unique(observations.year[present[:, chosen].any(axis=1)])
        return cls(observations.at_sites(chosen).of_years(seasons))

    @classmethod
    def of_storms(
        cls, years: Sequence[Sequence[Event]], hazard: Hazard, sites: Sites, threshold: Array
    ) -> Self:
        """Past storms as a daily record: each one's peaks on its day, and else the threshold."""
        season = Season(months=hazard.season.months)
        values = np.tile(threshold.astype(np.float32), (len(years), season.steps_per_year, 1))
        for days, events in zip(values, years, strict=True):
            for event in events:
                day = days[event.start // hazard.season.steps_per_day]
                np.maximum.at(day, event.site, event.values[0])
        daily = Hazard(variables=hazard.variables[:1], units=hazard.units[:1], season=season)
        times = np.datetime64("2001-01-01", "s") + season.days.astype("timedelta64[D]")
        year = np.repeat(np.arange(len(years)), times.size)
        rows = values.reshape(1, year.size, len(sites))
        return cls(Observations(daily, sites, np.tile(times, len(years)), year, rows), storms=True)

    def at_sites(self, mask: Array) -> "Network":
        """Some of the sites, in the seasons that they saw."""
        seasons = np.flatnonzero(self.reports[:, mask].any(axis=1))
        return Network(self.observations.at_sites(mask).of_years(seasons))

    def as_published(self) -> "Network":
        """With each step's highest value before thinning, and with its calm gaps."""
        observations, calm = self.observations, calm_gaps(self.observations)
        if observations.peaks is not None:
            values = observations.values.copy()
            values[0] = np.fmax(values[0], observations.peaks)
            return Network(replace(observations, values=values), calm)
        return Network(observations, calm) if calm.any() else self

    def by_season(self, series: Array) -> Array:
        """The sums over each season's rows."""
        first = np.searchsorted(self.observations.year, np.arange(self.seasons))
        return np.add.reduceat(series, first, axis=0, dtype=float)

    def tally(self, season: Array, weights: Array) -> Array:
        """The sums of each column of `weights`, whose rows are in these seasons."""
        return np.column_stack([np.bincount(season, w, self.seasons) for w in weights.T])


class Rounding:
    """The lattice on which each site records values in each season.

    Its spacing is `resolution[season, site]`, and 0 where values are not seen to be rounded.
    A value just under the threshold may be recorded above it, and event sets do not hold such
    values. So records are compared above `cut`, the first rounding boundary from the threshold.
    """

    def __init__(self, network: Network, threshold: Array) -> None:
        observations = network.observations
        measured = observations.values[0]
        if observations.censored is not None:
            measured = np.where(observations.censored, np.nan, measured)
        seasons = [measured[observations.year == y] for y in range(network.seasons)]
        self.resolution = np.array([resolution(values) for values in seasons]) * (
            not network.storms
        )
        self._anchor = np.array([_nearest(values, threshold) for values in seasons])
        rounded = self.resolution > 0
        spacing = np.where(rounded, self.resolution, 1)
        cells = np.ceil((threshold - self._anchor) / spacing - 0.5 - 1e-4) + 0.5
        self.cut = np.where(rounded, self._anchor + cells * spacing, threshold)

    def __call__(self, value: Array, season: Array, site: Array) -> Array:
        """Values as they would have been recorded."""
        spacing, anchor = self.resolution[season, site], self._anchor[season, site]
        cells = np.round((value - anchor) / np.where(spacing > 0, spacing, 1))
        return np.where(spacing > 0, anchor + cells * spacing, value)


def resolution(values: Array) -> Array:
    """For each column, a low quantile of the gaps between distinct values, if there are ties."""
    if len(values) < _FEWEST_TO_SEE_ROUNDING:
        return np.zeros(values.shape[1])
    gaps = np.diff(np.sort(values.astype(float), axis=0), axis=0)
    ties, distinct = (gaps == 0).sum(axis=0), (gaps > 0).sum(axis=0)
    ordered = np.sort(np.where(gaps > 0, gaps, np.inf), axis=0)
    gap = np.take_along_axis(ordered, distinct[None] // 5, axis=0)[0]
    seen = (
        (ties + distinct >= _FEWEST_TO_SEE_ROUNDING - 1) & (distinct > 1) & (ties > distinct / 10)
    )
    return np.where(seen, gap, 0.0)


def _nearest(values: Array, threshold: Array) -> Array:
    distance = np.nan_to_num(np.abs(values - threshold), nan=np.inf)
    return np.take_along_axis(values, distance.argmin(axis=0)[None], axis=0)[0].astype(float)
