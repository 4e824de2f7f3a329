"""Starting values from the correlation between neighbours, and the order of the cosine basis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from catmod import Array, CatmodError, Sites
from catmod.toolkit.correlation import whittle
from catmod.toolkit.geometry import EARTH_RADIUS_KM, east_north, unit_vectors
from catmod.toolkit.neighbours import k_nearest
from catmod_sea_state.spde.parameters import Box
from catmod_sea_state.time_series import correlation

_HIGHEST_CHOSEN_ORDER = 4
_SITES_PER_COEFFICIENT = 8
_NEARLY_AS_GOOD = 1.015
_NEIGHBOURS = 20
_MOST_CENTRES = 600
_MOST_FIELDS = 3000
_MOST_ELONGATED = 5.0


@dataclass(frozen=True)
class Isotropic:
    """The one Matérn curve that best follows the correlation between sites."""

    range_km: float
    alpha: float
    nugget: float

    @classmethod
    def of(cls, scores: Array, sites: Sites) -> Self:
        """From scores with shape (field, site), by least squares in log(1 - correlation)."""
        points, scores = unit_vectors(sites.lon, sites.lat), _some_fields(scores)
        centres = np.arange(0, len(sites), len(sites) // _MOST_CENTRES + 1)
        ranks = np.unique(np.geomspace(2, min(len(sites), 3000), 24).round().astype(int))
        chords, others = k_nearest(points, points[centres], ranks)
        found = np.array([correlation(scores[:, centres], scores[:, other]) for other in others.T])
        usable = np.isfinite(found) & (chords.T > 0)
        if not usable.any():
            raise CatmodError(
                "[dependence]: no two sites vary on the same dates, so `spde` has no correlation "
                "to fit. Give more data, or state `range_km`."
            )
        km, found = EARTH_RADIUS_KM * chords.T[usable], found[usable]
        weight = np.maximum(found, 0.1)

        def misfit(x: Array) -> Array:
            distance = np.sqrt(8 * (x[1] - 1)) * km / np.exp(x[0])
            modelled = (1 - np.exp(x[2])) * whittle(distance, x[1] - 1)
            errors = weight * np.log((1 + 1e-7 - modelled) / (1 + 1e-7 - found))
            return np.r_[errors, 0.1 * (x[1] - 3)]

        least, most = np.log(km.min() / 2), np.log(EARTH_RADIUS_KM * np.pi)
        bounds = [least, 1.4, np.log(1e-4)], [most, 4.5, np.log(0.8)]
        start = [np.clip(np.log(3 * np.median(km)), least, most), 2.5, np.log(1e-2)]
        best = least_squares(misfit, start, bounds=bounds, loss="soft_l1").x
        return cls(float(np.exp(best[0])), float(best[1]), float(np.exp(best[2])))


def local_deformation(scores: Array, sites: Sites, overall: Isotropic) -> Array:
    """h₁, h₂ and h₃ at each site, with shape (3, site), from its neighbours alone.

    Inverting the Matérn curve turns each correlation into a squared distance on the deformed
    map, which is a quadratic form in the offset. Its matrix is the inverse of H̃.
    """
    points, scores = unit_vectors(sites.lon, sites.lat), _some_fields(scores)
    ranks = list(range(2, min(len(sites), _NEIGHBOURS + 1) + 1))
    others = k_nearest(points, points, ranks)[1]
    found = np.column_stack([correlation(scores, scores[:, other]) for other in others.T])
    found = np.nan_to_num(found) / (1 - overall.nugget)
    table = np.geomspace(20, 1e-3, 400)
    squares = np.interp(found, whittle(table, overall.alpha - 1), table**2)

    unit_km = overall.range_km / np.sqrt(8 * (overall.alpha - 1))
    offsets = np.einsum("snk,sdk->dsn", points[others], east_north(sites.lon, sites.lat))
    east, north = offsets * EARTH_RADIUS_KM / unit_km
    design = np.stack([east**2, north**2, 2 * east * north], axis=-1)
    weighted = design * np.clip(found, 1e-3, 1)[:, :, None] ** 4
    normal = weighted.transpose(0, 2, 1) @ design
    pull = 1e-3 * np.trace(normal, axis1=1, axis2=2)[:, None] + 1e-30  # towards `overall`
    sides = np.einsum("snc,sn->sc", weighted, squares) + pull * [1, 1, 0]
    form = np.linalg.solve(normal + pull[:, :, None] * np.eye(3), sides[:, :, None])[:, :, 0]

    values, axes = np.linalg.eigh(form[:, [[0, 2], [2, 1]]])
    values = np.clip(values, 0.02, 50)
    values[:, 0] = np.maximum(values[:, 0], values[:, 1] / _MOST_ELONGATED**2)
    shape = unit_km**2 * (axes / values[:, None, :]) @ axes.transpose(0, 2, 1)
    cross = shape[:, 0, 1] / np.sqrt(shape[:, 0, 0] * shape[:, 1, 1])
    return np.array([np.log(shape[:, 0, 0]), np.log(shape[:, 1, 1]), 2 * np.arctanh(cross)])


def smoothed(values: Array, sites: Sites, box: Box, order: int) -> Array:
    """The cosine coefficients, with shape (function, n, p), of values at the sites."""
    basis = box.cosines(sites.lon, sites.lat, order)
    ridge = 2e-3 * len(sites) * np.diag(np.arange(basis.shape[1]) > 0)
    coefficients = np.linalg.solve(basis.T @ basis + ridge, basis.T @ values.T)
    return coefficients.T.reshape(-1, order + 1, order + 1)


def highest_order(sites: int) -> int:
    """The highest order that the data may choose, given the number of sites."""
    return int(np.clip(np.sqrt(sites / _SITES_PER_COEFFICIENT) - 1, 0, _HIGHEST_CHOSEN_ORDER))


def supported_order(early: Array, late: Array, sites: Sites, box: Box) -> int:
    """The lowest order whose fit to local estimates from one half of the record predicts those
    from the other half about as well as any. Both have shape (function, site)."""
    errors = []
    for order in range(highest_order(len(sites)) + 1):
        predicted = [
            box.surface(smoothed(half, sites, box, order), sites.lon, sites.lat)
            for half in (early, late)
        ]
        errors.append(np.mean(np.abs(predicted[0] - late) + np.abs(predicted[1] - early)))
    return int(np.argmax(np.array(errors) <= _NEARLY_AS_GOOD * min(errors)))


def _some_fields(scores: Array) -> Array:
    return scores[:: len(scores) // _MOST_FIELDS + 1]
