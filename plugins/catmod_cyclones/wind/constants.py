"""The numbers that the wind field's array code and its compiled loops share.

Stored models take their meaning from them, so they must not change.
"""

import numpy as np

GALE_MS = 17.4
"""Just under 34 knots."""

SEA_FACTOR = 0.9
"""The usual ratio of the one-minute marine wind to the gradient wind."""
LAND_TO_SEA = 0.85
"""The ratio of the wind over wide, open terrain to that over the sea: a usual value, not a fit."""
GALE_GRADIENT_MS = GALE_MS / SEA_FACTOR

DECAY_KM = 200.0
"""A profile's `decay` is the fall in ln V over this distance beyond Rmax."""
MOTION_SHARE = 0.55
"""The share of a storm's speed that adds to the wind on its strong side (Lin and Chavas 2012)."""
MOST_MOTION_ASYMMETRY = 0.3

WIND_RANGE_MS, LAT_RANGE, HINGE_MS = (18.0, 80.0), (8.0, 50.0), 40.0
"""The model of sizes is level beyond these ranges, and bends at this wind."""
SCATTER_WINDS_MS, SCATTER_LOSS = (30.0, 60.0), np.array([[0.3], [0.5], [0.0], [0.25], [0.25]])
"""The strongest storms are more alike: between these winds, each part's scatter falls so much."""
USUAL_SPEED_MS = 5.0
HOLLAND_B_BOUNDS = (0.8, 2.5)
