"""Uneven records and several networks, on the real gusts: the figures of docs/networks.md.

Name the studies to run, such as `cuts countries`; by default, all of them.
"""

import os
import sys
import warnings
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import catmod
from catmod_gpd_t.gpd import Gpd

DATA = Path(os.environ.get("CATMOD_SHARED", Path(__file__).parents[3] / "shared")) / "data"
FOLDERS = {
    "germany": "germany_gust",
    "netherlands": "netherlands_gust",
    "netherlands-coast": "netherlands_coast_gust",
    "ireland": "ireland_gust",
    "france": "france_gust",
    "britain": "uk_gust_1949_1968",
    "switzerland": "switzerland_gust",
}
WINTER = (10, 11, 12, 1, 2, 3)


@cache
def record(months=WINTER):
    networks = [
        {
            "name": name,
            "path": DATA / folder / "observations.csv.gz",
            "sites": DATA / folder / "stations.csv",
            "units": "0.1 m/s" if name == "netherlands" else "m/s",
        }
        for name, folder in FOLDERS.items()
    ]
    return catmod.read_observations(
        networks, months=months, exclude=["spike", "impossible"], end=date(2025, 3, 31)
    )


def years_of(observations):
    return observations.hazard.season.start_year(observations.times)


def seen_only(observations, first, last, sites=True):
    """With these sites blank outside the seasons that begin from `first` to `last`."""
    years = years_of(observations)[:, None]
    hidden = ((years < first) | (years > last)) & sites
    return replace(observations, values=np.where(hidden, np.nan, observations.values))


def part(observations, countries, first=0, last=9999):
    country = [name.split("-")[0] for name in observations.sites.network]
    observations = observations.at_sites(np.isin(country, countries))
    years = years_of(observations)
    observations = observations.of_years(
        np.unique(observations.year[(years >= first) & (years <= last)])
    )
    return observations.at_sites(np.isfinite(observations.values[0]).any(axis=0))


def margins_of(observations, **options):
    return Gpd(**options).fit(observations).at(observations.sites, observations.hazard.season)


def cuts(**options):
    """The fitted rate over the 99.5th percentile, of a record cut short over the whole one's."""
    for country, boundary in (("germany", 50.5), ("ireland", 53.3)):
        whole = part(record(), [country], 1981, 2013)
        whole = whole.at_sites(np.isfinite(whole.values[0]).mean(axis=0) > 0.8)
        level = np.nanquantile(whole.values[0], 0.995, axis=0)
        rate = margins_of(whole, **options).season_exceedance(level)
        for side, cut in (("south", np.less), ("north", np.greater)):
            cut = cut(whole.sites.lat, boundary)
            for years in ((2003, 2013), (1981, 1993), (1992, 2002)):
                short = seen_only(whole, *years, cut)
                ratios = [
                    margins_of(short, reference_period=period, **options)
                    .season_exceedance(level)[cut]
                    .sum()
                    / rate[cut].sum()
                    for period in ("own", "record")
                ]
                print(
                    f"{country}, {cut.sum()} of {cut.size} in the {side} cut to {years}: "
                    f"{ratios[0]:.2f} on their own, {ratios[1]:.2f} on the period"
                )


def expected_loss(margins):
    """The mean damage ratio of a step at each station, by the curve of Schwierz et al. (2010)."""
    curve = pd.read_csv(DATA / "vulnerability" / "schwierz_welker.csv")
    edges = np.arange(20, 80.1, 1.0)
    damage = np.diff(np.interp(edges, curve.gust_ms, curve.mdr_schwierz))
    above = [margins.season_exceedance(edge + 0.5) for edge in edges[:-1]]
    return pd.Series(damage @ above, margins.sites.name)


def countries(first=1981, last=2013, whole_records=False, **options):
    """How far each country's expected loss at its stations moves when another is added."""
    names = ["germany", "netherlands", "ireland", "france", "switzerland"]
    names += ["britain"] * whole_records
    span = (0, 9999) if whole_records else (first, last)

    def losses(chosen):
        observations = part(record(), chosen, *span)
        loss = expected_loss(margins_of(observations, reference_period=(first, last), **options))
        return loss.groupby(lambda name: name.split(":")[0].split("-")[0]).sum()

    every = losses(names)
    moves = {name: every / losses([n for n in names if n != name]) - 1 for name in names}
    print(f"Moves in % on adding the country of each row, {first} to {last}, {options}")
    print((100 * pd.DataFrame(moves).T[names]).round(1).to_string(na_rep=""))


if __name__ == "__main__":
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    with threadpool_limits(1):
        for study in sys.argv[1:] or ["cuts", "countries"]:
            globals()[study]()
