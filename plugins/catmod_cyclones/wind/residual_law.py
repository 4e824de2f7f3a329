"""How a residual changes a modelled wind. The same code serves arrays and compiled loops."""

from typing import Any

import numpy as np

LIMIT_SD = 5.0
"""Residuals are cut off at this many standard deviations."""
FULL_WIND_MS = 17.5


def with_residual(mean: Any, score: Any, bias: float, sd: float, share: float) -> Any:
    """A mean one-minute wind plus the residual of a normal score, for numbers or arrays.

    Its standard deviation is `sd`, or that `share` of the wind if that is more.
    Below gale force the residual shrinks with the wind, so that calm stays calm.
    """
    spread = np.maximum(sd, share * mean)
    residual = bias + spread * np.minimum(np.maximum(score, -LIMIT_SD), LIMIT_SD)
    return np.maximum(mean + residual * np.minimum(mean * (1 / FULL_WIND_MS), 1), 0)
