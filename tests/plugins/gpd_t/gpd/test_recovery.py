"""Recovery of known margins.

Tolerances are about four standard errors. From n independent excesses, the shape's is
(1 + shape) / √n and the log scale's √(2 / n). A site's threshold has scale / √(its n).
"""

from dataclasses import replace

import numpy as np
import pytest

from catmod import CatmodWarning, Season
from catmod_gpd_t.gpd import Gpd
from tests.plugins.gpd_t.gpd.synthetic import (
    ONCE_IN_200_WINTERS,
    WINTER,
    chances,
    level,
    observed,
    rounded,
    stations,
    with_values,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(is extrapolated|rounded across)")


def smooth_truth(sites):
    return {
        "threshold": 22 + 1.5 * np.sin(sites.lat) + (sites.covariates["elevation"] / 500) ** 2,
        "scale": 3 * np.exp(0.15 * np.sin(sites.lon / 1.5)),
    }


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_surfaces_are_recovered_at_new_sites():
    sites, new = stations(80), stations(300, seed=1)
    fitted = Gpd(covariates=["elevation"]).fit(observed(sites, **smooth_truth(sites)))
    margins, truth = fitted.at(new, WINTER), smooth_truth(new)
    found = margins.parameters()
    # Better than a station's own 54 excesses would do: 0.41 for its threshold, 0.14 for its scale.
    assert rms(found["threshold"] - truth["threshold"]) < 0.3
    assert rms(np.log(found["scale"] / truth["scale"])) < 0.07
    assert found["shape"] == pytest.approx(-0.1, abs=0.055)
    assert found["rate"] == pytest.approx(0.02)
    ratio = margins.season_level(ONCE_IN_200_WINTERS) / level(ONCE_IN_200_WINTERS, **truth)
    assert ratio.mean() == pytest.approx(1, abs=0.04)


def test_a_shape_that_varies_is_found_unless_told_to_be_constant():
    sites = stations(60)
    shape = 0.04 * (sites.lon - 10.5)
    observations = observed(sites, shape=shape)
    found = Gpd(quantile=0.95).fit(observations).at(sites, WINTER).parameters()["shape"]
    assert rms(found - shape) < 4 * np.sqrt(3 / 8100) < shape.std()
    assert "shape_range" not in Gpd(constant_shape=True).fit(observations).summary()


def test_regional_storms_do_not_make_the_shape_vary():
    sites = stations(50)
    for seed in range(2):
        found = Gpd().fit(observed(sites, seed=seed, stormy=True)).at(sites, WINTER).parameters()
        assert np.ptp(found["shape"]) < 0.02


@pytest.mark.slow
def test_two_covariates_interact():
    sites, rng = stations(120), np.random.default_rng(1)
    sites = sites.model_copy(update={"covariates": {"a": rng.random(120), "b": rng.random(120)}})
    truth = 22 + 12 * (sites.covariates["a"] - 0.5) * (sites.covariates["b"] - 0.5)
    fitted = Gpd(covariates=["a", "b"]).fit(observed(sites, years=20, threshold=truth))
    twins = sites.model_copy(update={"name": np.char.add("new", sites.name)})
    assert rms(fitted.at(twins, WINTER).threshold - truth) < 0.3 * truth.std()


def test_site_effects_hold_at_stations_alone_and_can_be_switched_off():
    sites = stations(40)
    exposure = np.exp(0.12 * np.random.default_rng(2).standard_normal(40))
    observations = observed(sites, threshold=22 * exposure, scale=3 * exposure)
    fitted = Gpd().fit(observations)
    margins = fitted.at(sites, WINTER)
    rates = np.nanmean(observations.values[0] > margins.threshold, axis=0)
    assert rates == pytest.approx(0.02, abs=0.003)
    assert margins.parameters()["rate"] == pytest.approx(rates, abs=3e-4)
    assert rms(np.log(margins.parameters()["scale"] / (3 * exposure))) < 0.08
    twins = sites.model_copy(update={"name": np.char.add("new", sites.name)})
    assert fitted.at(twins, WINTER).threshold.std() < 0.4 * margins.threshold.std()
    with pytest.warns(CatmodWarning, match="under 5 exceedances"):
        smooth = Gpd(site_effects=False).fit(observations)
    assert smooth.at(sites, WINTER).threshold == pytest.approx(smooth.at(twins, WINTER).threshold)
    assert smooth.at(sites, WINTER).threshold.std() < 0.4 * margins.threshold.std()


def test_many_short_records_do_not_bias_the_shape():
    """Free scales at nine excesses a site would lower it by about 0.11."""
    sites = stations(400)
    sites = sites.model_copy(update={"lon": sites.lon.round() % 2, "lat": 0 * sites.lat})
    scale = 3 * np.exp(0.4 * np.random.default_rng(3).standard_normal(400))
    with pytest.warns(CatmodWarning, match="under 5 exceedances"):
        fitted = Gpd(threshold=22).fit(observed(sites, years=5, scale=scale))
    assert fitted.summary()["shape"] == pytest.approx(-0.1, abs=0.06)


def test_the_rate_of_a_fixed_threshold_is_recovered():
    def rate(sites):
        return 0.02 * np.exp((sites.covariates["elevation"] - 500) / 500)

    sites, new = stations(40), stations(100, seed=1)
    uniform = chances(sites, 30)
    values = level(np.minimum(uniform.values * 0.02 / rate(sites), 1))
    fitted = Gpd(threshold=22, covariates=["elevation"]).fit(with_values(uniform, values))
    for where in (sites, new):
        margins = fitted.at(where, WINTER)
        assert np.all(margins.threshold == 22)
        assert rms(np.log(margins.parameters()["rate"] / rate(where))) < 4 * np.sqrt(2 / 2400)


@pytest.mark.parametrize("step", [pytest.param(0.1, marks=pytest.mark.slow), 0.5144, 1.0])
@pytest.mark.parametrize("options", [{}, {"threshold": 22.0, "resolution": "auto"}])
def test_rounding_changes_nothing(step, options):
    """The same sample is fitted exact and rounded, so sampling error all but cancels."""
    sites = stations(4)
    exact = observed(sites, years=300)
    coarse = rounded(exact, step)
    fits = [Gpd(**options).fit(each) for each in (exact, coarse)]
    before, after = (fitted.at(sites, WINTER) for fitted in fits)
    for probability in (0.01, 1e-3, ONCE_IN_200_WINTERS):
        ratio = after.season_level(probability) / before.season_level(probability)
        assert ratio.mean() == pytest.approx(1, abs=0.01)
    rate = after.parameters()["rate"]
    data = fits[1].probabilities(coarse)
    assert np.mean(data.exceedance < data.rate, axis=1)[0] == pytest.approx(rate, rel=0.08)
    if not options:
        assert np.mean(coarse.values[0] > after.threshold, axis=0) == pytest.approx(rate, rel=0.01)


def test_a_fixed_threshold_on_a_coarse_tie_is_corrected_and_noted():
    exact = observed(stations(4), years=300)
    with pytest.warns(CatmodWarning, match="rounded across 22"):
        found = Gpd(threshold=22).fit(rounded(exact, 1)).summary()
    naive = Gpd(threshold=22, resolution=0).fit(rounded(exact, 1)).summary()
    truth = Gpd(threshold=22).fit(exact).summary()
    assert found["scale"] == pytest.approx(truth["scale"], rel=0.03)
    assert found["rate"] == pytest.approx(truth["rate"], rel=0.03)
    assert naive["scale"] > 1.15 * truth["scale"]


@pytest.mark.slow
def test_six_hourly_float32_values_on_many_cells():
    sites, season = stations(1600), Season(months=(1,), step_hours=6)
    sites = sites.model_copy(update={"lon": sites.lon // 3, "lat": sites.lat // 3})
    observations = observed(sites, years=4, season=season, threshold=20 + sites.lon)
    observations = replace(observations, values=observations.values.astype(np.float32))
    with pytest.warns(CatmodWarning, match="only 16 spell"):
        margins = Gpd().fit(observations).at(sites, season)
    assert np.mean(margins.threshold - sites.lon) == pytest.approx(20, abs=0.15)
    assert margins.parameters()["shape"] == pytest.approx(-0.1, abs=0.03)


def test_refits_keep_the_threshold_and_vary_as_sampling_theory_says():
    sites = stations(10)
    observations, options = observed(sites, years=40), Gpd()
    fitted = options.fit(observations)
    best = fitted.at(sites, WINTER)
    same = options.refit(fitted, observations).at(sites, WINTER)
    assert same.season_level(1e-4) == pytest.approx(best.season_level(1e-4), rel=1e-6)
    rng, shapes, rates = np.random.default_rng(4), [], []
    for _ in range(24):
        refit = options.refit(fitted, observations.of_years(rng.integers(40, size=40)))
        assert np.array_equal(refit.at(sites, WINTER).threshold, best.threshold)
        elsewhere = refit.at(stations(1, seed=1), WINTER).parameters()
        shapes.append(elsewhere["shape"])
        rates.append(elsewhere["rate"])
    # A standard deviation from 24 refits of 40 seasons is itself uncertain by about 20%.
    assert np.std(shapes) == pytest.approx(0.9 / np.sqrt(720), rel=0.6)
    assert np.std(rates) == pytest.approx(0.02 / np.sqrt(720), rel=0.6)
