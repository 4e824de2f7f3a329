"""Compiled look-ups in the margins' tables, which every simulated value passes through.

Indices are unsigned, so that the compiler leaves out its handling of negative ones.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtri_exp

from catmod import Array
from catmod.toolkit.jit import compiled

_FIRST, _STEP, _PIECES = 0.75, 2.0**-8, 6800  # in √(-ln p), to past the least positive float
_ONE = np.uintp(1)


def by_row(lookup: Callable[..., Array], rows: tuple[Array, ...], *tables: Array) -> Array:
    """Apply a look-up to three or four `rows` that broadcast, and end with the site and day."""
    shape = np.broadcast(*rows).shape
    typed = map(np.asarray, rows, "ddpd"[-len(rows) :])
    flat = [(row if row.shape == shape else np.full(shape, row)).ravel() for row in typed]
    return lookup(*flat, *tables).reshape(shape)


def normal_score(probability: Array) -> Array:
    """The normal value exceeded with this probability, to 1e-9, in half of SciPy's time."""
    chance = np.asarray(probability, float)
    return _scores(chance.ravel(), _score_spline()).reshape(chance.shape)


@cache
def _score_spline() -> Array:
    from scipy.interpolate import CubicSpline

    place = np.arange(_PIECES + 1)
    return CubicSpline(place, -ndtri_exp(-((_FIRST + _STEP * place) ** 2))).c.T.copy()


@compiled(nogil=True)
def _scores(chance: Array, spline: Array) -> Array:
    found = np.log(np.minimum(chance, 1 - chance))
    for row in range(chance.size):
        size = (np.sqrt(-found[row]) - _FIRST) * (1 / _STEP)
        if size < _PIECES:
            k = np.uintp(np.intp(size))
            x = size - np.intp(size)
            size = spline[k, 3] + x * (spline[k, 2] + x * (spline[k, 1] + x * spline[k, 0]))
        found[row] = np.copysign(size, 0.5 - chance[row])
    return found


@compiled(nogil=True)
def logarithms(
    score: Array, site: Array, day: Array, mean: Array, sd: Array, months: Array, onward: Array
) -> Array:
    """The logarithm that has each normal score. `mean` and `sd` have shape (month, site), and a
    day of the year lies `onward` of the way from the first of its two `months` to the second."""
    found = np.empty(score.size)
    for row in range(score.size):
        s, d = _indices(site[row], day[row], mean.shape[1])
        one, other, share = np.uintp(months[0, d]), np.uintp(months[1, d]), onward[d]
        spread = (1 - share) * sd[one, s] + share * sd[other, s]
        found[row] = (1 - share) * mean[one, s] + share * mean[other, s] + spread * score[row]
    return found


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
    """The logit of steepness at each `place` among the scores of a `ConditionalPeriod`'s shape.
    Beyond them it runs on in a straight line."""
    (knots, scores), found = shape.shape, np.empty(place.size)
    for row in range(place.size):
        s, d = _indices(site[row], day[row], len(bounds))
        share = (log_height[row] - bounds[s, 0]) / (bounds[s, 1] - bounds[s, 0])
        share = min(share, 1.0) if share > 0 else 0.0
        knot = min(int(share * (knots - 1)), knots - 2)
        score = int(min(place[row], scores - 2)) if place[row] > 0 else 0
        up, on = share * (knots - 1) - knot, place[row] - score
        k, j = np.uintp(knot), np.uintp(score)
        below = (1 - up) * shape[k, j] + up * shape[k + _ONE, j]
        above = (1 - up) * shape[k, j + _ONE] + up * shape[k + _ONE, j + _ONE]
        seasonal = 0.0
        for wave in range(4):
            seasonal += cycle[s, wave] * harmonics[d, wave]
        total = (1 - up) * centre[s, k] + up * centre[s, k + _ONE] + (1 - share) * seasonal
        scale = (1 - up) * spread[s, k] + up * spread[s, k + _ONE]
        found[row] = total + scale * (below + on * (above - below))
    return found


@compiled(inline="always")
def _indices(site: int, day: float, sites: int) -> tuple[np.uintp, np.uintp]:
    if not 0 <= site < sites:
        raise IndexError("there is no such site")
    whole = int(day)
    return np.uintp(site), np.uintp(whole if 0 <= whole < 365 else whole % 365)
