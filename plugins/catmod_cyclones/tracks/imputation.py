"""Filling what a best track lacks, from stated relations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, warn
from catmod_cyclones.tracks.storm import AMBIENT_HPA, effective_translation, motion_ms
from catmod_cyclones.wind import georgiou, surface
from catmod_cyclones.wind.constants import HOLLAND_B_BOUNDS

QUANTITIES = ("wind_ms", "pressure_hpa", "rmax_km", "holland_b")
RMAX_BOUNDS_KM = (8.0, 250.0)
_LEAST_DEFICIT_HPA = 1.0
_MEMORY_HOURS = 24.0


def deficit_from_wind(wind_ms: Array) -> Array:
    """Δp in hPa, as fitted to the Atlantic hurricanes of 2001-2015 in the Extended Best Track."""
    return np.maximum(0.109 * wind_ms**1.577, _LEAST_DEFICIT_HPA)


def rmax_from_deficit(deficit_hpa: Array, lat: Array) -> Array:
    """Rmax in km, after Vickery and Wadhera (2008)."""
    return np.exp(3.015 - 6.291e-5 * deficit_hpa**2 + 0.0337 * np.abs(lat)).clip(*RMAX_BOUNDS_KM)


def holland_b_from_rmax(rmax_km: Array, lat: Array) -> Array:
    """B, after Vickery and Wadhera (2008)."""
    holland_b = 1.833 - 0.326 * np.sqrt(georgiou.coriolis(lat) * rmax_km * 1000)
    return holland_b.clip(*HOLLAND_B_BOUNDS)


def complete_tracks(tracks: pd.DataFrame) -> pd.DataFrame:
    """Fill the gaps in a table of tracks, except for those in the wind radii.

    Storms with neither a wind nor a pressure are left out, with a warning.

    Args:
        tracks: A table from `read_tracks`.

    Returns:
        The table with further columns. `wind_ms_estimated`, `pressure_hpa_estimated`,
        `rmax_km_estimated` and `holland_b_estimated` flag the filled values, and `size_known` falls
        from 1 to 0 with the time from an observed radius of maximum wind.
    """
    known = tracks[["wind_ms", "pressure_hpa"]].notna().any(axis=1)
    usable = known.groupby(tracks["storm"]).transform("any")
    if not usable.any():
        raise CatmodError("No fix of the tracks has a wind or a pressure. Give one or the other.")
    if not usable.all():
        lacking = tracks["storm"][~usable].unique()
        warn(
            f"{len(lacking):,} storm(s), such as {lacking[0]}, have neither a wind nor a pressure "
            "and are left out. Choose years in which the record is whole."
        )
    tracks = tracks[usable].reset_index(drop=True)
    hours = (tracks["time"] - tracks["time"].min()).to_numpy() / np.timedelta64(1, "h")
    given = {
        name: tracks[name].to_numpy(float) for name in ("lon", "lat", "ambient_hpa", *QUANTITIES)
    }
    filled = {name: np.empty(len(tracks)) for name in ("ambient_hpa", *QUANTITIES, "size_known")}
    for rows in tracks.groupby("storm", sort=False).indices.values():
        own = {name: series[rows] for name, series in given.items()}
        own["lon"] = np.unwrap(own["lon"], period=360)
        for name, series in complete(hours[rows], own).items():
            filled[name][rows] = series
    flags = {f"{name}_estimated": filled[name] != given[name] for name in QUANTITIES}
    return tracks.assign(**filled, **flags)


def complete(hours: Array, given: Mapping[str, Array]) -> dict[str, Array]:
    """One storm's series without gaps, from lon (unwrapped), lat and whichever others it has."""
    lon, lat = given["lon"], given["lat"]
    nothing = np.full(hours.size, np.nan)
    wind, pressure, rmax, holland_b = (given.get(name, nothing) for name in QUANTITIES)
    ambient = _interpolated(hours, given.get("ambient_hpa", nothing), AMBIENT_HPA)
    stated_deficit = np.maximum(ambient - pressure, _LEAST_DEFICIT_HPA)
    stated_b = np.isfinite(holland_b).any()
    # Pressure and B are Georgiou's own parameters, so together they overrule a wind.
    by_pressure = np.isnan(wind).all() or (stated_b and np.isfinite(pressure).any())

    if by_pressure:
        deficit = _interpolated(hours, stated_deficit)
    else:
        wind = _wind_between(hours, wind, stated_deficit)
        deficit = _anchored(hours, stated_deficit, deficit_from_wind(wind))[0]
    rmax, size_known = _anchored(hours, rmax, rmax_from_deficit(deficit, lat))
    speed = np.hypot(*motion_ms(hours, lon, lat))
    factor = surface.best_track_factor(lon, lat)
    holland_b = _interpolated(hours, holland_b)
    if by_pressure:
        holland_b = holland_b if stated_b else holland_b_from_rmax(rmax, lat)
        wind = factor * georgiou.peak_wind(holland_b * deficit, rmax, speed, lat)
    else:
        peak = wind / factor
        product = georgiou.b_deficit_hpa(peak, rmax, effective_translation(speed, peak), lat)
        if stated_b:
            deficit = product / holland_b
        else:
            holland_b = (product / deficit).clip(*HOLLAND_B_BOUNDS)
    return {
        "ambient_hpa": ambient,
        "wind_ms": wind,
        "pressure_hpa": np.where(np.isfinite(pressure), pressure, ambient - deficit),
        "rmax_km": rmax,
        "holland_b": holland_b,
        "size_known": size_known,
    }


def _interpolated(hours: Array, series: Array, otherwise: float = np.nan) -> Array:
    known = np.isfinite(series)
    if not known.any():
        return np.full(hours.size, otherwise)
    return np.interp(hours, hours[known], series[known])


def _wind_between(hours: Array, wind: Array, deficit: Array) -> Array:
    """Missing winds follow the pressure where there is one, and are otherwise interpolated."""
    if (np.isnan(wind) & np.isfinite(deficit)).any():
        usual = np.linspace(5, 110, 106)
        implied = np.interp(_interpolated(hours, deficit), deficit_from_wind(usual), usual)
        wind = np.where(np.isfinite(deficit), _anchored(hours, wind, implied)[0], wind)
    return _interpolated(hours, wind)


def _anchored(hours: Array, observed: Array, relation: Array) -> tuple[Array, Array]:
    """The relation, bent to pass through the observations, and how much they count at each time.

    Old tracks have a pressure or a radius at a few fixes only, and would otherwise jump there.
    """
    known = observed > 0
    if not known.any():
        return relation, np.zeros(hours.size)
    departure = np.interp(hours, hours[known], np.log(observed[known] / relation[known]))
    weight = np.exp(-((np.abs(hours[:, None] - hours[known]).min(axis=1) / _MEMORY_HOURS) ** 2))
    return np.where(known, observed, relation * np.exp(weight * departure)), weight
