"""Carrying white noise across the mesh, so that it stays exactly white.

Advection, ∂W/∂t = -v·∇W, is skew-symmetric, so it rotates the noise. It is applied to the
smoothest modes of the field's operator, which hold most of the field's variance. There it
splits into pairs of modes, each of which turns at a frequency of its own. A field at any one
time is therefore the same with drift as without, coasts and variances included.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM, east_north, lon_lat
from catmod_sea_state.spde.elements import Elements, Operator
from catmod_sea_state.spde.parameters import MaternField

_MOST_MODES, _NODES_A_MODE = 128, 2
_ITERATIONS = 4
_SHIFT = 0.9  # just under the operator's lowest eigenvalue, which is 1


class Advection:
    """The smoothest modes, with shape (node, mode), and advection among them at 1 km/h.

    `generators` has shape (2, mode, mode), for motion to the east and to the north. Nodes are in
    elimination order, as the noise is.
    """

    def __init__(self, elements: Elements, field: MaternField) -> None:
        size = len(elements.mesh)
        operator = elements.matrix(Operator(elements, field).entries)
        factor = splu((operator - _SHIFT * sparse.eye_array(size)).tocsc(), "MMD_AT_PLUS_A")
        count = 2 * max(min(_MOST_MODES, size // _NODES_A_MODE) // 2, 1)
        modes = np.random.default_rng(0).normal(size=(size, count))
        for _ in range(_ITERATIONS):
            modes = linalg.qr(factor.solve(modes), mode="economic")[0]

        triangles = elements.mesh.triangles.ravel()
        scaled = modes / np.sqrt(np.bincount(triangles, np.repeat(elements.area / 3, 3)))[:, None]
        generators = []
        for gradient in elements.gradients:
            local = np.tile(gradient * elements.area[:, None] / 3, 3)
            transport = elements.matrix(np.bincount(elements.place.ravel(), local.ravel()))
            among = scaled.T @ (transport @ scaled)
            generators.append((among.T - among) / 2)
        self.mesh = elements.mesh
        self.modes, self.generators = modes[elements.elimination.order], np.array(generators)


@dataclass(frozen=True, eq=False)
class Drift:
    """Drift at one velocity. Columns 2j and 2j + 1 of `modes`, as the real and imaginary part of
    one number, turn at `frequencies[j]` radians an hour.

    Nothing is lost at the mesh's edge, so what leaves comes round again after `crossing_hours`.
    """

    modes: Array
    frequencies: Array
    crossing_hours: float

    @classmethod
    def at(cls, advection: Advection, velocity_km_h: tuple[float, float] | Array) -> Self:
        generator = np.tensordot(velocity_km_h, advection.generators, 1)
        frequencies, vectors = np.linalg.eigh(1j * generator)
        turning = frequencies > 1e-9 * frequencies[-1]
        pairs = advection.modes @ vectors[:, turning]
        # An eigenvector's phase is arbitrary. Fixing it gives the same rows on every machine.
        phases = np.angle(np.random.default_rng(0).normal(size=len(pairs)) @ pairs)
        pairs = np.ascontiguousarray(np.sqrt(2) * pairs * np.exp(-1j * phases))
        mesh, speed = advection.mesh, np.hypot(*velocity_km_h)
        axes = east_north(*lon_lat(mesh.points.mean(axis=0)))
        width_km = EARTH_RADIUS_KM * np.ptp(mesh.points @ (np.divide(velocity_km_h, speed) @ axes))
        return cls(pairs.view(float), frequencies[turning], float(width_km / speed))

    def loadings(self, kernels: Array) -> Array:
        """Each pair's complex weight in the values that `kernels` (node, site) make of the noise.

        With the result L, of shape (site, pair), drift for τ hours adds the real part of
        Σ conj(L[b]) L[a] (exp(iωτ) - 1) to the covariance of site a now with site b then.
        """
        return np.ascontiguousarray(kernels.T @ self.modes).view(complex)

    def kept(self, kernels: Array, lag_hours: Array) -> Array:
        """The correlation that drift alone leaves after each lag, averaged over the sites."""
        power = np.mean(np.abs(self.loadings(kernels)) ** 2, axis=0)
        return 1 - (1 - np.cos(np.multiply.outer(lag_hours, self.frequencies))) @ power
