"""Small event sets of every layout, synthetic portfolios, and losses by plain arithmetic."""

import numpy as np
import pandas as pd

from catmod import Grid, Hazard, Season, Sites
from catmod.store.eventset.sites import make_setting
from catmod.testing import sample_event_set

GUST = Hazard(variables=("gust",), units=("m/s",), season=Season(months=(12, 1, 2)))
WAVES = Hazard(variables=("swh", "mwp"), units=("m", "s"))
CURVE = pd.DataFrame({"intensity": [20, 25, 30, 80], "damage_ratio": [0, 0.01, 0.05, 1]})
COVERAGES = ["BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV"]
CLASSES = {1050: 0.0, 1100: 1.5, 1150: 2.7}


def cells(west=8.0, lon_step=0.5):
    grid = Grid(west=west, south=50.0, lon_step=lon_step, lat_step=0.5, columns=5, rows=4)
    return Sites.on_grid(grid)


def stations(lon, lat):
    return Sites(name=[f"s{i}" for i in range(len(lon))], lon=lon, lat=lat)


LAYOUTS = {
    "grid": (GUST, cells(), "exceedances"),
    "whole-field": (GUST, cells(), "all"),
    "masked": (GUST, cells().take(np.arange(20) % 3 > 0), "exceedances"),
    "date-line": (GUST, cells(west=179.0), "exceedances"),
    "east-of-180": (GUST, cells(west=270.0), "exceedances"),
    "oblong-cells": (GUST, cells(lon_step=0.75), "exceedances"),
    "stations": (GUST, stations([8, 9.1, 8.4, 10], [50, 50.3, 51.2, 51]), "exceedances"),
    "co-located": (GUST, stations([8, 9.1, 8, 10], [50, 50.3, 50, 51]), "exceedances"),
    "two-variables": (WAVES, cells(), "exceedances"),
}


def event_set(folder, layout="grid", **stated):
    """Thirty years above a threshold of 20. `stated` changes fields of the hazard."""
    hazard, sites, keep = LAYOUTS[layout]
    hazard = hazard.model_copy(update=stated)
    return sample_event_set(folder, make_setting(hazard, sites, np.array(20.0), keep))


def write(path, table):
    """From a table, or from its text."""
    text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
    path.write_text(text, encoding="utf-8")
    return path


def portfolio(sites, count=40, seed=1, jitter=0.1):
    """Synthetic locations, each within `jitter` degrees of the site whose id is in `at`."""
    rng = np.random.default_rng(seed)
    site = rng.integers(len(sites), size=count)
    return pd.DataFrame(
        {
            "id": [f"L{i}" for i in range(count)],
            "lon": (sites.lon[site] + rng.uniform(-jitter, jitter, count) + 180) % 360 - 180,
            "lat": sites.lat[site] + rng.uniform(-jitter, jitter, count),
            "value": rng.lognormal(13, 1, count).round(),
            "at": site + 1,
        }
    )


def oed_portfolio(sites, count=60, jitter=0.1):
    """Synthetic OED locations of three classes with all four coverages, and numbers for ids."""
    plain, rng = portfolio(sites, count, jitter=jitter), np.random.default_rng(2)
    fixed = {"PortNumber": 1, "AccNumber": np.arange(count) % 2 + 1, "LocNumber": plain.index + 1}
    return pd.DataFrame(
        {
            **fixed,
            "CountryCode": "DE",
            "Latitude": plain["lat"],
            "Longitude": plain["lon"],
            "OccupancyCode": np.resize(list(CLASSES), count),
            "LocPerilsCovered": "WW1",
            **{c: (plain["value"] * rng.uniform(0.1, 1, count)).round() for c in COVERAGES},
            "LocCurrency": "EUR",
            "FlexiLocSite": plain["at"],
        }
    )


def class_curves(curve=CURVE):
    """A synthetic curve for each class and coverage: later and lower than `curve` by their own
    amounts."""
    return pd.concat(
        curve.assign(
            OccupancyCode=code,
            coverage=coverage,
            intensity=curve["intensity"] + shift,
            damage_ratio=curve["damage_ratio"] * share,
        )
        for code, shift in CLASSES.items()
        for coverage, share in enumerate([1, 0.8, 0.5, 0.3], start=1)
    )


def item_losses_by_hand(events, locations, curves):
    """The `loss` of each event, location and coverage of `oed_portfolio` with `class_curves`."""
    rows = peaks(events).merge(locations, left_on="site_id", right_on="FlexiLocSite")
    found = []
    for (code, coverage), curve in curves.groupby(["OccupancyCode", "coverage"]):
        own = rows[rows["OccupancyCode"] == code]
        ratio = np.interp(own["peak"], curve["intensity"], curve["damage_ratio"])
        found.append(own.assign(coverage=coverage, loss=own[COVERAGES[coverage - 1]] * ratio))
    return pd.concat(found).merge(events.events()[["event_id", "year"]])


def peaks(events):
    """Each event's peak at each site, by pandas."""
    rows = events.footprints().rename(columns={events.hazard.variables[0]: "peak"})
    return rows.groupby(["event_id", "site_id"], as_index=False)["peak"].max()


def losses_by_hand(events, locations, curve=CURVE, snap=lambda peak: peak):
    """Each event's loss, by id."""
    rows = peaks(events).merge(locations, left_on="site_id", right_on="at")
    ratio = np.interp(snap(rows["peak"]), curve["intensity"], curve["damage_ratio"])
    loss = (rows["value"] * ratio).groupby(rows["event_id"]).sum()
    return loss.reindex(events.events()["event_id"], fill_value=0)
