"""The facts about a storm that go into the tables of events and of tracks."""

import numpy as np

from catmod import Array
from catmod_cyclones.tracks.storm import AMBIENT_HPA, Storm
from catmod_cyclones.wind.size import deficit_hpa
from catmod_cyclones.wind.swath import Swaths

NEAR_KM = 100.0
COLUMNS = {
    "source": str,
    "peak_wind": float,
    "local_wind": float,
    "landfall_wind": float,
    "lon": float,
    "lat": float,
    "pressure_hpa": float,
    "rmax_km": float,
}
TRACK_COLUMNS = dict.fromkeys(("hours", "lon", "lat", "wind_ms", "rmax_km"), float) | {
    "landfall": int
}
_TRACK_HOURS = 6


def start_step(storm: Storm, days: Array) -> int:
    """The step of the year of the storm's strongest landfall, or else of its peak, given the
    `Season.days` of a whole year."""
    day = (storm.day + storm.hours[storm.climax] / 24 - days[0]) % 365
    return min(int(day * (days.size // 365)), days.size - 1)


def track_table(storm: Storm) -> dict[str, Array]:
    """An hourly storm every six hours, and at its landfalls, peak and end.

    `hours` count from the event's date. `landfall` is 1 at the last hour at sea before land.
    """
    landfall, wanted = np.zeros(storm.hours.size, np.int32), storm.hours % _TRACK_HOURS == 0
    landfall[storm.landfalls] = 1
    wanted[storm.landfalls] = wanted[-1] = wanted[storm.wind.argmax()] = True
    kept = wanted.nonzero()[0]
    return {
        "hours": storm.hours[kept] - storm.hours[storm.climax],
        "lon": (storm.lon[kept] + 180) % 360 - 180,
        "lat": storm.lat[kept],
        "wind_ms": storm.wind[kept],
        "rmax_km": storm.rmax_km[kept],
        "landfall": landfall[kept],
    }


def describe(storm: Storm, swaths: Swaths) -> dict[str, float | str]:
    """The storm's strongest wind: ever, with its centre near a site, and at a landfall there.

    The last two are 0 if there is none. The position, pressure and Rmax are those at the time
    of `local_wind`, or failing that of `peak_wind`.
    """
    local = storm.wind * swaths.near(storm, NEAR_KM)
    when = int((local if local.any() else storm.wind).argmax())
    return {
        "source": storm.source,
        "peak_wind": float(storm.wind.max()),
        "local_wind": float(local.max()),
        "landfall_wind": float(local[storm.landfalls].max(initial=0)),
        "lon": (float(storm.lon[when]) + 180) % 360 - 180,
        "lat": float(storm.lat[when]),
        "pressure_hpa": float(AMBIENT_HPA - deficit_hpa(storm, when)),
        "rmax_km": float(storm.rmax_km[when]),
    }
