"""Peak winds of real storms from outside sources, and the wind field's at the same places.

Each table has a row for a storm and a place: `storm`, `lon`, `lat` and the `measured` gust in m/s.
"""

import numpy as np
import pandas as pd

import catmod
from catmod.toolkit.geometry import great_circle_km
from catmod.toolkit.terrain import is_land
from catmod_cyclones.wind.residual import WindResidual

HURDAT = "data/tracks/hurdat2-1851-2024-reassembled.txt"
JTWC = "data/world_tracks/pacific_jtwc_1980_2024.csv.gz"
WINDS = "data/hurricane_winds"
MS_PER_MPH = 0.44704


def places(table):
    lon, lat = table["lon"].to_numpy(float), table["lat"].to_numpy(float)
    return catmod.Sites(name=np.arange(lon.size).astype(str), lon=lon, lat=lat)


def ara(shared):
    """ARA's swaths of Harvey and Irma over open terrain, on land."""
    table = pd.read_csv(shared / WINDS / "ara_swaths.csv.gz")
    return table[is_land(table["lon"], table["lat"])].rename(columns={"gust_ms": "measured"})


def _passes(tracks, lon, lat, km):
    """The nearest fix of each storm that passes a place within this distance, at gale force."""
    near = tracks.assign(km=great_circle_km(lon, lat, tracks["lon"], tracks["lat"]))
    near = near[(near["km"] < km) & (near["wind_ms"] > 17)].sort_values("km")
    return near.drop_duplicates("storm").assign(lon=lon, lat=lat)


def _peaks(passes, series, before, after, fewest):
    spans = [series[time - before : time + after] for time in passes["time"]]
    peaks = passes.assign(measured=[each.max() for each in spans])
    return peaks[[len(each) >= fewest for each in spans]]


def airports(shared, tracks):
    """The highest daily gust at Gainesville, Houston and Miami, in the days round each pass."""
    gusts = pd.read_csv(shared / WINDS / "us_airport_gusts.csv.gz", parse_dates=["date"])
    gusts, hour = gusts.set_index(["station", "date"])["gust_ms"].sort_index(), pd.Timedelta("1h")
    stations = pd.read_csv(shared / WINDS / "us_airports.csv").to_numpy()
    return pd.concat(
        _peaks(_passes(tracks, lon, lat, 400), gusts[name], 42 * hour, 13 * hour, 2)
        for name, lon, lat in stations
    )


def buoy(shared, tracks):
    """The highest gust at buoy 42040, raised to 10 m, in the storms that it lasted through."""
    options = {"use": "ndbc", "variables": ["gst"], "anemometer_height_m": {1995: 5, 2010: 10}}
    files, position = shared / "data/gulf_buoy_42040/*.gz", (-88.2, 29.2)
    found = catmod.read_observations(files, position=position, **options)
    series, half = pd.Series(found.values[0, :, 0], found.times).dropna(), pd.Timedelta("18h")
    return _peaks(_passes(tracks, *position, 400), series, half, half, 30)


def hong_kong(shared, tracks):
    """The peak gusts at Hong Kong's five open stations, with the `km` to the storm's track."""
    stations = pd.read_csv(shared / WINDS / "hong_kong_stations.csv").query("setting == 'open'")
    peaks = pd.read_csv(shared / WINDS / "hong_kong_peaks.csv", parse_dates=["start", "end"])
    passes, found = _passes(tracks, 114.1, 22.35, 450), []
    for (start, end), rows in peaks.merge(stations).groupby(["start", "end"]):
        then = passes[passes["time"].between(start, end + pd.Timedelta("1D"))]
        if len(then) == 1:
            found.append(rows.assign(storm=then["storm"].item(), km=then["km"].item()))
    return pd.concat(found).rename(columns={"gust_ms": "measured"})


def modelled(table, record, **options):
    """The table with the median `gust`, its `gust_factor` and its `error`, for a marginal with
    these options and the storms of a `TrackRecord`."""
    marginal, found = WindResidual(**options).given(None), []
    for storm, rows in table[table["storm"].isin(record.storm)].groupby("storm"):
        margins = marginal.at(places(rows), catmod.Season())
        peak = margins.swaths().peak(record[int((record.storm == storm).argmax())].hourly())
        factor = margins.exposure.gust_factor
        found.append(rows.assign(gust=peak * margins.factor * factor, gust_factor=factor))
    return pd.concat(found).assign(error=lambda rows: rows["gust"] - rows["measured"])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
