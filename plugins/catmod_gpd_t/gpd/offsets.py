"""What a network's instruments read, against those of the reference network.

The log of each station's quantile is a regression on the terrain and the network, plus a smooth
field and the station's own exposure. Far from other networks, a network's term would take up the
climate of its region, so only networks that meet have one. The same goes for the log of the mean
excess over that quantile, which noisy instruments raise.
"""

import numpy as np
import scipy

from catmod import Array, Observations, Record, Sites, log
from catmod.toolkit.covariates import BUILT_IN, Terrain
from catmod.toolkit.geometry import great_circle_km
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.threshold import SiteQuantiles

_MEETING_KM, _FEWEST_MEETING = 100.0, 3
_CLEAR = 2.5
"""An offset is applied if it is this many standard errors from none."""
_RANGES_KM = (100, 300, 1000)
_SMOOTH_TO_OWN = (0.01, 0.1, 0.3, 1, 3, 10, 30)
_MOST_OF_A_NETWORK = 150
_FEWEST_DEGREES = 4


class Estimate(Record):
    """The log of a ratio, with its standard error."""

    value: float
    error: float

    @property
    def factor(self) -> float:
        """The ratio if it is clearly not 1, and otherwise 1."""
        return float(np.exp(self.value)) if abs(self.value) > _CLEAR * self.error else 1.0

    def __str__(self) -> str:
        applied = "applied" if self.factor != 1 else "not applied"
        return f"{np.expm1(self.value):+.1%} ± {self.error * np.exp(self.value):.1%}, {applied}"


class Offset(Record):
    """A network's `level`, and its `spread` of excesses beside that, over those of `reference`."""

    network: str
    reference: str
    level: Estimate
    spread: Estimate

    def __str__(self) -> str:
        return f"against {self.reference}: level {self.level}; excesses {self.spread}"


def factors(offsets: tuple[Offset, ...], stations: Array) -> tuple[Array, Array]:
    """The factors on the values of the named stations, and further on their excesses."""
    level, spread = np.ones((2, stations.size))
    for offset in offsets:
        own = np.char.startswith(stations, f"{offset.network}:")
        level[own], spread[own] = offset.level.factor, offset.spread.factor
    return level, spread


def estimate_offsets(
    observations: Observations, domain: Domain, quantiles: SiteQuantiles, scale_departure: Array
) -> tuple[Offset, ...]:
    """The offset of each network that meets another, from the first of those that it is joined to.

    `quantiles` are those of the reference period, and the mean excesses are divided by
    `scale_departure` to be so too.
    """
    from scipy.sparse.csgraph import connected_components

    level, network = quantiles.estimates.value, observations.sites.network
    if network is None:
        return ()
    usable = (quantiles.estimates.information > 0) & (level > 0)
    order = np.random.default_rng(0).permutation(level.size)
    members = {
        each.name: np.sort(order[(usable & (network == each.name))[order]][:_MOST_OF_A_NETWORK])
        for each in observations.networks
    }
    names, lon, lat = list(members), domain.stations.lon, domain.stations.lat

    def apart_km(first: Array, second: Array) -> Array:
        return great_circle_km(lon[first, None], lat[first, None], lon[second], lat[second])

    near = np.array(
        [
            [(apart_km(a, b) < _MEETING_KM).any(axis=1).sum() for b in members.values()]
            for a in members.values()
        ]
    )
    group = connected_components(np.maximum(near, near.T) >= _FEWEST_MEETING)[1]
    offsets = []
    exceedances = quantiles.loss.count * (1 - quantiles.loss.quantile)
    for joined in (np.array(names)[group == each].tolist() for each in np.unique(group)):
        index = np.concatenate([members[name] for name in joined])
        covariates = _exposure(observations.sites, domain, index) if joined[1:] else []
        terms = np.column_stack(
            [network[index, None] == joined[1:], np.ones(index.size), *covariates]
        )
        if not joined[1:] or index.size < terms.shape[1] + _FEWEST_DEGREES:
            log.info("No offset is estimated for %s: too few stations meet others", joined[-1])
            continue
        spread = quantiles.scale[index] / scale_departure[index] / level[index]
        distance, count = apart_km(index, index), exceedances[index]
        levels = _regression(np.log(level[index]), spread**2 / count, terms, distance)
        spreads = _regression(np.log(spread), 1 / count, terms, distance)
        for name, first, second in zip(joined[1:], levels, spreads, strict=False):
            offsets.append(Offset(network=name, reference=joined[0], level=first, spread=second))
            log.info("Offset of network '%s' %s", name, offsets[-1])
    return tuple(offsets)


def _exposure(sites: Sites, domain: Domain, index: Array) -> list[Array]:
    """The fit's covariates and the terrain's at some stations, standardised. Without the terrain,
    a network on the coast or on summits would seem to read high."""
    columns = {name: values[index] for name, values in domain.stations.covariates.items()}
    if not domain.derived:
        own = sites.take(index)
        known = Terrain().described(own, BUILT_IN).covariates
        columns = {name: known[name] for name in BUILT_IN} | columns
    varying = [x for x in columns.values() if np.isfinite(x).any() and np.nanstd(x) > 0]
    return [np.nan_to_num((x - np.nanmean(x)) / np.nanstd(x)) for x in varying]


def _regression(values: Array, noise: Array, terms: Array, distance_km: Array) -> list[Estimate]:
    """Generalised least squares, averaged over the covariances by their restricted likelihood.

    `noise` is the sampling variance of each value. The errors therefore hold the doubt about how
    much of a difference is a smooth change of climate.
    """
    rest = values - terms @ np.linalg.lstsq(terms, values)[0]
    own = np.diag(1 + noise / max(rest.var() / 2, noise.mean()))
    degrees, fits = values.size - terms.shape[1], []
    for range_km in _RANGES_KM:
        for ratio in _SMOOTH_TO_OWN:
            factor = scipy.linalg.cho_factor(own + ratio * np.exp(-distance_km / range_km))
            weighted = scipy.linalg.cho_solve(factor, terms)
            information = terms.T @ weighted + 1e-9 * np.eye(terms.shape[1])
            estimate = np.linalg.solve(information, weighted.T @ values)
            rest = values - terms @ estimate
            size = max(rest @ scipy.linalg.cho_solve(factor, rest), 1e-12)
            cost = degrees * np.log(size) + np.linalg.slogdet(information)[1]
            cost += 2 * np.log(np.diag(factor[0])).sum()
            fits.append(
                (cost, estimate, np.diag(np.linalg.inv(information)) * size / (degrees - 2))
            )
    costs, estimates, variances = (np.array(each) for each in zip(*fits, strict=True))
    weight = np.exp((costs.min() - costs) / 2)
    mean = np.average(estimates, axis=0, weights=weight)
    variance = np.average(variances + (estimates - mean) ** 2, axis=0, weights=weight)
    return [Estimate(value=x, error=e) for x, e in zip(mean, np.sqrt(variance), strict=True)]
