"""Synthetic records of 33 winters from a known model, for scores and parameter intervals."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

import catmod

HAZARD = {"variables": ["gust"], "units": "m/s", "months": [12, 1, 2]}
MARGINAL = {"use": "gpd", "threshold": 22.0, "rate": 0.02, "scale": 3.0, "shape": -0.1}
STILL = {"velocity_km_day": [0, 0], "velocity_sd_km_day": [0, 0], "dispersion": 1.0}
SPACE = {"use": "gaussian", "range_km": 300.0, "smoothness": 1.0, "nugget": 0.15, **STILL}
DEPENDENCE = SPACE | {"clustering": 0.15}
CURVE = pd.DataFrame(
    {"intensity": np.linspace(22, 82, 61), "damage_ratio": np.linspace(0, 1, 61) ** 3}
)


def stations(count=24):
    lon, lat = np.random.default_rng(0).uniform([6, 47.5], [15, 55], (count, 2)).T
    return pd.DataFrame({"station": [f"s{i}" for i in range(count)], "lon": lon, "lat": lat})


def truth(**changes):
    """The recipe of the true model, with any other `marginal` or `dependence` options."""
    return {
        "hazard": HAZARD,
        "marginal": MARGINAL | changes.get("marginal", {}),
        "dependence": DEPENDENCE | changes.get("dependence", {}),
    }


def record(seed, count=24, winters=33):
    """Below the threshold, gusts follow the latent field in a straight line."""
    model, table = catmod.fit(truth()), stations(count)
    sites = catmod.Sites(name=table["station"], lon=table["lon"], lat=table["lat"])
    season, rng = model.hazard.season, np.random.default_rng([seed, 33])
    sampler, windows = (
        model.dependence.sampler(sites, season, 3),
        [range(i, i + 3) for i in range(0, 90, 3)],
    )
    latent = np.array([x[0].copy() for _ in range(winters) for x in sampler.draw(rng, windows)])
    latent = latent.reshape(-1, count).astype(float)
    chance = ndtr(-latent)
    tail = 22 + 3 / -0.1 * ((chance / 0.02) ** 0.1 - 1)
    gusts = np.where(chance < 0.02, tail, 22 + 4 * (latent - 2.053749))
    starts = np.array([f"{1980 + year}-12-01" for year in range(winters)], "datetime64[D]")
    times = (starts[:, None] + np.arange(90)).ravel()
    return catmod.Observations.from_arrays(model.hazard, sites, times, gusts.clip(min=0.1))


def fitted_rivals(observations):
    """The true family and two wrong ones, all fitted but for the fault that each is given."""
    fitted = {"use": "gaussian", **STILL}
    faults = {
        "true": {},
        "half the range": {"range_km": 150.0, "smoothness": 1.0},
        "no clustering": {"clustering": False},
    }
    usual = {"observations": observations, "marginal": {"use": "gpd"}}
    return {name: usual | {"dependence": fitted | own} for name, own in faults.items()}


def stated_rivals(observations):
    """The true model and three wrong ones, with every parameter stated."""
    wrong = {
        "half the range": truth(dependence={"range_km": 150.0}),
        "no clustering": truth(dependence={"clustering": False}),
        "shape out by 0.2": truth(marginal={"shape": 0.1}),
    }
    true = {"marginal": MARGINAL, "dependence": DEPENDENCE, "observations": observations}
    return {"true": true, **wrong}
