"""The record that models are scored on: each site's peak in each window of each season."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.hazard import Hazard
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.simulator import Setting
from catmod.engine.bootstrap import observed_seasons
from catmod.engine.windows import season_windows
from catmod.toolkit.neighbours import spread_out

_MOST_SITES, _FLOOR_QUANTILE, _LEAST_COVERAGE = 150, 0.98, 0.8


@dataclass(frozen=True, eq=False)
class Past:
    """`peaks` has shape (season, window, site), and NaN where a window has too many gaps. A window
    is `days` long, and `seasons` lists those with any value. Values matter above the `floor`."""

    hazard: Hazard
    sites: Sites
    floor: Array
    days: int
    peaks: Array
    seasons: Array


def sample_of(sites: Sites) -> Sites:
    """As many of the sites as are scored, spread over the domain, as points."""
    some = sites.take(np.sort(spread_out(sites, _MOST_SITES)))
    return some.model_copy(update={"grid": None, "cell": None})


def observed(records: Sequence[tuple[str, Observations]], days: int) -> Past:
    """The first of some named records, at a sample of the sites that they all have."""
    if not records:
        raise CatmodError("score: no recipe has [observations] to score against. Add them to one.")
    name, record = records[0]
    shared = np.isfinite(record.values[0]).any(axis=0)
    for other, own in records[1:]:
        if not (own.hazard.matches(record.hazard) and np.array_equal(own.times, record.times)):
            raise CatmodError(
                f"{other} and {name} have observations of other kinds or times, so their scores "
                "would not compare. Give them the same `months`, `start` and `end`."
            )
        shared &= record.sites.index_in(own.sites) >= 0
    if not shared.any():
        raise CatmodError("score: the recipes have no observed site in common. Give them some.")
    sites, season = sample_of(record.sites.take(shared)), record.hazard.season
    record, steps = record.at_sites(sites.index_in(record.sites)), days * season.steps_per_day
    lengths = np.array([len(each) for each in season_windows(season, steps)])
    peaks = np.full((record.years, lengths.size, len(sites)), np.nan)
    counts, where = np.zeros(peaks.shape), (record.year, record.step // steps)
    np.fmax.at(peaks, where, record.values[0])
    np.add.at(counts, where, np.isfinite(record.values[0]))
    peaks[counts < _LEAST_COVERAGE * lengths[:, None]] = np.nan
    floor = np.nanquantile(record.values[0], _FLOOR_QUANTILE, axis=0)
    return Past(record.hazard, sites, floor, days, peaks, observed_seasons(record))


def of_events(events: Iterable[tuple[int, Event]], years: int, setting: Setting, days: int) -> Past:
    """A record of real events, each after its year from 1."""
    peaks = np.maximum(peaks_of(events, years, setting, days), setting.threshold)
    return Past(setting.hazard, setting.sites, setting.threshold, days, peaks, np.arange(years))


def peaks_of(events: Iterable[tuple[int, Event]], years: int, setting: Setting, days: int) -> Array:
    """With shape (year, window, site), and -inf where no event that began in it has a row."""
    season = setting.hazard.season
    steps = days * season.steps_per_day
    shape = years, len(season_windows(season, steps)), len(setting.sites)
    peaks = np.full(shape, -np.inf, np.float32)
    for year, event in events:
        np.maximum.at(peaks[year - 1, event.start // steps], event.site, event.values[0])
    return peaks
