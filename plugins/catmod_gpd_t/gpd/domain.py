"""Where a fit can speak: the stations' hull and the range of their covariates."""

from collections.abc import Collection
from typing import Self

import numpy as np
from pydantic import Field

from catmod import Array, CatmodError, Record, Sites, warn
from catmod.toolkit.covariates import BUILT_IN, Terrain
from catmod.toolkit.geometry import Projection, great_circle_km, nearest_edge
from catmod.toolkit.neighbours import nearest
from catmod_gpd_t.gpd.basis import FEWEST_FOR_A_SLOPE, Basis, Design

_NEVER_REFUSED_KM = 1000.0
_NEVER_FLAGGED_KM = 25.0
_COVARIATE_LEEWAY = 0.1


class Domain(Record):
    """The stations of a fit, with the covariates that it uses, and the splines over them.

    Surfaces are held constant beyond the stations' convex hull and covariate ranges. The
    covariates in `derived` come from `terrain`, and other sites must bring the rest.
    `marginal` is the name that messages give to the model.
    """

    stations: Sites
    projection: Projection
    size_km: float
    hull: Array
    basis: Basis
    terrain: Terrain = Field(default_factory=Terrain)
    derived: tuple[str, ...] = ()
    marginal: str = "gpd"

    @classmethod
    def around(
        cls, sites: Sites, covariates: tuple[str, ...], derived: Collection[str] = ()
    ) -> Self:
        """The domain of these sites. Covariates that can tell nothing are left out."""
        usable = {name: sites.covariates[name] for name in covariates if _usable(sites, name)}
        projection = Projection.around(sites)
        position = projection.km(sites.lon, sites.lat)
        size_km = max(float(np.hypot(*np.ptp(position, axis=0))), _NEVER_FLAGGED_KM)
        return cls(
            stations=Sites(name=sites.name, lon=sites.lon, lat=sites.lat, covariates=usable),
            projection=projection,
            size_km=size_km,
            hull=_convex_hull(position / size_km),
            basis=Basis.spread_over(position / size_km),
            derived=tuple(name for name in usable if name in derived),
        )

    def described(self, sites: Sites) -> Sites:
        """The sites with the derived covariates, which `evaluate` and `extrapolated` need."""
        return self.terrain.described(sites, self.derived) if self.derived else sites

    def design(self) -> Design:
        """The design at the stations. With covariates of the terrain it is additive."""
        position, covariates = self._position(self.stations), self._covariates(self.stations)
        return Design.build(self.basis, position, self._held(covariates), bool(self.derived))

    def evaluate(self, sites: Sites, weights: Array) -> Array:
        """Surfaces with `weights` (function, surface) at sites, which are held to the domain."""
        position = _onto_polygon(self._position(sites), self.hull)
        return self.basis.evaluate(position, self._held(self._covariates(sites)), weights)

    def extrapolated(self, sites: Sites) -> Array:
        """Which sites lie well outside the domain. Warns of those, and refuses absurd ones."""
        stations, limit_km = self.stations, max(_NEVER_REFUSED_KM, self.size_km)
        distance_km = great_circle_km(stations.lon[0], stations.lat[0], sites.lon, sites.lat)
        if distance_km.max() > limit_km:  # only then is it worth finding the nearest
            distance_km = nearest(stations, sites.lon, sites.lat)[1]
        if distance_km.max() > limit_km:
            worst = distance_km.argmax()
            raise CatmodError(
                f"marginal '{self.marginal}': {(distance_km > limit_km).sum():,} site(s) are over "
                f"{limit_km:,.0f} km from every station of the fit, such as lon "
                f"{sites.lon[worst]:g}, lat {sites.lat[worst]:g} at {distance_km[worst]:,.0f} km. "
                "Check that lon and lat are not swapped, or shrink the region."
            )
        position = self._position(sites)
        outside_km = np.hypot(*(position - _onto_polygon(position, self.hull)).T) * self.size_km
        spacing_km = max(self.size_km / np.sqrt(2 * len(self.stations)), _NEVER_FLAGGED_KM)
        causes = {f"lie over {spacing_km:.0f} km outside the network": outside_km > spacing_km}
        for (name, known), scaled in zip(
            self.stations.covariates.items(), self._covariates(sites).T, strict=True
        ):
            span = f"{np.nanmin(known):g} to {np.nanmax(known):g}"
            beyond = np.abs(scaled - 0.5) > 0.5 + _COVARIATE_LEEWAY
            causes[f"have {name} beyond the stations' {span}"] = beyond
            causes[f"have no {name}"] = np.isnan(scaled)
        flagged = np.logical_or.reduce(list(causes.values()))
        if flagged.any():
            counts = "; ".join(f"{hit.sum():,} {why}" for why, hit in causes.items() if hit.any())
            warn(
                f"marginal '{self.marginal}' is extrapolated at {flagged.sum():,} site(s): "
                f"{counts}. They get the margins of the nearest conditions observed, and are "
                "flagged `extrapolated`."
            )
        return flagged

    def _position(self, sites: Sites) -> Array:
        return self.projection.km(sites.lon, sites.lat) / self.size_km

    def _covariates(self, sites: Sites) -> Array:
        """Covariates with shape (site, covariate), on a scale where the stations span [0, 1]."""
        scaled = np.empty((len(sites), len(self.stations.covariates)))
        for column, (name, known) in enumerate(self.stations.covariates.items()):
            if name not in sites.covariates:
                raise CatmodError(
                    f"marginal '{self.marginal}' needs '{name}' at sites other than its "
                    "stations. Add it."
                )
            low, high = np.nanmin(known), np.nanmax(known)
            scaled[:, column] = (sites.covariates[name] - low) / (high - low)
        return scaled

    def _held(self, scaled: Array) -> Array:
        """Scaled covariates held to the stations' range, with their median in place of blanks."""
        typical = np.nanmedian(self._covariates(self.stations), axis=0) if scaled.size else 0.0
        return np.where(np.isnan(scaled), typical, scaled.clip(0, 1))


