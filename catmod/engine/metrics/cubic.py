"""The cubic excess of Klawa and Ulbrich (2003), and the damage curve that levels it off."""

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.record import Array


def relative_excess(value: ArrayLike, threshold: ArrayLike = 1) -> Array:
    """How far a value is above a threshold, in thresholds. It is 0 below it, and in a gap."""
    return np.fmax(np.divide(value, threshold) - 1, 0)


def cubic_excess(value: ArrayLike, threshold: ArrayLike = 1, weight: Array | None = None) -> Array:
    """The cube of the `relative_excess`, times any weight: one term of the storm severity index."""
    excess = relative_excess(value, threshold)
    return excess * excess * (excess if weight is None else excess * weight)


def levelled(excess: Array, power: ArrayLike = 3) -> Array:
    """A damage ratio that rises as a power of the excess and is one half where that is 1, as in
    Emanuel (2011)."""
    rise = np.power(excess, power)
    return rise / (1 + rise)
