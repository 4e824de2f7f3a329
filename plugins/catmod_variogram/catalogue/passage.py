"""The facts about a storm that go into the events table."""

import numpy as np

from catmod import Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors, wrap_longitude
from catmod_variogram.tracks.storm import AMBIENT_HPA, Storm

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


class Passages:
    """Describes storms as they pass some sites."""

    def __init__(self, sites: Sites) -> None:
        from scipy.spatial import KDTree

        self._tree = KDTree(EARTH_RADIUS_KM * unit_vectors(sites.lon, sites.lat))

    def describe(self, storm: Storm) -> dict[str, float | str]:
        """The storm's strongest wind: ever, with its centre near a site, and at a landfall there.

        The last two are 0 if there is none. The position, pressure and Rmax are those at the
        time of `local_wind`, or failing that of `peak_wind`.
        """
        centres = EARTH_RADIUS_KM * unit_vectors(storm.lon, storm.lat)
        near = np.isfinite(self._tree.query(centres, distance_upper_bound=NEAR_KM)[0])
        local = storm.wind * near
        when = (local if near.any() else storm.wind).argmax()
        return {
            "source": storm.source,
            "peak_wind": float(storm.wind.max()),
            "local_wind": float(local.max()),
            "landfall_wind": float(local[storm.landfalls].max(initial=0)),
            "lon": float(wrap_longitude(storm.lon[when])),
            "lat": float(storm.lat[when]),
            "pressure_hpa": float(AMBIENT_HPA - storm.vortex.deficit_hpa[when]),
            "rmax_km": float(storm.rmax_km[when]),
        }
