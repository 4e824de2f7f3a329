"""Synthetic probabilities for the dependences to be fitted to."""

import numpy as np

from catmod import Hazard, Observations, Probabilities, Season, Sites
from catmod.toolkit.geometry import Projection

WINTER = Hazard(variables=("gust",), units=("m/s",), season=Season(months=(12, 1, 2)))
YEAR = Hazard(variables=("gust",), units=("m/s",))


def stations(count, seed=0):
    """Sites scattered over about 700 by 700 km."""
    lon, lat = np.random.default_rng(seed).uniform([5, 47], [15, 53.5], (count, 2)).T
    return Sites(name=[f"S{i}" for i in range(count)], lon=lon, lat=lat)


def offsets(sites):
    """From each site (row) to each other (column), in km east and north."""
    points = Projection.around(sites).km(sites.lon, sites.lat)
    return [axis - axis[:, None] for axis in points.T]


def censored(sites, probability, rate=0.05, gaps=0.0, hazard=WINTER):
    """`probability` has shape (season, step, site); `gaps` is the share to blank at random."""
    seasons, steps, _ = probability.shape
    probability = probability.reshape(1, seasons * steps, -1).copy()
    probability[np.random.default_rng(9).random(probability.shape) < gaps] = np.nan
    first = np.datetime64(f"2000-{hazard.season.months[0]:02d}-01", "s")
    times = np.tile(first + np.arange(steps) * np.timedelta64(1, "D"), seasons)
    year = np.repeat(np.arange(seasons), steps)
    observations = Observations(hazard, sites, times, year, -np.log(probability))
    rates = np.broadcast_to(rate, probability.shape)
    return Probabilities(observations, np.minimum(probability, rates), rates, whole=False)


def draw_years(fitted, sites, years, steps=3, events=30, seed=1):
    """Latent fields with shape (year, event, step, site), and their distribution."""
    sampler = fitted.sampler(sites, WINTER.season, steps)
    rng = np.random.default_rng(seed)
    windows = [range(steps)] * events
    fields = [[field[0].copy() for field in sampler.draw(rng, windows)] for _ in range(years)]
    return np.array(fields), sampler.latent


def exceedance(latent, fields):
    return latent.exceedance(fields, np.zeros(1, int), np.zeros(1))
