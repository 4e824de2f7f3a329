"""The part of the domain that a metric counts."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.component import InputPath, Options
from catmod.inputs.readers import read_sites
from catmod.toolkit import terrain
from catmod.toolkit.geometry import in_polygon
from catmod.toolkit.neighbours import nearest

_SAME_PLACE_KM = 1.0


class Region(Options):
    """The sites that meet every condition given."""

    lon: tuple[float, float] | None = None
    """West and east bounds, inclusive."""
    lat: tuple[float, float] | None = None
    """South and north bounds, inclusive."""
    polygon: tuple[tuple[float, float], ...] | None = Field(default=None, min_length=3)
    """Corners as [lon, lat]."""
    sites: InputPath | None = None
    """A table of lon and lat: the sites at those points, or the cells that hold them."""
    land: bool = False
    """Leave out the sea."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lat and self.lat[0] > self.lat[1]:
            raise ValueError("`lat` runs from south to north")
        if self.lon and 0 < self.lon[0] - self.lon[1] < 180:
            raise ValueError("`lon` runs from west to east")
        return self

    def mask(self, sites: Sites) -> Array:
        """One boolean for each of `sites`, which says whether it is in the region."""
        inside = np.ones(len(sites), dtype=bool)
        if self.lon:
            west, east = self.lon
            width = east - west if east >= west else east - west + 360
            inside &= (sites.lon - west + 1e-9) % 360 <= width + 2e-9
        if self.lat:
            inside &= (sites.lat >= self.lat[0]) & (sites.lat <= self.lat[1])
        if self.polygon:
            inside &= in_polygon(self.polygon, sites.lon, sites.lat)
        if self.sites:
            inside &= _listed(read_sites(self.sites), sites)
        if self.land:
            inside &= terrain.is_land(sites.lon, sites.lat)
        if not inside.any():
            raise CatmodError("[[metrics]] region: it holds no simulated site. Check its bounds.")
        return inside


def _listed(points: Sites, sites: Sites) -> Array:
    if sites.grid is not None and sites.cell is not None:
        return np.isin(sites.cell, sites.grid.cell_at(points.lon, points.lat))
    return nearest(points, sites.lon, sites.lat)[1] <= _SAME_PLACE_KM
