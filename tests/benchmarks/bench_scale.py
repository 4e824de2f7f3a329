"""How cost grows: a million cells, 50,000 scattered points, and a fit to 800 stations."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod.toolkit.distributions import StandardNormal
from tests.benchmarks.measuring import EVENT_SETS, measure

RECIPE = (EVENT_SETS / "europe_benchmark.toml").read_text()
WITHOUT_GRID = RECIPE[: RECIPE.index("grid = ")]
FIT = """
[observations]
path = "{folder}/synthetic.csv"
sites = "{folder}/{count}.csv"
units = "m/s"
months = [12, 1, 2]
[marginal]
use = "gpd"
covariates = ["elevation"]
[dependence]
use = "student-t"
"""


def per_event(label, place, sites, years):
    one, more = (
        measure("run", WITHOUT_GRID + place, "--years", n, "--workers", 1) for n in (1, years)
    )
    ms = (more.cpu_s - one.cpu_s) / (30 * (years - 1)) * 1e3
    print(
        f"{label}: {ms:.1f} ms an event, {ms / sites * 1e6:.0f} ns a site; start-up and the first "
        f"winter {one.cpu_s:.0f} s; peak {more.peak_mb:.0f} MB"
    )


def write_sites(folder, count):
    columns = np.random.default_rng(0).uniform([-10, 36, 0], [20, 64, 900], (count, 3)).round(4)
    table = pd.DataFrame(columns, columns=["lon", "lat", "elevation"])
    table.rename(index="S{}".format).to_csv(f"{folder}/{count}.csv", index_label="station")
    return catmod.read_sites(Path(f"{folder}/{count}.csv"))


def write_gusts(folder, sites, winters=21):
    """Synthetic Weibull gusts with the benchmark's dependence, and 30% of them missing."""
    rng, model = np.random.default_rng(1), catmod.fit(EVENT_SETS / "europe_benchmark.toml")
    sampler = model.dependence.sampler(sites, model.hazard.season, 90)
    latent = np.concatenate(
        [next(sampler.draw(rng, [range(90)]))[0].copy() for _ in range(winters)]
    )
    scale = 11 + (sites.lat - 50) / 5 + sites.covariates["elevation"] / 400
    gust = scale * np.sqrt(-np.log(StandardNormal().exceedance(latent, 0, 0)))
    gust[rng.random(gust.shape) < rng.uniform(0, 0.6, len(sites))] = np.nan
    starts = [np.datetime64(f"{1993 + winter}-12-01") for winter in range(winters)]
    table = pd.DataFrame(gust.round(1), np.add.outer(starts, np.arange(90)).ravel(), sites.name)
    table.stack().dropna().rename_axis(["date", "station"]).rename("gust").to_csv(
        f"{folder}/synthetic.csv"
    )


def main():
    for side, years in ((300, 61), (1000, 11)):
        step = 30 / side
        lon, lat = ([low + step / 2, low + 30 - step / 2] for low in (-10, 35))
        grid = f"grid = {{ lon = {lon}, lat = {lat}, step = {step} }}"
        per_event(f"{side:,} x {side:,} cells", grid, side**2, years)
    with tempfile.TemporaryDirectory() as folder:
        write_sites(folder, 50_000)
        per_event("50,000 points", f'sites = "{folder}/50000.csv"', 50_000, 21)
        for count in (100, 800):
            write_gusts(folder, write_sites(folder, count))
            cost = measure("fit", FIT.format(folder=folder, count=count))
            print(f"Fit to {count} stations x 21 winters: {cost}")


if __name__ == "__main__":
    main()
