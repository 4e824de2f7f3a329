"""Observations cut into events, as the simulator `windows` cuts a simulated season."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from catmod.data.event import Event
from catmod.data.observations import Observations
from catmod.data.record import Array


def observed_events(
    observations: Observations, floor: ArrayLike, steps: int
) -> Iterator[tuple[int, Event]]:
    """Each season, from 1, with each of its consecutive windows of `steps` steps.

    Rows are kept where the first variable, as float32, is above the site's `floor`. A gap gives
    no row, and a window without any observation no event. A simulated year has no leap day, so
    28 February holds the larger of its own value and that of the 29th.
    """
    for year in range(observations.years):
        season = _season(observations, year)
        for start in range(0, season.shape[1], steps):
            window = season[:, start : start + steps]
            if np.isnan(window[0]).all():
                continue
            step, site = (index.astype(np.int32) for index in np.nonzero(window[0] > floor))
            yield year + 1, Event(start, window.shape[1], step, site, window[:, step, site])


def coverage(observations: Observations) -> Array:
    """For each season, the share of its site-steps that have a value."""
    present = np.isfinite(observations.values[0]).mean(axis=1)
    steps = np.bincount(observations.year, present, observations.years)
    return np.minimum(steps / observations.hazard.season.steps_per_year, 1)


def _season(observations: Observations, year: int) -> Array:
    """One season on the simulated time axis, with shape (variable, step, site)."""
    variables, _, sites = observations.values.shape
    shape = (variables, observations.hazard.season.steps_per_year, sites)
    season = np.full(shape, np.nan, np.float32)
    rows = np.flatnonzero(observations.year == year)
    step = observations.step[rows]
    first = np.unique(step, return_index=True)[1]
    season[:, step[first]] = observations.values[:, rows[first]]
    for row in np.delete(rows, first):
        held, leap = season[:, observations.step[row]], observations.values[:, row]
        np.copyto(held, leap, where=(leap[0] > held[0]) | np.isnan(held[0]))
    return season
