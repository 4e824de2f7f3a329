"""Conditional samplers against the closed forms of normal and Student-t vectors."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from catmod import Grid, Hazard, LatentBounds, Season, Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, Projection, unit_vectors
from catmod_gpd_t.elliptical.options import Gaussian, StudentT
from catmod_variogram.dependence import VariogramDependence

SEASON = Season()
HAZARD = Hazard(variables=("gust",), units=("m/s",))
RANGE, VELOCITY, SHARE = 300.0, np.array([250.0, -50.0]), 0.2


def scattered(count, seed):
    lon, lat = np.random.default_rng(seed).uniform([6, 48], [14, 54], (count, 2)).T
    return Sites(name=[f"{seed}-{i}" for i in range(count)], lon=lon, lat=lat)


def grid(side):
    steps = {"lon_step": 8 / side, "lat_step": 6 / side}
    return Sites.on_grid(Grid(west=6, south=48, columns=side, rows=side, **steps))


def process(nugget, nu=None):
    options = {"range_km": RANGE, "smoothness": 1.0, "nugget": nugget, "clustering": SHARE}
    options |= {"velocity_km_day": tuple(VELOCITY), "dispersion": 0.5}
    return (StudentT(degrees_of_freedom=nu, **options) if nu else Gaussian(**options)).given(HAZARD)


def cox_isham(sites, nugget):
    """The covariance of two sets of places at a lag, written out afresh."""

    def whittle(d):
        return np.where(d > 0, d * special.k1(np.maximum(d, 1e-12)), 1)

    def covariance(a, b, lag):
        p, q = (Projection.around(sites).km(each.lon, each.lat) for each in (a, b))
        widening, same = 1 + 0.5 * lag**2, nugget * (a.name[:, None] == b.name)
        storm = whittle(cdist(p - VELOCITY * lag, q) / RANGE / widening**0.5) / widening
        season = (1 - nugget) * whittle(cdist(p, q) / RANGE) + same
        return (1 - SHARE) * ((1 - nugget) * storm + same * (lag == 0)) + SHARE * season

    return covariance


def exponential(a, b, lag):
    p, q = (EARTH_RADIUS_KM * unit_vectors(each.lon, each.lat) for each in (a, b))
    same_step = 0.95 * np.exp(-cdist(p, q) / RANGE) + 0.05 * (a.name[:, None] == b.name)
    return same_step * 0.6 ** abs(lag)


def in_time(covariance, a, b, steps):
    return np.block([[covariance(a, b, i - j) for j in range(steps)] for i in range(steps)])


def members(dependence, sites, stations, lower, upper, count, error=0.0):
    sampler = dependence.conditional_sampler(sites, stations, SEASON, len(lower))
    bounds = LatentBounds(lower, upper, np.full(lower.shape, error))
    fields = sampler.draw(np.random.default_rng(1), range(len(lower)), bounds, count)
    return np.array([field.ravel() for field in fields], float)


def check_exact(dependence, covariance, sites, count, nu=None, error=0.0):
    stations, steps, rng = scattered(12, 1), 3, np.random.default_rng(2)
    among = in_time(covariance, stations, stations, steps)
    among += error**2 * np.tile(np.eye(12), (steps, steps))
    values = 2 * np.linalg.cholesky(among) @ rng.standard_normal(len(among))
    seen = rng.random(values.size) > 0.2
    bounds = (np.where(seen, values, end).reshape(steps, -1) for end in (-np.inf, np.inf))
    drawn = members(dependence, sites, stations, *bounds, count, error)

    cross, among = in_time(covariance, sites, stations, steps)[:, seen], among[seen][:, seen]
    weights = np.linalg.solve(among, cross.T).T
    mean, variance = weights @ values[seen], 1 - (weights * cross).sum(axis=1)
    if nu:
        square = values[seen] @ np.linalg.solve(among, values[seen])
        variance *= (nu + square) / (nu + seen.sum() - 2)
    limit = stats.norm.isf(0.0005 / mean.size)
    assert np.abs((drawn.mean(axis=0) - mean) / np.sqrt(variance / count)).max() < limit
    squares = (drawn - mean) ** 2 / variance
    assert np.abs(np.log(squares.mean(axis=0))).max() < limit * np.sqrt(2.3 / count)
    by_member = squares.mean(axis=1)
    assert by_member.mean() == pytest.approx(1, abs=3.5 * stats.sem(by_member))


@pytest.mark.parametrize(("nu", "error"), [(None, 0.0), (5.0, 0.0), (None, 0.5)])
def test_a_process_has_the_exact_conditional_mean_and_variance(nu, error):
    sites = scattered(15, 3)
    check_exact(process(0.1, nu), cox_isham(sites, 0.1), sites, 2000, nu, error)


@pytest.mark.integration
@pytest.mark.parametrize("nugget", [0.01, 0.1])
def test_so_it_has_on_a_grid_that_is_drawn_spectrally(nugget):
    sites = grid(36)
    check_exact(process(nugget), cox_isham(sites, nugget), sites, 1000)


@pytest.mark.parametrize("side", [4, pytest.param(48, marks=pytest.mark.integration)])
def test_so_has_a_variogram(side):
    options = VariogramDependence(range_km=RANGE, nugget=0.05, lag_correlation=0.6)
    check_exact(options.given(HAZARD), exponential, grid(side), 1000)


@pytest.mark.parametrize("nu", [None, 4.0])
def test_bounds_give_what_rejection_sampling_gives(nu):
    stations, rng, count = scattered(8, 1), np.random.default_rng(3), 2000
    lower = np.array([[1.0, 0.2, *[-np.inf] * 6]])
    upper = np.array([[np.inf, 0.9, 1.0, 1.0, 1.0, 0.5, 1.5, np.inf]])
    drawn = members(process(0.05, nu), stations, stations, lower, upper, count)
    assert ((drawn >= lower - 1e-5) & (drawn <= upper + 1e-5)).all()

    root = np.linalg.cholesky(cox_isham(stations, 0.05)(stations, stations, 0))
    trials = rng.standard_normal((600_000, 8)) @ root.T
    trials /= np.sqrt(rng.chisquare(nu, (len(trials), 1)) / nu) if nu else 1
    kept = trials[((trials > lower) & (trials < upper)).all(axis=1)]
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(drawn.T, kept.T, strict=True)) > 1e-3 / 8


def test_members_are_independent_even_where_every_station_is_calm():
    stations, count = scattered(70, 1), 300
    calm = np.full((3, 70), 2.0)
    level = members(process(0.02, 5.0), stations, stations, -np.inf * calm, calm, count).mean(1)
    assert abs(stats.spearmanr(level[1:], level[:-1])[0]) < 3.5 / np.sqrt(count)
