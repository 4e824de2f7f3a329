"""A guess at where insured value lies, for choosing a pool's years before any portfolio is known.

Built-up land shows how far towns spread, but not how densely, so their people are added. Those come
from GeoNames (CC BY 4.0), which `tests/engine/pooling/make_towns.py` packs.
"""

from pathlib import Path

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.toolkit.terrain import is_built_up, neighbourhood

TOWNS = Path(__file__).with_name("towns.npz")
PIXELS_PER_DEGREE, CODES_PER_DOUBLING = 10, 2
_TOWN_KM = 10.0
_BUILT_UP_SHARE, _PEOPLE_SHARE, _EVEN_SHARE = 0.6, 0.2, 0.2


def likely_value(sites: Sites) -> Array:
    """The value at each site, as a multiple of the mean. At sea it is the same everywhere."""
    with np.load(TOWNS, allow_pickle=False) as file:
        codes, people_by_code = file["codes"], 2 ** (np.arange(256) / CODES_PER_DOUBLING) - 1

    def people(lon: Array, lat: Array) -> Array:
        return people_by_code[codes[pixel(lon, lat)]]

    value = np.full(len(sites), _EVEN_SHARE)
    for share, field in ((_BUILT_UP_SHARE, is_built_up), (_PEOPLE_SHARE, people)):
        near = neighbourhood(field, sites.lon, sites.lat, _TOWN_KM)
        value += share * near / (near.mean() or 1)
    return value / value.mean()


def pixel(lon: Array, lat: Array) -> tuple[Array, Array]:
    """Each point's row and column in the map of towns, which starts at 90°S, 180°W."""
    row = ((lat + 90) * PIXELS_PER_DEGREE).astype(int).clip(0, 180 * PIXELS_PER_DEGREE - 1)
    return row, ((lon + 540) * PIXELS_PER_DEGREE).astype(int) % (360 * PIXELS_PER_DEGREE)
