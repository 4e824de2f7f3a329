"""The default sea-state model, fitted to half of a record's years and scored on the other half.

With the argument `truth`, it shows how often a model that is right misses the same criteria.
"""

import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from tests.plugins.sea_state.scoring import fit, gpd_level, peaks, simulate, spells, steepness

DATA = Path(os.environ.get("CATMOD_SHARED", Path(__file__).parents[3] / "shared")) / "data"
YEARS, RESAMPLES, CALM_HOURS, TRUE_RECORDS = 1000, 60, 48, 25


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
    marginal, dependence = fit(fitting)
    height, period = np.where(held_out.values > 0, held_out.values, np.nan)[:, :, 0]
    threshold, steepest = np.nanquantile(height, 0.98), np.nanmax(steepness(height, period))
    stored_from = marginal.at(fitting.sites, season).threshold[0]
    gaps = np.full((held_out.years, season.steps_per_year), np.nan)
    gaps[held_out.year, held_out.step] = 0 * height
    simulated, gappy, steep = [], [], []
    for year, seas in enumerate(simulate(marginal, dependence, fitting.sites, season, YEARS)):
        simulated.append(yearly(seas[0], threshold))
        gappy.append(yearly(seas[0] + gaps[year % len(gaps)], threshold))
        steep.append(steepness(*seas[:, seas[0] > stored_from]) > 1.1 * steepest)
    simulated = np.array(simulated)
    observed, seen = (
        np.array([yearly(each.values[0, each.year == y, 0], threshold) for y in range(each.years)])
        for each in (held_out, fitting)
    )

    columns = {"simulated": simulated, "with gaps": gappy, "held out": observed}
    table = pd.DataFrame({name: figures(years) for name, years in columns.items()})
    resampled = pd.DataFrame(figures(rng.choice(observed, len(observed))) for _ in range(400))
    full = (observed[:, 1] > 0.7 * 8760).sum()
    alike = pd.DataFrame(figures(rng.choice(simulated, full)) for _ in range(400))
    resampled["CV of storm hours"] = alike["CV of storm hours"]
    table[["lower", "upper"]] = resampled.quantile([0.025, 0.975]).T
    storms, years = peaks(height, threshold, CALM_HOURS), np.isfinite(height).sum() / 8766
    levels = [
        gpd_level(rng.choice(storms, storms.size), threshold, years, 100) for _ in range(RESAMPLES)
    ]
    table.loc["100-year", ["simulated", "held out", "lower", "upper"]] = (
        np.quantile(simulated[:, 0], 0.99),
        gpd_level(storms, threshold, years, 100),
        *np.quantile(levels, [0.025, 0.975]),
    )
    table.loc["% too steep", "simulated"] = 100 * np.concatenate(steep).mean()
    own = fitting.values[0, :, 0]
    level = np.nanquantile(own, 0.98)
    century = gpd_level(peaks(own, level, CALM_HOURS), level, np.isfinite(own).sum() / 8766, 100)
    table["fitted half"] = pd.Series({**figures(seen), "100-year": century})
    table["agrees"] = agreement(table, table["simulated"])
    of_the_model = ["CV of storm hours", "% too steep"]
    table["fitted half agrees"] = agreement(table, table["fitted half"]).drop(of_the_model)
    return table


def agreement(table, found):
    """Whether each figure meets its criterion against the held-out half."""
    error = (found / table["held out"] - 1).abs()
    inside = found.between(table["lower"], table["upper"])
    agrees = error < 0.3
    for level in ("2-year", "10-year"):
        agrees[level] = error[level] < 0.1 or inside[level]
    agrees["100-year"] = inside["100-year"]
    lower, observed, upper = table.loc["CV of storm hours", ["lower", "held out", "upper"]]
    agrees["CV of storm hours"] = lower < observed < upper
    agrees["% too steep"] = table.loc["% too steep", "simulated"] < 0.2
    return agrees


def misses_of_a_true_model(record):
    """The share of fits that miss each criterion where the model is right: on synthetic records
    that have this one's length and gaps, and are drawn from the fit to all of it."""
    truth, early = fit(record), np.arange(record.years) < record.years / 2
    verdicts = []
    for seed in range(TRUE_RECORDS):
        years = simulate(*truth, record.sites, record.hazard.season, record.years, seed + 2, -99)
        values = np.array(list(years))[record.year, :, record.step].T[:, :, None]
        synthetic = replace(record, values=(values + 0 * record.values).astype(np.float32))
        halves = [synthetic.of_years(np.flatnonzero(half)) for half in (early, ~early)]
        verdicts += [score(*halves)["agrees"], score(*halves[::-1])["agrees"]]
    missed = ~pd.DataFrame(verdicts)
    return missed.assign(any=missed.any(axis=1)).mean()


def without_the_worst_storm(record):
    """The change, in per cent, of the model's 200-year level and of a storm-peak GPD's."""
    values, worst = record.values.copy(), np.nanargmax(record.values[0, :, 0])
    values[:, worst - 72 : worst + 73] = np.nan
    threshold, levels = np.nanquantile(record.values[0, :, 0], 0.98), []
    for each in (record, replace(record, values=values)):
        height = each.values[0, :, 0]
        years = simulate(*fit(each), each.sites, each.hazard.season, 4 * YEARS)
        storms, length = peaks(height, threshold, CALM_HOURS), np.isfinite(height).sum() / 8766
        simulated = np.quantile([seas[0].max() for seas in years], 0.995)
        levels.append([simulated, gpd_level(storms, threshold, length, 200)])
    return 100 * (np.divide(levels[1], levels[0]) - 1)


def main():
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    if sys.argv[1:] == ["truth"]:
        shares = {name: misses_of_a_true_model(read(name)) for name in ("44007", "42040")}
        print(f"The share of {2 * TRUE_RECORDS} fits that miss", pd.DataFrame(shares), sep="\n")
        return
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
