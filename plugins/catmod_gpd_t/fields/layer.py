"""A smooth field and its nugget together."""

import numpy as np

from catmod import Array
from catmod.toolkit.random import fill_normals
from catmod_gpd_t.fields import Field

_STILL = np.zeros(2)
_VALUES_AT_ONCE = 2**15  # so that the noise stays in the cache


class Layer:
    """A field with its nugget, scaled to carry `share` of the variance."""

    def __init__(self, field: Field, steps: int, nugget: float, share: float = 1.0) -> None:
        self._field = field
        self._weight = float(np.sqrt(share * (1 - nugget)))
        white = np.sqrt(share * (nugget + (1 - nugget) * field.white), dtype=np.float32)
        self._noise_weight = white if np.ptp(white) else white[0]
        at_once = min(max(_VALUES_AT_ONCE // field.white.size, 1), steps)
        self._noise = np.empty((at_once, field.white.size), np.float32)

    def draw(
        self,
        rng: np.random.Generator,
        velocity: Array = _STILL,
        offset: Array | None = None,
        scale: float = 1.0,
    ) -> Array:
        """scale · (field + offset), with shape (step, site), valid until the next draw."""
        from catmod_gpd_t.fields._kernels import blend

        field = self._field.draw(rng, velocity)
        shift = np.float32(0) if offset is None else offset
        for start in range(0, len(field), len(self._noise)):
            steps = field[start : start + len(self._noise)]
            noise = fill_normals(rng, self._noise[: len(steps)])
            blend(steps, self._weight, noise, self._noise_weight, shift, scale)
        return field
