"""The compiled loops over the land round a track. Import this module only when it is needed."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled
from catmod_cyclones.compiling import kernel
from catmod_cyclones.wind.constants import LAND_TO_SEA, SEA_FACTOR

_SINES, _COSINES = (f(np.radians(np.arange(15, 360, 30))) for f in (np.sin, np.cos))


@kernel
def ring_share(mask: Array, lon: Array, lat: Array, degrees: float) -> Array:
    """The mean of a global mask at twelve points on a circle round each position."""
    share = np.empty(lon.size)
    for i in range(lon.size):
        share[i] = _ring_share(mask, lon[i], lat[i], degrees)
    return share


@kernel
def best_track_factor(mask: Array, coastal: Array, lon: Array, lat: Array, degrees: float) -> Array:
    """As in `surface`. The land is looked up only in the 1° cells that are `coastal`."""
    factor = np.empty(lon.size)
    for i in range(lon.size):
        factor[i] = SEA_FACTOR
        if coastal[min(max(int(lat[i] + 90), 0), 179), int(np.floor(lon[i]) + 180) % 360]:
            share = _ring_share(mask, lon[i], lat[i], degrees)
            factor[i] *= 1 - (1 - LAND_TO_SEA) * max(2 * share - 1, 0.0)
    return factor


@compiled(inline="always")
def _ring_share(mask: Array, lon: float, lat: float, degrees: float) -> float:
    rows, columns = mask.shape
    east = degrees / max(np.cos(np.radians(lat)), 0.05)
    centre, total = (lon + 180) % 360, 0.0
    for k in range(_SINES.size):
        row = int((lat + 90 + degrees * _COSINES[k]) * (rows / 180))
        column = int((centre + 360 + east * _SINES[k]) * (columns / 360)) - columns
        total += mask[min(max(row, 0), rows - 1), column - columns * (column >= columns)]
    return total / _SINES.size
