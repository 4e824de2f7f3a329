"""A fitted parameter: a smooth surface, and its own value at each station."""

from typing import Self

import numpy as np

from catmod import Array, Record
from catmod_gpd_t.gpd.smoothing import Smoothing


class Surface(Record):
    """`weights` of the basis give the parameter at new sites, held between `low` and `high`.

    `at_stations` includes the site effects. `smoothing` is kept for refits. A fit without site
    effects keeps the stations' own estimates in `observed`, to measure the surface's error by.
    """

    weights: Array
    at_stations: Array
    low: float
    high: float
    smoothing: Smoothing | None = None
    observed: Array | None = None

    @classmethod
    def of(
        cls, weights: Array, smooth: Array, at_stations: Array, smoothing: Smoothing | None = None
    ) -> Self:
        """A surface that is `smooth` at the stations, held to the range that it has there."""
        both = np.r_[smooth, at_stations]
        return cls(
            weights=weights,
            at_stations=at_stations,
            low=float(both.min()),
            high=float(both.max()),
            smoothing=smoothing,
        )

    def beside(self, observed: Array | None) -> Self:
        return self.model_copy(update={"observed": observed})

    @classmethod
    def constant(cls, value: float) -> Self:
        """The same value everywhere, in a model with no stations."""
        return cls(weights=np.array([value]), at_stations=np.empty(0), low=value, high=value)
