"""Weights for the simulated sites, from a table of places with a population or insured value."""

from pathlib import Path

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import KM_PER_DEGREE, Sites
from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import columns, read_table
from catmod.inputs.readers.sites import LAT_RANGE, LON_RANGE
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest

_USUAL_HEADINGS = ("weight", "population", "value", "insured_value", "sum_insured", "tiv")
_REACH_SPACINGS, _LEAST_REACH_KM = 2.0, 1.0


def site_weights(path: Path, heading: str | None, sites: Sites) -> Array:
    """The sum, for each site, of the weights of the places that it is nearest to.

    A place over a cell's side from a grid's cells, or over two spacings from other sites, is left
    out with a warning.
    """
    headings = (heading,) if heading else _USUAL_HEADINGS
    table = read_table(path, expect=(*columns.LON, *columns.LAT, *headings))
    found = [name for name in headings if table.find(name)]
    if len(found) != 1:
        raise CatmodError(
            f"{path}: {'several' if found else 'none'} of its columns ({', '.join(table.columns)}) "
            f"are named {' or '.join(found or headings)}. Name the weights' in `weight_column`."
        )
    weight = table.numbers(found[0], within=(0, np.inf))
    lon = table.numbers(*columns.LON, within=LON_RANGE)
    site, distance_km = nearest(sites, lon, table.numbers(*columns.LAT, within=LAT_RANGE))
    if sites.grid:
        reach_km = KM_PER_DEGREE * max(sites.grid.lon_step, sites.grid.lat_step)
    else:
        points = np.unique(unit_vectors(sites.lon, sites.lat), axis=0)
        reach_km = max(_REACH_SPACINGS * median_spacing_km(points), _LEAST_REACH_KM)
    near = distance_km <= reach_km
    if not weight[near].any():
        raise CatmodError(
            f"{path}: no place with a weight lies within {reach_km:.0f} km of a simulated site. "
            "Check that lon and lat are not swapped."
        )
    if weight[~near].any():
        warn(
            f"{path}: {(~near).sum():,} place(s) with {weight[~near].sum() / weight.sum():.2%} of "
            f"the weight, such as that on {table.line_name(table.lines[~near][0])}, lie over "
            f"{reach_km:.0f} km from every simulated site. They count for nothing."
        )
    return np.bincount(site[near], weight[near], len(sites))
