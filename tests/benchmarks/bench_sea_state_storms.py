"""The default sea-state model, fitted to half of a record's years and scored on the other half."""

import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde
from tests.plugins.sea_state.scoring import gpd_level, peaks, simulate, spells, steepness

DATA = Path(os.environ.get("CATMOD_SHARED", Path(__file__).parents[3] / "shared")) / "data"
YEARS, RESAMPLES, CALM_HOURS = 1000, 60, 48


def read(name):
    if name == "celtic":
        return catmod.read_observations(DATA / "celtic_sea_era5/*.nc", variables=["swh", "mwp"])
    if name == "42040":
        options = {"use": "ndbc", "position": [-88.2, 29.2], "variables": ["wvht", "apd"]}
        return catmod.read_observations(DATA / "gulf_buoy_42040/*.gz", **options)
    with tempfile.TemporaryDirectory() as folder:
        (sites := Path(folder, "sites.csv")).write_text("station,lon,lat\n44007,-70.1,43.5\n")
        options = {"sites": sites, "variables": ["hs", "tz"], "units": {"hs": "m", "tz": "s"}}
        return catmod.read_observations(DATA / "maine_buoy_44007/*.gz", **options)


def yearly(height, threshold):
    """A year's maximum, hours of data and of storm, spells, storms, and the storms' summed span."""
    first, last = spells(height, threshold, CALM_HOURS)
    counts = (
        np.isfinite(height).sum(),
        (height > threshold).sum(),
        spells(height, threshold)[0].size,
    )
    return np.nanmax(height, initial=0), *counts, first.size, (last - first + 1).sum()


def figures(years):
    highest, present, stormy, runs, storms, span = np.transpose(years)
    full = present > 0.7 * 8760
    totals = stormy[full] / present[full]
    return {
        "2-year": np.quantile(highest[full], 0.5),
        "10-year": np.quantile(highest[full], 0.9),
        "spells a year": 8760 * runs.sum() / present.sum(),
        "hours a spell": stormy.sum() / runs.sum(),
        "storms a year": 8760 * storms.sum() / present.sum(),
        "hours a storm": span.sum() / storms.sum(),
        "CV of storm hours": totals.std(ddof=1) / totals.mean(),
    }


def score(fitting, held_out):
    """Observed figures with 95% intervals: by resampling years, and for the CV, the model's."""
    rng, season = np.random.default_rng(1), fitting.hazard.season
    marginal = LogNormal().fit(fitting)
    dependence = Spde().fit(marginal.probabilities(fitting))
    height, period = np.where(held_out.values > 0, held_out.values, np.nan)[:, :, 0]
    threshold, steepest = np.nanquantile(height, 0.98), np.nanmax(steepness(height, period))
    stored_from = marginal.at(fitting.sites, season).threshold[0]
    simulated, steep = [], []
    for seas in simulate(marginal, dependence, fitting.sites, season, YEARS):
        simulated.append(yearly(seas[0], threshold))
        steep.append(steepness(*seas[:, seas[0] > stored_from]) > 1.1 * steepest)
    simulated = np.array(simulated)
    observed, seen = (
        np.array([yearly(each.values[0, each.year == y, 0], threshold) for y in range(each.years)])
        for each in (held_out, fitting)
    )

    table = pd.DataFrame({"simulated": figures(simulated), "held out": figures(observed)})
    resampled = pd.DataFrame(figures(rng.choice(observed, len(observed))) for _ in range(400))
    full = (observed[:, 1] > 0.7 * 8760).sum()
    alike = pd.DataFrame(figures(rng.choice(simulated, full)) for _ in range(400))
    resampled["CV of storm hours"] = alike["CV of storm hours"]
    table[["lower", "upper"]] = resampled.quantile([0.025, 0.975]).T
    storms, years = peaks(height, threshold, CALM_HOURS), np.isfinite(height).sum() / 8766
    levels = [
        gpd_level(rng.choice(storms, storms.size), threshold, years, 100) for _ in range(RESAMPLES)
    ]
    table.loc["100-year"] = (
        np.quantile(simulated[:, 0], 0.99),
        gpd_level(storms, threshold, years, 100),
        *np.quantile(levels, [0.025, 0.975]),
    )
    table.loc["% too steep", "simulated"] = 100 * np.concatenate(steep).mean()
    return table.assign(fitted=pd.Series(figures(seen)))


def without_the_worst_storm(record):
    """The change, in per cent, of the model's 200-year level and of a storm-peak GPD's."""
    values, worst = record.values.copy(), np.nanargmax(record.values[0, :, 0])
    values[:, worst - 72 : worst + 73] = np.nan
    threshold, levels = np.nanquantile(record.values[0, :, 0], 0.98), []
    for each in (record, replace(record, values=values)):
        marginal, height = LogNormal().fit(each), each.values[0, :, 0]
        dependence = Spde().fit(marginal.probabilities(each))
        years = simulate(marginal, dependence, each.sites, each.hazard.season, YEARS)
        storms, length = peaks(height, threshold, CALM_HOURS), np.isfinite(height).sum() / 8766
        simulated = np.quantile([seas[0].max() for seas in years], 0.995)
        levels.append([simulated, gpd_level(storms, threshold, length, 200)])
    return 100 * (np.divide(levels[1], levels[0]) - 1)


def main():
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    for name in sys.argv[1:] or ("celtic", "44007", "42040"):
        record = read(name)
        years = np.arange(record.years)
        splits = {"early": years < record.years / 2, "odd": years % 2 == 1}
        splits |= {"late": ~splits["early"], "even": ~splits["odd"]}
        for label, fitted in splits.items():
            fitting = record.of_years(years[fitted])
            table = score(fitting, record.of_years(years[~fitted]))
            print(f"\n{name}, fitted to the {label} years", table.round(2).to_string(), sep="\n")
        print("Without the worst storm, the 200-year level moves by")
        print("{:+.1f}%, and a GPD's by {:+.1f}%".format(*without_the_worst_storm(record)))


if __name__ == "__main__":
    main()
