"""Linear finite elements for the operator κ⁻²(κ² - ∇·H∇).

With the lumped mass matrix C (weighted by κ²) and the stiffness matrix G, the operator in
symmetric form is A = I + C^-½ G C^-½. Its spectrum starts at 1, and a field's values at the
nodes are C^-½ A^(-α/2) times white noise.
"""

from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM, east_north, lon_lat
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.multifrontal import Dissection
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.sparse_ldl import Elimination


class Elements:
    """What assembling a matrix on a mesh needs, whatever the parameters."""

    def __init__(self, mesh: Mesh, box: Box) -> None:
        self.mesh, self.box = mesh, box
        corners = EARTH_RADIUS_KM * mesh.points[mesh.triangles]
        centres = lon_lat(corners.mean(axis=1))
        flat = np.einsum("tck,tdk->tcd", corners, east_north(*centres))
        opposite = np.roll(flat, -1, axis=1) - np.roll(flat, 1, axis=1)
        doubled = opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]
        self.area = np.abs(doubled) / 2
        east, north = opposite[:, :, 1] / doubled[:, None], -opposite[:, :, 0] / doubled[:, None]
        self.gradients = east, north  # of each corner's basis function, per km
        mixed = east[:, :, None] * north[:, None, :]
        self.products = self.area[:, None] * np.reshape(
            [
                east[:, :, None] * east[:, None, :],
                north[:, :, None] * north[:, None, :],
                mixed + mixed.transpose(0, 2, 1),
            ],
            (3, -1, 9),
        )
        self.on_land = mesh.land[mesh.triangles].any(axis=1)

        size, nodes = len(mesh), mesh.triangles.astype(np.int64)
        keys, place = np.unique(nodes[:, :, None] * size + nodes[:, None, :], return_inverse=True)
        self.place = place.reshape(-1, 9)
        self.rows, self.columns = np.divmod(keys, size)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.pattern = sparse.csr_array((np.ones(keys.size), (self.rows, self.columns)))
        self.cosines = cache(partial(box.cosines, *centres))
        """The basis of a given order, at the centre of each triangle."""
        self._stencils = [sparse.eye_array(size, format="csr")]
        self._dissections: dict[int, Dissection] = {}

    @cached_property
    def elimination(self) -> Elimination:
        return Elimination(self.pattern)

    def matrix(self, entries: Array) -> sparse.csr_array:
        """The matrix with these entries on the mesh's pattern."""
        return sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr))

    def stencil(self, rings: int) -> sparse.csr_array:
        """Ones between nodes that are at most `rings` edges apart."""
        while len(self._stencils) <= rings:
            reach = self._stencils[-1] @ self.pattern
            reach.data[:] = 1
            reach.sort_indices()
            self._stencils.append(reach)
        return self._stencils[rings]

    def dissection(self, rings: int) -> Dissection:
        """The plan for factorising matrices on that stencil."""
        if rings not in self._dissections:
            self._dissections[rings] = Dissection(self.stencil(rings), self.mesh.points)
        return self._dissections[rings]


class Operator:
    """The matrix A of one field, and the chain rule from its entries to the parameters."""

    def __init__(self, elements: Elements, field: MaternField) -> None:
        self._elements, self._cosines = elements, elements.cosines(field.order)
        h = field.deformation.reshape(3, -1) @ self._cosines.T
        stretch, cosh, sinh = np.exp((h[0] - h[1]) / 2), np.cosh(h[2] / 2), np.sinh(h[2] / 2)
        self._tanh = sinh / cosh
        self._damping = np.where(elements.on_land, field.barrier**2, 1.0)
        self._tensor = self._damping * np.array([stretch * cosh, cosh / stretch, sinh])
        self._cosh = cosh
        self._corner_mass = np.exp(-(h[0] + h[1]) / 2) * cosh * elements.area / 3

        corners = elements.mesh.triangles.ravel()
        self.mass = np.bincount(corners, np.repeat(self._corner_mass, 3))
        local = np.einsum("ct,cte->te", self._tensor, elements.products)
        self._scaling = 1 / np.sqrt(self.mass[elements.rows] * self.mass[elements.columns])
        self._stiffness = np.bincount(elements.place.ravel(), local.ravel()) * self._scaling
        self.entries = self._stiffness.copy()
        self.entries[elements.diagonal] += 1

    @property
    def bound(self) -> float:
        """Gershgorin's upper bound on the spectrum."""
        return max(float(np.bincount(self._elements.rows, np.abs(self.entries)).max()), 4.0)

    def pull_back(self, slope: Array) -> tuple[Array, float]:
        """From a function's slope in each entry, its slopes in `deformation` and log `barrier`."""
        elements = self._elements
        share = slope * self._stiffness
        by_mass = np.bincount(elements.rows, share) + np.bincount(elements.columns, share)
        by_log_mass = (-by_mass / (2 * self.mass))[elements.mesh.triangles].sum(axis=1)
        by_log_mass *= self._corner_mass
        local = (slope * self._scaling)[elements.place]
        by_tensor = np.einsum("te,cte->ct", local, elements.products)
        east, north, mixed = by_tensor * self._tensor
        by_h = [
            east - north - by_log_mass,
            north - east - by_log_mass,
            (east + north + by_log_mass) * self._tanh + by_tensor[2] * self._damping * self._cosh,
        ]
        by_barrier = 2 * (east + north + mixed)[elements.on_land].sum()
        return np.array(by_h) @ self._cosines / 2, float(by_barrier)
