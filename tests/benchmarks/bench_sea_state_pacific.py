"""The paper's model on ERA-40's central Pacific: fitted to May and June 1976, scored on July."""

import os
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

import catmod
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde

ROOT = Path(__file__).parents[2]
FITS = {
    "stationary, blur 0": Spde(order=0, blur=0),
    "chosen order, blur 0": Spde(blur=0),
    "stationary, blur 0.3": Spde(order=0, blur=0.3),
    "defaults": Spde(),
}
SAILED = ("chosen order, blur 0", "defaults")


def read(months):
    shared = Path(os.environ.get("CATMOD_SHARED", ROOT.parent / "shared"))
    return catmod.read_observations(
        shared / "data" / "pacific_waves" / "*.nc",
        variables=["swh", "mwp"],
        months=months,
        step_hours=24,
        resample="thin",
    )


def simulate(marginal, dependence, observations, count=3000):
    sites, season = observations.sites, observations.hazard.season
    sampler, margins = dependence.sampler(sites, season, count), marginal.at(sites, season)
    scores = next(sampler.draw(np.random.default_rng(1), [range(count)]))
    site, day = np.arange(len(sites)), season.days[0]
    chances = sampler.latent.exceedance(scores, site, day)
    return np.array([margins.level(chances[v], site, day, v) for v in range(2)])


def voyages(marginal, fits, known, july):
    """Each source's median voyage, spread of the logarithm, and distance from July's."""
    recipe = tomllib.loads((ROOT / "event_sets" / "pacific_sea_state.toml").read_text())
    metrics = catmod.Recipe.load({"metrics": recipe["metrics"]}).metrics[-2:]
    fields = {name: simulate(marginal, fits[name], july) for name in SAILED}
    sources = [("July's data", july.values, None), *((n, f, None) for n, f in fields.items())]
    sources += [(each, fields["defaults"], each) for each in ("conditional-mean", "proxy")]
    rows = {}
    for metric in metrics:
        observed = metric.voyages(july.hazard, july.sites, known)(july.values)[""]
        for name, values, baseline in sources:
            variant = metric.model_copy(update={"baseline": baseline})
            totals = variant.voyages(july.hazard, july.sites, known)(values)[""]
            rows[metric.name, name] = {
                "median": np.median(totals),
                "sd of log": np.log(totals).std(),
                "distance": ks_2samp(totals, observed).statistic,
            }
    return pd.DataFrame(rows).T.to_string(float_format="%.3g")


def main():
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    early, july = read([5, 6]), read([7])
    marginal = LogNormal(by_month=False, tail="log-normal").fit(early)
    fits, rows = {}, {}
    for name, options in FITS.items():
        started = time.process_time()
        fit = fits[name] = options.model_copy(update={"time": "independent"}).fit(
            marginal.probabilities(early)
        )
        rows[name] = {
            "CPU s": round(time.process_time() - started),
            "orders": [field.order for field in fit.fields],
            "blur": fit.blurs,
            "alpha": [round(field.alpha, 2) for field in fit.fields],
            "range_km": [round(field.typical_range_km) for field in fit.fields],
            "joint, May-June": round(
                fit.log_likelihoods(marginal.probabilities(early))["joint"], 3
            ),
        }
        scores = fit.log_likelihoods(marginal.probabilities(july))
        rows[name] |= {f"{key}, July": round(value, 3) for key, value in scores.items()}
    print("Mean log-likelihood of a normal score", pd.DataFrame(rows).T.to_string(), sep="\n")
    print("\nVoyages, margins from May and June", voyages(marginal, fits, early, july), sep="\n")
    own = LogNormal(tail="log-normal").fit(july)
    print("\nVoyages, July's own margins and regression", voyages(own, fits, july, july), sep="\n")


if __name__ == "__main__":
    main()
