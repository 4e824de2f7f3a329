"""Run in CLIMADA's own environment: its swaths for the tracks and sites of an npz file.

Arguments: that file, the time step in hours, and the npz file to write the winds and CPU time to.
"""

import sys
import time

import numpy as np
import xarray as xr
from climada.hazard import Centroids, TCTracks, TropCyclone

KNOT_MS, NAUTICAL_MILE_KM = 1852 / 3600, 1.852

given, step_hours, out = np.load(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
storms = []
for number, storm in enumerate(dict.fromkeys(given["storm"])):
    own = given["storm"] == storm
    times = given["time"][own].astype("datetime64[ns]")
    series = {
        "time_step": np.gradient(times.astype("int64")) / 3.6e12,
        "radius_max_wind": given["rmax_km"][own] / NAUTICAL_MILE_KM,
        "radius_oci": np.zeros(times.size),
        "max_sustained_wind": given["wind_ms"][own] / KNOT_MS,
        "central_pressure": given["pressure_hpa"][own],
        "environmental_pressure": np.full(times.size, 1013.0),
        "basin": np.full(times.size, "NA"),
    }
    about = {"name": storm, "sid": storm, "id_no": number, "category": 1, "orig_event_flag": True}
    units = {"max_sustained_wind_unit": "kn", "central_pressure_unit": "mb"}
    position = {name: ("time", given[name][own]) for name in ("lon", "lat")}
    variables = {name: ("time", values) for name, values in series.items()}
    storms.append(xr.Dataset(variables, {"time": times, **position}, about | units))
tracks = TCTracks(storms)
tracks.equal_timestep(step_hours)
centroids = Centroids(lat=given["site_lat"], lon=given["site_lon"])


def swaths(tracks):
    return TropCyclone.from_tracks(tracks, centroids, ignore_distance_to_coast=True)


swaths(TCTracks(tracks.data[:3]))  # compiles
start = time.process_time()
hazard = swaths(tracks)
np.savez(out, seconds=time.process_time() - start, wind=hazard.intensity.toarray())
