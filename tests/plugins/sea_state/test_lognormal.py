import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import lognorm

import catmod
from catmod_sea_state.lognormal import LogNormal
from tests.plugins.sea_state import seas

SITES = seas.sea_cells(178, 20, 1.0, 4, 3)
TIMES = np.arange("1980-01-01", "2010-01-01", dtype="datetime64[D]")
JANUARY = TIMES.astype("datetime64[M]").astype(int) % 12 == 0


def heights():
    """Synthetic: the median rises eastward from 2 m, and is 1.5 times as much in January."""
    median = 2 * np.exp(0.1 * (SITES.lon % 360 - 178)) * np.where(JANUARY, 1.5, 1)[:, None]
    return median * np.exp(0.3 * np.random.default_rng(1).normal(size=median.shape))


def observe(values, months=(12, 1), **options):
    hazard = catmod.Hazard(variables=("swh",), units=("m",), season={"months": months})
    return catmod.Observations.from_arrays(hazard, SITES, TIMES, values, **options)


def at(lon, lat):
    return catmod.Sites(name=["new"], lon=[lon], lat=[lat])


@pytest.fixture(scope="module")
def fitted():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return LogNormal(tail="log-normal").fit(observe(heights()))


SEASON = catmod.Season(months=(12, 1))


def test_each_month_of_a_winter_has_its_own_distribution(fitted):
    margins = fitted.at(SITES, SEASON)
    for day, median in ((350, 2.0), (364.9, 2.0), (0, 3.0), (30.5, 3.0)):
        # Four standard errors of the 99th percentile's logarithm from 930 values.
        expected = lognorm(0.3, scale=median).isf(0.01)
        assert margins.level(0.01, 0, np.array(day)) == pytest.approx(expected, rel=0.08)
    np.testing.assert_allclose(margins.season_exceedance(margins.threshold), 0.02, rtol=1e-4)


@given(digits=st.floats(0.01, 100), site=st.integers(0, 11), day=st.sampled_from([340.0, 12.0]))
def test_levels_and_probabilities_are_inverses_far_into_the_tail(fitted, digits, site, day):
    margins = fitted.at(SITES, SEASON)
    level = margins.level(10**-digits, site, day)
    assert margins.exceedance(level, site, day) == pytest.approx(10**-digits, rel=1e-9, abs=0)


def test_stated_parameters_give_scipys_distribution():
    hazard = catmod.Hazard(variables=("swh", "mwp"), units=("m", "s"))
    margins = LogNormal(median=(2, 9), log_sd=(0.3, 0.1)).given(hazard).at(SITES, hazard.season)
    values = np.array([-1, 0, 5, 9, 14.0])
    np.testing.assert_allclose(
        margins.exceedance(values, 3, 0, 1), lognorm(0.1, scale=9).sf(values)
    )
    with pytest.raises(catmod.CatmodError, match="a pair"):
        LogNormal(median=2, log_sd=0.3).given(hazard)


def test_new_sites_are_interpolated_across_the_date_line_and_far_ones_refused(fitted):
    median = fitted.at(at(179.75, 21), SEASON).level(0.5, 0, 350)
    assert np.log(median) == pytest.approx(fitted.log_mean[0, 0, 5:7] @ [0.25, 0.75])
    with pytest.raises(catmod.CatmodError, match="beyond the observed grid"):
        fitted.at(at(170, 21), SEASON)


def test_negative_heights_are_refused_with_their_place():
    values = heights()
    values[3, 5] = -9.9
    with pytest.raises(catmod.CatmodError, match=r"-9.9 at site 6 .* on 1980-01-04"):
        LogNormal().fit(observe(values))


def test_a_few_zeros_are_gaps_and_many_are_refused():
    values = heights()
    values[:3, 2] = 0
    with pytest.warns(catmod.CatmodWarning, match=r"3 zero\(s\)"):
        fitted = LogNormal().fit(observe(values))
    assert np.isnan(fitted.probabilities(observe(values)).exceedance).sum() == 3
    values[JANUARY, 2] = 0
    with pytest.raises(catmod.CatmodError, match=r"missing = \[0\]"):
        LogNormal().fit(observe(values))


def test_a_month_under_ice_takes_a_neighbours_fit():
    values = heights()
    values[JANUARY, 0] = np.nan
    with pytest.warns(catmod.CatmodWarning, match="as under ice"):
        fitted = LogNormal().fit(observe(values))
    assert fitted.log_mean[0, 1, 0] == fitted.log_mean[0, 1, 1]
    assert fitted.log_mean[0, 0, 0] != fitted.log_mean[0, 0, 1]


def test_months_without_data_are_refused_and_short_records_warned_of():
    end = np.datetime64("1980-01-20").item()
    with pytest.raises(catmod.CatmodError, match=r"no observation in month\(s\) \[12\]"):
        LogNormal().fit(observe(heights(), end=end))
    with pytest.warns(catmod.CatmodWarning, match="independent values"):
        LogNormal().fit(observe(heights(), months=[1], end=end))


def test_the_height_must_come_first():
    hazard = catmod.Hazard(variables=("mwp", "swh"), units=("s", "m"))
    with pytest.raises(catmod.CatmodError, match=r'\["swh", "mwp"\]'):
        LogNormal(median=(9, 2), log_sd=(0.1, 0.3)).given(hazard)


def test_a_tail_that_is_not_log_normal_is_warned_of():
    rayleigh = np.random.default_rng(1).rayleigh(size=heights().shape)
    with pytest.warns(catmod.CatmodWarning, match="far too heavy"):
        LogNormal(tail="log-normal").fit(observe(rayleigh))


@pytest.mark.parametrize("months", [(12, 1), tuple(range(1, 13))])
def test_by_default_levels_run_smoothly_from_month_to_month(months):
    season = catmod.Season(months=months)
    margins = LogNormal().fit(observe(heights(), months)).at(SITES, season)
    for chance in (0.5, 1e-4):
        levels = np.log(margins.level(np.array(chance), np.array(0), season.days))
        # The record's jump of log 1.5 = 0.41 into January is spread over a month.
        assert np.ptp(levels) > 0.3 and np.abs(np.diff(levels)).max() < 0.03
    middles = margins.level(np.array(0.5), np.array(0), np.array([349, 15]))
    np.testing.assert_allclose(middles, [2, 3], rtol=0.05)  # four standard errors of a median
