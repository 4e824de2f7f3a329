"""The compiled loop from a simulation's rows to seasonal levels. Import it only when needed."""

from typing import Any

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled, plain_at_first

_HALVINGS = 10


def _expm1(x: Any) -> Any:
    """By a series at a small argument, doubled back: a library call would not be vectorised."""
    x = x * 0.5**_HALVINGS
    x *= 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))
    for _ in range(_HALVINGS):
        x *= x + 2
    return x


_inline_expm1 = compiled(inline="always")(_expm1)


def _tail_levels(
    site: Array, day: Array, table: Array, terms: Array, highest: float, work: Array
) -> None:
    own, today = table.take(site, 0, mode="clip").T, terms.take(day, 0, mode="clip").T
    log_rate, log_factor = own[1].astype(float), np.zeros(site.size)
    for k, term in enumerate(today):
        log_rate += own[4 + 2 * k] * term
        log_factor += own[5 + 2 * k] * term
    known = (site >= 0) & (site < len(table)) & (day >= 0) & (day < len(terms))
    with np.errstate(all="ignore"):
        rarity = np.fmin(log_rate, highest) - work[0]
        growth = np.where(known & (rarity >= 0), own[3] * rarity, np.nan)
        growth, factor = (_expm1(x.clip(-100)) for x in (growth, log_factor))
        work[0] = own[0] + own[2] * (1 + factor) * growth


@plain_at_first(_tail_levels, 300_000)
@compiled(nogil=True, error_model="numpy")
def tail_levels(
    site: Array, day: Array, table: Array, terms: Array, highest: float, work: Array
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
    for row in range(2):
        for i in range(site.size):
            work[row, i] = _inline_expm1(-100.0 if work[row, i] < -100 else work[row, i])
    for i in range(site.size):
        work[0, i] = work[2, i] + work[3, i] * (1 + work[1, i]) * work[0, i]
