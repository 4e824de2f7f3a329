"""Correlation functions, in space and in space and time."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from catmod.core.data.record import Array

__all__ = ["CoxIsham", "quadratic", "rotated", "whittle"]

_LOG_SQUARE = np.linspace(-60.0, 10.0, 35_001)  # the logarithm of the squared distance


def whittle(distance: ArrayLike, smoothness: float) -> Array:
    """The Whittle (Matérn) correlation, 2^(1-κ) d^κ K_κ(d) / Γ(κ).

    This is the form of Youngman and Stephenson (2016). The distance is not rescaled by the
    smoothness, as some programs rescale it, so κ = 1/2 gives exp(-d).

    Args:
        distance: The distance d, in units of the range.
        smoothness: The parameter κ, which must be above 0. A larger one gives a smoother field.

    Returns:
        The correlation, which falls from 1 to 0, in the shape of `distance`.

    Example:
        ```python
        whittle(150 / 300, smoothness=0.5)  # 0.607, at 150 km with a range of 300 km
        ```
    """
    d = np.asarray(distance, dtype=float)
    apart = np.maximum(d, 1e-300)
    with np.errstate(invalid="ignore"):
        log = (1 - smoothness) * np.log(2) - scipy.special.gammaln(smoothness)
        bessel = scipy.special.kve(smoothness, apart)
        log = log + smoothness * np.log(apart) + np.log(bessel) - apart
    return np.where(d == 0, 1.0, np.where(d > 1e4, 0.0, np.minimum(np.exp(log), 1.0)))


@lru_cache(maxsize=4)
def _whittle_table(smoothness: float) -> tuple[Array, Array]:
    values = whittle(np.exp(_LOG_SQUARE / 2), smoothness)
    return values, np.diff(values, append=0.0)


def rotated(along_across: Array, angle_deg: float) -> Array:
    """A symmetric matrix with given principal axes.

    Args:
        along_across: Its eigenvalues along the axis and across it, such as squared ranges.
        angle_deg: The direction of the axis, in degrees anticlockwise from east.

    Returns:
        The 2 x 2 matrix, with east first.
    """
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    axes = np.array([[cos, -sin], [sin, cos]])
    return axes @ np.diag(along_across) @ axes.T


def quadratic(matrix: Array, x: Array, y: Array) -> Array:
    """The quadratic form vᵀAv at many vectors v = (x, y).

    Args:
        matrix: The symmetric 2 x 2 matrix A.
        x: The vectors' first components.
        y: Their second components.

    Returns:
        One value for each vector.
    """
    return (matrix[0, 0] * x + 2 * matrix[0, 1] * y) * x + matrix[1, 1] * y * y


@dataclass(frozen=True, eq=False)
class CoxIsham:
    """The Cox-Isham space-time form of the anisotropic Whittle correlation, without a nugget.

    `ranges` is G, the 2 x 2 matrix of squared ranges in km², and `dispersion` is M in (km/day)².
    With G_t = G + t²M, the correlation at offset h and lag t, for a storm of velocity μ, is

        √(|G| / |G_t|) · ρ(√((h − μt)ᵀ G_t⁻¹ (h − μt))),

    where ρ is `whittle` with this `smoothness`. These are (3.3) and (3.4) of Youngman and
    Stephenson (2016), corrected: the gamma function takes κ, and ρ takes the square root.
    """

    ranges: Array
    smoothness: float
    dispersion: Array

    def __call__(self, east: Array, north: Array, lag: float = 0.0) -> Array:
        """At offsets in km from where the storm's drift has carried a point in `lag` days."""
        widened = self.ranges + lag**2 * self.dispersion
        square = quadratic(np.linalg.inv(widened), east, north)
        return np.sqrt(self._determinant / np.linalg.det(widened)) * self._whittle(square)

    def exactly(self, east: Array, north: Array) -> Array:
        """The correlation at lag 0, at offsets of `east` and `north` km.

        It does without the table that a call uses, which is slow to make for a single use.
        """
        distance = np.sqrt(quadratic(np.linalg.inv(self.ranges), east, north))
        return whittle(distance, self.smoothness)

    def spectrum(self, kx: Array, ky: Array) -> Array:
        """The spectral density at lag 0, for wavenumbers `kx` and `ky` in radians a km."""
        height = np.sqrt(self._determinant) * self.smoothness / np.pi
        return height * (1 + quadratic(self.ranges, kx, ky)) ** -(self.smoothness + 1)

    def decay(self, kx: Array, ky: Array) -> Array:
        """The `a` for which a wave's correlation at lag t is (1 + a t²)^-(κ+1), drift aside.

        The wavenumbers `kx` and `ky` are in radians a km, and t is in days.
        """
        return quadratic(self.dispersion, kx, ky) / (1 + quadratic(self.ranges, kx, ky))

    def persistence(self, decay: Array, lag: Array | float) -> Array:
        """The correlation after `lag` days of a wave with this `decay`, drift aside."""
        return (1 + decay * np.square(lag)) ** -(self.smoothness + 1)

    @cached_property
    def _determinant(self) -> float:
        return float(np.linalg.det(self.ranges))

    def _whittle(self, square: Array) -> Array:
        """ρ of the root of `square`, from a table that is good to 1e-7."""
        values, slopes = _whittle_table(self.smoothness)
        first, last = _LOG_SQUARE[0], _LOG_SQUARE[-1]
        log = np.minimum(np.log(np.maximum(square, np.exp(first))), last)
        place = (log - first) * ((_LOG_SQUARE.size - 1) / (last - first))
        knot = place.astype(np.intp)
        return values.take(knot) + (place - knot) * slopes.take(knot)
