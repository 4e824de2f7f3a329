"""A catalogue beside the record of tracks that it was made from."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from catmod import Array, EventSet, Sites
from catmod.toolkit.terrain import is_land
from catmod_cyclones.catalogue.climate import Climate, history
from catmod_cyclones.catalogue.counts import Counts, season_year
from catmod_cyclones.catalogue.event_columns import NEAR_KM, describe
from catmod_cyclones.tracks.best_tracks import read_tracks
from catmod_cyclones.tracks.perturbation import resized
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import GALE_MS, HURRICANE_MS, MAJOR_MS
from catmod_cyclones.wind.residual import FittedResidual
from catmod_cyclones.wind.surface import land_share
from catmod_cyclones.wind.swath import Swaths

WINDS_MS = (33.0, 50.0)
_COAST_KM = 15.0
_MOST_COASTAL_SITES = 400
_RESAMPLES = 2000
_BAND = (0.025, 0.975)
_SIZES = ((-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6))  # Gauss-Hermite: score and weight
LOCAL_HURRICANES = f"hurricanes within {NEAR_KM:g} km"
_KINDS = {
    f"storms within {NEAR_KM:g} km": ("local_wind", GALE_MS),
    LOCAL_HURRICANES: ("local_wind", HURRICANE_MS),
    "hurricane landfalls": ("landfall_wind", HURRICANE_MS),
    "major hurricane landfalls": ("landfall_wind", MAJOR_MS),
}


@dataclass(frozen=True, eq=False)
class Coast:
    """Hurricane winds at coastal sites. `yearly` has the mean over sites for each wind and year;
    the others have a yearly rate for each wind and site."""

    sites: Sites
    observed: Array
    simulated: Array
    lower: Array
    upper: Array
    observed_yearly: Array
    simulated_yearly: Array


@dataclass(frozen=True, eq=False)
class Backtest:
    """`record` is None for a generator whose tracks are not at hand."""

    event_set: EventSet
    counts: Counts
    record: TrackRecord | None
    residual: FittedResidual

    @classmethod
    def of(cls, event_set: EventSet) -> "Backtest | None":
        """None unless the set is a catalogue of cyclones."""
        model = event_set.model
        if not model or event_set.manifest.recipe.get("simulator", {}).get("use") != "cyclones":
            return None
        climate, residual = model.simulator, model.marginal
        assert isinstance(climate, Climate) and isinstance(residual, FittedResidual)
        if (counts := climate.counts) is None:
            return None
        record = climate.record
        options = model.recipe["simulator"]
        paths = [Path(path) for path in options.get("tracks", ())]
        if record is None and paths and all(_sha256(p) in model.inputs.values() for p in paths):
            tracks = read_tracks(
                paths, basin=options.get("basin"), wind_units=options.get("wind_units")
            )
            record = history(tracks, counts.first_year, counts.last_year, "poisson").record
        return cls(event_set, counts, record, residual)

    @cached_property
    def yearly_counts(self) -> dict[str, tuple[Array, Array]]:
        """For each kind of storm, its count in each observed and each simulated year."""
        events = self.event_set.events()
        year = events["year"].to_numpy() - 1
        found = {
            "storms": (self.counts.observed, np.bincount(year, minlength=self.event_set.years))
        }
        if self.record is not None:
            swaths = Swaths(self.event_set.sites)
            past = pd.DataFrame(describe(each.hourly(), swaths) for each in self.record.storms())
            for kind, (column, least) in _KINDS.items():
                found[kind] = (
                    np.bincount(
                        self._record_year, past[column] >= least, self.counts.observed.size
                    ),
                    np.bincount(year, events[column] >= least, self.event_set.years),
                )
        return found

    def count_table(self) -> pd.DataFrame:
        rows = [_mean_row(f"{kind} a year", *both) for kind, both in self.yearly_counts.items()]
        observed, simulated = self.yearly_counts["storms"]
        spread = _resampled(observed).std(axis=1, ddof=1)
        noise = _resampled(simulated, 200).std(axis=1).std()
        figures = observed.std(ddof=1), simulated.std(), *np.quantile(spread, _BAND), noise
        rows.insert(1, _row("standard deviation of storms a year", *figures))
        return pd.DataFrame(rows)

    @cached_property
    def coast(self) -> Coast:
        """At land sites by the sea, or at all sites if there are none."""
        sites = self.event_set.sites
        coastal = is_land(sites.lon, sites.lat) & (land_share(sites.lon, sites.lat, _COAST_KM) < 1)
        index = np.flatnonzero(coastal) if coastal.any() else np.arange(len(sites))
        index = np.sort(np.random.default_rng(0).permutation(index)[:_MOST_COASTAL_SITES])
        past = self._past_winds(sites.take(index))
        simulated, simulated_yearly = self._simulated_winds(index)
        observed = past.sum(axis=1)
        lower, upper = (bound / self.counts.observed.size for bound in _poisson_band(observed))
        slack = 1.96 * np.sqrt(
            np.maximum(observed, 1) / self.counts.observed.size / self.event_set.years
        )
        observed = observed / self.counts.observed.size
        return Coast(
            sites.take(index),
            observed,
            simulated,
            observed - np.hypot(observed - lower, slack),
            observed + np.hypot(upper - observed, slack),
            past.mean(axis=2),
            simulated_yearly,
        )

    def coast_table(self) -> pd.DataFrame:
        coast = self.coast
        rows = [
            _mean_row(f"winds over {wind:g} m/s at a site in a year", *both)
            for wind, *both in zip(
                WINDS_MS, coast.observed_yearly, coast.simulated_yearly, strict=True
            )
        ]
        inside = (coast.lower <= coast.simulated) & (coast.simulated <= coast.upper)
        return pd.DataFrame(rows).assign(share_of_sites_inside=inside.mean(axis=1))

    @cached_property
    def _record_year(self) -> Array:
        assert self.record is not None
        year = season_year(self.record.start, self.counts.first_month)
        return np.searchsorted(self.counts.record_years, year)

    def _past_winds(self, sites: Sites) -> Array:
        """The expected number of the record's storms over each wind: (wind, year, site).

        Tracks and intensities are as recorded. The expectation is over what the record does
        not say: the residual, and Rmax where it was not observed.
        """
        assert self.record is not None
        swaths = Swaths(sites)
        margins = self.residual.at(sites, self.event_set.hazard.season)
        least = margins.least_gradient(WINDS_MS[0])
        expected = np.zeros((len(WINDS_MS), self.counts.observed.size, len(sites)))
        for year, storm in zip(self._record_year, self.record.storms(), strict=True):
            hourly = storm.hourly()
            for score, weight in _SIZES:
                if (peak := swaths.peak(resized(hourly, score), least)) is None:
                    break
                for row, wind in enumerate(WINDS_MS):
                    expected[row, year] += weight * margins.chance_above(wind, peak)
        return expected

    def _simulated_winds(self, index: Array) -> tuple[Array, Array]:
        """The yearly rate over each wind at each site, and its mean over sites in each year."""
        event_set = self.event_set
        events = event_set.events()
        place = np.full(len(event_set.sites) + 1, -1)
        place[index + 1] = np.arange(index.size)
        by_site = np.zeros((len(WINDS_MS), index.size))
        by_year = np.zeros((len(WINDS_MS), event_set.years))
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


def _mean_row(quantity: str, observed: Array, simulated: Array) -> dict[str, object]:
    """A simulated yearly mean against the band from resampling the record's years."""
    lower, upper = np.quantile(_resampled(observed).mean(axis=1), _BAND)
    # Resampling cannot show what a record of few storms might have held; a Poisson band can.
    if (storms := np.count_nonzero(observed > 0.01 * observed.max())) < 10:
        size = max(observed.sum() / max(storms, 1), simulated.sum() / max((simulated > 0).sum(), 1))
        upper = max(upper, size * _poisson_band(np.array(storms))[1] / observed.size)
    noise = max(simulated.std(), observed.std()) / np.sqrt(simulated.size)
    return _row(quantity, observed.mean(), simulated.mean(), lower, upper, noise)


def _row(
    quantity: str, observed: float, simulated: float, lower: float, upper: float, noise: float
) -> dict[str, object]:
    """The band is widened for `noise`, the standard error of the simulated figure."""
    lower = max(observed - np.hypot(observed - lower, 1.96 * noise), 0)
    upper = observed + np.hypot(upper - observed, 1.96 * noise)
    figures = {"observed": observed, "lower": lower, "upper": upper, "simulated": simulated}
    return {"quantity": quantity, **figures, "inside": bool(lower <= simulated <= upper)}


def _resampled(years: Array, times: int = _RESAMPLES) -> Array:
    return np.random.default_rng(0).choice(years, (times, years.size))


def _poisson_band(count: Array) -> tuple[Array, Array]:
    """Garwood's 95% interval for the mean of a Poisson count."""
    return gammaincinv(np.maximum(count, 1e-9), _BAND[0]), gammaincinv(count + 1, _BAND[1])


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
