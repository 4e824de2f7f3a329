"""The matrix Λ of a Gaussian kernel, and the durations, lengths and velocities that it holds.

Λ is ordered (time, east, north), in hours and kilometres, on the last two axes of an array.
The correlation at a separation q is exp(-π² qΛqᵀ / 2).
"""

import numpy as np
from numpy.typing import ArrayLike

from catmod import Array

MOST_GRADIENT_CORRELATION = 0.96
"""Nearer to 1, a field would be a frozen pattern whose kernel has no end."""


def kernel_matrix(
    duration_hours: ArrayLike, lengths_km: ArrayLike, velocity_kmh: ArrayLike
) -> Array:
    """Λ from τ, (L_x, L_y) and (v_x, v_y), with uncorrelated east and north gradients."""
    spatial = np.asarray(lengths_km, dtype=float) ** -2
    mixed = -np.asarray(velocity_kmh) * spatial
    matrix = np.zeros((*np.broadcast_shapes(np.shape(duration_hours), mixed.shape[:-1]), 3, 3))
    matrix[..., 0, 0] = np.asarray(duration_hours, dtype=float) ** -2
    matrix[..., [1, 2], [1, 2]] = spatial
    matrix[..., 0, 1:] = matrix[..., 1:, 0] = mixed
    return matrix


def overall(share: Array, matrices: Array) -> Array:
    """The Λ of the gradient of a sum of fields, which lie along the first axis."""
    return (share[..., None, None] * matrices).sum(axis=0)


def extents(matrix: Array) -> Array:
    """τ, L_x and L_y: the mean time and distances over which the field stays above its median."""
    return np.diagonal(matrix, axis1=-2, axis2=-1) ** -0.5


def velocity_kmh(matrix: Array) -> Array:
    """The median velocities of contours east and north, (33) of Rychlik (2015)."""
    return -matrix[..., 0, 1:] * extents(matrix)[..., 1:] ** 2


def drift_kmh(matrix: Array) -> Array:
    """The velocity of a kernel's peak: the vector sum of those along its axes, (32) of 2015."""
    return -np.linalg.solve(matrix[..., 1:, 1:], matrix[..., 1:, :1])[..., 0]


def reach(matrix: Array) -> Array:
    """How far the ellipsoid qΛqᵀ = 1 extends along each axis."""
    return np.sqrt(np.diagonal(np.linalg.inv(matrix), axis1=-2, axis2=-1))


def stretched(matrix: Array, time: float = 1.0, space: tuple[float, float] = (1.0, 1.0)) -> Array:
    """Λ with its duration and its lengths multiplied by these factors."""
    axes = np.array([time, *space])
    return matrix / np.outer(axes, axes)


def positive_definite(matrix: Array) -> Array:
    """Λ with the same extents, and its gradients' correlations shrunk as far as is needed."""
    size = extents(matrix)
    least = np.linalg.eigvalsh(matrix * size[..., None] * size[..., None, :])[..., 0]
    shrink = MOST_GRADIENT_CORRELATION / np.maximum(1 - least, MOST_GRADIENT_CORRELATION)
    return matrix * np.where(np.eye(3, dtype=bool), 1, shrink[..., None, None])


def squared_distance(matrix: Array, separation: Array) -> Array:
    """qΛqᵀ."""
    return np.einsum("...i,...ij,...j->...", separation, matrix, separation)


def correlation(first: Array, second: Array, separation: Array) -> Array:
    """The correlation between two points with kernels of their own, (40) of Rychlik (2015)."""
    one, other = np.linalg.inv(first), np.linalg.inv(second)
    overlap = 8 * np.sqrt(np.linalg.det(one) * np.linalg.det(other)) / np.linalg.det(one + other)
    distance = squared_distance(np.linalg.inv(one + other), separation)
    return np.sqrt(overlap) * np.exp(-(np.pi**2) * distance)