def _usable(sites: Sites, name: str) -> bool:
    if name not in sites.covariates or sites.covariates[name].dtype.kind not in "fiu":
        numeric = [key for key, value in sites.covariates.items() if value.dtype.kind in "fiu"]
        raise CatmodError(
            f"[marginal] covariates: the sites have no column of numbers named '{name}' (they "
            f"have: {', '.join(numeric) or 'none'}). Add it to the table of sites, or remove it. "
            f"Built in are {', '.join(BUILT_IN)}."
        )
    blank = np.isnan(sites.covariates[name])
    known = sites.covariates[name][~blank]
    if not known.size:
        why = "is blank at every station"
    elif known.size < FEWEST_FOR_A_SLOPE:
        why = f"is known at {known.size} station(s), and its effect takes {FEWEST_FOR_A_SLOPE}"
    elif known.min() == known.max():
        why = "is the same at every station"
    else:
        if blank.any():
            warn(
                f"[marginal] covariates: '{name}' is blank at {blank.sum():,} station(s), such as "
                f"{sites.name[blank][0]}. The median, {np.median(known):g}, stands in for it."
            )
        return True
    warn(f"[marginal] covariates: '{name}' {why}, so it is left out.")
    return False


def _convex_hull(points: Array) -> Array:
    """The corners in anticlockwise order. Points on a line give its two ends."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return points[ConvexHull(points).vertices]
    except QhullError:
        return np.unique(points, axis=0)[[0, -1]]


def _onto_polygon(points: Array, corners: Array) -> Array:
    """The nearest point of a convex polygon, its inside included, to each point."""
    ends = np.roll(corners, -1, axis=0)
    edges = ends - corners
    outside = np.full(len(points), len(corners) < 3)
    for corner, (east, north) in zip(corners, edges, strict=True):
        outside |= (points - corner) @ np.array([north, -east]) > 0
    edge, along = nearest_edge(points[outside], corners, ends)
    held = points.copy()
    held[outside] = corners[edge] + along[:, None] * edges[edge]
    return held
