"""Synthetic gusts in whole m/s, at stations of which the first is twice as exposed as the rest."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

DEPENDENCE = {"use": "variogram", "model": "exponential", "simulations": 2}
GRID = {"lon": [8.0, 11.0], "lat": [50.0, 53.0], "step": 0.5}
STORM = {"start": "2003-01-09", "end": "2003-01-11"}


def write_record(folder):
    rng = np.random.default_rng(1)
    lon, lat = (axis.ravel() for axis in np.meshgrid(8.0 + np.arange(4), 50.0 + np.arange(4)))
    sites = pd.DataFrame({"station": [f"s{i}" for i in range(16)], "lon": lon, "lat": lat})
    days = pd.date_range("2000-12-01", "2006-02-28")
    days = days[days.month.isin([12, 1, 2])]
    km = np.column_stack([69 * lon, 111 * lat])
    root = np.linalg.cholesky(0.95 * np.exp(-cdist(km, km) / 600) + 0.05 * np.eye(16))
    scores = pd.DataFrame(rng.standard_normal((len(days), 16)) @ root.T, days, sites["station"])
    scores.loc["2003-01-10"] = 3 + 0.3 * scores.loc["2003-01-10"]
    values = (14 * np.exp(0.25 * scores) * np.r_[2, np.ones(15)]).round()
    values.loc["2003-01-10", "s5"] = np.nan
    sites.to_csv(folder / "stations.csv", index=False)
    return table_of(values, folder / "gusts.csv") | {"sites": str(folder / "stations.csv")}, values


def table_of(values, path):
    long = values.rename_axis(index="date").stack().dropna().rename("gust")
    long.reset_index().to_csv(path, index=False)
    return {"path": str(path), "units": "m/s", "months": [12, 1, 2]}


def fields(event_set):
    """The values of a period's members, with shape (member, step, site); NaN if not stored."""
    rows = event_set.footprints()
    values = np.full((event_set.years, rows["step"].max() + 1, len(event_set.sites)), np.nan)
    values[rows["event_id"] - 1, rows["step"], rows["site_id"] - 1] = rows.iloc[:, -1]
    return values
