"""The facts about a storm that go into the events table."""

from catmod_cyclones.tracks.storm import AMBIENT_HPA, Storm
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


def describe(storm: Storm, swaths: Swaths) -> dict[str, float | str]:
    """The storm's strongest wind: ever, with its centre near a site, and at a landfall there.

    The last two are 0 if there is none. The position, pressure and Rmax are those at the time
    of `local_wind`, or failing that of `peak_wind`.
    """
    local = storm.wind * swaths.near(storm, NEAR_KM)
    when = (local if local.any() else storm.wind).argmax()
    return {
        "source": storm.source,
        "peak_wind": float(storm.wind.max()),
        "local_wind": float(local.max()),
        "landfall_wind": float(local[storm.landfalls].max(initial=0)),
        "lon": (float(storm.lon[when]) + 180) % 360 - 180,
        "lat": float(storm.lat[when]),
        "pressure_hpa": float(AMBIENT_HPA - storm.vortex.deficit_hpa[when]),
        "rmax_km": float(storm.rmax_km[when]),
    }
