"""A smooth field and its nugget together."""

import numpy as np

from catmod import Array
from catmod.toolkit.random import fill_normals
from catmod_gpd_t.fields import Field

_STILL = np.zeros(2)


class Layer:
    """A field with its nugget, scaled to carry `share` of the variance."""

    def __init__(self, field: Field, steps: int, nugget: float, share: float = 1.0) -> None:
        self._field = field
        self._weight = float(np.sqrt(share * (1 - nugget)))
        self._noise_weight = np.sqrt(
            share * (nugget + (1 - nugget) * field.white), dtype=np.float32
        )
        self._zero = np.zeros(field.white.size, np.float32)
        self._out = np.empty((steps, field.white.size), np.float32)

    def draw(
        self,
        rng: np.random.Generator,
        velocity: Array = _STILL,
        offset: Array | None = None,
        scale: float = 1.0,
    ) -> Array:
        """scale · (field + offset), with shape (step, site), valid until the next draw."""
        from catmod_gpd_t.fields._kernels import blend

        smooth = self._field.draw(rng, velocity)
        offset = self._zero if offset is None else offset
        fill_normals(rng, self._out)
        blend(self._out, self._noise_weight, smooth, self._weight, offset, scale)
        return self._out
