"""Synthetic storms and fields, written out in the agencies' formats."""

import numpy as np
import pandas as pd

from catmod_cyclones import gradient_wind
from catmod_cyclones.tracks.storm import Storm
from tests.plugins.variogram.synthetic import KM

PACIFIC = {"lon": [-142, -138], "lat": [18, 22], "step": 0.25}


def storm(lon, lat, wind=50.0, hours=48, rmax_km=30.0, holland_b=1.4):
    """A steady storm on a straight line between two positions, hour by hour."""
    time = np.arange(hours + 1.0)
    lon, lat = np.linspace(*lon, time.size), np.linspace(*lat, time.size)
    steady = (np.full(time.size, value) for value in (wind, rmax_km, holland_b, 1.0))
    return Storm("test", 240.0, time, lon, lat, *steady)


def track_record(years=30, rate=4, seed=0):
    """Storms that cross the empty Pacific westward, rise to a peak and fade."""
    rng = np.random.default_rng(seed)
    step = np.arange(13)
    storms = []
    for year in range(1990, 1990 + years):
        for number in range(max(rng.poisson(rate), 1)):
            start = np.datetime64(f"{year}-07-01T00") + 24 * rng.integers(90)
            fixes = {
                "storm": f"EP{number + 1:02}{year}",
                "name": f"NAME{'ABCDEFGHIJKLMNOP'[number]}",
                "time": start + 6 * step,
                "lon": rng.normal(-134, 1) - step + rng.normal(0, 0.1, step.size).cumsum(),
                "lat": rng.normal(18, 2) + 0.3 * step + rng.normal(0, 0.1, step.size).cumsum(),
                "wind_ms": 18 + rng.uniform(5, 45) * np.sin(np.pi * step / 12),
            }
            storms.append(pd.DataFrame(fixes))
    return pd.concat(storms, ignore_index=True)


def recipe(tracks, sd=3.0, dependence=None, **simulator):
    place = {} if "sites" in simulator else {"grid": PACIFIC}
    return {
        "hazard": {"variables": ["wind"], "units": "m/s"},
        "marginal": {"use": "wind-residual", "sd": sd},
        "dependence": dependence or {"use": "variogram", "range_km": 100.0},
        "simulator": {"use": "cyclones", "tracks": str(tracks), "years": 5, **place, **simulator},
    }


def write_hwind(path, centre, wind):
    """An analysis of 41 x 41 points, 0.15° apart. `wind` gives the speed from km east and north."""
    offset = np.arange(-20, 21) * 0.15
    lon, lat = centre[0] + offset, centre[1] + offset
    middle = np.radians(centre[1] + offset[:, None] / 2)
    speed = wind(KM * offset * np.cos(middle), KM * offset[:, None] + 0 * offset)
    lines = [
        "SURFACE WIND COMPONENTS FOR HURRICANE  synthetic",
        "DX=DY= 16.67925 KILOMETERS.",
        f"STORM CENTER LOCALE IS {centre[0]:.4f} EAST LONGITUDE and  {centre[1]:.4f} NORTH LATITUDE"
        " ... STORM CENTER IS AT (X,Y)=(0,0)",
    ]
    for heading, axis in (
        ("MERCATOR X COORDINATES ... KILOMETERS", KM * offset),
        ("MERCATOR Y COORDINATES ... KILOMETERS", KM * offset),
        ("EAST LONGITUDE COORDINATES ... DEGREES", lon),
        ("NORTH LATITUDE COORDINATES ... DEGREES", lat),
    ):
        lines += [heading, "  41", " ".join(f"{value:12.4f}" for value in axis)]
    lines += ["SURFACE WIND COMPONENTS ... M/S ... COMPLEX ARRAY W=(U,V)", "  41  41"]
    lines += [f"({0.6 * value:13.5f},{-0.8 * value:13.5E})" for value in speed.ravel()]
    path.write_text("\n".join(lines) + "\n")


def northbound_wind(east, north, lat):
    """The gradient wind of a storm with Δp = 50, Rmax = 70 and B = 1.2, going north 1° in 6 h."""
    return gradient_wind(
        np.hypot(east, north),
        np.degrees(np.arctan2(east, north)),
        deficit_hpa=50,
        rmax_km=70,
        holland_b=1.2,
        translation_ms=KM / 6 / 3.6,
        lat=lat + north / KM,
    )
