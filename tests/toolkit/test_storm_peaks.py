"""The storm-peak tail, on synthetic series whose distribution is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special, stats

import catmod
from catmod.toolkit._peak_model import BIN_EDGES, RARITY, fit_peaks
from catmod.toolkit.storm_peaks import StormPeakTail, storm_peaks

SEASON = catmod.Season(step_hours=6)
SMOOTHING_STEPS = 1.5


def sites(lon):
    return catmod.Sites(name=[f"s{x}" for x in lon], lon=lon, lat=np.zeros(len(lon)))


def observed(values, lon):
    hazard = catmod.Hazard(variables=("wind",), units=("m/s",), season=SEASON)
    times = np.datetime64("2001-01-01T00") + 6 * np.arange(len(values))
    return catmod.Observations.from_arrays(hazard, sites(lon), times, values)


def wind(score, day):
    return (1 + 0.2 * np.cos(2 * np.pi * day / 365)) * 8 * (-special.log_ndtr(-score)) ** 0.5


def latent(steps, columns, seed=1):
    noise = np.random.default_rng(seed).standard_normal((steps, columns))
    smooth = ndimage.gaussian_filter1d(noise, SMOOTHING_STEPS, axis=0)
    return smooth / smooth.std()


class LogNormal(catmod.Margins):
    """Near the seasonal Weibull wind in its bulk, and far too heavy in its tail."""

    seasonal = True

    def exceedance(self, value, site, day, variable=0):
        return special.ndtr(-np.log(np.maximum(value, 1e-300) / wind(0, day)) / 0.45) + 0 * site

    def level(self, probability, site, day, variable=0):
        return wind(0, day) * np.exp(-0.45 * special.ndtri(probability)) + 0 * site


def fitted(observations, smoothing_km=300):
    body = LogNormal(observations.sites, SEASON)
    tail = StormPeakTail.fit(observations, body, smoothing_km)
    return tail, tail.above(body)


@pytest.fixture(scope="module")
def record():
    """30 years at 16 independent sites."""
    empty = observed(np.zeros((30 * 1461, 16)), np.arange(16.0))
    return replace(empty, values=wind(latent(30 * 1461, 16), empty.day[:, None])[None])


@pytest.fixture(scope="module")
def pooled(record):
    return fitted(record, 1e4)


def test_a_peak_is_the_highest_within_two_days():
    values = np.zeros(60)
    values[[5, 13, 22, 24, 40, 50]] = [3, 4, 9, 9, np.nan, 5]
    peaks = storm_peaks(observed(values[:, None], [0.0]), 0)
    assert peaks[values[peaks] > 0].tolist() == [22, 50, 13]


@pytest.mark.parametrize(("shape", "rare_share"), [(-0.15, 0), (0.05, 0), (-0.1, 0.1)])
def test_plenty_of_peaks_give_back_their_distribution(shape, rare_share):
    def survival(excess):
        rare = stats.genpareto.sf(excess, 1 / 6, scale=7)
        return (1 - rare_share) * stats.genpareto.sf(excess, shape, scale=1.3) + rare_share * rare

    fit = fit_peaks(-3000 * np.diff(survival(BIN_EDGES))[None])
    # The level that 15 of 3,000 peaks pass has its rate known to 1 / √15.
    rarity = -np.log(survival(np.interp(np.log(200), RARITY, fit.excess[0])))
    assert rarity == pytest.approx(np.log(200), abs=0.26)
    assert fit.mixed[0] == pytest.approx(float(rare_share > 0), abs=0.1)


def test_a_wrong_body_gets_the_records_quantiles(record, pooled):
    _, margins = pooled
    for share in (0.3, 0.05, 0.02, 0.002):
        above = (record.values[0] > margins.season_level(share)).mean(axis=0)
        assert above.mean() == pytest.approx(share, abs=4 * above.std() / np.sqrt(16) + share / 50)


def test_simulated_yearly_maxima_are_those_of_the_true_distribution(pooled):
    """The same 2,000 years of latent values go through the true and the fitted margins."""
    tail, margins = pooled
    score, day = latent(2000 * 1460, 1, seed=2).reshape(2000, -1), SEASON.days
    year, step = np.nonzero(score > 1.5)
    site, score = year % 16, score[year, step]
    levels = []
    for values in (
        wind(score, day[step]),
        margins.level(special.ndtr(-score), site, day[step]),
    ):
        maxima = np.zeros(2000)
        np.maximum.at(maxima, year, values)
        levels.append(np.quantile(maxima, [0.5, 0.9, 0.99]))
    # 480 site-years know the 100-year level to about 1.2%.
    assert levels[1] == pytest.approx(levels[0], rel=0.035)
    stated = [tail.return_levels(years).mean() for years in (2, 10, 100)]
    assert stated == pytest.approx(levels[1], rel=0.025)


def test_extremes_come_in_the_season_that_had_them(record):
    summer = np.abs(record.day - 200) < 40
    values = record.values[:, :, :1].copy()
    values[:, summer] += 6 * np.maximum(values[:, summer] - 11.0, 0)
    tail, margins = fitted(replace(record.at_sites([0]), values=values))
    chance = margins.exceedance(tail.return_levels(100), 0, np.arange(365.0))
    assert abs(chance.argmax() - 200) < 40


def test_a_record_that_lacks_winters_gives_the_whole_years_level(record, pooled):
    values = record.values.copy()
    values[:, (record.year % 3 > 0) & (np.abs(record.day - 182) > 120)] = np.nan
    _, margins = fitted(replace(record, values=values), 1e4)
    # The record's own 98% level is well below the year's, whose sampling error is 0.2%.
    assert np.nanquantile(values, 0.98) < 0.97 * pooled[1].threshold.mean()
    assert margins.threshold.mean() == pytest.approx(pooled[1].threshold.mean(), rel=0.01)


def test_short_records_among_long_ones_get_the_same_levels(record):
    values = record.values.copy()
    values[:, record.year >= 4, ::2] = np.nan
    tail, _ = fitted(replace(record, values=values), 1e4)
    short, long = tail.return_levels(100).reshape(-1, 2).T
    # Four years' 23 peaks place a site's levels to about 3%.
    assert short.mean() == pytest.approx(long.mean(), rel=2 * 0.03 / np.sqrt(8))


def test_rounded_values_give_the_same_tail(record, pooled):
    tail, _ = fitted(replace(record, values=record.values.round()), 1e4)
    assert tail.return_levels(100).mean() == pytest.approx(
        pooled[0].return_levels(100).mean(), rel=0.02
    )


def test_longer_excursions_mean_more_steps_for_the_same_storms(pooled):
    tail, body = pooled[0], LogNormal(pooled[1].sites, SEASON)
    steps = np.full(tail.peak_levels.shape, 2.0)
    level, longer = tail.return_levels(1000), steps.copy()
    longer[:, 1:] *= 1.3
    short, long = (tail.with_excursions(each).above(body) for each in (steps, longer))
    assert long.season_exceedance(level) / short.season_exceedance(level) == pytest.approx(
        1.3, rel=0.08
    )


def test_new_sites_and_those_without_data_take_their_neighbours_tail(record):
    three = record.at_sites([0, 1, 2])
    values = three.values * [1, 1, 1.2]
    values[:, 100:, 1] = np.nan
    tail, margins = fitted(replace(three, values=values))
    assert tail.sites.name.tolist() == ["s0.0", "s2.0"]
    west, middle, east = margins.season_level(1e-4)
    assert middle == pytest.approx(np.sqrt(west * east), rel=0.01)


def test_too_few_storms_give_no_tail_and_a_warning(record):
    short = observed(record.values[0, :200, :2], [0.0, 1.0])
    with pytest.warns(catmod.CatmodWarning, match="too few to fit a tail"):
        assert StormPeakTail.fit(short, LogNormal(short.sites, SEASON)) is None


@given(st.floats(-9, -0.001), st.integers(0, 15), st.floats(0, 364.9))
def test_a_level_gives_back_its_probability(pooled, log_chance, site, day):
    margins, chance = pooled[1], np.array(10.0**log_chance)
    level = margins.level(chance, np.array(site), np.array(day))
    assert margins.exceedance(level, np.array(site), np.array(day)) == pytest.approx(chance, 1e-6)


def test_further_variables_keep_the_body(pooled):
    margins, chance = pooled[1], np.array([0.5, 1e-5])
    body = LogNormal(margins.sites, SEASON)
    assert (margins.level(chance, 0, 10.0, 1) == body.level(chance, 0, 10.0)).all()
