"""Compiled convolutions of noise and of anomalies with Gaussian kernels."""

import numpy as np

from catmod import Array
from catmod.toolkit.jit import compiled

PI_SQUARED = np.pi**2
KERNEL_CUT = 5.5
"""Kernels end where they have fallen by this power of e, which loses 7e-5 of their variance."""
FARTHEST_CUT = 11.0
_SMALLEST_ANOMALY = 2e-3


@compiled(fastmath=True)
def moving_average(
    noise: Array, first: int, points: Array, kernels: Array, spans: Array, out: Array
) -> None:
    """Fill `out` (point, knot) with sums of noise, weighted by each point's own kernel.

    `noise` has axes (north, east, phase, knot), with its phases evenly spaced between knots,
    and its knot `first` is the first of `out`. `points` (east, north), `kernels` and `spans`,
    how far those reach east and north, are in lattice units. Weights are scaled to variance 1.
    """
    _, columns, phases, length = noise.shape
    flat, knots = noise.reshape(-1), np.uint64(out.shape[1])
    room = int((2 * spans[:, 0].max() + 1) * (2 * spans[:, 1].max() + 1))
    room *= int(2 * np.sqrt(KERNEL_CUT / (PI_SQUARED * kernels[:, 0, 0].min()))) + 1
    weights, starts = np.zeros(room + 3, np.float32), np.zeros(room + 3, np.uint64)
    for point in range(len(points)):
        x, y = points[point]
        kernel, terms = kernels[point], 0
        rate = PI_SQUARED * kernel[0, 0]
        bend = np.exp(-2 * rate)
        for j in range(int(np.ceil(y - spans[point, 1])), int(y + spans[point, 1]) + 1):
            for i in range(int(np.ceil(x - spans[point, 0])), int(x + spans[point, 0]) + 1):
                centre, aside = _closest_approach(kernel, i - x, j - y)
                if aside > KERNEL_CUT:
                    continue
                half = np.sqrt((KERNEL_CUT - aside) / rate)
                earliest = int(np.ceil(centre - half))
                weight, ratio = _bell(earliest - centre, rate, aside)
                knot, phase = divmod(earliest, phases)
                for _ in range(earliest, int(np.floor(centre + half)) + 1):
                    weights[terms] = weight
                    starts[terms] = ((j * columns + i) * phases + phase) * length + first + knot
                    terms, weight, ratio = terms + 1, weight * ratio, ratio * bend
                    knot, phase = (knot + 1, 0) if phase + 1 == phases else (knot, phase + 1)
        weights[:terms] /= np.sqrt(np.sum(weights[:terms] ** 2))
        weights[terms : terms + 3] = 0
        row = out[point]
        row[:] = 0
        for term in range(0, terms, 4):  # four at a time, to spare loads and stores of the row
            a, b, c, d = starts[term], starts[term + 1], starts[term + 2], starts[term + 3]
            u, v, w, z = weights[term], weights[term + 1], weights[term + 2], weights[term + 3]
            for k in range(knots):
                row[k] += u * flat[a + k] + v * flat[b + k] + w * flat[c + k] + z * flat[d + k]


@compiled(fastmath=True, inline="always")
def _bell(lag: float, rate: float, aside: float) -> tuple[float, float]:
    """exp(-aside - rate lag²), and its ratio to the next lag's, which falls by exp(-2 rate)."""
    return np.exp(-aside - rate * lag**2), np.exp(-rate * (2 * lag + 1))


@compiled(fastmath=True, inline="always")
def _closest_approach(kernel: Array, east: float, north: float) -> tuple[float, float]:
    """At this offset in space, the offset in time at which π² qΛqᵀ is least, and its value."""
    mixed = kernel[0, 1] * east + kernel[0, 2] * north
    spatial = kernel[1, 1] * east**2 + 2 * kernel[1, 2] * east * north + kernel[2, 2] * north**2
    return -mixed / kernel[0, 0], PI_SQUARED * (spatial - mixed**2 / kernel[0, 0])


@compiled(fastmath=True)
def add_anomalies(
    out: Array,
    anomalies: Array,
    bands: Array,
    by_north: Array,
    points: Array,
    source: Array,
    kernels: Array,
    density: Array,
    kind: Array,
    peaks: Array,
    peak_step: float,
) -> None:
    """Add anomalies (step, east, north, rank, sign) to `out` (step, site).

    Each looks only at its `bands` of the sites `by_north`. A site sees an anomaly whose rank is
    under its `density`, with the peak that its row of `peaks` has for that quantile.
    """
    for index in range(len(anomalies)):
        time, x, y, rank, sign = anomalies[index]
        last_source, peak, cut = -1, 0.0, 0.0
        for site in by_north[bands[index, 0] : bands[index, 1]]:
            own = source[site]
            if rank >= density[own]:
                continue
            if own != last_source:
                place = np.sqrt(np.log(density[own] / rank)) / peak_step
                knot = min(int(place), peaks.shape[1] - 2)
                low, high = peaks[kind[own], knot], peaks[kind[own], knot + 1]
                peak, last_source = low + (place - knot) * (high - low), own
                cut = min(max(np.log(peak / _SMALLEST_ANOMALY + 1), KERNEL_CUT), FARTHEST_CUT)
            kernel = kernels[own]
            centre, aside = _closest_approach(kernel, points[site, 0] - x, points[site, 1] - y)
            if aside > cut:
                continue
            rate = PI_SQUARED * kernel[0, 0]
            centre, half = time + centre, np.sqrt((cut - aside) / rate)
            first = max(int(np.ceil(centre - half)), 0)
            stop = min(int(np.floor(centre + half)) + 1, len(out))
            if first >= stop:
                continue
            value, ratio = _bell(first - centre, rate, aside)
            value, bend = sign * peak * value, np.exp(-2 * rate)
            for step in range(first, stop):
                out[step, site] += value
                value, ratio = value * ratio, ratio * bend
