"""Swaths of the real storms of 2004 and 2005 on the 0.1° Gulf grid, beside CLIMADA's.

It needs HURDAT2 in the shared data, and CATMOD_CLIMADA_PYTHON (see docs/evidence/methods.md).
"""

import os
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import catmod
from catmod.store.eventset.sites import make_setting
from catmod_cyclones import complete_tracks, read_tracks
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.wind.footprint import Footprints
from catmod_cyclones.wind.residual import WindResidual
from catmod_cyclones.wind.size import ATLANTIC

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("CATMOD_SHARED", ROOT.parent / "shared"))
HURDAT2 = SHARED / "data/tracks/hurdat2-1851-2024-reassembled.txt"
GULF = catmod.Grid(west=-98, south=18, lon_step=0.1, lat_step=0.1, columns=181, rows=131)
CLIMADA_STEP_HOURS = 1  # its default; catmod takes steps of half an hour or less near the centre


def ours(record, sites, wind_field):
    """The CPU time from fixes to rows, which includes interpolating the tracks, and the winds."""
    hazard = catmod.Hazard(variables=("wind",), units=("m/s",))
    # CLIMADA has no land, so neither has this. A site's roughness costs nothing per storm.
    plain = {"land_factor": 0.9, "sd": 0, "peak_excess": 0}
    marginal = WindResidual(wind_field=wind_field, **plain).given(hazard)
    setting = make_setting(hazard, sites, np.array(17.5), "exceedances")
    footprints = Footprints(setting, marginal.at(sites, hazard.season))
    footprints.median(record[0].hourly())  # compiles
    start = time.process_time()
    rows = [footprints.median(storm.hourly()) for storm in record.storms()]
    seconds = time.process_time() - start
    wind = np.zeros((len(record), len(sites)))
    for row, (_, site, values) in zip(wind, rows, strict=True):
        row[site] = values[0]
    return seconds, wind


def climada(tracks, sites, python):
    with TemporaryDirectory() as folder:
        given, out = Path(folder, "given.npz"), Path(folder, "out.npz")
        series = ("time", "lon", "lat", "wind_ms", "pressure_hpa", "rmax_km")
        fixes = {name: tracks[name].to_numpy() for name in series}
        storm = tracks["storm"].to_numpy(str)
        np.savez(given, storm=storm, site_lon=sites.lon, site_lat=sites.lat, **fixes)
        script = ROOT / "tests/loss_engines/climada_swaths.py"
        command = [python, script, given, str(CLIMADA_STEP_HOURS), out]
        subprocess.run(command, env={**os.environ, "HOME": folder}, check=True)
        with np.load(out) as result:
            return float(result["seconds"]), result["wind"]


def main():
    python = os.environ.get("CATMOD_CLIMADA_PYTHON")
    if not (python and HURDAT2.exists()):
        print("Skipped: it needs HURDAT2 in the shared data, and CATMOD_CLIMADA_PYTHON.")
        return
    tracks = read_tracks(HURDAT2)
    tracks = ATLANTIC.complete(
        complete_tracks(tracks[tracks["storm"].str[4:].isin(["2004", "2005"])])
    )
    record, sites = TrackRecord.of(tracks), catmod.Sites.on_grid(GULF)
    peer, theirs = climada(tracks, sites, python)
    print(f"{len(record)} storms on {len(sites):,} cells. CLIMADA: {peer:.2f} s of CPU")
    for wind_field in ("radii", "georgiou"):
        seconds, wind = ours(record, sites, wind_field)
        both = (wind > 33) & (theirs > 33)
        print(
            f"{wind_field}: {seconds:.3f} s, {peer / seconds:.0f} times as fast. Where both give "
            f"hurricane force, its wind is {np.median(wind[both] / theirs[both]):.2f} of CLIMADA's"
        )


if __name__ == "__main__":
    main()
