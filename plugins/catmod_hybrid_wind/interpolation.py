"""Parameters from the fitted sites to others."""

import numpy as np
from scipy import sparse

from catmod import Array, Sites, warn
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import inverse_distance_weights, median_spacing_km, nearest

ANYWHERE = Sites(name=np.array(["anywhere"]), lon=np.zeros(1), lat=np.zeros(1))
"""A site for stated parameters, which are the same everywhere."""
_NEIGHBOURS = 6
_NEAR_KM = 100.0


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
