"""Gaussian fields with the Cox-Isham correlation, at stations, on grids and at many points."""

from typing import Protocol

import numpy as np

from catmod import Array, Sites
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.cox_isham import CoxIsham
from catmod_gpd_t.fields.exact import ExactField

_EXACT_ONCE = 3000  # values in an event, where one factorisation serves every event
_EXACT_EACH = 1000  # where each of a hundred or more velocities needs its own
_EXACT_ON_GRID = 250  # spectral simulation is the quicker from here


class Field(Protocol):
    """Draws the smooth part of an event."""

    white: Array
    """The variance at each site that `draw` leaves out, for the caller to add as white noise."""

    def draw(self, rng: np.random.Generator, velocity: Array) -> Array:
        """A float32 array with shape (step, site), which is the caller's until the next draw."""


def field_for(
    correlation: CoxIsham, projection: Projection, sites: Sites, lags: Array, drifting: bool
) -> Field:
    """The best method for these sites. `lags` are the steps' times in days, evenly from 0, and
    `drifting` says whether the velocity differs between events."""
    from catmod_gpd_t.fields.spectral import GridField, ScatteredField

    values = len(sites) * lags.size
    if sites.grid is not None and values > _EXACT_ON_GRID:
        return GridField(correlation, projection, sites, lags)
    points = projection.km(sites.lon, sites.lat)
    if values <= (_EXACT_EACH if drifting and lags.size > 1 else _EXACT_ONCE):
        return ExactField(correlation, points, lags)
    return ScatteredField(correlation, points, lags)
