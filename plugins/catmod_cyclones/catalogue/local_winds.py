"""Winds at sites: a catalogue's, against those of the record's storms in the same wind field."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from catmod import Array, Sites
from catmod.toolkit.terrain import is_land
from catmod_cyclones.catalogue.backtest import Backtest, PastStorms
from catmod_cyclones.catalogue.climate import Climate
from catmod_cyclones.catalogue.gates import spread_out
from catmod_cyclones.catalogue.storm_source import synthetic_storm
from catmod_cyclones.tracks.perturbation import Perturbation
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.residual import ResidualMargins
from catmod_cyclones.wind.surface import land_share

WINDS_MS = (33.0, 50.0)
RETURN_YEARS = 100
_COAST_KM, _MOST_COASTAL_SITES = 15.0, 400
_SPACING_KM, _MOST_SITES = 40.0, 150
_SIZES = ((-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6))  # Gauss-Hermite: score and weight
# Storms weaker than this are sampled more thinly, and weigh more.
_STRONG_MS = 55.0
_RUNS_PER_STORM, _MOST_RUNS, _RESAMPLED_PER_STORM = 300, 160_000, 32
_BIN_MS, _LEAST_MS, _MOST_MS = 0.25, 12.0, 160.0


@dataclass(frozen=True, eq=False)
class CoastalWinds:
    """How often the `WINDS_MS` are exceeded at coastal sites: (wind, year, site) for the record,
    and for the catalogue (wind, site) a year and (wind, year) a site."""

    sites: Sites
    observed: Array
    simulated_by_site: Array
    simulated_by_year: Array

    @classmethod
    def of(cls, backtest: Backtest, past: PastStorms) -> Self:
        """At land sites by the sea, or at all sites if there are none."""
        sites = backtest.event_set.sites
        coastal = is_land(sites.lon, sites.lat) & (land_share(sites.lon, sites.lat, _COAST_KM) < 1)
        index = np.flatnonzero(coastal) if coastal.any() else np.arange(len(sites))
        index = np.sort(np.random.default_rng(0).permutation(index)[:_MOST_COASTAL_SITES])
        sites = sites.take(index).model_copy(update={"grid": None})
        return cls(sites, _past_exceedances(backtest, past, sites), *_exceedances(backtest, index))


def _past_exceedances(backtest: Backtest, past: PastStorms, sites: Sites) -> Array:
    """Tracks and intensities are as recorded. The expectation is over what the record does not
    say: the residual, and the size where it was not observed."""
    margins = backtest.margins(sites)
    swaths, least = margins.swaths(), margins.least_gradient(WINDS_MS[0])
    expected = np.zeros((len(WINDS_MS), past.years.size, len(sites)))
    for year, storm in zip(past.year, past.storms, strict=True):
        for score, weight in _SIZES:
            if (peak := swaths.peak(backtest.resized(storm, score), least)) is None:
                break
            for row, wind in enumerate(WINDS_MS):
                expected[row, year] += weight * margins.chance_above(wind, peak)
    return expected


def _exceedances(backtest: Backtest, index: Array) -> tuple[Array, Array]:
    event_set = backtest.event_set
    events = event_set.events()
    place = np.full(len(event_set.sites) + 1, -1)
    place[index + 1] = np.arange(index.size)
    by_site, by_year = (np.zeros((len(WINDS_MS), n)) for n in (index.size, event_set.years))
    ids, years = events["event_id"].to_numpy(), events["year"].to_numpy() - 1
    for batch in event_set.batches():
        site = place[batch["site_id"].to_numpy()]
        values = batch[event_set.hazard.variables[0]].to_numpy()
        for row, wind in enumerate(WINDS_MS):
            hit = (site >= 0) & (values > wind)
            by_site[row] += np.bincount(site[hit], minlength=index.size)
            year = years[np.searchsorted(ids, batch["event_id"].to_numpy()[hit])]
            by_year[row] += np.bincount(year, minlength=event_set.years)
    return by_site / event_set.years, by_year / index.size


def return_wind_table(backtest: Backtest, past: PastStorms) -> pd.DataFrame:
    """The 100-year wind of a generator and of the resampled record, at sites spread over the land.

    A shorter record is compared at its own length, beyond which resampling is no guide. The
    storms are drawn afresh, since a set of a thousand years is too short to show a miss.
    """
    sites, climate = backtest.event_set.sites, backtest.climate
    land = is_land(sites.lon, sites.lat)
    index = np.flatnonzero(land) if land.any() else np.arange(len(sites))
    sites = sites.take(
        index[spread_out(sites.lon[index], sites.lat[index], _SPACING_KM, _MOST_SITES)]
    )
    margins, rng = backtest.margins(sites), np.random.default_rng(0)
    years = min(RETURN_YEARS, past.years.size)
    runs = min(_RUNS_PER_STORM * len(past.storms), _MOST_RUNS)
    winds = {
        "resampled": return_winds(resampled_storms(climate, past, rng), margins, years),
        "generated": return_winds(generated_storms(climate, runs, rng), margins, years),
    }
    table = pd.DataFrame({"site": sites.name, "lon": sites.lon, "lat": sites.lat, **winds})
    return table.assign(ratio=table["generated"] / table["resampled"], return_period=years)


def resampled_storms(
    climate: Climate, past: PastStorms, rng: np.random.Generator, times: int = _RESAMPLED_PER_STORM
) -> Iterator[tuple[Storm, float]]:
    """Each past storm perturbed up to so many times, with the yearly rate of each result."""
    perturbation = Perturbation()
    for storm in past.storms:
        count = int(np.ceil(times * min(storm.wind.max() / _STRONG_MS, 1) ** 3))
        for _ in range(count):
            yield perturbation.apply(storm, rng, climate.sizes), 1 / (count * past.years.size)


def generated_storms(
    climate: Climate, runs: int, rng: np.random.Generator
) -> Iterator[tuple[Storm, float]]:
    """A sample from so many runs of a generator, with the yearly rate of each storm."""
    assert climate.generator is not None and climate.counts is not None
    for course, share in climate.generator.weighted_sample(runs, rng):
        yield synthetic_storm(climate, 0.0, course, rng), climate.counts.mean * share


def return_winds(
    storms: Iterable[tuple[Storm, float]], margins: ResidualMargins, years: float
) -> Array:
    """The wind in m/s that storms with these yearly rates exceed once in so many years at each
    site. The residual is integrated, not drawn."""
    swaths, site = margins.swaths(), np.arange(len(margins.sites))
    gradient = np.arange(0, _MOST_MS, _BIN_MS)
    rates = np.zeros((gradient.size, site.size))
    for storm, rate in storms:
        if (peak := swaths.peak(storm, _LEAST_MS)) is not None:
            rates[np.minimum(peak / _BIN_MS + 0.5, gradient.size - 1).astype(int), site] += rate
    wind = np.full(site.size, _MOST_MS / 2)
    for step in _MOST_MS / 2 ** np.arange(2, 15):  # bisection
        rate = (rates * margins.chance_above(wind, gradient[:, None])).sum(axis=0)
        wind += np.where(rate * years > 1, step, -step)
    return wind
