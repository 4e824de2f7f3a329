"""Fits recover known parameters from synthetic wind, and cope with untidy records.

Where several far-apart sites are fitted alone, they are independent replicates, and the
tolerance is four standard errors of their mean.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.toolkit.neighbours import smooth
from catmod_hybrid_wind import Anomalies, WindClimate, kernel, moments
from tests.plugins.hybrid_wind import synthetic
from tests.plugins.hybrid_wind.synthetic import GAUSSIAN, HYBRID, assert_near, grid, observe, part

POWER = {"use": "power-normal", "exponent": 0.8, "mean": [6, 1, 0.3], "log_variance": [1, 0.3, 0]}
FAR_APART = grid(12, 1, 15)
FITTED = {"use": "multiscale-gaussian"}


def with_values(observations, values):
    return replace(observations, values=np.asarray(values, dtype=float))


@pytest.fixture(scope="module")
def seasonal():
    return observe(synthetic.stated(POWER, GAUSSIAN), FAR_APART, 11)


@pytest.fixture(scope="module")
def summer():
    model = synthetic.stated(months=[7, 8])
    return observe(model, grid(3, 3, 0.75), 12)


@pytest.mark.parametrize("estimator", ["tail", "paper"])
def test_power_normal_recovers_its_exponent(seasonal, estimator):
    assert_near(
        part("marginal", use="power-normal", estimator=estimator).fit(seasonal).exponent, 0.8
    )


def test_power_normal_recovers_seasons_and_trend(seasonal):
    years = (seasonal.times - seasonal.times[0]) / np.timedelta64(365, "D") - 5.5
    rising = with_values(seasonal, (seasonal.values**0.8 + 0.05 * (years[:, None] + 5.5)) ** 1.25)
    fitted = part("marginal", use="power-normal", exponent=0.8).fit(rising)
    assert_near(fitted.mean, [6 + 0.05 * 5.5, 1, 0.3, 0.05])
    assert_near(fitted.log_variance, [1, 0.3, 0, 0])
    scores = fitted.probabilities(rising).normal_scores()[0]
    assert_near(np.nanmean(scores * years[:, None], axis=0), 0)
    later = part("marginal", use="power-normal", exponent=0.8, year=2030).fit(rising)
    assert later.mean[:, 0] == pytest.approx(
        fitted.mean @ [1, 0, 0, 2030.5 - fitted.year], abs=1e-4
    )


def test_hybrid_recovers_its_parameters():
    sites = grid(12, 3, 15)
    observations = observe(synthetic.stated(months=[8]), sites, 150)
    fitted = part("marginal", use="hybrid", smoothing_km=1e5, max_wind=500).fit(observations)
    # Pooled, 5,400 Augusts hold 7,000 anomalies, whose fourth powers vary by 8 times their mean.
    assert fitted.kurtosis()[7] - 3 == pytest.approx(Anomalies(6, 0.03).kurtosis - 3, rel=0.4)
    assert set(fitted.count[7]) <= {4, 8}
    assert fitted.exponent[7] == pytest.approx(0.6, abs=0.06)
    assert_near(fitted.median[7], 6.8)
    spread = fitted.sigma[7] / (fitted.exponent[7] * fitted.median[7] ** fitted.exponent[7])
    assert spread.mean() == pytest.approx(0.5 / (0.6 * 6.8**0.6), rel=0.02)


def test_the_papers_moments_leave_no_skewness(summer):
    one = summer.at_sites([0])
    fitted = part("marginal", use="hybrid", estimator="paper", max_wind=500).fit(one)
    august = one.values[0, one.day >= 212, 0].astype(float) ** fitted.exponent[7, 0]
    score = (august - fitted.median[7, 0] ** fitted.exponent[7, 0]) / fitted.sigma[7, 0]
    assert [(score**k).mean() for k in (1, 2, 3)] == pytest.approx([0, 1, 0], abs=0.01)


@pytest.mark.parametrize("sign", [-1, 1])
def test_under_negative_skewness_only_high_levels_choose_n(summer, monkeypatch, sign):
    compared, distance = [], moments.crossing_distance
    monkeypatch.setattr(
        moments, "crossing_distance", lambda seen, fit: compared.append(seen) or distance(seen, fit)
    )
    one = summer.at_sites([0])
    skewed = with_values(one, 100 + sign * one.values)
    part("marginal", use="hybrid", estimator="paper", exponent=1, max_wind=5e3).fit(skewed)
    # Crossings are most frequent near the median, so above it they only fall.
    assert [seen.argmax() == 0 for seen in compared] == [sign < 0] * 2


def test_the_crossing_distance_is_formula_31():
    observed, expected = np.array([3.0, 1.0]), np.array([[6.0, 2.0], [5.0, 5.0]])
    by_hand = [0, 0.75 * np.log(0.75 / 0.5) + 0.25 * np.log(0.5 / 0.25)]
    assert moments.crossing_distance(observed, expected) == pytest.approx(by_hand)


@pytest.mark.parametrize("estimator", ["tail", "paper"])
def test_a_grid_gives_back_its_kernel(estimator):
    """360 months hold 10,000 durations, so each entry of Λ is known to about 1.5%."""
    observations = observe(
        synthetic.stated(POWER, GAUSSIAN, months=[1, 2, 3]), grid(4, 4, 0.75), 30
    )
    fitted = {"use": "hybrid", "anomalies": 0, "estimator": estimator}
    summary = synthetic.fit(
        observations, {"use": "power-normal", "exponent": 0.8}, fitted
    ).dependence.summary()
    extents = [summary[k] for k in ("duration_hours", "length_east_km", "length_north_km")]
    assert extents == pytest.approx([26, 1080, 690], rel=0.05)
    velocity = summary["velocity_east_kmh"], summary["velocity_north_kmh"]
    assert velocity == pytest.approx((-12, 2), abs=2)


def test_filtering_recovers_four_time_scales():
    durations, shares = np.array([700, 110, 24, 6]), [0.15, 0.35, 0.35, 0.15]
    scales = {
        "duration_hours": durations.tolist(),
        "shares": shares,
        "lengths_km": [[300, 300]] * 4,
    }
    model = synthetic.stated(POWER, {**FITTED, **scales}, step_hours=2)
    observations = observe(model, grid(6, 1, 5), 8)
    fitted = part("dependence", **FITTED, lengths_km=[300, 300]).fit(
        model.marginal.probabilities(observations)
    )
    # The slowest scale turns 600 times in the record: its share is known to 5%, and so on.
    assert fitted.share.mean(axis=(1, 2)) == pytest.approx(shares, rel=0.2)
    found = np.median(kernel.extents(fitted.kernels)[..., 0], axis=(1, 2))
    assert found == pytest.approx(durations, rel=0.2)
    assert fitted.summary()["length_east_km"] == pytest.approx(300)


def test_stations_give_back_lengths_and_a_nugget():
    rng = np.random.default_rng(1)
    sites = synthetic.points(rng.uniform(0, 8, 20), rng.uniform(-3, 3, 20))
    model = synthetic.stated(POWER, GAUSSIAN, months=[1, 2, 3])
    observations = observe(replace(model, dependence=model.dependence.with_nugget(0.2)), sites, 12)
    fitted = part("dependence", **FITTED, periods_days=[]).fit(
        model.marginal.probabilities(observations)
    )
    summary = fitted.summary()
    assert summary["nugget"] == pytest.approx(0.2, abs=0.03)
    # Ellipticity is shrunk towards a circle, so the two lengths' geometric mean is compared.
    mean = np.sqrt(summary["length_east_km"] * summary["length_north_km"])
    assert mean == pytest.approx(np.sqrt(1080 * 690), rel=0.1)


@pytest.mark.slow
def test_the_dependence_shares_the_marginals_anomalies(summer):
    model = synthetic.fit(summer, {"use": "hybrid"}, {"use": "hybrid"})
    assert model.marginal.theta[6:8].any()
    assert np.array_equal(model.dependence.theta, model.marginal.theta)


def test_one_site_needs_stated_lengths_to_be_simulated_in_space(summer):
    one, season = summer.at_sites([0]), summer.hazard.season
    alone = synthetic.fit(one, {"use": "power-normal"}, FITTED)
    with pytest.raises(CatmodError, match="State `lengths_km`"):
        alone.dependence.sampler(grid(2, 2, 1), season, 10)
    stated = {**FITTED, "lengths_km": [900, 600], "velocity_kmh": [-10, 0]}
    summary = synthetic.fit(one, {"use": "power-normal"}, stated).dependence.summary()
    assert summary["duration_hours"] == pytest.approx(alone.dependence.summary()["duration_hours"])
    assert (summary["length_north_km"], summary["velocity_east_kmh"]) == pytest.approx((600, -10))


def test_a_small_grid_says_what_it_cannot_tell(summer):
    row = summer.at_sites([0, 1, 2])
    data = part("marginal", use="power-normal", exponent=0.6).fit(row).probabilities(row)
    with pytest.warns(CatmodWarning) as caught:
        part("dependence", **FITTED).fit(data)
    east, north = (str(warning.message) for warning in caught)
    assert "167 km east-west" in east
    assert "extrapolated from the gradient" in east
    assert "0 km north-south" in north
    assert "assumed" in north


@pytest.mark.parametrize(
    "marginal", [pytest.param("power-normal", marks=pytest.mark.slow), "hybrid"]
)
def test_calms_gaps_and_a_short_record_at_one_site(summer, marginal):
    values = summer.values.copy()
    values[values < 3.5] = 0
    values[:, np.random.default_rng(1).random(values.shape[1]) < 0.2] = np.nan
    values[:, 300:900], values[:, 60:, 4] = np.nan, np.nan
    observations = with_values(summer, values)
    with pytest.warns(CatmodWarning) as caught:
        part("marginal", use=marginal).fit(observations)
    assert "1 site(s) have under 100 values in some month (5)" in str(caught[0].message)
    model = synthetic.fit(observations, {"use": marginal}, {"use": "hybrid"})
    wind = observe(model, summer.sites, 30).values
    assert wind.min() >= 0  # and so not NaN
    # 60 simulated months against 16 observed ones: the median is known to about 2%.
    assert np.median(wind, axis=1) == pytest.approx(np.nanmedian(values), rel=0.08)
    assert WindClimate(model).parameters()["duration_hours"].median() == pytest.approx(26, rel=0.2)


@pytest.mark.parametrize("marginal", ["power-normal", "hybrid"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w, day: np.where(day >= 213, np.nan, w), "August has at most 48 values"),
        (lambda w, day: np.where(day == 200, -999, w), "cannot be negative"),
        (lambda w, day: np.where(w < 7, 0, w), "are 0, too many"),
        (lambda w, day: 0 * w + 5, "never vary"),
    ],
)
def test_unusable_records_are_refused_with_the_reason(summer, marginal, spoil, message):
    spoilt = with_values(summer, spoil(summer.values, summer.day[:, None]))
    with pytest.raises(CatmodError, match=message):
        part("marginal", use=marginal).fit(spoilt)


def test_a_record_without_consecutive_values_is_refused(summer):
    values = summer.values.copy()
    values[:, ::2] = np.nan
    with pytest.raises(CatmodError, match="one step apart"):
        synthetic.fit(with_values(summer, values), {"use": "power-normal"}, FITTED)


@pytest.mark.filterwarnings("ignore:The tail has no end")
def test_new_sites_are_interpolated_and_far_ones_warned_of(summer):
    stronger = with_values(summer, summer.values * (1 + (summer.sites.lon + 80) / 3))
    for name in ("power-normal", "hybrid"):
        fitted = part("marginal", use=name, exponent=0.6).fit(stronger)
        line = synthetic.points([-80, -79.625, -79.25], [0, 0, 0])
        west, middle, east = fitted.at(line, summer.hazard.season).season_level(0.5)
        assert middle == pytest.approx((west + east) / 2, rel=0.03)
    with pytest.warns(CatmodWarning, match="far from any observed site"):
        fitted.at(synthetic.points([-60], [0]), summer.hazard.season)


def test_smoothing_weights_are_gaussian_and_pass_over_gaps():
    sites = synthetic.points([0, 1, 2], [0, 0, 0])
    smoothed = smooth(sites, np.array([0.0, 1.0, np.nan]), radius_km=2 * 111.195)
    near, far = np.exp(-0.5), np.exp(-2)
    assert smoothed == pytest.approx(
        [near / (1 + near), 1 / (1 + near), near / (near + far)], rel=1e-3
    )


@given(
    st.floats(-12, 0),
    st.floats(0, 364),
    st.sampled_from([POWER, {**HYBRID, **synthetic.STORMS, "max_wind": 60}]),
)
def test_wind_is_never_negative_and_its_probability_comes_back(log_chance, day, marginal):
    model, chance, day = synthetic.stated(marginal), np.array(10.0**log_chance), np.array(day)
    margins = model.marginal.at(grid(1, 1, 1), model.hazard.season)
    wind = margins.level(chance, 0, day)
    assert 0 <= wind <= marginal.get("max_wind", np.inf)
    if wind > 0:
        assert margins.exceedance(wind, 0, day) == pytest.approx(chance, rel=2e-3, abs=1e-8)


def test_a_tail_beyond_any_measured_wind_is_warned_of():
    with pytest.warns(CatmodWarning, match="Set `max_wind`"):
        catmod.fit(synthetic.recipe({**HYBRID, **synthetic.STORMS}, step_hours=1))


@pytest.mark.parametrize(
    ("marginal", "dependence", "message"),
    [
        ({"use": "hybrid", "exponent": 1}, None, "state `median`, `sigma`"),
        ({**HYBRID, "anomalies": 6}, None, "state `kurtosis`"),
        ({**HYBRID, "anomalies": [1, 2]}, None, "twelve"),
        ({**HYBRID, "anomalies": 1, "theta": 0.1, "kurtosis": 5}, None, "not both"),
        ({**POWER, "mean": [1, 2, 0]}, None, "not positive all season"),
        (None, {**GAUSSIAN, "velocity_kmh": [60, 0]}, "Divide the velocity"),
        (None, {**GAUSSIAN, "shares": [0.5, 0.5]}, "one for each of `duration_hours`"),
        (None, {**GAUSSIAN, "duration_hours": 1}, "far below the step"),
    ],
)
def test_bad_parameters_are_refused(marginal, dependence, message):
    with pytest.raises(CatmodError, match=message):
        synthetic.stated(marginal, dependence)
