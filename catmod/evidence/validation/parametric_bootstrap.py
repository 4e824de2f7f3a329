"""The observed record beside those that the same network would have made of simulated years."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from catmod.core.data.record import Array
from catmod.evidence.validation.catalogue import Catalogue
from catmod.evidence.validation.network import Network, Rounding
from catmod.toolkit.significance import MonteCarlo, max_test

_OWN_RATES = (0.02, 0.01, 0.005, 0.002, 0.001)
_RARER = 4
_FIRST_RECORDS, _MOST_RECORDS = 199, 999
_ORDINARY = 0.04
_RESAMPLES = 1000
_FEWEST_SEASONS_TO_RESAMPLE = 5


@dataclass(frozen=True, eq=False)
class Rows:
    """Some of a record's values, each with its row of the observations, its season and site."""

    row: Array
    season: Array
    site: Array
    values: Array

    def take(self, mask: Array) -> "Rows":
        kept = np.flatnonzero(mask)
        return Rows(self.row[kept], self.season[kept], self.site[kept], self.values[:, kept])


@dataclass(frozen=True, eq=False)
class TailRecord:
    """A record's high values, observed or simulated.

    `own` holds each site's own two high quantiles in the source of the record. `rounding` is
    still to be applied if `simulated`. `window[season, step]` numbers a season's events.
    """

    rows: Rows
    own: Array
    rounding: Rounding
    simulated: bool
    window: Array

    def exceedances(self) -> Rows:
        """The values above the model's threshold, as recorded."""
        rows = self.rows
        rows = rows.take(rows.values[0] > self.rounding.cut[rows.season, rows.site])
        if self.simulated:
            rows.values[0] = self.rounding(rows.values[0], rows.season, rows.site)
        return rows

    def above_own(self, among: Array, rare: bool = False) -> Rows:
        """The values above their site's own quantile, at the sites of a mask. An error in the
        margins does not show in these."""
        level = np.where(among, self.own[int(rare)], np.inf)
        return self.rows.take(self.rows.values[0] > level[self.rows.site])


class Bootstrap:
    """A network's record, and a catalogue at its sites.

    `own_rate` is the share of a site's values above its own quantile: 2%, or less where the
    catalogue does not reach so far down.
    """

    def __init__(self, network: Network, catalogue: Catalogue) -> None:
        self.network, self.catalogue = network, catalogue
        self.rounding = Rounding(network, catalogue.threshold)
        self.counts = np.bincount(catalogue.site, minlength=len(network.sites))
        reach = np.median(self.counts) / catalogue.window.size / 0.8
        self.own_rate = next((rate for rate in _OWN_RATES if rate <= reach), _OWN_RATES[-1])
        self.rare_rate = self.own_rate / _RARER
        self.observed = self._observed()

    def score(
        self,
        tally: Callable[[TailRecord], Array],
        combine: Callable[[Array], Array] | None = None,
        faults: Callable[[MonteCarlo], Array] | None = MonteCarlo.distances,
    ) -> MonteCarlo:
        """A statistic of the observed record, of its resampled seasons and of simulated records.

        `tally` gives one entry a season and `combine` makes a vector of them. Without `combine`,
        `tally` gives the vector itself and the observed seasons are not resampled. More records
        are drawn only if the first leave the test of `faults` in doubt.
        """
        seasons, finish = self.network.seasons, combine or np.asarray
        slack = np.sqrt(1 + seasons / self.catalogue.years)
        with np.errstate(divide="ignore", invalid="ignore"):
            tallied = tally(self.observed)
            resampled = None
            if combine and seasons >= _FEWEST_SEASONS_TO_RESAMPLE:
                picks = np.random.default_rng(1).integers(seasons, size=(_RESAMPLES, seasons))
                resampled = np.array([combine(tallied[pick]) for pick in picks])
            figures = (finish(tally(record)) for record in self.simulated())
            observed = finish(tallied)
            drawn: list[Array] = []
            for records in (_FIRST_RECORDS, _MOST_RECORDS):
                drawn += islice(figures, records - len(drawn))
                scores = MonteCarlo(observed, np.array(drawn), slack, resampled)
                if not faults or max_test(faults(scores)) > _ORDINARY:
                    break
        return scores

    def simulated(self) -> Iterator[TailRecord]:
        """Records of simulated years drawn at random, with the observed record's gaps."""
        network, catalogue = self.network, self.catalogue
        shape = _MOST_RECORDS, network.seasons
        for years in np.random.default_rng(2).integers(catalogue.years, size=shape):
            index, season = catalogue.rows_of(years)
            row, site = network.row_at[season, catalogue.step[index]], catalogue.site[index]
            rows = Rows(row, season, site, catalogue.values[:, index])
            rows = rows.take((row >= 0) & network.present[row, site])
            yield TailRecord(
                rows, self._own_simulated, self.rounding, True, catalogue.window[years]
            )

    @cached_property
    def sorted_values(self) -> list[Array]:
        """The catalogue's values at each site, in rising order."""
        catalogue = self.catalogue
        order = np.lexsort((catalogue.values[0], catalogue.site))
        return np.split(catalogue.values[0, order], np.cumsum(self.counts)[:-1])

    def _observed(self) -> TailRecord:
        observations, catalogue = self.network.observations, self.catalogue
        values = observations.values[0]
        own = np.nanquantile(values, [1 - self.own_rate, 1 - self.rare_rate], axis=0)
        row, site = np.nonzero(values > np.minimum(own[0], catalogue.threshold))
        rows = Rows(row, observations.year[row], site, observations.values[:, row, site])
        window = catalogue.window[np.arange(observations.years) % catalogue.years]
        return TailRecord(rows, own, self.rounding, False, window)

    @cached_property
    def _own_simulated(self) -> Array:
        """The levels that the catalogue exceeds as often as the record does its own quantiles,
        which ties make a little less often than their name says."""
        network, everywhere = self.network, np.ones(self.counts.size, bool)
        levels = np.tile(self.catalogue.threshold, (2, 1))
        for rare, level in enumerate(levels):
            above = self.observed.above_own(everywhere, bool(rare))
            rate = np.bincount(above.site, minlength=level.size) / network.reports.sum(axis=0)
            for site, wanted in enumerate(np.round(rate * self.catalogue.window.size).astype(int)):
                if wanted < self.counts[site]:
                    level[site] = self.sorted_values[site][-wanted - 1]
        return levels


def ratio(tallies: Array) -> Array:
    """Numerators over denominators, from tallies with shape (season, 2, ...)."""
    return np.divide(*tallies.sum(axis=0)).ravel()
