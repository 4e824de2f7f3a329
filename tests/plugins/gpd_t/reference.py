"""Equation (3.4) of Youngman and Stephenson (2016), written out apart from the product's code."""

import numpy as np
from scipy.special import gamma, kv


def equation_3_4(east, north, lag, *, ranges, angle=0, kappa, velocity=(0, 0), dispersion=1):
    """The correlation without a nugget; `dispersion` is the diagonal of M in transformed units."""
    theta = np.radians(angle)
    rotation = np.array([[np.cos(theta), np.sin(theta)], [-np.sin(theta), np.cos(theta)]])
    offset = np.stack(np.broadcast_arrays(east - velocity[0] * lag, north - velocity[1] * lag), -1)
    transformed = offset @ rotation.T / np.array(ranges)
    widening = 1 + lag**2 * np.broadcast_to(dispersion, 2)
    d = np.maximum(np.sqrt((transformed**2 / widening).sum(axis=-1)), 1e-30)
    return 2 ** (1 - kappa) / gamma(kappa) * d**kappa * kv(kappa, d) / np.sqrt(widening.prod())
