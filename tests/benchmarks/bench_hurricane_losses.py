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
        error = found.years["total"].std() / np.sqrt(event_set.years)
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

    def gusts(points, storms, years):
        margins = model.marginal.at(peaks.places(points), catmod.Season()).averaged(3)
        return return_winds(storms, margins, years) / peaks.MS_PER_MPH

    storms = list(generated_storms(model.simulator, 150_000, np.random.default_rng(0)))
    ratio = gusts(table, storms, 1700) / table["asce710_1700yr_mph"]
    hurricanes = ratio[table["asce710_1700yr_mph"] > ASCE_FLOOR_MPH]
    cells = (2 * table.loc[hurricanes.index, ["lon", "lat"]]).round()
    thinned = hurricanes[~cells.duplicated()]
    for name, each in {"over the floor": hurricanes, "one to each half degree": thinned}.items():
        print(f"ASCE, {name}: {each.size} points, median {each.median():.3f}, ", end="")
        print(f"rms {peaks.rms(each - 1):.1%}")
    record = history(read_tracks(shared / peaks.HURDAT), None, None, "auto").record
    past = [(storm.hourly(), 1 / 125) for storm in record.storms()]
    for years in (50, 1700):
        ours, theirs = (gusts(MIAMI, each, years).item() for each in (storms, past))
        print(
            f"Miami's {years}-year gust: {ours:.0f} mph" + f", record {theirs:.0f}" * (years < 125)
        )


def main(model=EVENT_SETS / "models/gulf_hurricane", members=20, years=3000):
    warnings.simplefilter("ignore")
    shared = Path(os.environ["CATMOD_SHARED"])
    with TemporaryDirectory() as folder:
        losses(shared, model, int(members), int(years), Path(folder))
    design_winds(shared, model)


if __name__ == "__main__":
    main(*sys.argv[1:])
