"""The period given the height, and environmental contours."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import beta, chi2, norm

import catmod
from catmod_sea_state import environmental_contours
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.lookups import normal_score
from catmod_sea_state.period import ConditionalPeriod
from catmod_sea_state.spde.dependence import Spde
from catmod_sea_state.spde.parameters import MaternField
from tests.plugins.sea_state import seas
from tests.plugins.sea_state.scoring import steepness

BUOY = catmod.Sites(name=["buoy"], lon=[-30.0], lat=[45.0])
TIMES = np.arange("1981", "2021", 6, dtype="datetime64[h]")
LIMIT = 0.07


def true_period(height, chance):
    """The period that is exceeded with this chance: higher seas are steeper, up to a limit."""
    steep = LIMIT * beta(2 + 2 * np.log1p(height), 3).ppf(chance)
    return np.sqrt(2 * np.pi * height / (9.81 * steep))


def observe(metres=1.0, unit="m"):
    rng = np.random.default_rng(1)
    height = 2 * np.exp(0.45 * rng.normal(size=TIMES.size))
    values = np.array([height / metres, true_period(height, rng.random(TIMES.size))])
    hazard = catmod.Hazard(variables=("h", "t"), units=(unit, "s"), season={"step_hours": 6})
    return catmod.Observations.from_arrays(hazard, BUOY, TIMES, values[:, :, None])


@pytest.fixture(scope="module")
def record():
    return observe()


@pytest.fixture(scope="module")
def model(record):
    marginal = LogNormal().fit(record)
    dependence = Spde().fit(marginal.probabilities(record))
    return catmod.Model(record.hazard, BUOY, marginal, dependence, {"dependence": Spde().table()})


def test_the_periods_of_low_and_high_seas_are_recovered(model):
    height, chance = np.array([[0.8], [2.0], [6.0]]), np.array([0.05, 0.5, 0.95])
    found = model.marginal.period.level(norm.isf(chance), height, np.array(0), np.array(100))
    # About 1,000 seas lie near 6 m, where four standard errors of the longest period are 4%.
    np.testing.assert_allclose(found, true_period(height, chance), rtol=0.04)
    assert model.marginal.period.limit == pytest.approx(LIMIT, rel=0.03)


@given(height=st.floats(0.05, 40), score=st.floats(-7.5, 7.5), day=st.floats(0, 364.9))
def test_no_sea_passes_the_limit_and_scores_invert_levels(model, height, score, day):
    period, place = model.marginal.period, (np.array([height]), np.array([0]), np.array([day]))
    level = period.level(np.array([score]), *place)
    assert 0 < steepness(height, level[0]) < period.limit
    if steepness(height, level[0]) < 0.99 * period.limit:
        assert period.score(level, *place)[0] == pytest.approx(score, abs=1e-6)


def test_the_periods_probabilities_are_uniform_whatever_the_height(model, record):
    height, period = model.marginal.probabilities(record).exceedance[:, :, 0]
    for some in (height < 0.02, height > 0.98):
        shares = np.histogram(period[some], [0, 0.1, 0.5, 0.9, 1])[0] / some.sum()
        np.testing.assert_allclose(shares, [0.1, 0.4, 0.4, 0.1], atol=4 * 0.5 / some.sum() ** 0.5)


def test_heights_in_feet_give_the_same_seas_and_one_fault_does_not_lift_the_limit(model):
    in_feet = observe(0.3048, "ft")
    period = ConditionalPeriod.fit(in_feet)[0]
    one = np.ones(1, int)
    expected = model.marginal.period.level(one, 5.0 * one, 0 * one, one)
    assert period.level(one, 5 / 0.3048 * one, 0 * one, one) == pytest.approx(expected, rel=1e-4)
    in_feet.values[1, 100] = 0.5
    assert ConditionalPeriod.fit(in_feet)[0].limit < 1.3 * LIMIT


def test_the_field_is_the_periods_own_and_gives_scores_that_are_free_of_the_height():
    sites = seas.sea_cells(-140, -2, 1.0, 4, 3)
    fields = [MaternField.stationary(range_km, 2, 0.01, 1) for range_km in (300, 900)]
    truth = seas.sampler(sites, fields, np.array([[2.0]]))
    days = seas.observations(sites, seas.draw(truth, 600))
    data = LogNormal().fit(days).probabilities(days)
    fitted = Spde(order=0, time="independent", blur=0, alpha=2, nugget=0.01).fit(data)
    every = np.arange(len(sites))
    found, true = (s.correlation(every, 1, 1).mean() for s in (fitted.in_space(sites), truth))
    # 600 fields fix that mean correlation to 0.015, and 4,000 a correlation of zero to 0.016.
    assert found == pytest.approx(true, abs=0.06)
    height, period = seas.draw(fitted.sampler(sites, days.hazard.season, 1), 4000)
    np.testing.assert_allclose(np.mean(height * period, axis=0), 0, atol=0.064)
    np.testing.assert_allclose(period.std(axis=0), 1, atol=0.045)


@given(st.floats(0, 1))
def test_the_normal_score_is_scipys(chance):
    assert normal_score(np.array(chance)) == pytest.approx(norm.isf(chance), abs=1e-9)


def test_the_papers_margins_are_one_option_away(record):
    paper = LogNormal(tail="log-normal").fit(record)
    assert (paper.tail, paper.period, paper.smooth) == (None, None, False)
    assert LogNormal().refit(paper, record).period is None


@pytest.mark.parametrize("method", ["iform", "isorm"])
def test_the_contour_of_a_bivariate_log_normal_is_an_ellipse_in_the_logarithms(method):
    model = catmod.fit(
        {
            "hazard": {"variables": ["h", "t"], "units": {"h": "m", "t": "s"}, "step_hours": 3},
            "marginal": {"use": "log-normal", "median": [2, 8], "log_sd": [0.4, 0.15]},
            "dependence": {"use": "spde", "range_km": 500, "rho": 0.75, "mesh_km": 100},
        }
    )
    curves = environmental_contours(model, (1, 50), (-30, 45), method=method)
    chance = 1 / (curves.return_period * 365 * 8)
    square = norm.isf(chance) ** 2 if method == "iform" else chi2(2).isf(chance)
    x, y = np.log(curves.h / 2) / 0.4, np.log(curves.t / 8) / 0.15
    np.testing.assert_allclose((x**2 - 1.2 * x * y + y**2) / 0.64, square, rtol=0.003)


def test_contours_of_a_fitted_model_follow_the_true_seas_and_its_return_level(model):
    curve = environmental_contours(model, [1])
    radius, angle = norm.isf(1 / 1460), np.linspace(0, 2 * np.pi, len(curve))
    assert curve.h.max() == pytest.approx(model.return_levels([1]).level[0], rel=0.005)
    # 40 seas lie beyond a tangent: four standard errors are 9% of a height and 12% of a period.
    np.testing.assert_allclose(curve.h, 2 * np.exp(0.45 * radius * np.cos(angle)), rtol=0.09)
    expected = true_period(curve.h, ndtr(-radius * np.sin(angle)))
    np.testing.assert_allclose(curve.t, expected, rtol=0.12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"site": "pier"}, "such as 'buoy'"),
        ({"return_periods": [0]}, "must span"),
        ({"return_periods": []}, "at least one"),
        ({"sea_state_hours": -1}, "must span"),
        ({"method": "form"}, '"iform" or "isorm"'),
    ],
)
def test_contours_that_cannot_be_drawn_are_refused(model, arguments, message):
    with pytest.raises(catmod.CatmodError, match=message):
        environmental_contours(model, **arguments)
