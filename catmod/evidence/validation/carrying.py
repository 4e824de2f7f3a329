"""A portfolio's loss from the stations' peaks, by carrying how rare they are to its locations.

A summit's gusts say nothing of a town's, but a day as rare at the summit is about as rare in the
town. So each simulated site takes the exceedance probability of the nearest station that reported
in that season, and turns it into a value by its own margins.
"""

import numpy as np
from scipy import sparse

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, unwarned
from catmod.core.interfaces.marginal import Margins
from catmod.evidence.validation.network import Network
from catmod.risk.losses.portfolio import Valuation
from catmod.risk.losses.setting import StoredSetting
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest

_RAREST = 1e-8
_KNOTS, _LEVELS, _BEYOND = 16, 224, 32
_LEAST_REACH_KM, _LEAST_COVER = 100.0, 0.5


class CarriedLoss:
    """The loss that a peak at a station stands for, in each season of the record.

    Args:
        valuation: The portfolio at the sites of `setting`.
        setting: That of the event set.
        margins: Those of the stations.
        network: The stations.
        among: A mask of the set's sites to value.
        group: The one of the valuation's groups to value, or None for all.

    Attributes:
        exposed: A mask of the stations that stand for some value.
        covered: The share of the value that has a station, on average over the seasons.
    """

    def __init__(
        self,
        valuation: Valuation,
        setting: StoredSetting,
        margins: Margins,
        network: Network,
        among: Array,
        group: int | None,
    ) -> None:
        model, stations = setting.event_set.model, network.sites
        assert model is not None
        chances = np.geomspace(margins.season_exceedance(margins.threshold).max(), _RAREST, _LEVELS)
        index = np.flatnonzero(valuation.exposed & among)
        if not index.size:
            raise CatmodError("it has no value near these stations.")
        places = setting.sites.take(index)
        with unwarned():
            levels = _levels(model.marginal.at(places, network.season), chances)
            row, column = np.arange(index.size), slice(None) if group is None else [group]
            losses = np.column_stack(
                [
                    valuation.losses(row, index, level)[:, column].sum(axis=1)
                    * (level > setting.floor[index])
                    for level in levels.T
                ]
            )
        spacing_km = median_spacing_km(unit_vectors(stations.lon, stations.lat))
        reach_km = max(_LEAST_REACH_KM, 2 * spacing_km)
        self._losses = np.zeros((network.seasons, len(stations), levels.shape[1]), np.float32)
        value, shares = valuation.portfolio.values[index] * losses.any(axis=1), []
        for table, reports in zip(self._losses, network.reports, strict=True):
            active = np.flatnonzero(reports >= _LEAST_COVER * reports.max())
            station, km = nearest(stations.take(active), places.lon, places.lat)
            near = np.flatnonzero(km <= reach_km)
            pairs = np.ones(near.size), (active[station[near]], near)
            table[:] = sparse.csr_array(pairs, shape=(len(stations), index.size)) @ losses
            shares.append(value[near].sum())
        self.exposed = self._losses.any(axis=(0, 2))
        if not self.exposed.any():
            raise CatmodError(f"none of its loss arises within {reach_km:.0f} km of a station.")
        self.covered = float(np.mean(shares) / value.sum())
        self._own = _levels(margins, chances)
        self._apart = np.ptp(self._own) + 1
        self._keys = (self._own + self._apart * np.arange(len(stations))[:, None]).ravel()

    def __call__(self, season: Array, site: Array, peak: Array) -> Array:
        count = self._own.shape[1]
        key = peak.clip(self._own[site, 0], self._own[site, -1]) + self._apart * site
        place = np.interp(key, self._keys, np.arange(self._keys.size)) - count * site
        low = place.astype(int).clip(0, count - 2)
        below, above = self._losses[season, site, low], self._losses[season, site, low + 1]
        return below + (place - low) * (above - below)


def _levels(margins: Margins, chances: Array) -> Array:
    """The values (site, level) that are exceeded with these chances over the season.

    Further levels run on to twice the last one's excess, for observations beyond the fitted tail.
    """
    site, days = np.arange(len(margins.sites)), margins.season.days
    days = days[np.linspace(0, days.size - 1, 12 if margins.seasonal else 1).astype(int)]

    def highest(chance: float) -> Array:
        levels = (margins.level(np.full(site.size, chance), site, day) for day in days)
        return np.max([margins.threshold, *levels], axis=0)

    if margins.seasonal:
        knots = np.array([margins.threshold, *map(highest, chances[:: -(_LEVELS // _KNOTS)][::-1])])
        rarity = -np.log([margins.season_exceedance(knot).clip(1e-300) for knot in knots])
        pairs = zip(rarity.T, knots.T, strict=True)
        levels = np.array([np.interp(-np.log(chances), *pair) for pair in pairs])
    else:
        levels = np.transpose([highest(chance) for chance in chances])
    further = np.outer(levels[:, -1] - margins.threshold, np.arange(1, _BEYOND + 1) / _BEYOND)
    return np.c_[levels, levels[:, -1:] + further]
