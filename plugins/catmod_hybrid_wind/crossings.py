"""Level crossings: expected by Rice's formula, and counted in a record."""

from functools import lru_cache

import numpy as np
from scipy import special

from catmod import Array
from catmod.toolkit.storm_peaks import gaussian_upcrossing_chance
from catmod_hybrid_wind.anomalies import Anomalies, peak_classes

_REACH = 0.8  # whitened distance beyond which an anomaly adds 3e-6 of its peak variance
_SIZE_STRETCH = 4.0
_FEWEST_DRAWN = 0.3  # rarer anomalies are drawn this often, and weighted down
_LATTICE = np.sqrt([2.0, 3.0, 5.0, 7.0])


def upcrossing_chance(
    anomalies: Anomalies, level: Array, correlation: float, step: float, samples: int = 16384
) -> Array:
    """P(X(t) ≤ level < X(t + Δt)) for the hybrid process X.

    `correlation` is that of the Gaussian part over Δt, and `step` is Δt in units of the
    anomalies' τ. As Δt falls, the chance over Δt becomes Rice's rate. Given the anomalies' places
    and sizes the process is Gaussian, so (26) to (29) of Rychlik and Mao (2019) apply to the
    straight line between the two values; the result is averaged over a fixed sample of them.
    """
    level = np.asarray(level, dtype=float)
    if anomalies.gaussian:
        return gaussian_upcrossing_chance(level, correlation)
    weight, along, spread, drift, change = _anomaly_draws(anomalies, step, samples)
    gaussian = 2 * anomalies.p**2 * (1 - correlation)
    variance = spread + anomalies.p**2 - gaussian * along * (1 - along)
    slope = (drift + gaussian * (along - 0.5)) / variance
    rest = np.sqrt(np.maximum(change + gaussian - slope**2 * variance, 1e-300))
    mean = level[..., None] * (slope / rest)
    speed = np.sqrt(2 / np.pi) * np.exp(-(mean**2) / 2) + mean * special.erf(mean / np.sqrt(2))
    density = np.exp(-(level[..., None] ** 2) / (2 * variance))
    return (speed * density) @ (weight * rest / np.sqrt(8 * np.pi * variance))


@lru_cache(maxsize=32)
def _anomaly_draws(anomalies: Anomalies, step: float, samples: int) -> tuple[Array, ...]:
    """Weighted draws of a point along the step, and what the anomalies add there to the variance
    of the value, to its covariance with the change over the step, and to the change's variance.

    Half of the draws hold one extra anomaly, close by and large, so that the far tail is well
    sampled. By Mecke's formula, dividing by the variance at the step's ends undoes that bias.
    """
    peak, density = peak_classes(anomalies)
    rng = np.random.default_rng(0)
    half_length = _REACH + step / 2
    expected = density.sum() * np.pi * _REACH**2 * 2 * half_length
    drawn = max(expected, _FEWEST_DRAWN)
    counts = rng.poisson(drawn, samples)
    owner, total = np.repeat(np.arange(samples), counts), counts.sum()
    time = rng.uniform(-half_length, half_length, total)
    size = 2 * rng.choice(peak, total, p=density / density.sum()) ** 2 * rng.exponential(size=total)
    size *= np.exp(-2 * np.pi**2 * _REACH**2 * rng.random(total))

    half = samples // 2
    even = (np.arange(half) + 0.5) / half
    turn, kind, early, aside = ((np.arange(half)[:, None] + 0.5) * _LATTICE % 1).T
    share = density * peak**2 / (density @ peak**2)
    scale = peak[np.searchsorted(np.cumsum(share)[:-1], kind)]
    zeta, early = -_SIZE_STRETCH * np.log(even), 2 * early - 1
    bias = _SIZE_STRETCH * zeta * np.exp(zeta / _SIZE_STRETCH - zeta) * 4 * abs(early) * aside
    # By symmetry in time, the extra anomaly may always be the one near the step's end.
    time = np.append(time, step / 2 + special.ndtri((1 + early * abs(early)) / 2) / (2 * np.pi))
    size = np.append(size, 2 * scale**2 * zeta * (1 - aside**2))
    owner = np.append(owner, np.arange(half))

    angle = np.pi * np.append(turn, even)  # high levels are crossed near the ends of a step
    along = (1 - np.cos(angle)) / 2
    first, last = (np.exp(-(np.pi**2) * (time + side * step) ** 2) for side in (0.5, -0.5))
    value, rise = first + along[owner] * (last - first), last - first
    ends, spread, drift, change = (
        np.bincount(owner, size * term, samples)
        for term in ((first**2 + last**2) / 2, value**2, value * rise, rise**2)
    )
    gaussian = anomalies.p**2
    weight = np.append((1 - gaussian) * bias, np.full(half, gaussian)) / (gaussian + ends)
    likelihood = (expected / drawn) ** counts
    weight *= likelihood / likelihood.sum() * np.pi * np.sin(angle)
    return weight, along, spread, drift, change


def count_upcrossings(before: Array, after: Array, levels: Array) -> Array:
    """How often each column rises through each of the ascending `levels`: (site, level).

    `before` and `after` hold the values at the two ends of each step, with shape (step, site).
    """
    step, site = np.nonzero(before < after)
    shape = (before.shape[1], len(levels) + 1)
    first, last = (
        np.bincount(
            site * shape[1] + np.searchsorted(levels, end[step, site]), None, np.prod(shape)
        )
        for end in (before, after)
    )
    return (first - last).reshape(shape).cumsum(axis=1)[:, :-1]
