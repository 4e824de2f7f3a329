"""The law of a field's driving noise in time: a sum of independent Gauss-Markov processes."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import gammainc

from catmod import Array, Record

_SLIGHT = 0.15
_RANGE_OVER_SCALE = 12**0.5  # as in space: √(8ν), with the smoothness ν = 3/2


class TimeScale(Record):
    """A share of the variance, and how long it lasts.

    With x the lag over `hours`, its correlation is exp(-x), or (1 + x) exp(-x) if it is `smooth`:
    Matérn's of smoothness 1/2 and 3/2. With `hours` 0 it is new at every step, and with infinity
    it lasts the whole simulated year. If it `drifts`, it is also carried across the map.
    """

    share: float
    hours: float
    smooth: bool = False
    drifts: bool = False

    @classmethod
    def of_range(cls, range_hours: float, drifts: bool) -> Self:
        """All the variance, in a smooth process whose correlation is 0.14 after `range_hours`."""
        return cls(share=1.0, hours=range_hours / _RANGE_OVER_SCALE, smooth=True, drifts=drifts)

    def __str__(self) -> str:
        lasting = {0: "one step", np.inf: "yearly"}.get(self.hours, f"{self.hours:.3g} h")
        return lasting + " smooth" * self.smooth + " drifting" * self.drifts

    def correlation(self, lag_hours: Array) -> Array:
        """The correlation after each positive lag, for an observer who moves with any drift."""
        if self.hours == 0:
            return np.zeros(np.shape(lag_hours))
        x = np.asarray(lag_hours) / self.hours
        return (1 + self.smooth * x) * np.exp(-x)

    def fades_within(self, hours: float) -> bool:
        """Whether its correlation is slight after so long."""
        return bool(self.correlation(np.asarray(hours)) < _SLIGHT)

    def recursion(self, step_hours: float) -> tuple[Array, Array, Array]:
        """F and K, for which state ← F state + K noise is exact at this step, and the state's sd.

        The state is the value, and the part of its slope (times `hours`) that the values so far
        reveal. This is the steady Kalman filter, which needs one normal number a step, not two.
        """
        x = min(step_hours / self.hours, 50.0) if self.hours else 50.0
        if not self.smooth:
            first = np.array([1.0, 0.0])
            return np.diag(np.exp(-x) * first), np.sqrt(-np.expm1(-2 * x)) * first, first
        forward = np.exp(-x) * np.array([[1 + x, x], [-x, 1 - x]])
        # The entries of I - F Fᵀ, written so that nothing cancels at short steps.
        value, both = gammainc(3, 2 * x), 2 * x**2 * np.exp(-2 * x)
        slope = value + 4 * x * np.exp(-2 * x)
        a, b = forward[:, 1]
        linear = value * (1 - b**2) - a**2 * slope + 2 * a * b * both
        constant = value * slope - both**2
        hidden = 2 * constant / (linear + np.sqrt(linear**2 + 4 * a**2 * constant))
        gain = np.array([a * a * hidden + value, a * b * hidden + both])
        return forward, gain / np.sqrt(gain[0]), np.sqrt([1, max(1 - hidden, 0)])


class Persistence(Record):
    """The time scales of each variable's own noise, and the first one's drift, east and north."""

    scales: tuple[tuple[TimeScale, ...], ...]
    drift_km_h: tuple[float, float] | None = None

    @classmethod
    def none(cls, variables: int) -> Self:
        """That of independent steps."""
        return cls(scales=((TimeScale(share=1.0, hours=0.0),),) * variables)

    def summary(self, variables: Sequence[str]) -> dict[str, float | int | str]:
        figures: dict[str, float | int | str] = {
            f"{name} share, {scale}": scale.share
            for name, scales in zip(variables, self.scales, strict=True)
            for scale in scales
        }
        if self.drift_km_h is not None:
            east, north = self.drift_km_h
            figures |= {"drift east km/h": east, "drift north km/h": north}
        return figures


def autocorrelation(scales: Sequence[TimeScale], lag_hours: Array, kept: Array | float) -> Array:
    """The correlation at a fixed site, where drift alone would leave the correlation `kept`."""
    parts = [s.share * s.correlation(lag_hours) * (kept if s.drifts else 1) for s in scales]
    return np.sum(parts, axis=0)
