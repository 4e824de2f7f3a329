"""The compiled loop from a simulation's rows to seasonal levels. Import it only when needed."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled

_HALVINGS = 10


@compiled(nogil=True, fastmath={"contract"}, error_model="numpy")
def tail_levels(
    table: Array, terms: Array, highest: float, site: Array, day: Array, work: Array
) -> None:
    """Turn the log chances in `work[0]` into levels. A row gets NaN if it is below the threshold,
    or if its site or day is out of range.

    `table` has each site's threshold, log rate, scale over shape, and shape. Then come the slopes
    of the log rate and of the log scale on the `terms` (day, term), in pairs. The log rate is
    `highest` at most, and `work` has four rows.
    """
    for i in range(site.size):
        own, today = np.uintp(site[i]), np.uintp(day[i])
        if own >= len(table) or today >= len(terms):
            work[0, i] = np.nan
            continue
        log_rate, log_factor = table[own, 1], 0.0
        for k in range(terms.shape[1]):
            log_rate += table[own, 4 + 2 * k] * terms[today, k]
            log_factor += table[own, 5 + 2 * k] * terms[today, k]
        rarity = (log_rate if log_rate < highest else highest) - work[0, i]
        work[0, i] = table[own, 3] * rarity if rarity >= 0 else np.nan
        work[1, i], work[2, i], work[3, i] = log_factor, table[own, 0], table[own, 2]
    # expm1 by a series at a small argument, doubled back: a library call would not be vectorised.
    for row in range(2):
        for i in range(site.size):
            x = (-100.0 if work[row, i] < -100 else work[row, i]) * 0.5**_HALVINGS
            x *= 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))
            for _ in range(_HALVINGS):
                x *= x + 2
            work[row, i] = x
    for i in range(site.size):
        work[0, i] = work[2, i] + work[3, i] * (1 + work[1, i]) * work[0, i]
