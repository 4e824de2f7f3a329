"""Correlation functions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from catmod.data.record import Array


def whittle(distance: ArrayLike, smoothness: float) -> Array:
    """The Whittle (Matérn) correlation 2^(1-κ) d^κ K_κ(d) / Γ(κ), with d in units of the range.

    The distance is not rescaled by the smoothness, so κ = 1/2 gives exp(-d).
    """
    d = np.asarray(distance, dtype=float)
    apart = np.maximum(d, 1e-300)
    with np.errstate(invalid="ignore"):
        log = (1 - smoothness) * np.log(2) - special.gammaln(smoothness)
        log = log + smoothness * np.log(apart) + np.log(special.kve(smoothness, apart)) - apart
    return np.where(d == 0, 1.0, np.where(d > 1e4, 0.0, np.minimum(np.exp(log), 1.0)))
