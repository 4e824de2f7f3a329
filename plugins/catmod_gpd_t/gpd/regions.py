"""Regions: networks that cover the same ground, and so share a tail and a seasonal cycle.

One shape for a continent would let a distant network move the losses at home. So the excesses and
the changes with time are fitted region by region, and only the threshold to all the stations. A
new site takes the surfaces of the regions around it, weighted by their nearest stations.
"""

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np

from catmod import Array, CatmodWarning, Observations, Record, Sites, log, warn
from catmod.toolkit.neighbours import inverse_distance_weights, nearest
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.surface import Surface

SAME_GROUND_KM = 75.0
_FEWEST_EXCEEDANCES, _FEW_EXCEEDANCES, _HALF_TRUSTED = 50, 200, 1000
_NEIGHBOURS, _BORDER_KM = 12, 100.0


class Region(Record):
    """The stations at `index` among those of the fit, and the surfaces over their own `domain`.

    The surfaces are the log scale, the shape, the rate's slopes and the scale's. Each has one more
    weight than the basis has functions, which is its slope on the threshold. At new sites, its
    stations count for `trust`, which rises toward 1 with its number of exceedances.
    """

    index: Array
    domain: Domain
    surfaces: tuple[Surface, ...] = ()
    trust: float = 1.0

    @classmethod
    def of(cls, index: Array, whole: Domain, exceedances: float) -> Self:
        stations = whole.stations.take(index)
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):  # of covariates
            domain = Domain.around(stations, tuple(stations.covariates), whole.derived)
        return cls(index=index, domain=domain, trust=exceedances / (exceedances + _HALF_TRUSTED))

    def at(self, sites: Sites, threshold: Array) -> Array:
        """The parameters at new sites with these thresholds, with shape (surface, site)."""
        weights = np.column_stack([surface.weights for surface in self.surfaces])
        values = self.domain.evaluate(sites, weights[:-1]) + np.outer(threshold, weights[-1])
        return values.clip(*np.transpose([(each.low, each.high) for each in self.surfaces])).T


def networks_apart_km(observations: Observations) -> tuple[Array, Array, Array]:
    """The networks that have sites, the reference first; each site's index among them; and the
    median distance from the stations of each to the nearest of each other."""
    sites = observations.sites
    label = np.asarray(sites.network)
    names = np.array([each.name for each in observations.networks if each.name in label])
    members = [sites.take(label == name) for name in names]
    km = [[np.median(nearest(b, a.lon, a.lat)[1]) for b in members] for a in members]
    return names, (label[:, None] == names).argmax(axis=1), np.array(km)


def regions_of(observations: Observations, whole: Domain, above: Array) -> tuple[Region, ...]:
    """The regions of a record with so many exceedances at each station; none if it is all one.

    A network joins one that most of its stations are near, or the nearest if its own are too few.
    """
    from scipy.sparse.csgraph import connected_components

    if not observations.networks[1:]:
        return ()
    names, network, km = networks_apart_km(observations)
    joins = km <= SAME_GROUND_KM
    while True:
        count, region = connected_components(joins)
        size = np.bincount(region[network], above)
        if count == 1 or size.min() >= _FEWEST_EXCEEDANCES:
            break
        small = region == size.argmin()
        joins.flat[np.where(np.outer(small, ~small), km, np.inf).argmin()] = True
    if count == 1:
        return ()
    listed = "; ".join(" with ".join(names[region == each]) for each in range(count))
    log.info("Tails and seasonal cycles are fitted apart for: %s", listed)
    for each in np.flatnonzero(size < _FEW_EXCEEDANCES):
        warn(
            f"marginal 'gpd': network '{names[region == each][0]}' stands apart from the rest, so "
            f"the tails of its stations rest on its own {size[each]:.0f} exceedances. To pool it "
            "with a neighbour, put their stations in one [[observations]] table."
        )
    return tuple(
        Region.of(np.flatnonzero(region[network] == k), whole, size[k]) for k in range(count)
    )


def assembled(regions: Sequence[Region], whole: Domain, functions: int) -> list[Surface]:
    """The regions' surfaces at all the stations. Their weights are 0: see `blended`."""
    surfaces = []
    for parts in zip(*(region.surfaces for region in regions), strict=True):
        values = np.empty(len(whole.stations))
        for region, part in zip(regions, parts, strict=True):
            values[region.index] = part.at_stations
        limits = np.ravel([(part.low, part.high) for part in parts])
        surfaces.append(Surface.of(np.zeros(functions), limits, values))
    return surfaces


def blended(regions: Sequence[Region], stations: Sites, sites: Sites, threshold: Array) -> Array:
    """The regions' parameters at new sites with these thresholds, with shape (surface, site)."""
    near = inverse_distance_weights(
        stations, sites.lon, sites.lat, _NEIGHBOURS, taper="linear", softening_km=_BORDER_KM
    )
    values = np.zeros((len(regions[0].surfaces), len(sites)))
    total = np.zeros(len(sites))
    for region in regions:
        share = near @ (region.trust * np.isin(np.arange(len(stations)), region.index))
        total += share
        if (reached := share > 0).any():
            own = region.at(sites.take(reached), threshold[reached])
            values[:, reached] += share[reached] * own
    return values / total
