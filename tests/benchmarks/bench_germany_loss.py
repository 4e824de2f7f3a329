"""The shipped German catalogues' losses, by postcode and zone, beside Solvency II's calibration.

Population stands in for insured value, and the curve is that of Welker et al. (2021).
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import catmod
from tests.benchmarks.measuring import EVENT_SETS

DATA = Path(os.environ.get("CATMOD_SHARED", EVENT_SETS.parents[1] / "shared")) / "data"
YEARS = 5000


def tables():
    postcodes = pd.read_csv(DATA / "exposure/germany_postcodes.csv", dtype={"plz": str})
    zones = pd.read_csv(DATA / "solvency2/germany_zones.csv", dtype={"postcode2": str})
    postcodes["zone"] = pd.Index(zones["postcode2"]).get_indexer(postcodes["plz"].str[:2])
    return postcodes, zones, pd.read_csv(DATA / "vulnerability/schwierz_welker.csv")


def spread_of_loss(postcodes, zones, rate):
    """The figures of where the loss falls, from each postcode's mean yearly loss rate."""
    people, loss = postcodes["einwohner"], postcodes["einwohner"] * rate
    national = loss.sum() / people.sum()
    by_zone = people.groupby(postcodes["zone"]).sum()
    relative = loss.groupby(postcodes["zone"]).sum() / by_zone / national
    weight = zones["weight"] / np.average(zones["weight"], weights=by_zone)
    return {
        "annual loss rate": national,
        "Alpine share": loss[(postcodes["lat"] < 47.9) & (postcodes["lon"] > 9.5)].sum()
        / loss.sum(),
        "worst postcode": np.max(rate) / national,
        "worst zone over its weight": (relative / weight).max(),
        "least zone over its weight": (relative / weight).min(),
        "rank correlation with the weights": spearmanr(relative, weight)[0],
    }


def simulated_losses(event_set, postcodes, zones, curve):
    """Each site's yearly loss rate, and each event's loss in each zone."""
    from scipy import sparse

    events, sites = event_set.events(), event_set.sites
    at = postcodes["site"], postcodes["zone"]
    people = sparse.csr_array((postcodes["einwohner"], at), (len(sites), len(zones)))
    rate, loss = np.zeros(len(sites)), np.zeros((len(events), len(zones)))
    for batch in event_set.batches():
        rows = batch.to_pandas()
        gust = event_set.hazard.variables[0]
        peak = rows[rows[gust] > 20].groupby(["event_id", "site_id"])[gust].max()
        event = np.searchsorted(events["event_id"], peak.index.get_level_values(0))
        site = peak.index.get_level_values(1) - 1
        damage = np.interp(peak, curve["gust_ms"], curve["mdr_welker"])
        rate += np.bincount(site, damage, len(sites)) / event_set.years
        loss += sparse.csr_array((damage, (event, site)), (len(events), len(sites))) @ people
    return rate, events, loss


def describe(event_set):
    from catmod.toolkit.neighbours import nearest

    postcodes, zones, curve = tables()
    postcodes["site"] = nearest(event_set.sites, postcodes["lon"], postcodes["lat"])[0]
    rate, events, loss = simulated_losses(event_set, postcodes, zones, curve)
    figures = spread_of_loss(postcodes, zones, rate[postcodes["site"]])
    people = postcodes.groupby("zone")["einwohner"].sum().to_numpy()
    national = pd.Series(loss.sum(axis=1) / people.sum()).groupby(events["year"])
    by_zone = pd.DataFrame(loss / people).groupby(events["year"]).max()
    level = by_zone.quantile(0.995).to_numpy()
    stated = pd.read_csv(DATA / "solvency2/germany_zone_correlations.csv", index_col=0).to_numpy()
    pairs, ours = np.triu_indices(len(zones), 1), by_zone.corr().to_numpy()
    figures |= {
        "December to February's share": loss[events["month"].isin([12, 1, 2])].sum() / loss.sum(),
        "1-in-200 OEP": national.max().quantile(0.995),
        "1-in-200 AEP": national.sum().quantile(0.995),
        "the standard formula": 0.0007 * formula(zones["weight"] * people, stated) / people.sum(),
        "its correlations on our zones": formula(level * people, stated) / people.sum(),
        "lowest zone's 1-in-200": level.min(),
        "highest zone's 1-in-200": level.max(),
        "their rank correlation with the weights": spearmanr(level, zones["weight"])[0],
        "rank correlation of the correlations": spearmanr(ours[pairs], stated[pairs])[0],
    }
    for value in np.unique(stated[pairs]):
        figures[f"ours where theirs is {value:g}"] = ours[pairs][stated[pairs] == value].mean()
    return figures


def formula(by_zone, correlation):
    return np.sqrt(by_zone @ correlation @ by_zone)


def main(stored_sets):
    if not DATA.is_dir():
        print("Skipped: the real data are not distributed; CATMOD_SHARED names their folder.")
        return
    columns = {}
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    for folder in stored_sets:
        columns[folder] = describe(catmod.EventSet(folder))
    for name in () if stored_sets else ("germany_annual", "germany_windstorm"):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            event_set = catmod.run(EVENT_SETS / f"{name}.toml", folder, years=YEARS, workers=1)
            columns[name] = {"CPU seconds": time.process_time() - start, **describe(event_set)}
    print(pd.DataFrame(columns).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main(sys.argv[1:])
