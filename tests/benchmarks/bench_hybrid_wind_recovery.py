"""Recover both wind models from synthetic data: 20 x 20 cells of 0.75°, 16 years, 6-hourly."""

import time

import numpy as np
import pandas as pd

from catmod_hybrid_wind import WindClimate
from tests.plugins.hybrid_wind import synthetic

SITES = synthetic.grid(20, 20, 0.75)
POWER_NORMAL = {
    "use": "power-normal",
    "exponent": 0.8,
    "mean": [6.0, 1.0, 0.3],
    "log_variance": [1.0, 0.3, 0.0],
}
FOUR_SCALES = {
    "use": "multiscale-gaussian",
    "duration_hours": [800, 120, 30, 12],
    "shares": [0.15, 0.35, 0.35, 0.15],
    "lengths_km": [[3000, 2000], [2000, 1300], [1100, 800], [600, 500]],
    "velocity_kmh": [[0, 0], [8, 0], [20, 4], [25, 0]],
}


def figures(model):
    """The fitted figures, as medians over sites and months."""
    marginal, rows = model.marginal, {}
    rows["exponent"] = np.median(marginal.exponent)
    if hasattr(marginal, "theta"):
        rows["median wind"], rows["sigma"] = np.median(marginal.median), np.median(marginal.sigma)
        rows["N"], rows["kurtosis, mean"] = np.median(marginal.count), marginal.kurtosis().mean()
    else:
        for name in ("mean", "log_variance"):
            terms = np.median(getattr(marginal, name), axis=0)
            labels = (f"{name}: {term}" for term in ("constant", "cos", "sin", "trend"))
            rows |= dict(zip(labels, terms, strict=True))
    rows |= model.dependence.summary()
    winds = WindClimate(model, SITES.take(np.arange(0, 400, 27))).return_winds((10, 100))
    for period, table in winds.groupby("return_period"):
        for label, share in (("least", 0), ("median", 0.5), ("largest", 1)):
            rows[f"{period:g}-year wind, {label}"] = table["rice"].quantile(share)
    return rows


def recover(truth):
    observations = synthetic.observe(truth, SITES, 16)
    tables = ({"use": truth.recipe[kind]["use"]} for kind in ("marginal", "dependence"))
    started = time.process_time()
    fitted = synthetic.fit(observations, *tables)
    print(f"{truth.recipe['marginal']['use']}: fitted in {time.process_time() - started:.0f} s CPU")
    table = pd.DataFrame({"fitted": figures(fitted)}).assign(true=pd.Series(figures(truth)))
    print(table.round(3).to_string(na_rep=""), end="\n\n")


def bias(truth, records=60):
    """Return winds at the median site over the true ones, from many records of a coarser grid."""
    sites, true = synthetic.grid(5, 5, 2.25), WindClimate(truth).return_winds((10, 100))["rice"]
    tables = [{"use": truth.recipe[kind]["use"]} for kind in ("marginal", "dependence")]
    ratios = []
    for seed in range(records):
        fitted = synthetic.fit(synthetic.observe(truth, sites, 16, seed), *tables)
        winds = WindClimate(fitted, sites.take([2, 10, 12, 14, 22])).return_winds((10, 100))
        ratios.append(winds.groupby("return_period")["rice"].median() / true.to_numpy())
    print(f"{tables[0]['use']}: fitted over true, in {records} records of 5 x 5 cells")
    print(pd.DataFrame(ratios).agg(["mean", "sem", "std"]).round(3).to_string(), end="\n\n")


def main():
    bias(synthetic.stated(POWER_NORMAL, FOUR_SCALES))
    bias(synthetic.stated())
    recover(synthetic.stated(POWER_NORMAL, FOUR_SCALES))
    recover(synthetic.stated())


if __name__ == "__main__":
    main()
