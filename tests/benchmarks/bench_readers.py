"""Reading and screening synthetic observations, beside a bare read with pandas or xarray."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import catmod

STATIONS, DAYS = 800, 21 * 182
HOURS, SIDE = 24 * 90, 100


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_mb(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def stations(folder, rng):
    names = [f"{i:05d}" for i in range(STATIONS)]
    lon, lat = rng.uniform([-10, 40], [25, 60], (STATIONS, 2)).T
    pd.DataFrame({"station": names, "lon": lon, "lat": lat}).to_csv(folder / "sites.csv")
    days = pd.date_range("1990-01-01", periods=DAYS).strftime("%Y-%m-%d")
    gusts = 11 * rng.weibull(2.3, (DAYS, 1)) * rng.uniform(0.8, 1.2, (DAYS, STATIONS))
    wide = pd.DataFrame(gusts.round(1), pd.Index(days, name="date"), names)
    wide.stack().rename_axis(["date", "station"]).rename("gust").to_csv(folder / "gusts.csv")

    def peer():
        rows = pd.read_csv(folder / "gusts.csv", dtype={"station": str}, parse_dates=["date"])
        return rows.pivot(index="date", columns="station", values="gust")

    def ours():
        catmod.read_observations(folder / "gusts.csv", sites=folder / "sites.csv", units="m/s")

    return f"CSV of {STATIONS * DAYS:,} rows", ours, "pandas read_csv and pivot", peer


def fields(folder, rng):
    wind = rng.normal(0, 6, (2, HOURS, 1, 1)) + rng.standard_normal((2, HOURS, SIDE, SIDE), "f4")
    axes = {"time": pd.date_range("2001-01-01", periods=HOURS, freq="h")}
    axes |= {"latitude": 60 - np.arange(SIDE) / 4, "longitude": np.arange(SIDE) / 4}
    names = ("u10", "v10")
    parts = {n: (tuple(axes), x, {"units": "m s**-1"}) for n, x in zip(names, wind, strict=True)}
    packed = {"dtype": "int16", "scale_factor": 0.002, "_FillValue": -32767}
    xr.Dataset(parts, axes).to_netcdf(folder / "wind.nc", encoding=dict.fromkeys(names, packed))

    def peer():
        with xr.open_dataset(folder / "wind.nc") as dataset:
            return np.hypot(dataset.u10, dataset.v10).resample(time="D").max()

    def ours():
        catmod.read_observations(folder / "wind.nc", step_hours=24, resample="max")

    return f"Daily maxima of {HOURS:,} hours on {SIDE} × {SIDE} cells", ours, "xarray", peer


def main():
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        for case in (stations, fields):
            title, ours, peer_name, peer = case(Path(folder), rng)
            memory = peak_mb(ours), peak_mb(peer)  # which also warms both up
            seconds = cpu_seconds(ours), cpu_seconds(peer)
            print(
                f"{title}: {seconds[0]:.1f} s of CPU with screening, {seconds[0] / seconds[1]:.2f} "
                f"times {peer_name} ({seconds[1]:.1f} s); peak traced memory {memory[0]:.0f} MB "
                f"against {memory[1]:.0f} MB"
            )


if __name__ == "__main__":
    main()
