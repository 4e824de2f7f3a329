"""The strongest wind that a storm can have, by place and month.

It is the upper envelope of the record's winds, with some room above: either against place and
season, or against the sea's temperature, as DeMaria and Kaplan (1994) drew it.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, read_table
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, unit_vectors, wrap_longitude
from catmod.toolkit.neighbours import k_nearest

HEADROOM = 1.15
"""As much as resampling can add to a recorded wind."""
_LEAST_MS = 25.0
# A recorded wind vouches for less and less, as a Gaussian of these widths, away from its fix.
_ZONAL_KM, _MERIDIONAL_KM, _DAYS, _COOLER_C = 1500.0, 700.0, 75.0, 4.0
_MID_MONTHS = (np.arange(12) + 0.5) * 365 / 12
_FARTHEST_SEA_KM = 500.0
_CELSIUS = ("degc", "c", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius", "°c")
_KELVIN = ("k", "kelvin", "degk", "degreek", "degreesk")


def from_record(lon: Array, lat: Array, fixes: pd.DataFrame) -> Array:
    """The bound in m/s at some points in each month, (point, 12).

    `fixes` has the record's lon, lat, wind, and day of the year.
    """
    strong = fixes[fixes["wind"] * HEADROOM > _LEAST_MS]
    x, y, wind, day = (strong[name].to_numpy(np.float32) for name in ("lon", "lat", "wind", "day"))
    apart = (day - _MID_MONTHS[:, None] + 182.5) % 365 - 182.5
    by_month = (np.log(wind) - (apart / _DAYS) ** 2 / 2).astype(np.float32)
    bound = np.zeros((lon.size, 12))
    for point in range(lon.size):
        east = wrap_longitude(x - lon[point]) * np.cos(np.radians(lat[point])) / _ZONAL_KM
        squared = KM_PER_DEGREE**2 * (east**2 + ((y - lat[point]) / _MERIDIONAL_KM) ** 2)
        near = squared < 3  # no wind beyond can lift the bound above its least
        bound[point] = np.exp((by_month[:, near] - squared[near] / 2).max(axis=1, initial=0))
    return np.maximum(HEADROOM * bound, _LEAST_MS)


def from_sea_temperature(lon: Array, lat: Array, fixes: pd.DataFrame, path: Path) -> Array:
    """As `from_record`, from the strongest winds recorded over seas of each temperature."""
    sea = read_sea_temperature(path)
    places = unit_vectors(*(sea.index.get_level_values(name) for name in ("lon", "lat")))
    at_sea = fixes[~fixes["land"]]
    chord, nearest = k_nearest(places, unit_vectors(at_sea["lon"], at_sea["lat"]), 1)
    if (outside := np.mean(chord * EARTH_RADIUS_KM > _FARTHEST_SEA_KM)) > 0.05:
        raise CatmodError(
            f"{path}: {outside:.0%} of the tracks are over {_FARTHEST_SEA_KM:g} km from any of its "
            "sea temperatures. Give a file that covers the basin."
        )
    month = (at_sea["day"].to_numpy() * 12 / 365).astype(int) % 12
    strongest = at_sea["wind"].groupby(sea.to_numpy()[nearest[:, 0], month].round(1)).max()
    celsius = sea.to_numpy()[k_nearest(places, unit_vectors(lon, lat), 1)[1][:, 0]]
    cooler = np.maximum(strongest.index.to_numpy() - celsius[..., None], 0)
    bound = (strongest.to_numpy() * np.exp(-((cooler / _COOLER_C) ** 2) / 2)).max(axis=-1)
    return np.maximum(HEADROOM * bound, _LEAST_MS)


def read_sea_temperature(path: Path) -> pd.DataFrame:
    """Mean °C, with a row for each (lon, lat) that has all twelve months, and a column for each."""
    if path.suffix.lower() in (".nc", ".nc4"):
        rows = _netcdf_rows(path)
    else:
        table = read_table(path)
        rows = pd.DataFrame(
            {
                "lon": table.numbers("lon", "longitude", within=(-360, 360)),
                "lat": table.numbers("lat", "latitude", within=(-90, 90)),
                "month": table.numbers("month", within=(1, 12)),
                "celsius": table.numbers("sst_c", blanks=True),
            }
        )
    if (wrong := rows["celsius"][(rows["celsius"] < -5) | (rows["celsius"] > 40)]).size:
        raise CatmodError(
            f"{path}: {wrong.iloc[0]:g} °C is no sea temperature. Check the units, and leave "
            "land blank."
        )
    sea = (
        rows.pivot_table("celsius", ["lon", "lat"], "month").reindex(columns=range(1, 13)).dropna()
    )
    if sea.empty:
        raise CatmodError(f"{path}: no place has a temperature in every month. Give whole years.")
    return sea


def _netcdf_rows(path: Path) -> pd.DataFrame:
    import xarray as xr

    aliases = {"longitude": "lon", "latitude": "lat", "valid_time": "time", "tos": "sst"}
    try:
        with xr.open_dataset(path, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True)) as file:
            sst = file.rename({old: new for old, new in aliases.items() if old in file})["sst"]
            units = str(sst.attrs.get("units", "")).lower().replace("_", "").replace(" ", "")
            monthly = sst if "month" in sst.dims else sst.groupby("time.month").mean()
            rows = monthly.to_dataframe("celsius").reset_index()[["lon", "lat", "month", "celsius"]]
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise CatmodError(
            f"{path}: cannot read sea temperatures ({error}). Give a variable sst on lon, lat and "
            "time or month."
        ) from None
    if units not in _CELSIUS + _KELVIN:
        raise CatmodError(f"{path}: the units of sst are '{units}'. Set them to degC or K.")
    return rows.assign(celsius=rows["celsius"] - 273.15 * (units in _KELVIN))
