"""The compiled loops of a Gibbs sampler for a truncated normal or Student-t vector."""

import math

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled


@compiled()
def _truncated_normal(rng: np.random.Generator, low: float, high: float) -> float:
    """A standard normal between two bounds, by rejection, after Robert (1995)."""
    sign = 1.0
    if high < 0:
        sign, low, high = -1.0, -high, -low
    if not low < high:
        return sign * low
    while low <= 0:
        if high - low > 2.5:
            x = rng.standard_normal()
            if low <= x <= high:
                return sign * x
        else:
            x = low + (high - low) * rng.random()
            if rng.random() < math.exp(-x * x / 2):
                return sign * x
    rate = (low + math.sqrt(low * low + 4)) / 2
    mass, nearest = math.expm1(-rate * (high - low)), min(rate, high) - rate
    while True:
        x = low - math.log1p(mass * rng.random()) / rate
        if rng.random() < math.exp((nearest * nearest - (x - rate) ** 2) / 2):
            return sign * x


@compiled()
def sweep(
    rng: np.random.Generator,
    x: Array,
    lower: Array,
    upper: Array,
    precision: Array,
    directions: Array,
    pulls: Array,
    nu: float,
    sweeps: int,
) -> float:
    """Update `x` in place, along each axis and each of `directions`, and give its last scale.

    `pulls` is `directions` times `precision`. A `nu` of 0 means a normal vector, of scale 1.
    """
    size, scale, slope = x.size, 1.0, np.zeros(x.size)
    for i in range(size):
        for j in range(size):
            slope[i] += precision[i, j] * x[j]
    for _ in range(sweeps):
        if nu > 0:
            square = nu
            for i in range(size):
                square += x[i] * slope[i]
            scale = math.sqrt(square / (2 * rng.standard_gamma((nu + size) / 2)))
        for i in range(size):
            if lower[i] < upper[i]:
                mean, sd = -slope[i] / precision[i, i], scale / math.sqrt(precision[i, i])
                low, high = (lower[i] - x[i] - mean) / sd, (upper[i] - x[i] - mean) / sd
                move = mean + sd * _truncated_normal(rng, low, high)
                x[i] += move
                for j in range(size):
                    slope[j] += move * precision[i, j]
        for k in range(len(directions)):
            low, high, along, curvature = -np.inf, np.inf, 0.0, 0.0
            for i in range(size):
                part = directions[k, i]
                if part != 0:
                    one, other = (lower[i] - x[i]) / part, (upper[i] - x[i]) / part
                    low, high = max(low, min(one, other)), min(high, max(one, other))
                    along += part * slope[i]
                    curvature += part * pulls[k, i]
            if low < high:
                mean, sd = -along / curvature, scale / math.sqrt(curvature)
                move = mean + sd * _truncated_normal(rng, (low - mean) / sd, (high - mean) / sd)
                for i in range(size):
                    x[i] += move * directions[k, i]
                    slope[i] += move * pulls[k, i]
    return scale
