"""The compiled look-up in the tables of a `ConditionalPeriod`."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled


@compiled(nogil=True, error_model="numpy")
def logits(
    place: Array,
    log_height: Array,
    site: Array,
    day: Array,
    bounds: Array,
    centre: Array,
    spread: Array,
    cycle: Array,
    shape: Array,
    harmonics: Array,
) -> Array:
    """The logit of steepness at each `place` among the shape's scores. Beyond them it runs on
    in a straight line. The first four arguments are flat and of one length."""
    (knots, scores), found = shape.shape, np.empty(place.size)
    for row in range(place.size):
        s, waves = site[row], harmonics[int(day[row]) % len(harmonics)]
        if not 0 <= s < len(bounds):
            raise IndexError("there is no such site")
        share = (log_height[row] - bounds[s, 0]) / (bounds[s, 1] - bounds[s, 0])
        share = min(share, 1.0) if share > 0 else 0.0
        k = min(int(share * (knots - 1)), knots - 2)
        j = int(min(place[row], scores - 2)) if place[row] > 0 else 0
        up, on = share * (knots - 1) - k, place[row] - j
        below = (1 - up) * shape[k, j] + up * shape[k + 1, j]
        above = (1 - up) * shape[k, j + 1] + up * shape[k + 1, j + 1]
        total = (1 - up) * centre[s, k] + up * centre[s, k + 1]
        for wave in range(waves.size):
            total += (1 - share) * cycle[s, wave] * waves[wave]
        scale = (1 - up) * spread[s, k] + up * spread[s, k + 1]
        found[row] = total + scale * (below + on * (above - below))
    return found
