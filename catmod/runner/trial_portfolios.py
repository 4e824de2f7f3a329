"""The weights over places on which a pool's years are balanced, in place of the portfolios that
will later be run: regions, and made-up portfolios of built-up land."""

import numpy as np

from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import k_nearest, spread_out
from catmod.toolkit.terrain import is_built_up, neighbourhood

_REGIONS = (4, 12, 32)  # how many, at each of three sizes
_MOST_CELLS, _MOST_PORTFOLIOS, _CELLS_PER_PORTFOLIO = 8192, 200, 4
_TOWN_KM = 15.0
_RURAL_VALUE = 0.3  # spread evenly, for each unit in towns
_HALF_DAMAGE_EXCESS = 3.0  # in thresholds
_MARKET_SHARE_SD = 1.0  # of its logarithm, from cell to cell


def compact_cells(sites: Sites) -> tuple[Array, Array]:
    """Gather the sites in cells of equal numbers: each site's cell, and a site of each cell."""
    from scipy.spatial import KDTree

    count = min(len(sites), _MOST_CELLS)
    nearby, cell = KDTree(unit_vectors(sites.lon, sites.lat)).indices, np.empty(len(sites), np.intp)
    cell[nearby] = np.arange(len(sites)) * count // len(sites)
    return cell, nearby[(2 * np.arange(count) + 1) * len(sites) // (2 * count)]


def regions(cells: Sites) -> Array:
    """Weights with shape (cell, region): the whole domain, then overlapping bell curves."""
    points, weights = unit_vectors(cells.lon, cells.lat), [np.ones((len(cells), 1))]
    for count in (count for count in _REGIONS if count <= len(cells)):
        centres = points[spread_out(cells, count)]
        for _ in range(10):  # Lloyd's steps draw the centres in from the edges
            own = k_nearest(centres, points, 1)[1] == np.arange(len(centres))
            centres = own.T @ points / np.maximum(own.sum(axis=0), 1)[:, None]
        squares = ((points[:, None] - centres) ** 2).sum(axis=2)
        weights.append(np.exp(-squares / max(squares.min(axis=1).mean(), 1e-18) / 2))
    return np.hstack(weights, dtype=np.float32)


def likely_value(sites: Sites) -> Array:
    """A guess at each site's share of insured value, from the built-up land round it."""
    towns = neighbourhood(is_built_up, sites.lon, sites.lat, _TOWN_KM)
    return towns + _RURAL_VALUE * (towns.mean() or 1)


def market_shares(cells: int) -> Array:
    """The shares of that value that made-up insurers hold, with shape (cell, portfolio). The first
    holds it all, and the others hold random shares."""
    count = min(cells // _CELLS_PER_PORTFOLIO, _MOST_PORTFOLIOS)
    shares = np.random.default_rng(0).lognormal(0, _MARKET_SHARE_SD, (cells, count))
    shares[:, :1] = 1
    return shares.astype(np.float32)


def damage_ratio(ratio: Array) -> Array:
    """A made-up curve of a value's multiple of its threshold. Like real ones, it is steeper than
    the severity's cube and levels off."""
    rise = (np.maximum(ratio - 1, 0) / _HALF_DAMAGE_EXCESS) ** 4
    return rise / (1 + rise)
