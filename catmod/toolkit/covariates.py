"""Covariates of exposure to the wind, worked out alike for stations, cells and points."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from catmod.core.data.record import Array, Record
from catmod.core.data.sites import KM_PER_DEGREE, Sites
from catmod.core.errors import CatmodError, warn
from catmod.toolkit import terrain
from catmod.toolkit.raster import Raster

__all__ = ["BUILT_IN", "Terrain", "in_metres"]

BUILT_IN = ("relative_height", "roughness", "sea_share")

_SURROUNDINGS_KM, _ROUGHNESS_KM, _SEA_KM = 10.0, 5.0, 50.0
_HEIGHT_UNIT_M = 100.0
_LOW_GROUND = 0.25
_OPEN_LAND_M, _ROUGHEST_M = 0.03, 10.0
_POINTS_ACROSS_A_CELL = 4
_FEWEST_TO_TELL_UNITS = 5


class Terrain(Record):
    """The built-in maps, and the user's `rasters`. It gives these covariates at any sites:

    - `elevation`: the site's stated elevation in metres. A site without one stands where buildings
      do, on the lower quartile of the heights in its cell or within a pixel of the map.
    - `relative_height`: asinh(that elevation above the mean within 10 km / 100 m).
    - `roughness`: the mean within 5 km of the log roughness length in metres, in which nothing
      counts as smoother than grass, since `sea_share` speaks for the water.
    - `sea_share`: the share of open water within 50 km, in which near water counts most.
    - Each raster under its own name. Those named `elevation` and `roughness` take the place of
      the built-in maps wherever they have values.

    A cell on a coast stands at the middle of its land.
    """

    rasters: dict[str, Raster] = Field(default_factory=dict)

    @classmethod
    def read(
        cls, paths: Mapping[str, Path], around: Sites, units: Mapping[str, str] | None = None
    ) -> Self:
        """The terrain with some maps of the user's.

        Args:
            paths: A NetCDF file for each covariate, by the covariate's name.
            around: The sites around which the maps are kept.
            units: The units of the `elevation` or `roughness`, in place of those in their files.

        Returns:
            The terrain, which holds those parts of the maps and no longer needs the files.
        """
        rasters = {
            name: Raster.read(path, name, around, (units or {}).get(name))
            for name, path in paths.items()
        }
        if heights := rasters.get("elevation"):
            lon, lat = np.meshgrid(heights.grid.lons[::3], heights.grid.lats[::3])
            if not in_metres(lon, lat, heights.values[::3, ::3]):
                raise CatmodError(
                    f"{paths['elevation']}: its heights are far from those of the built-in map. "
                    "Convert them to metres above sea level."
                )
        if (lengths := rasters.get("roughness")) and (
            (lengths.values < 0) | (lengths.values > _ROUGHEST_M)
        ).any():
            raise CatmodError(
                f"{paths['roughness']}: it runs from {np.nanmin(lengths.values):g} to "
                f"{np.nanmax(lengths.values):g}. Give roughness lengths in metres, from 0 to "
                f"{_ROUGHEST_M:g}."
            )
        return cls(rasters=rasters)

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates that it can give."""
        return tuple(dict.fromkeys([*BUILT_IN, "elevation", *self.rasters]))

    def giving(self, names: Collection[str]) -> Self:
        """This terrain with only the rasters that the covariates in `names` need."""
        needed = {*names, *(["elevation"] if "relative_height" in names else [])}
        return type(self)(rasters={k: each for k, each in self.rasters.items() if k in needed})

    def described(self, sites: Sites, names: Iterable[str]) -> Sites:
        """Work out covariates at some sites.

        Args:
            sites: Stations, cells or points, which may state their `elevation` in metres.
            names: The covariates that are wanted.

        Returns:
            The sites with these covariates, in place of any that have the same names.

        Example:
            ```python
            sites = Terrain().described(sites, ["roughness", "sea_share"])
            ```
        """
        names, found = tuple(names), {}
        lon, lat = _on_land(sites)
        if {"elevation", "relative_height"} & set(names):
            self._warn_if_uncovered("elevation", lon, lat)
            found["elevation"] = ground = self._ground_m(sites, lon, lat)
            mean = terrain.neighbourhood(self._height_m, lon, lat, _SURROUNDINGS_KM)
            found["relative_height"] = np.arcsinh((ground - mean) / _HEIGHT_UNIT_M)
        if "roughness" in names:
            self._warn_if_uncovered("roughness", lon, lat)
            found["roughness"] = terrain.neighbourhood(self._log_roughness, lon, lat, _ROUGHNESS_KM)
        if "sea_share" in names:
            water = terrain.is_water
            found["sea_share"] = terrain.neighbourhood(water, lon, lat, _SEA_KM, tapered=True)
        for name in set(names) - set(found):
            found[name] = self.rasters[name].covering(sites, f"[marginal] rasters.{name}")
        covariates = {**sites.covariates, **{name: found[name] for name in names}}
        return sites.model_copy(update={"covariates": covariates})

    def _ground_m(self, sites: Sites, lon: Array, lat: Array) -> Array:
        ground = np.array(sites.covariates.get("elevation", np.full(len(sites), np.nan)), float)
        if not in_metres(lon, lat, ground):
            warn(
                "The sites' elevations are far from those of the built-in map, so they are taken "
                "for summits or pits. If they are not in metres, convert them or remove the column."
            )
        pixel_km = np.full(len(sites), KM_PER_DEGREE / terrain.CELLS_PER_DEGREE)
        if fine := self.rasters.get("elevation"):
            pixel_km[np.isfinite(fine.at(lon, lat))] = fine.pixel_km
        half_cell_km = sites.grid.lat_step * KM_PER_DEGREE / 2 if sites.grid else 0
        for km in np.unique(pixel_km):
            blank = np.isnan(ground) & (pixel_km == km)
            ground[blank] = terrain.neighbourhood(
                self._height_m, lon[blank], lat[blank], max(km, half_cell_km), quantile=_LOW_GROUND
            )
        return ground

    def _height_m(self, lon: Array, lat: Array) -> Array:
        height = self._finest("elevation", lon, lat, terrain.elevation_m(lon, lat))
        if "elevation" in self.rasters:  # many maps give the depth of the sea floor
            height[(height < 0) & terrain.is_water(lon, lat)] = 0
        return height

    def _log_roughness(self, lon: Array, lat: Array) -> Array:
        length = self._finest("roughness", lon, lat, terrain.roughness_m(lon, lat))
        return np.log(np.maximum(length, _OPEN_LAND_M))

    def _finest(self, name: str, lon: Array, lat: Array, built_in: Array) -> Array:
        if name not in self.rasters:
            return built_in
        own = self.rasters[name].at(lon, lat)
        return np.where(np.isnan(own), built_in, own)

    def _warn_if_uncovered(self, name: str, lon: Array, lat: Array) -> None:
        if name not in self.rasters:
            return
        blank = np.isnan(self.rasters[name].at(lon, lat)) & ~terrain.is_water(lon, lat)
        if blank.any():
            warn(
                f"[marginal] rasters.{name}: {blank.sum():,} site(s) on land have no value in this "
                f"map, such as lon {lon[blank][0]:g}, lat {lat[blank][0]:g}. They get the coarser "
                "built-in map."
            )


