"""Parameters from one place to another: smoothing among the fitted sites, and interpolation."""

import numpy as np
from scipy import sparse

from catmod import Array, Sites, warn
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod.toolkit.neighbours import inverse_distance_weights, median_spacing_km, nearest

ANYWHERE = Sites(name=np.array(["anywhere"]), lon=np.zeros(1), lat=np.zeros(1))
"""A site for stated parameters, which are the same everywhere."""
_NEIGHBOURS = 6
_NEAR_KM = 100.0
_BLOCK_VALUES = 4_000_000


def smooth(sites: Sites, values: Array, radius_km: float) -> Array:
    """Average over the first axis with Gaussian weights, whose deviation is half the radius.

    A NaN takes no part. It is replaced by the average around it, or by the nearest known value.
    """
    flat = values.reshape(len(sites), -1)
    known = np.isfinite(flat)
    if radius_km == 0 and known.all():
        return values
    points = EARTH_RADIUS_KM * unit_vectors(sites.lon, sites.lat)
    result = np.full(flat.shape, np.nan)
    patterns, pattern = np.unique(known, axis=1, return_inverse=True)
    for number, have in enumerate(patterns.T):
        if not have.any():
            continue
        columns = np.flatnonzero(pattern.ravel() == number)
        sources, data = points[have], flat[np.ix_(have, columns)]
        for rows in np.array_split(np.arange(len(sites)), len(sites) ** 2 // _BLOCK_VALUES + 1):
            closeness = points[rows] @ sources.T  # R² less half the squared chord
            closeness -= closeness.max(axis=1, keepdims=True)
            weight = np.exp(closeness / max(radius_km / 2, 1e-3) ** 2)
            result[np.ix_(rows, columns)] = weight @ data / weight.sum(axis=1, keepdims=True)
    return result.reshape(values.shape)


class Interpolation:
    """Shepard's inverse-distance weights from fitted sites to others; exact at a fitted site.

    `fitted` is None for stated parameters, which hold everywhere. `nearest` is each site's
    nearest fitted site.
    """

    def __init__(self, fitted: Sites | None, sites: Sites) -> None:
        self.nearest = np.zeros(len(sites), dtype=np.intp)
        self._weights = sparse.csr_array(np.ones((len(sites), 1)))
        if fitted is None:
            return
        closest, distance = nearest(fitted, sites.lon, sites.lat)
        own = sites.index_in(fitted)
        self.nearest = np.where(own >= 0, own, closest)
        self._weights = inverse_distance_weights(
            fitted, sites.lon, sites.lat, _NEIGHBOURS, taper="shepard", own=own
        )
        spacing = median_spacing_km(unit_vectors(fitted.lon, fitted.lat))
        far = distance > max(2 * spacing, _NEAR_KM)
        if far.any():
            warn(
                f"{far.sum():,} of {far.size:,} sites are far from any observed site, by up to "
                f"{distance.max():,.0f} km. They take the wind climate of the nearest ones."
            )

    def __call__(self, values: Array) -> Array:
        """Values with the fitted sites on their first axis, at the new sites."""
        return self._weights @ values
