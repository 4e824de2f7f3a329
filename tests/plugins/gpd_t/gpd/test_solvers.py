"""The splines and the solvers, each against an independent implementation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline, RBFInterpolator
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import genpareto

from catmod import CatmodWarning
from catmod_gpd_t.gpd import Gpd, penalised_likelihood, threshold
from catmod_gpd_t.gpd.basis import Basis, Design
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.excess import Excesses
from catmod_gpd_t.gpd.rate import Counts, fit_rate
from catmod_gpd_t.gpd.smoothing import FLAT, SiteEstimates, Smoothing, choose_smoothing
from tests.plugins.gpd_t.gpd.synthetic import WINTER, observed, stations


def design_of(count, covariates=("elevation",)):
    return Domain.around(stations(count), covariates).design()


def test_covariate_splines_are_scipys_b_splines():
    x = np.linspace(0, 1, 23)
    basis = Basis(knots=np.zeros((1, 2)))
    expected = BSpline.design_matrix(x, np.arange(-3, 11) / 7, 3).toarray()
    assert basis.blocks(np.zeros((23, 2)), x[:, None])[3] == pytest.approx(expected)


def test_the_least_penalised_interpolant_is_the_thin_plate_spline():
    rng = np.random.default_rng(0)
    position, new = rng.random((20, 2)).round(3), rng.random((9, 2))
    values, basis = rng.standard_normal(20), Basis.spread_over(position)
    design = Design.build(basis, position, np.empty((20, 0)))
    weights = design.to_weights @ np.linalg.solve(design.columns, values)
    expected = RBFInterpolator(position, values, kernel="thin_plate_spline")(new)
    assert basis.evaluate(new, np.empty((9, 0)), weights) == pytest.approx(expected, abs=1e-6)


def pinball_problem(design, rng):
    values = np.sort(rng.gumbel(20 + 2 * design.columns[:, 1:2], 3, (len(design.columns), 101)))
    sites = len(values)
    return values, threshold.Pinball(values, np.full(sites, 101), 0.9, np.ones(sites))


def test_unpenalised_threshold_is_statsmodels_quantile_regression():
    from statsmodels.regression.quantile_regression import QuantReg

    design = design_of(7)
    values, loss = pinball_problem(design, np.random.default_rng(1))
    flat = Smoothing(columns=np.full(design.term.size, FLAT), site=0.0)
    _, fitted = threshold.minimise_pinball(loss, design, flat, values[:, 90], np.full(7, 3.0))
    peer = QuantReg(values.ravel(), np.repeat(design.columns, 101, axis=0)).fit(0.9, p_tol=1e-9)
    assert fitted == pytest.approx(design.columns @ peer.params, abs=0.01)


def test_penalised_threshold_minimises_the_pinball_loss_with_site_effects():
    design, rng = design_of(9), np.random.default_rng(2)
    values, loss = pinball_problem(design, rng)
    smoothing = Smoothing(columns=np.where(design.term, 0.5, FLAT), site=0.3)
    _, smooth = threshold.minimise_pinball(loss, design, smoothing, values[:, 90], np.full(9, 3.0))
    # At the minimum, the pull on each site is a subgradient of its loss and balances the penalty.
    columns = design.columns[:, 1:]
    kernel = 0.5 * columns @ columns.T + 0.3 * np.eye(9)
    fitted = loss.nearest(smooth, 1 / 0.3)
    pull = (fitted - smooth) / 0.3
    above, on = (np.sum(test(values, fitted[:, None]), axis=1) for test in (np.greater, np.equal))
    assert np.all((above - 10.1 - 1e-6 <= pull) & (pull <= above + on - 10.1 + 1e-6))
    assert pull.sum() == pytest.approx(0, abs=0.05)
    assert np.ptp(fitted - kernel @ pull) < 0.05


def test_one_station_gets_scipys_maximum_likelihood_fit():
    observations = observed(stations(1), years=60, shape=0.1)
    before = observations.values.copy()
    fitted = Gpd(quantile=0.95).fit(observations)
    found = fitted.at(observations.sites, WINTER).parameters()
    excess = before[before > found["threshold"]] - found["threshold"]
    shape, _, scale = genpareto.fit(excess, floc=0)
    assert (found["scale"][0], found["shape"][0]) == pytest.approx((scale, shape), abs=1e-3)
    assert np.array_equal(observations.values, before, equal_nan=True)


def some_excesses(sites, rng, terms=0):
    site = np.repeat(np.arange(sites), 40)
    size = genpareto.rvs(0.3, scale=2 + site % 3, random_state=rng)
    return Excesses(size, site, site, site, rng.normal(size=(site.size, terms)), sites, (-0.5, 0.5))


@pytest.mark.parametrize("shape", [-0.01, 0.0, 1e-5, 0.3, 0.6])
def test_derivatives_are_those_of_the_likelihood(shape):
    excesses = replace(some_excesses(1, np.random.default_rng(3), terms=1), spent=0.5)
    at, steps = np.array([[shape, 0.7, 0.1]]), 1e-5 * np.eye(3)
    gradient, curvature = excesses.derivatives(at)
    slopes = [(excesses.value(at + h) - excesses.value(at - h)) / 2e-5 for h in steps]
    bends = [
        (excesses.derivatives(at - h)[0] - excesses.derivatives(at + h)[0])[0] / 2e-5 for h in steps
    ]
    assert gradient[0] == pytest.approx(slopes, rel=1e-5)
    assert curvature[0] == pytest.approx(np.array(bends), rel=1e-4)


def test_newtons_method_finds_the_same_penalised_maximum_as_bfgs():
    design, excesses = design_of(6, ()), some_excesses(6, np.random.default_rng(4))
    smoothings = [Smoothing.constant(design), Smoothing(columns=np.r_[FLAT, 0.1, 0.1], site=0.04)]
    shape, log_scale = penalised_likelihood.maximise(
        excesses, design, smoothings, np.array([0.0, 1.0])
    )

    def scales(x):
        return np.exp(design.columns @ x[1:4] + x[4:])

    def cost(x):
        density = genpareto.logpdf(excesses.size, x[0], scale=scales(x)[excesses.site])
        return -density.sum() + x[2:4] @ x[2:4] / 0.2 + x[4:] @ x[4:] / 0.08

    bounds = [(0, 1), *[(-3, 3)] * 9]
    best = minimize(cost, np.r_[0.1, 1, np.zeros(8)], bounds=bounds, tol=1e-12).x
    assert shape.at_stations == pytest.approx(best[0], abs=1e-3)
    assert np.exp(log_scale.at_stations) == pytest.approx(scales(best), rel=1e-3)


def test_the_rate_is_a_penalised_logistic_regression():
    design = design_of(12)
    seen = np.full((1, 12), 2000.0)
    above = np.random.default_rng(5).binomial(2000, expit(design.columns[:, 1] - 4))[None]
    smoothing = Smoothing(columns=np.where(design.term, 0.2, FLAT), site=0.0)
    surface = fit_rate(Counts(seen, above, None), design, False, smoothing)
    # At the maximum the scores balance the penalty.
    scores = design.columns.T @ (above - seen * expit(surface.at_stations))[0]
    rest = surface.at_stations - design.columns[:, 1:] @ (0.2 * scores[1:])
    assert scores[0] == pytest.approx(0, abs=0.01)
    assert np.ptp(rest) < 0.01


def test_smooth_noise_is_not_taken_for_signal():
    """The same slope is signal if seasons agree on it, and noise if each has one of its own."""
    design, rng = design_of(60, ()), np.random.default_rng(6)
    east, own = design.columns[:, 1], rng.standard_normal((30, 60)) / np.sqrt(30)
    value, information = 1.5 * east + rng.standard_normal(60), np.ones(60)
    regional = 1.5 * rng.standard_normal((30, 2)) @ design.columns[:, 1:3].T / np.sqrt(30)
    agreed = choose_smoothing(design, SiteEstimates(value, information, own), 5, True)
    stormy = choose_smoothing(design, SiteEstimates(value, information, own + regional), 5, True)
    assert agreed.columns[1] > 0.5
    assert stormy.columns[1] < 0.02


@pytest.mark.parametrize(
    ("module", "what"), [(threshold, "threshold"), (penalised_likelihood, "shape")]
)
def test_a_fit_that_does_not_converge_says_so(monkeypatch, module, what):
    monkeypatch.setattr(module, "MOST_STEPS", 1)
    with pytest.warns(CatmodWarning, match=f"{what} did not converge"):
        Gpd().fit(observed(stations(6)))
