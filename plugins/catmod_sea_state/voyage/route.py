"""A route of great circles, and the sites from which the sea along it is read."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from catmod import Array, CatmodError, Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, east_north, lon_lat, unit_vectors
from catmod.toolkit.neighbours import bilinear_weights
from catmod.toolkit.terrain import is_land
from catmod_sea_state.coverage import at_sea, covered, spacing_km

_SOUNDING_KM = 5.0
_MOST_SOUNDINGS = 100_000
_MOST_LAND_KM = 25.0  # the terrain map's cells are 9 km wide, so a port may seem to be inland


class Route:
    """The middles of equal stretches of a route, with the ship's heading at each."""

    def __init__(self, waypoints: Sequence[tuple[float, float]], points: int) -> None:
        self._corners = unit_vectors(*np.transpose(waypoints))
        start, end = self._corners[:-1], self._corners[1:]
        axes = np.cross(start, end)
        sines = np.linalg.norm(axes, axis=1)
        if sines.min() < 1e-8:
            leg = int(sines.argmin()) + 1
            raise CatmodError(
                f"[[metrics]] waypoints: numbers {leg} and {leg + 1} are the same place, or "
                "opposite ones, so no one great circle joins them. Remove or move one."
            )
        self._ahead = np.cross(axes / sines[:, None], start)
        self._reached = np.r_[0, np.cumsum(np.arctan2(sines, (start * end).sum(axis=1)))]
        self.length_km = float(EARTH_RADIUS_KM * self._reached[-1])
        self._angles = (np.arange(points) + 0.5) / points * self._reached[-1]
        self.lon, self.lat, self.heading_degrees = self._at(self._angles)

    def between_waypoints(self, degrees: Sequence[float]) -> Array:
        """A compass direction at each waypoint, turned evenly by the shorter way between them."""
        return np.interp(self._angles, self._reached, np.unwrap(degrees, period=360))

    def weights(self, sites: Sites, whose: str) -> sparse.csr_array:
        """The weights, with shape (point, site), that read a field along the route."""
        sounding_km = min(_SOUNDING_KM, spacing_km(sites) / 3)
        count = min(int(self.length_km / sounding_km) + 2, _MOST_SOUNDINGS)
        lon, lat, _ = self._at(np.linspace(0, self._reached[-1], count))
        outside, ashore = ~covered(sites, lon, lat), is_land(lon, lat) & at_sea(sites)
        if outside.any():
            raise CatmodError(
                f"[[metrics]] waypoints: at {_first(outside, lon, lat)} the route is over land or "
                f"outside the {whose} sites. Move or add waypoints to keep it among them."
            )
        if ashore.mean() * self.length_km > _MOST_LAND_KM:
            raise CatmodError(
                f"[[metrics]] waypoints: {ashore.mean() * self.length_km:.0f} km of the route are "
                f"over land, first at {_first(ashore, lon, lat)}. Add waypoints that go round it."
            )
        return bilinear_weights(sites, self.lon, self.lat)

    def _at(self, angles: Array) -> tuple[Array, Array, Array]:
        leg = np.searchsorted(self._reached[1:-1], angles, side="right")
        gone = (angles - self._reached[leg])[:, None]
        start, ahead = self._corners[leg], self._ahead[leg]
        lon, lat = lon_lat(np.cos(gone) * start + np.sin(gone) * ahead)
        tangent = np.cos(gone) * ahead - np.sin(gone) * start
        east, north = np.einsum("pk,pdk->dp", tangent, east_north(lon, lat))
        return lon, lat, np.degrees(np.arctan2(east, north))


def _first(where: Array, lon: Array, lat: Array) -> str:
    return f"lon {lon[where][0]:.2f}, lat {lat[where][0]:.2f}"
