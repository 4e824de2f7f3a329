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
        elements, projector = Elements(mesh, box), mesh.projector(sites)
        self._smoothers = [Smoother(elements, field, projector) for field in fields]
        self._nuggets = [field.nugget for field in fields]
        self._sites = len(sites)
        at_nodes = np.zeros(len(mesh)) if rho is None else box.surface(rho, mesh.lon, mesh.lat)
        at_nodes = at_nodes[elements.elimination.order, None]
        self._own = ((1 + at_nodes**2) ** -0.5).astype(np.float32)
        self._shared = (at_nodes * self._own).astype(np.float32)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        ready = np.empty((len(self._smoothers), 0, self._sites), np.float32)
        for window in windows:
            missing = len(window) - ready.shape[1]
            if missing > 0:
                batches = [self._batch(rng) for _ in range(0, missing, LANES)]
                ready = np.concatenate([ready, *batches], axis=1)
            yield np.ascontiguousarray(ready[:, : len(window)])
            ready = ready[:, len(window) :]

    def _batch(self, rng: np.random.Generator) -> Array:
        """LANES steps, with shape (variable, step, site)."""
        count = len(self._smoothers)
        noise = normals(rng, (count, self._own.size, LANES))
        if count == 2:
            noise[0] *= self._own
            noise[0] += self._shared * noise[1]
        fields = normals(rng, (count, LANES, self._sites))
        for field, smoother, nugget, driver in zip(
            fields, self._smoothers, self._nuggets, noise, strict=True
        ):
            field *= nugget**0.5
            field += (1 - nugget) ** 0.5 * smoother.field(driver).T
        return fields

    def correlation(self, references: Array, of: int = 0, with_: int = 0) -> Array:
        """That of one variable at some sites with another at all, with shape (reference, site)."""
        kernels = self._smoothers[of].kernels(references)
        found = self._smoothers[with_].field(kernels if of == with_ else self._shared * kernels).T
        found = found * np.sqrt((1 - self._nuggets[of]) * (1 - self._nuggets[with_]))
        if of == with_:
            found[np.arange(references.size), references] += self._nuggets[of]
        return found

    def cross_correlation(self, sites: Array) -> Array:
        """The correlation between the two variables at each of some sites."""
        first, second = (smoother.kernels(sites) for smoother in self._smoothers)
        smooth_share = np.sqrt((1 - self._nuggets[0]) * (1 - self._nuggets[1]))
        return smooth_share * (self._shared * first * second).sum(axis=0)
