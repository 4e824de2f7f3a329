"""Calendar dates for simulated events."""

import numpy as np
import pyarrow as pa

from catmod.core.data.hazard import Season
from catmod.core.data.record import Array


def event_dates(events: pa.Table, season: Season) -> Array:
    """The `datetime64` day of each row of an events table, so that later events have later days.

    A season begins in the calendar year of its number, and may run on into the next.
    """
    year, month, day = (events[name].to_numpy() for name in ("year", "month", "day"))
    year = year.astype(np.int64) + (month < season.months[0])
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return months.astype("datetime64[D]") + (day - 1)
