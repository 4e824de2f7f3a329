"""Synthetic observations with known margins."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import genpareto

from catmod import Hazard, Observations, Season, Sites
from catmod.toolkit.geometry import great_circle_km

WINTER = Season(months=(12, 1, 2))
RATE, TAIL_RATE = 0.02, 0.2
ONCE_IN_200_WINTERS = 1 / (200 * 90)


def stations(count, seed=0):
    rng = np.random.default_rng(seed)
    lon, lat, elevation = rng.uniform([6, 48, 0], [15, 54, 1000], (count, 3)).T
    names = [f"S{seed}-{i}" for i in range(count)]
    return Sites(name=names, lon=lon, lat=lat, covariates={"elevation": elevation})


def level(probability, threshold=22.0, scale=3.0, shape=-0.1):
    """The true margins: generalised Pareto from the 80th percentile up, and Weibull below.

    `threshold` and `scale` are those at the 98th percentile. The density is continuous.
    """
    low_scale = scale * (RATE / TAIL_RATE) ** shape
    start = threshold - genpareto.isf(RATE / TAIL_RATE, shape, scale=low_scale)
    tail = start + genpareto.isf(np.minimum(probability / TAIL_RATE, 1), shape, scale=low_scale)
    body = start * (np.log(probability) / np.log(TAIL_RATE)) ** (
        -np.log(TAIL_RATE) * low_scale / start
    )
    return np.where(probability < TAIL_RATE, tail, body)


def chances(sites, years, seed=0, stormy=False, season=WINTER):
    """Observations that are uniform exceedance probabilities.

    If `stormy`, they are correlated over hundreds of kilometres, between days and within seasons.
    """
    rng = np.random.default_rng(seed)
    steps = season.steps_per_year
    latent = rng.standard_normal((years, steps + 1, len(sites)))
    if stormy:
        distance = great_circle_km(sites.lon[:, None], sites.lat[:, None], sites.lon, sites.lat)
        correlation = 0.9 * np.exp(-distance / 900) + 0.1 * np.eye(len(sites))
        latent = latent @ np.linalg.cholesky(correlation).T
        for step in range(1, steps):
            latent[:, step] = 0.5 * latent[:, step - 1] + np.sqrt(0.75) * latent[:, step]
        latent = np.sqrt(0.9) * latent + np.sqrt(0.1) * latent[:, -1:]
    starts = [np.datetime64(f"{1980 + i}-{season.months[0]:02d}-01T00") for i in range(years)]
    times = np.add.outer(starts, (np.arange(steps) * season.step_hours).astype(int)).ravel()
    hazard = Hazard(variables=("gust",), units=("m/s",), season=season)
    return Observations.from_arrays(hazard, sites, times, ndtr(latent[:, :steps]))


def observed(sites, years=30, seed=0, stormy=False, season=WINTER, **truth):
    """Observations with the margins of `level`. Its parameters may differ by site."""
    uniform = chances(sites, years, seed, stormy, season)
    return replace(uniform, values=level(uniform.values, **truth))


def with_values(observations, values):
    return replace(observations, values=np.reshape(values, (-1, *observations.values.shape[1:])))


def rounded(observations, step):
    return with_values(observations, np.round(observations.values / step) * step)
