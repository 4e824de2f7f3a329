"""The compiled loops of `size`. Import this module only when it is needed.

They do for one fix at a time what it does for arrays, in a quarter of the time.
"""

import math

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled
from catmod_cyclones.compiling import kernel
from catmod_cyclones.tracks.imputation import RMAX_BOUNDS_KM
from catmod_cyclones.wind.constants import (
    HINGE_MS,
    HOLLAND_B_BOUNDS,
    LAT_RANGE,
    SCATTER_LOSS,
    SCATTER_WINDS_MS,
    SEA_FACTOR,
    USUAL_SPEED_MS,
    WIND_RANGE_MS,
)
from catmod_cyclones.wind.georgiou import AIR_DENSITY, EARTH_ROTATION
from catmod_cyclones.wind.rankine_kernels import motion


@kernel
def synthetic(
    wind: Array,
    factor: Array,
    lat: Array,
    deficit: Array,
    mean: Array,
    noise: Array,
    shift: Array,
    out: Array,
) -> None:
    """Fill in Rmax, Holland's B and the profile, from the `track_factor` and Δp at each fix.

    `mean` has shape (part, term), `noise` is the storm's own anomaly, and `shift` is by fix. `out`
    has a row each for Rmax, B and `size_known`, and then those of the profile.
    """
    rmax, holland_b, profile = out[0], out[1], out[3:]
    parts, (weak, strong) = np.empty(5), SCATTER_WINDS_MS
    for i in range(lat.size):
        peak = wind[i] * SEA_FACTOR / factor[i]
        strength = np.log(_between(peak, WIND_RANGE_MS) / HINGE_MS)
        north = (_between(abs(lat[i]), LAT_RANGE) - 25) / 10
        alike = _between((peak - weak) / (strong - weak), (0.0, 1.0))
        for k in range(5):
            usual = mean[k, 0] + mean[k, 1] * strength + mean[k, 2] * max(strength, 0.0)
            own = noise[k] * (1 - SCATTER_LOSS[k, 0] * alike)
            parts[k] = usual + mean[k, 3] * north + own + shift[k, i]
        rmax[i] = _between(np.exp(parts[0]), RMAX_BOUNDS_KM)
        profile[0, i], profile[1, i] = np.exp(parts[1]), 1 / (1 + np.exp(-parts[2]))
        profile[2, i], profile[3, i] = parts[3], parts[4] * np.copysign(1.0, lat[i])
        product = _product(wind[i] / SEA_FACTOR, rmax[i], USUAL_SPEED_MS, lat[i])
        holland_b[i] = _between(product / deficit[i], HOLLAND_B_BOUNDS)


@kernel
def product_at(hours: Array, lon: Array, lat: Array, i: int, peak: float, rmax: float) -> float:
    """B · Δp at one fix, for a peak gradient wind and the storm's own speed."""
    _, _, east, north = motion(hours, lon, lat, i, np.intp(0), np.intp(0))
    return _product(peak, rmax, np.sqrt(east * east + north * north), lat[i])


@compiled(fastmath=True, inline="always")
def _product(peak: float, rmax: float, speed: float, lat: float) -> float:
    """`georgiou.b_deficit_hpa`, with a translation of at most half the peak."""
    spin = 2 * EARTH_ROTATION * abs(np.sin(np.radians(lat))) * rmax * 1000
    return AIR_DENSITY * math.e * peak * (peak - min(speed, peak / 2) + spin) / 100


@compiled(fastmath=True, inline="always")
def _between(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])
