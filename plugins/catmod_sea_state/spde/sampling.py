"""Drawing fields at sites, and their exact correlation."""

from collections.abc import Iterator, Sequence

import numpy as np

from catmod import Array, FieldSampler, Sites
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.random import normals
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.simd import LANES
from catmod_sea_state.spde.smoothing import Smoother


class MeshSampler(FieldSampler):
    """Fields that are independent from one step to the next.

    With two variables, the second is driven by the noise V and the first by √(1 - h²) W + h V,
    where h = ρ / √(1 + ρ²).
    """

    latent = StandardNormal()

    def __init__(
        self, mesh: Mesh, box: Box, fields: Sequence[MaternField], rho: Array | None, sites: Sites
    ) -> None:
        self.elements, self.matern = Elements(mesh, box), fields
        projector = mesh.projector(sites)
        self.smoothers = [Smoother(self.elements, field, projector) for field in fields]
        self.nuggets = [field.nugget for field in fields]
        self.size = len(sites)
        at_nodes = np.zeros(len(mesh)) if rho is None else box.surface(rho, mesh.lon, mesh.lat)
        at_nodes = at_nodes[self.elements.elimination.order, None]
        self.own = ((1 + at_nodes**2) ** -0.5).astype(np.float32)
        self.shared = (at_nodes * self.own).astype(np.float32)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        ready = np.empty((len(self.smoothers), 0, self.size), np.float32)
        for window in windows:
            missing = len(window) - ready.shape[1]
            if missing > 0:
                batches = [self._batch(rng) for _ in range(0, missing, LANES)]
                ready = np.concatenate([ready, *batches], axis=1)
            yield np.ascontiguousarray(ready[:, : len(window)])
            ready = ready[:, len(window) :]

    def _batch(self, rng: np.random.Generator) -> Array:
        """LANES steps, with shape (variable, step, site)."""
        count = len(self.smoothers)
        noise = normals(rng, (count, self.own.size, LANES))
        if count == 2:
            noise[0] *= self.own
            noise[0] += self.shared * noise[1]
        return self.fields(noise, normals(rng, (count, LANES, self.size)))

    def fields(self, drivers: Sequence[Array] | Array, white: Array) -> Array:
        """The fields that the noises (node, step) drive, with `white` in their nuggets.

        `white` has the result's shape, (variable, step, site), and is overwritten by it.
        """
        for field, smoother, nugget, driver in zip(
            white, self.smoothers, self.nuggets, drivers, strict=True
        ):
            field *= nugget**0.5
            field += (1 - nugget) ** 0.5 * smoother.field(driver).T
        return white

    def kernels(self, sites: Array, variable: int) -> Array:
        """The weight of each node's noise in a variable at some sites, with shape (node, site)."""
        smooth = self.smoothers[variable].kernels(sites).astype(float)
        return smooth * (1 - self.nuggets[variable]) ** 0.5

    def correlation(self, references: Array, of: int = 0, with_: int = 0) -> Array:
        """That of one variable at some sites with another at all, with shape (reference, site)."""
        kernels = self.smoothers[of].kernels(references)
        found = self.smoothers[with_].field(kernels if of == with_ else self.shared * kernels).T
        found = found * np.sqrt((1 - self.nuggets[of]) * (1 - self.nuggets[with_]))
        if of == with_:
            found[np.arange(references.size), references] += self.nuggets[of]
        return found

    def cross_correlation(self, sites: Array) -> Array:
        """The correlation between the two variables at each of some sites."""
        batches = np.split(sites, np.arange(LANES, sites.size, LANES))
        products = (self.kernels(some, 0) * self.kernels(some, 1) for some in batches)
        return np.concatenate([self.shared[:, 0] @ product for product in products])
