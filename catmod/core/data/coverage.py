"""How complete a record is."""

import numpy as np

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array


def coverage(observations: Observations) -> Array:
    """For each season, the share of its site-steps that have a value."""
    present = np.isfinite(observations.values[0]).mean(axis=1)
    steps = np.bincount(observations.year, present, observations.years)
    return np.minimum(steps / observations.hazard.season.steps_per_year, 1)
