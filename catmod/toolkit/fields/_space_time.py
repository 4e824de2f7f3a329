"""Gaussian fields with the Cox-Isham correlation, at stations, on grids and at many points."""

from typing import Protocol

import numpy as np

from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.fields._exact import ExactField
from catmod.toolkit.geometry import Projection
from catmod.toolkit.random import fill_normals

_STILL = np.zeros(2)
_VALUES_AT_ONCE = 2**15  # so that the noise stays in the cache
_EXACT_ONCE = 3000  # values in an event, where one factorisation serves every event
_EXACT_EACH = 1000  # where each of a hundred or more velocities needs its own
_EXACT_ON_GRID = 250  # spectral simulation is the quicker from here


class SpaceTimeField(Protocol):
    """Draws the smooth part of an event."""

    white: Array
    """The variance at each site that `draw` leaves out, for the caller to add as white noise."""

    def draw(self, rng: np.random.Generator, velocity: Array) -> Array:
        """A float32 array with shape (step, site), which is the caller's until the next draw.

        `velocity` is east and north, in km a day.
        """


def space_time_field(
    correlation: CoxIsham, projection: Projection, sites: Sites, lags: Array, drifting: bool
) -> SpaceTimeField:
    """A field of variance 1 that drifts with each event's velocity, by the method that suits.

    It is exact at a few hundred sites, and spectral on grids and at many points. Distances are
    those on `projection`. `lags` are the steps' times in days, evenly from 0, and `drifting` says
    whether the velocity differs between events.
    """
    from catmod.toolkit.fields._spectral import GridField, ScatteredField

    values = len(sites) * lags.size
    if sites.grid is not None and values > _EXACT_ON_GRID:
        return GridField(correlation, projection, sites, lags)
    points = projection.km(sites.lon, sites.lat)
    if values <= (_EXACT_EACH if drifting and lags.size > 1 else _EXACT_ONCE):
        return ExactField(correlation, points, lags)
    return ScatteredField(correlation, points, lags)


class FieldWithNugget:
    """A field with its nugget, scaled to carry `share` of the variance."""

    def __init__(
        self, field: SpaceTimeField, steps: int, nugget: float, share: float = 1.0
    ) -> None:
        self._field = field
        self._weight = float(np.sqrt(share * (1 - nugget)))
        white = np.sqrt(share * (nugget + (1 - nugget) * field.white), dtype=np.float32)
        self._noise_weight = white if np.ptp(white) else white[0]
        at_once = min(max(_VALUES_AT_ONCE // field.white.size, 1), steps)
        self._noise = np.empty((at_once, field.white.size), np.float32)

    def draw(
        self,
        rng: np.random.Generator,
        velocity: Array = _STILL,
        offset: Array | None = None,
        scale: float = 1.0,
    ) -> Array:
        """scale · (field + offset), with shape (step, site), valid until the next draw."""
        from catmod.toolkit.fields._kernels import blend

        field = self._field.draw(rng, velocity)
        shift = np.float32(0) if offset is None else offset
        for start in range(0, len(field), len(self._noise)):
            steps = field[start : start + len(self._noise)]
            noise = fill_normals(rng, self._noise[: len(steps)])
            blend(steps, self._weight, noise, self._noise_weight, shift, scale)
        return field
