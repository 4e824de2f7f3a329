"""A dependence that changes with the month, and the check of storms' extent."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr

from catmod import CatmodError, Evidence, Model, Observations, Probabilities, Tags
from catmod_gpd_t.elliptical import Gaussian
from catmod_gpd_t.elliptical.process import Month
from catmod_gpd_t.elliptical.seasonality import margins_are_seasonal
from catmod_gpd_t.gpd import Gpd
from catmod_gpd_t.storm_extent import StormExtent
from tests.plugins.gpd_t.simulated import WINTER, YEAR, offsets, stations

SITES, RATE = stations(16), 0.05
KNOWN = {"smoothness": 0.5, "velocity_km_day": (0, 0), "velocity_sd_km_day": 0, "dispersion": 50}
MONTH = YEAR.season.dates(np.arange(365))[0]
WINTRY = (1 + np.cos(2 * np.pi * np.arange(12) / 12)) / 2
RANGE_KM, NUGGET = 150 * 6**WINTRY, 0.3 - 0.2 * WINTRY
DISTANCE_KM = np.hypot(*offsets(SITES))


def correlation(month):
    smooth = (1 - NUGGET[month - 1]) * np.exp(-DISTANCE_KM / RANGE_KM[month - 1])
    return smooth + NUGGET[month - 1] * np.eye(len(SITES))


def seasonal_process(share):
    process = Gaussian(range_km=RANGE_KM[0], nugget=NUGGET[0], clustering=share, **KNOWN).given(
        YEAR
    )
    months = tuple(
        Month(month=i + 1, range_km=(km, km), angle_deg=0, nugget=nugget, clustering=part)
        for i, (km, nugget, part) in enumerate(zip(RANGE_KM, NUGGET, WINTRY, strict=True))
    )
    return process.model_copy(update={"months": months})


def record(years, winter_share=0.0):
    """Independent days by Cholesky factors, with a yearly anomaly from December to February."""
    rng = np.random.default_rng(0)
    factors = np.array([np.linalg.cholesky(correlation(month)) for month in range(1, 13)])
    latent = np.matvec(factors[MONTH - 1], rng.standard_normal((years, 365, len(SITES))))
    anomaly = np.matvec(factors[0], rng.standard_normal((years, 1, len(SITES))))
    share = winter_share * np.isin(MONTH, (12, 1, 2))[:, None]
    chance = ndtr(-np.sqrt(1 - share) * latent - np.sqrt(share) * anomaly).reshape(
        1, years * 365, -1
    )
    times = np.tile(np.datetime64("2001-01-01", "s") + np.arange(365) * 86400, years)
    observations = Observations(
        YEAR, SITES, times, np.repeat(np.arange(years), 365), -np.log(chance)
    )
    rate = np.broadcast_to(RATE, chance.shape)
    return Probabilities(observations, np.minimum(chance, rate), rate, whole=False)


def test_each_month_is_simulated_with_its_own_correlation_and_clustering():
    sampler, rng = seasonal_process(0.3).sampler(SITES, YEAR.season, 1), np.random.default_rng(1)
    windows = [range(day, day + 1) for day in (5, 20, 185, 200)]
    fields = np.array([[f[0, 0].copy() for f in sampler.draw(rng, windows)] for _ in range(3000)])
    noise = 4.5 / np.sqrt(3000)
    for first, month, share in ((0, 1, 0.3), (2, 7, 0.0)):
        assert np.corrcoef(fields[:, first].T) == pytest.approx(correlation(month), abs=noise)
        assert fields[:, first].std(axis=0) == pytest.approx(1, abs=noise)
        assert np.mean(fields[:, first] * fields[:, first + 1]) == pytest.approx(share, abs=noise)


def test_a_month_is_a_stationary_process_and_one_that_was_not_fitted_is_refused():
    process = seasonal_process(0.3)
    july = process.on_day(190)
    assert (july.range_km, july.nugget, july.season_share()) == ((150, 150), 0.3, 0)
    assert july.on_day(0) is july and process.with_nugget(0.5).on_day(190).nugget == 0.5
    with pytest.raises(CatmodError, match=r"months \(1, 2\) alone, not 12"):
        process.model_copy(update={"months": process.months[:2]}).sampler(SITES, WINTER.season, 3)
    with pytest.raises(CatmodError, match="needs a fit"):
        Gaussian(range_km=100, smoothness=1, nugget=0, seasonal=True).given(YEAR)


def test_the_dependence_is_seasonal_by_default_where_the_margins_are():
    data = record(2)
    assert not margins_are_seasonal(data)
    by_year, by_day = data.observations.year[:, None], data.observations.day[:, None]
    assert not margins_are_seasonal(replace(data, rate=data.rate * (1 + by_year)))
    assert margins_are_seasonal(replace(data, rate=data.rate * (1 + by_day / 365)))


@pytest.mark.integration
def test_the_months_are_recovered():
    fitted = Gaussian(seasonal=True, **KNOWN).fit(record(80, winter_share=0.25))
    # A month has about 120 stormy days, which give a correlation to about 0.03.
    for month in (1, 4, 7, 10):
        process = fitted.in_month(month)
        found = (1 - process.nugget) * process.correlation(*offsets(SITES))
        assert np.abs(found - correlation(month))[DISTANCE_KM > 0].mean() < 0.06
    # 80 years give a variance between years to 16%, and smoothing flattens the peak.
    assert 0.12 < fitted.in_month(1).season_share() < 0.35
    assert fitted.in_month(7).season_share() < 0.04


@pytest.mark.integration
def test_the_check_of_extent_passes_the_true_months_and_fails_one_range_for_all():
    observations = record(30).observations
    marginal = Gpd(threshold=-np.log(RATE), rate=RATE, scale=1, shape=0).given(YEAR)

    def check(process, hazard=YEAR):
        model = Model(hazard, SITES, marginal, process, recipe={})
        event_set = SimpleNamespace(model=model, options=SimpleNamespace(simulator_tags=Tags()))
        return list(StormExtent().checks(Evidence(event_set, observations)))

    (right,), (wrong,) = check(seasonal_process(0.0)), check(seasonal_process(0.0).in_month(4))
    assert (right.verdict, right.doubtful, wrong.verdict) == ("pass", False, "fail")
    ratio = wrong.table.set_index("month")["ratio"]
    assert ratio[1] < 0.8 and ratio[7] > 1.25
    assert check(seasonal_process(0.0), WINTER) == []
