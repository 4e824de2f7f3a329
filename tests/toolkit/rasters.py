"""Synthetic NetCDF maps."""

import numpy as np
import xarray as xr


def write_map(path, function, lon, lat, name="z", axes=("lon", "lat")):
    """A file of `function(lon, lat)`."""
    values = function(*np.meshgrid(lon, lat)) + np.zeros((len(lat), len(lon)))
    xr.Dataset({name: (axes[::-1], values)}, {axes[0]: lon, axes[1]: lat}).to_netcdf(path)
    return path
