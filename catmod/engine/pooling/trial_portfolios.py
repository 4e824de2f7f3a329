"""The weights over places on which a pool's years are balanced, in place of the portfolios that
will later be run: regions, and made-up portfolios."""

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.engine.metrics.cubic import levelled, relative_excess
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import k_nearest, spread_out

_REGIONS = (4, 12, 32)  # how many, at each of three sizes
_MOST_CELLS, _CELLS_PER_PORTFOLIO = 8192, 4
_HALF_DAMAGE_EXCESS = np.array([2.0, 3.0, 4.0])  # of each curve, in thresholds
_CELL_SD, _DISTRICT_SD = 1.5, 0.25  # of the logarithm of a market share
_CELLS_PER_DISTRICT = 16
_REGIONAL_EVERY = 11  # odd, so that they are balanced on worst events and on totals in turn
_TERRITORY = (0.05, 0.3)  # the least and greatest radius, as a share of the domain's


def compact_cells(sites: Sites, value: Array) -> tuple[Array, Array]:
    """Gather the sites in cells, which are smaller where there is more `value`. Gives each site's
    cell, and a site of each cell. Cells with near numbers are near each other."""
    from scipy.spatial import KDTree

    nearby, cell = KDTree(unit_vectors(sites.lon, sites.lat)).indices, np.empty(len(sites), np.intp)
    size = np.sqrt(value[nearby]) if len(sites) > _MOST_CELLS else np.ones(len(sites))
    place = ((size.cumsum() - size / 2) * _MOST_CELLS / size.sum()).astype(int)
    _, first, cell[nearby], count = np.unique(place, True, True, True)
    return cell, nearby[first + count // 2]


def regions(cells: Sites) -> Array:
    """Weights with shape (cell, region): the whole domain, then overlapping bell curves."""
    points, weights = unit_vectors(cells.lon, cells.lat), [np.ones((len(cells), 1))]
    for count in (count for count in _REGIONS if count <= len(cells)):
        centres = points[spread_out(cells, count)]
        for _ in range(10):  # Lloyd's steps draw the centres in from the edges
            own = k_nearest(centres, points, 1)[1] == np.arange(len(centres))
            centres = own.T @ points / np.maximum(own.sum(axis=0), 1)[:, None]
        squares = _squared_distances(points, centres)
        weights.append(_exp(-squares / max(squares.min(axis=1).mean(), 1e-18) / 2))
    return np.hstack(weights, dtype=np.float32)


def market_shares(cells: Sites, most: int) -> Array:
    """Made-up insurers' shares of each cell's value, with shape (curve, cell, insurer).

    They vary at random by cell and by district, and some insurers keep to a territory. There are
    at `most` so many insurers in all.
    """
    rng, points = np.random.default_rng(0), unit_vectors(cells.lon, cells.lat)
    curves, radius = _HALF_DAMAGE_EXCESS.size, max(points.var(axis=0).sum() ** 0.5, 1e-9)
    count = min(len(cells) // _CELLS_PER_PORTFOLIO, most) // curves
    shares = np.empty((curves, len(cells), count), np.float32)
    for each, insurer in np.ndindex(curves, count):
        district = (np.arange(len(cells)) + insurer % _CELLS_PER_DISTRICT) // _CELLS_PER_DISTRICT
        log = rng.normal(0, _CELL_SD, len(cells))
        log += rng.normal(0, _DISTRICT_SD, district[-1] + 1)[district]
        if insurer % _REGIONAL_EVERY == _REGIONAL_EVERY - 1:
            reach = radius * np.exp(rng.uniform(*np.log(_TERRITORY)))
            log -= _squared_distances(points, rng.choice(points, 1))[:, 0] / (2 * reach**2)
        shares[each, :, insurer] = _exp(log)
    return shares


class DamageCurves:
    """Three made-up curves. Like real ones, they rise as a power of the excess and level off.

    With one threshold for all sites, they differ only in where they level off. With local ones,
    they also differ in what counts: the first is Klawa and Ulbrich's cube of the excess over the
    site's own threshold, and the others are steeper and begin at the same value everywhere.
    """

    def __init__(self, threshold: Array) -> None:
        self._onset = np.stack([threshold, *[np.full_like(threshold, np.median(threshold))] * 2])
        self._power = np.array([[3], [4], [6]]) if np.ptp(threshold) else 4

    def __call__(self, site: Array, value: Array) -> Array:
        """The damage ratios, with shape (curve, value)."""
        excess = relative_excess(value, self._onset.take(site, axis=1))
        return levelled(excess / _HALF_DAMAGE_EXCESS[:, None], self._power)


def _exp(log: Array) -> Array:
    """With zero in place of tiny floats, which are slow to multiply."""
    return np.exp(log) * (log > -20)


def _squared_distances(points: Array, centres: Array) -> Array:
    return ((points[:, None] - centres) ** 2).sum(axis=2)
