"""The parameters of a field, and the cosine bases on which they vary in space."""

from typing import Self

import numpy as np

from catmod import Array, Record, Sites
from catmod.toolkit.geometry import Projection, wrap_longitude


class Box(Record):
    """The bounding box of the observations, in degrees. It may cross the date line."""

    lon: float
    lat: float
    width: float
    height: float

    @classmethod
    def around(cls, sites: Sites) -> Self:
        centre = Projection.around(sites)
        width = float(np.ptp(wrap_longitude(sites.lon - centre.lon)))
        return cls(lon=centre.lon, lat=centre.lat, width=width, height=float(np.ptp(sites.lat)))

    def cosines(self, lon: Array, lat: Array, order: int) -> Array:
        """cos(nπx) cos(pπy) for n and p up to `order`, with shape (place, n · p).

        x and y run from 0 to 1 across the box. Outside it they keep their value at the edge.
        """
        x = wrap_longitude(lon - self.lon) / max(self.width, 1e-9) + 0.5
        y = (lat - self.lat) / max(self.height, 1e-9) + 0.5
        waves = np.pi * np.arange(order + 1)
        east, north = (np.cos(np.clip(z, 0, 1)[:, None] * waves) for z in (x, y))
        return (east[:, :, None] * north[:, None, :]).reshape(x.size, -1)

    def surface(self, coefficients: Array, lon: Array, lat: Array) -> Array:
        """The functions whose coefficients have shape (..., n, p), with shape (..., place)."""
        flat = coefficients.reshape(*coefficients.shape[:-2], -1)
        return flat @ self.cosines(lon, lat, coefficients.shape[-1] - 1).T


class MaternField(Record):
    """One field: a Matérn field of smoothness `alpha` - 1 on a deformed map, and white noise.

    `deformation`, with shape (3, n, p), holds the cosine coefficients of h₁, h₂ and h₃, which
    make H̃ in km². `nugget` is the white noise's share of the variance, and `barrier` the range
    on land as a share of that at sea.
    """

    deformation: Array
    alpha: float
    nugget: float
    barrier: float

    @classmethod
    def stationary(cls, range_km: float, alpha: float, nugget: float, barrier: float) -> Self:
        """The isotropic field with the same range everywhere."""
        log_area = np.log(range_km**2 / (8 * (alpha - 1)))
        deformation = np.array([log_area, log_area, 0.0]).reshape(3, 1, 1)
        return cls(deformation=deformation, alpha=alpha, nugget=nugget, barrier=barrier)

    @property
    def order(self) -> int:
        return self.deformation.shape[-1] - 1

    @property
    def typical_range_km(self) -> float:
        """The geometric mean of the longest and shortest range, at the mean of h over the box."""
        area = np.sqrt(np.linalg.det(shape_matrices(self.deformation[:, 0, :1]))[0])
        return float(np.sqrt(8 * (self.alpha - 1) * area))

    def of_order(self, order: int) -> Self:
        """The same field, with zero coefficients up to a higher order."""
        added = (0, order - self.order)
        return self.model_copy(
            update={"deformation": np.pad(self.deformation, [(0, 0), added, added])}
        )

    def blurred(self, blur: float) -> Self:
        """This field with a share of its variance replaced by white noise."""
        return self.model_copy(update={"nugget": blur + (1 - blur) * self.nugget})

    def ellipses(self, box: Box, lon: Array, lat: Array) -> tuple[Array, Array, Array]:
        """The longest and shortest local range in km, and the bearing of the longest.

        A range is √(8(α - 1)) / κ, at which the correlation is about 0.14.
        """
        squares, axes = np.linalg.eigh(shape_matrices(box.surface(self.deformation, lon, lat)))
        short_km, long_km = np.sqrt(8 * (self.alpha - 1) * squares).T
        return long_km, short_km, np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180


def shape_matrices(h: Array) -> Array:
    """H̃, with shape (place, 2, 2) and east first, from h with shape (3, place)."""
    cross = np.tanh(h[2] / 2) * np.exp((h[0] + h[1]) / 2)
    return np.moveaxis(np.array([[np.exp(h[0]), cross], [cross, np.exp(h[1])]]), -1, 0)
