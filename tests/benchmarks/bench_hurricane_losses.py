"""US hurricanes against recorded losses, FEMA's counties and ASCE 7-10's design winds.

`python -m tests.benchmarks hurricane_losses` needs the real data in CATMOD_SHARED. Arguments: a
stored model (the shipped one), the record's members (20) and the catalogue's years (3,000).
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import catmod
from catmod_cyclones import read_tracks
from catmod_cyclones.catalogue.climate import history
from catmod_cyclones.catalogue.local_winds import generated_storms, return_winds
from tests.benchmarks.measuring import EVENT_SETS
from tests.real import hurricane_losses as us
from tests.real import hurricane_peaks as peaks

ASCE_FLOOR_MPH = 120  # where other winds than hurricanes set the map
MIAMI = pd.DataFrame({"lon": [-80.19], "lat": [25.76]})


def losses(shared, model, members, years, folder):
    table = us.counties(shared)
    record = us.recipe(model, table, tracks=shared / peaks.HURDAT, last_year=2017)
    sets = {
        "median": partial(catmod.historical, record),
        "members": partial(catmod.historical, record, members=members),
        "catalogue": partial(catmod.run, us.recipe(model, table), years=years, workers=1),
    }
    states = {"FEMA": table.groupby("region")["fema"].sum()}
    for name, make in sets.items():
        event_set = make(folder / name)
        found = catmod.loss_tables(event_set, table, "hazus", by="fips", workers=1)
        counties = us.by_county(table, found)
        states[name] = counties.groupby("region")["aal"].sum()
        rank = counties["aal"].corr(counties["fema"], method="spearman")
        runs = members if name == "members" else 1  # they add no years to the record's
        annual = found.years["total"].to_numpy().reshape(runs, -1).mean(axis=0)
        error = annual.std(ddof=1) / np.sqrt(annual.size)
        print(f"{name}: AAL {found.average:.1f} ± {error:.1f}, rank {rank:.3f} at {len(counties)}")
        if name != "catalogue":
            storms = us.by_storm(shared, event_set, found)
            print(f"{us.within_three(storms):.1%} of {(storms['normalised'] > 1).sum()} within 3")
    sums = storms.groupby("category")[["modelled", "normalised"]].sum()
    print(storms.nlargest(12, "normalised").round(), sums["modelled"] / sums["normalised"])
    print(pd.DataFrame(states).nlargest(9, "FEMA").round(2))
    print("emanuel:", catmod.loss_tables(folder / "members", table, "emanuel", workers=1).average)


def design_winds(shared, model):
    table, model = pd.read_csv(shared / peaks.WINDS / "asce7_points.csv"), catmod.Model.load(model)

    storms = list(generated_storms(model.simulator, 150_000, np.random.default_rng(0)))
    margins = model.marginal.at(peaks.places(table), catmod.Season()).averaged(3)
    ratio = return_winds(storms, margins, 1700) / peaks.MS_PER_MPH / table["asce710_1700yr_mph"]
    hurricanes = ratio[table["asce710_1700yr_mph"] > ASCE_FLOOR_MPH]
    cells = (2 * table.loc[hurricanes.index, ["lon", "lat"]]).round()
    thinned = hurricanes[~cells.duplicated()]
    for name, each in {"over the floor": hurricanes, "one to each half degree": thinned}.items():
        print(f"ASCE, {name}: {each.size} points, median {each.median():.3f}, ", end="")
        print(f"rms {peaks.rms(each - 1):.1%}")
    record = history(read_tracks(shared / peaks.HURDAT), None, None, "auto").record
    margins = model.marginal.at(peaks.places(MIAMI), catmod.Season()).averaged(3)
    swaths, mph = margins.swaths(), np.arange(40, 220)

    def passes(storms):
        """The chance that each storm passes each of `mph` at Miami."""
        peak = (swaths.peak(storm, 20) for storm in storms)
        peak = np.array([np.zeros(1) if each is None else each for each in peak])
        return margins.chance_above(mph * peaks.MS_PER_MPH, peak)

    ours = np.array([rate for _, rate in storms]) @ passes(storm for storm, _ in storms)
    chances, year = passes(s.hourly() for s in record.storms()), record.table()["year"] - 1900
    drawn = np.random.default_rng(0).multinomial(125, np.full(125, 1 / 125), 2000)
    levels = (np.r_[np.ones((1, 125)), drawn][:, year] @ chances / 125 > 1 / 50).sum(axis=1) + 39.5
    fifty, rare = np.interp([-1 / 50, -1 / 1700], -ours, mph)
    print(
        f"Miami's 50-year gust: {fifty:.0f} mph, and its 1,700-year gust {rare:.0f}.",
        f"The record's 50-year gust: {levels[0]}, with a 90% interval from resampled years of",
        np.quantile(levels[1:], [0.05, 0.95]),
    )


def main(model=EVENT_SETS / "models/gulf_hurricane", members=20, years=3000):
    warnings.simplefilter("ignore")
    shared = Path(os.environ["CATMOD_SHARED"])
    with TemporaryDirectory() as folder:
        losses(shared, model, int(members), int(years), Path(folder))
    design_winds(shared, model)


if __name__ == "__main__":
    main(*sys.argv[1:])
