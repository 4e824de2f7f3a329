"""The default fit, and figures of observed or simulated waves that share no code with it."""

import numpy as np
from scipy.stats import genpareto

from catmod.toolkit.distributions import StandardNormal
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde


def fit(record):
    """The default marginal and dependence, as a recipe makes them."""
    marginal = LogNormal().fit(record)
    dependence = Spde().fit(marginal.probabilities(record))
    return marginal.calibrated(dependence), dependence


def simulate(marginal, dependence, sites, season, years, seed=1, lowest=0):
    """Each year's values at the first site, with shape (variable, step).

    Seas below the `lowest` normal score are left at zero, which saves half the time.
    """
    steps = season.steps_per_year
    sampler, margins = dependence.sampler(sites, season, steps), marginal.at(sites, season)
    for year in np.random.SeedSequence(seed).spawn(years):
        (scores,) = sampler.draw(np.random.default_rng(year), [range(steps)])
        values, high = np.zeros((len(scores), steps)), np.flatnonzero(scores[0, :, 0] > lowest)
        chances = StandardNormal().exceedance(scores[:, high, 0], 0, 0)
        values[:, high] = margins.joint_levels(chances, 0 * high, season.days[high])
        yield values


def steepness(height, period):
    return 2 * np.pi * height / (9.81 * period**2)


def spells(height, threshold, calm_steps=1):
    """The first and last step of each spell above a threshold, which so many calm steps end."""
    above = np.flatnonzero(height > threshold)
    breaks = np.diff(above, prepend=-np.inf, append=np.inf) > calm_steps
    return above[breaks[:-1]], above[breaks[1:]]


def peaks(height, threshold, calm_steps):
    first, last = spells(height, threshold, calm_steps)
    return np.array([np.nanmax(height[a : b + 1]) for a, b in zip(first, last, strict=True)])


def gpd_level(peaks, threshold, years, period):
    """The level that a year's maximum exceeds once in `period` years, by a GPD of storm peaks."""
    shape, _, scale = genpareto.fit(
        peaks - threshold, 0.0, floc=0, scale=np.mean(peaks - threshold)
    )
    return threshold + genpareto.isf(-np.log1p(-1 / period) * years / peaks.size, shape, 0, scale)
