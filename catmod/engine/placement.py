"""The sites that a recipe simulates at, with the covariates that the marginal needs there."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites, wrap_longitude
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.simulator import GridOptions, Simulator
from catmod.inputs.readers import read_sites
from catmod.toolkit import raster, terrain
from catmod.toolkit._countries import country_at, country_code, homeland_box
from catmod.toolkit.geometry import in_polygon, unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest

_FARTHEST_SPACINGS = 2.0
_COAST_KM = 10.0
"""Land on the terrain map belongs to a country whose outline is this near. That keeps the cells of
coastal towns, though their centres may be just offshore."""


def simulation_sites(
    simulator: Simulator,
    observed: Sites | None,
    needed: Iterable[str],
    optional: Iterable[str] = (),
) -> Sites:
    """The simulator's grid or points, or else the observed sites.

    They have the `needed` covariates, and those `optional` ones that the simulator gives.
    """
    if simulator.grid:
        sites = _cells(simulator.grid)
    elif simulator.sites:
        sites = read_sites(simulator.sites)
    elif observed is not None:
        sites = observed
    else:
        raise CatmodError("[simulator]: the model has no observed sites. Give `grid` or `sites`.")
    needed = (*needed, *(name for name in optional if name in simulator.covariates))
    for name in simulator.covariates:
        if name not in needed:
            raise CatmodError(
                f"[simulator] covariates: the marginal does not use '{name}' (it uses: "
                f"{', '.join(needed) or 'none'}). Remove it."
            )
    covariates = {
        name: _covariate(name, simulator.covariates.get(name), sites, observed) for name in needed
    }
    return sites.model_copy(update={"covariates": {**sites.covariates, **covariates}})


def _cells(options: GridOptions) -> Sites:
    try:
        codes = [country_code(name) for name in options.countries or ()]
    except CatmodError as error:
        raise CatmodError(f"[simulator] grid: in `countries`, {error}") from None
    spanned = options if options.lon else _spanning(options, codes)
    sites = Sites.on_grid(spanned.grid())
    if len(sites) == 1 and np.ptp(np.array([spanned.lon, spanned.lat]), axis=1).any():
        warn(
            f"[simulator] grid: a `step` of {options.step:g} degrees is wider than the "
            "region, which becomes one cell. Give a smaller step, in degrees and not km."
        )
    if corners := options.polygon:
        sites = sites.take(in_polygon(corners, sites.lon, sites.lat))
        if not len(sites):
            raise CatmodError(
                "[simulator] grid: no cell lies within `polygon`. Give corners as [lon, lat]."
            )
    if only := options.only:
        sites = sites.take(terrain.is_land(sites.lon, sites.lat) == (only == "land"))
        if not len(sites):
            raise CatmodError(f"[simulator] grid: it has no {only}. Move it, or remove `only`.")
    if not codes:
        return sites
    country = country_at(sites.lon, sites.lat, _COAST_KM * terrain.is_land(sites.lon, sites.lat))
    if missing := sorted(set(codes) - set(country.tolist())):
        raise CatmodError(
            f"[simulator] grid: no cell has its centre in {', '.join(missing)}. Widen `lon` and "
            "`lat` or leave them out, give a smaller `step`, or shorten `countries`."
        )
    return sites.model_copy(update={"labels": {"country": country}}).take(np.isin(country, codes))


def _spanning(options: GridOptions, codes: list[str]) -> GridOptions:
    """With the `lon` and `lat` of some countries. Cells are centred on multiples of the step."""
    low, high = homeland_box(codes) / options.step
    box = np.round(np.array([np.floor(low), np.ceil(high)]) * options.step, 10)
    lon, lat = wrap_longitude(box[:, 0]).tolist(), box[:, 1].clip(-90, 90).tolist()
    log.info("The grid spans lon %g to %g and lat %g to %g, and no outlying territory", *lon, *lat)
    try:
        return GridOptions(**options.model_dump() | {"lon": lon, "lat": lat})
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise CatmodError(f"[simulator] grid: around `countries`, {reason}.") from None


def _covariate(
    name: str, given: float | Path | None, sites: Sites, observed: Sites | None
) -> Array:
    if isinstance(given, Path) and given.suffix.lower() in raster.SUFFIXES:
        return raster.Raster.read(given, name, sites).covering(sites, f"{given}")
    if isinstance(given, Path):
        return _sampled(name, given, sites)
    if given is not None:
        return np.full(len(sites), given)
    if name in sites.covariates:
        return sites.covariates[name]
    if name == "elevation" and observed is not None and _in_metres(observed):
        log.info("Elevations at the simulated sites come from the built-in 1/12° terrain map")
        return terrain.elevation_m(sites.lon, sites.lat)
    raise CatmodError(
        f"[simulator]: the marginal needs '{name}' at every simulated site. Add "
        f'`covariates = {{ {name} = "file.csv" }}` (columns lon, lat, {name}), a NetCDF map '
        "or a constant."
    )


def _in_metres(observed: Sites) -> bool:
    """Whether the stations' elevations are the map's metres, and not feet or kilometres."""
    stated = observed.covariates.get("elevation", np.full(len(observed), np.nan))
    mapped = terrain.elevation_m(observed.lon, observed.lat)
    agree = np.abs(stated - mapped) < 50 + 0.4 * np.abs(mapped)
    return bool(np.isfinite(stated).any() and agree[np.isfinite(stated)].mean() >= 0.5)


def _sampled(name: str, path: Path, sites: Sites) -> Array:
    """A table's values at the nearest of its points, which must cover the sites."""
    table = read_sites(path)
    if name not in table.covariates or not np.isfinite(table.covariates[name]).any():
        raise CatmodError(f"{path}: there is no column of numbers named '{name}'. Add it.")
    table = table.take(np.isfinite(table.covariates[name]))
    index, distance_km = nearest(table, sites.lon, sites.lat)
    spacing_km = median_spacing_km(unit_vectors(table.lon, table.lat))
    far = distance_km > max(_FARTHEST_SPACINGS * spacing_km, 1.0)
    if far.any():
        worst = distance_km.argmax()
        raise CatmodError(
            f"{path}: {far.sum():,} simulated site(s) lie outside this table's '{name}', such as "
            f"lon {sites.lon[worst]:g}, lat {sites.lat[worst]:g}, {distance_km[worst]:.0f} km from "
            "its nearest point. Extend the table, or shrink the region."
        )
    return table.covariates[name][index]
