"""Rebuilt storms at stations left out of the whole fit, beside inverse-distance weighting.

Each fifth of the stations is left out in turn. The days are the record's 30 worst by the storm
severity index. Name countries to run only those.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod.toolkit.geometry import great_circle_km
from tests.benchmarks.measuring import EVENT_SETS

DATA = Path(os.environ.get("CATMOD_SHARED", EVENT_SETS.parents[1] / "shared")) / "data"
COUNTRIES = {
    "germany": {"start": "1981-10-01", "end": "2014-03-31"},
    "france": {},
}
FOLDS, DAYS, MEMBERS = 5, 30, 200
MARGINAL = {"use": "gpd", "covariates": "auto", "body": True}


def worst_days(observations):
    values = observations.values[0]
    excess = np.fmax(values / np.nanquantile(values, 0.98, axis=0) - 1, 0)
    return np.sort(np.argsort(-(excess**3).sum(axis=1))[:DAYS])


def write(observations, rows, stations, folder, name):
    """Some rows of some stations as files, and the [observations] table that reads them."""
    part = observations.at_sites(stations)
    sites = {"station": part.sites.name, "lon": part.sites.lon, "lat": part.sites.lat}
    sites["elevation"] = part.sites.covariates["elevation"]
    pd.DataFrame(sites).to_csv(folder / f"{name}_sites.csv", index=False)
    wide = pd.DataFrame(part.values[0, rows], part.times[rows], part.sites.name)
    long = wide.rename_axis(index="date", columns="station").stack().dropna().rename("gust")
    long.reset_index().to_parquet(folder / f"{name}.parquet")
    paths = {"path": str(folder / f"{name}.parquet"), "sites": str(folder / f"{name}_sites.csv")}
    return paths | {"units": "m/s", "months": list(observations.hazard.season.months)}


def left_out(observations, folder, marginal=MARGINAL, dependence="student-t", folds=range(FOLDS)):
    """A row for each value of a left-out station on one of the worst days."""
    days, sites, rows = worst_days(observations), observations.sites, []
    for fold in folds:
        out = np.arange(len(sites)) % FOLDS == fold
        model = folder / f"model_{dependence}_{fold}"
        if not model.exists():
            table = write(observations, slice(None), ~out, folder, "fit")
            parts = {"marginal": marginal, "dependence": {"use": dependence}}
            catmod.fit({"observations": table, **parts}, model)
        targets = write(observations, days, out, folder, "out")["sites"]
        apart = great_circle_km(sites.lon[out, None], sites.lat[out, None], sites.lon, sites.lat)
        for day in days:
            values, date = observations.values[0, day], str(observations.times[day])[:10]
            recipe = {
                "model": str(model),
                "observations": write(observations, days, ~out, folder, "storms"),
                "simulator": {"use": "windows", "sites": targets},
                "output": {"keep": "all"},
            }
            rebuilt = catmod.reconstruct(
                recipe, folder / "set", start=date, end=date, members=MEMBERS, overwrite=True
            )
            drawn = rebuilt.footprints()["gust"].to_numpy().reshape(MEMBERS, -1)
            weights = (~out & np.isfinite(values)) / np.maximum(apart, 1e-3) ** 2
            low, high = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
            found = {"station": sites.name[out], "observed": values[out], "low": low, "high": high}
            found |= {"mean": drawn.mean(axis=0), "date": date}
            found["idw"] = weights @ np.nan_to_num(values) / weights.sum(axis=1)
            rows.append(pd.DataFrame(found))
    return pd.concat(rows).dropna()


def scores(table):
    ours, idw = table["mean"] - table["observed"], table["idw"] - table["observed"]
    return {
        "values": len(table),
        "RMSE": np.sqrt((ours**2).mean()),
        "RMSE of IDW": np.sqrt((idw**2).mean()),
        "MAE": ours.abs().mean(),
        "MAE of IDW": idw.abs().mean(),
        "bias": ours.mean(),
        "in the 90% interval": table["observed"].between(table["low"], table["high"]).mean(),
    }


def read(country):
    files = DATA / f"{country}_gust"
    return catmod.read_observations(
        files / "observations.csv.gz",
        sites=files / "stations.csv",
        units="m/s",
        months=[10, 11, 12, 1, 2, 3],
        exclude=["spike"],
        **COUNTRIES[country],
    )


def speed(folder):
    """CPU seconds for 100 members of Kyrill's three days, once the code is loaded."""
    for members in (1, 100):
        start, period = time.process_time(), {"start": "2007-01-17", "end": "2007-01-19"}
        recipe = EVENT_SETS / "germany_annual.toml"
        catmod.reconstruct(recipe, folder / f"kyrill_{members}", members=members, **period)
    return time.process_time() - start


def main(countries):
    if not DATA.is_dir():
        print("Skipped: the real data are not distributed; CATMOD_SHARED names their folder.")
        return
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    columns = {}
    for country in countries:
        with tempfile.TemporaryDirectory() as folder:
            columns[country] = scores(left_out(read(country), Path(folder)))
    print(pd.DataFrame(columns).to_string(float_format="{:.4g}".format))
    with tempfile.TemporaryDirectory() as folder:
        print(f"100 members of Kyrill: {speed(Path(folder)):.1f} s CPU")


if __name__ == "__main__":
    main(sys.argv[1:] or COUNTRIES)
