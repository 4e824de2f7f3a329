"""Synthetic sites and fields."""

import numpy as np
from scipy.spatial.distance import cdist

import catmod

KM = 111.195


def grid(lon, lat, step):
    columns, rows = (round((end - start) / step) + 1 for start, end in (lon, lat))
    return catmod.Sites.on_grid(
        catmod.Grid(
            west=lon[0], south=lat[0], lon_step=step, lat_step=step, columns=columns, rows=rows
        )
    )


def points(lon, lat):
    return catmod.Sites(name=np.arange(len(lon)), lon=lon, lat=lat)


def gaussian_fields(x, y, covariance, count, rng):
    """By a dense factorisation that shares no code with the plugin."""
    matrix = covariance(cdist(np.c_[x, y], np.c_[x, y])) + 1e-9 * np.eye(len(x))
    return rng.standard_normal((count, len(x))) @ np.linalg.cholesky(matrix).T
