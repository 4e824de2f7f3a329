"""The compiled loop from a swath to its rows. Import this module only when it is needed."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled
from catmod_cyclones.wind import residual_law

_with_residual = compiled(inline="always")(residual_law.with_residual)


@compiled()
def above(
    floor: Array,
    gradient: Array,
    score: Array,
    site: Array,
    factor: Array,
    gust: Array,
    bias: float,
    sd: float,
    share: float,
    kept: Array,
    wind: Array,
) -> int:
    """As `ResidualMargins.above`, with the count of the rows that are put in `kept` and `wind`. A
    NaN is kept so that it is caught when the event is stored."""
    count = 0
    for i in range(site.size):
        at = np.uint32(site[i])
        kept[count] = at
        mean = factor[at] * gradient[i]
        wind[count] = gust[at] * _with_residual(mean, score[i], bias, sd, share)
        count += not wind[count] <= floor[at]
    return count
