"""Fitted margins are held to storm peaks, whatever the field, and are smooth through the year."""

from dataclasses import replace

import numpy as np
import pytest

import catmod
from catmod_hybrid_wind import WindClimate, kernel
from tests.plugins.hybrid_wind import synthetic
from tests.plugins.hybrid_wind.synthetic import GAUSSIAN, assert_near, grid, observe, part

POWER = {"use": "power-normal", "exponent": 0.8, "mean": [6, 1, 0.3], "log_variance": [1, 0.3, 0]}
MODELS = {
    "power-normal": ({"use": "power-normal"}, {"use": "multiscale-gaussian"}),
    "hybrid": ({"use": "hybrid"}, {"use": "hybrid"}),
}
pytestmark = pytest.mark.filterwarnings("ignore:The tail has no end")


@pytest.fixture(scope="module")
def gales():
    return observe(synthetic.stated(POWER, GAUSSIAN), grid(1, 1, 1), 12)


@pytest.fixture(scope="module")
def hurricanes():
    return synthetic.fit(observe(synthetic.stated(), grid(1, 1, 1), 30), *MODELS["hybrid"])


@pytest.mark.integration
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("truth", [(POWER, GAUSSIAN), ()], ids=["gales", "hurricanes"])
def test_the_hundred_year_wind_is_recovered(truth, name):
    """At independent sites, each fitted alone."""
    truth, sites = synthetic.stated(*truth), grid(20, 2, 15)
    fitted = part("marginal", use=name).fit(observe(truth, sites, 16))
    true = WindClimate(truth).return_winds([10, 100])["rice"]
    assert_near(np.log([fitted.tail.return_levels(years) for years in (10, 100)]).T, np.log(true))


@pytest.mark.parametrize("stretch", [1, 4])
@pytest.mark.integration
def test_yearly_maxima_follow_the_storm_peaks_however_long_storms_last(hurricanes, stretch):
    kernels = kernel.stretched(hurricanes.dependence.anomaly_kernels, time=stretch)
    field = hurricanes.dependence.model_copy(update={"anomaly_kernels": kernels})
    model = replace(hurricanes, marginal=hurricanes.marginal.calibrated(field), dependence=field)
    maxima = synthetic.storm_years(model, 0, 1000).max(axis=1)
    # A tenth of 1,000 years is 100, give or take 9.5.
    assert (maxima > model.marginal.tail.return_levels(10)).sum() == pytest.approx(100, abs=29)


@pytest.mark.parametrize("name", MODELS)
def test_one_storm_moves_neither_the_far_tail_nor_its_season_much(gales, name):
    values = gales.values.copy()
    january = np.flatnonzero(gales.day == 15)[5]
    values[0, january] = 1.12 * np.nanmax(values)
    plain, struck = (
        part("marginal", use=name).fit(o) for o in (gales, replace(gales, values=values))
    )
    level = struck.tail.return_levels(200)
    assert 1 < level / plain.tail.return_levels(200) < 1.12
    chance = struck.at(gales.sites, gales.hazard.season).exceedance(level, 0, np.arange(365.0))
    assert chance[:31].sum() / chance.sum() < 0.5


def test_hybrid_levels_have_no_steps_between_months(gales):
    def largest_step(estimator):
        fitted = part("marginal", use="hybrid", estimator=estimator).fit(gales)
        levels = fitted.at(gales.sites, gales.hazard.season).level(1e-4, 0, np.arange(365.0))
        return np.abs(np.log(levels / np.roll(levels, 1))).max()

    assert largest_step("tail") < 0.01 < 0.05 < largest_step("paper")


@pytest.mark.parametrize("name", MODELS)
def test_the_papers_fit_has_its_own_tail(gales, name):
    assert part("marginal", use=name, estimator="paper").fit(gales).tail is None


def test_the_tail_follows_the_trend_to_a_stated_year(gales):
    years = (gales.times - gales.times[0]) / np.timedelta64(365, "D")
    rising = replace(gales, values=(gales.values**0.8 + 0.1 * years[:, None]) ** 1.25)
    early, late = (
        part("marginal", use="power-normal", year=year).fit(rising).tail.return_levels(10)
        for year in (2001, 2021)
    )
    # The trends of the mean and of the variance are each known to about 0.35 over 20 years.
    assert late**0.8 - early**0.8 == pytest.approx(2, abs=1.5)


def test_power_normal_takes_a_limit(gales):
    limit = float(np.nanmax(gales.values)) + 0.5
    fitted = part("marginal", use="power-normal", max_wind=limit).fit(gales)
    levels = fitted.at(gales.sites, gales.hazard.season).level(np.array([1e-5, 1e-12]), 0, 10.0)
    assert levels[0] < levels[1] == pytest.approx(limit, abs=1e-3)
    with pytest.raises(catmod.CatmodError, match="above the highest wind observed"):
        part("marginal", use="power-normal", max_wind=limit - 1).fit(gales)


def test_a_tail_is_stored_with_its_model(hurricanes, tmp_path):
    hurricanes.save(tmp_path / "model")
    assert catmod.Model.load(tmp_path / "model").return_levels().equals(hurricanes.return_levels())


def test_stormy_and_calm_years_are_simulated_and_recovered():
    truth, sites = synthetic.stated(POWER, GAUSSIAN), grid(12, 1, 25)
    field = truth.dependence.model_copy(update={"yearly_share": 0.03})
    _, latent = synthetic.latent_years(field, sites, truth.hazard.season, 25)
    assert_near((latent**2).mean(axis=1).ravel(), 1)
    assert_near((latent[:, :500].mean(axis=1) * latent[:, -500:].mean(axis=1)).ravel(), 0.03)
    observations = observe(replace(truth, dependence=field), sites, 25)
    options = part("dependence", use="multiscale-gaussian", periods_days=[], lengths_km=[900, 600])
    fitted = options.fit(truth.marginal.probabilities(observations))
    # 300 site-years of skewed totals tell their variance to 12%, and the share to about 15%.
    assert fitted.yearly_share == pytest.approx(0.03, rel=0.45)