def in_metres(lon: Array, lat: Array, elevation: Array) -> bool:
    """Whether some elevations can be metres, and not feet, kilometres or a constant filler.

    Only ground above 100 m can tell, and too few such points count as no objection.

    Args:
        lon: The points' longitudes, in degrees.
        lat: Their latitudes.
        elevation: Their stated heights, which are compared with the built-in map.

    Returns:
        False if the heights are clearly not in metres.
    """
    mapped = terrain.elevation_m(lon, lat)
    telling = np.isfinite(elevation) & (mapped > 100)
    if telling.sum() < _FEWEST_TO_TELL_UNITS:
        return True
    return bool(0.05 < np.median(elevation[telling] / mapped[telling]) < 2.5)


def _on_land(sites: Sites) -> tuple[Array, Array]:
    """The position of each site. That of a cell is the middle of its land, if it has any."""
    if sites.grid is None:
        return sites.lon, sites.lat
    shares = (np.arange(_POINTS_ACROSS_A_CELL) + 0.5) / _POINTS_ACROSS_A_CELL - 0.5
    east, north, count = np.zeros((3, len(sites)))
    for x in shares * sites.grid.lon_step:
        for y in shares * sites.grid.lat_step:
            land = ~terrain.is_water(sites.lon + x, sites.lat + y)
            east, north, count = east + x * land, north + y * land, count + land
    return sites.lon + east / np.maximum(count, 1), sites.lat + north / np.maximum(count, 1)
