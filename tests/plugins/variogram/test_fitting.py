import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from catmod import CatmodError, CatmodWarning
from catmod_variogram import (
    EmpiricalVariogram,
    Variogram,
    choose_variogram,
    empirical_variogram,
    fit_variogram,
    likelihood,
    model_envelope,
    permutation_envelope,
)
from tests.plugins.variogram.synthetic import gaussian_fields

EDGES = np.array([0, 19.93, 39.85, 59.78, 79.70, 99.63, 119.56, 139.48, 159.41, 179.34, 200])
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
TABLE_1 = [0.1527481, 0.1842556, 0.2776118, 0.3381029, 0.5674614, 0.5974252, 0.6826387,
           0.7703401, 0.8637183, 0.9880528]  # fmt: skip
SHAPES = {
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2)),
    "spherical": lambda x: np.where(x < 1, 1 - 1.5 * x + 0.5 * x**3, 0),
    "matern": lambda x: (1 + x) * np.exp(-x),  # ν = 1.5
}


def binned(semivariance):
    return EmpiricalVariogram(EDGES, CENTRES, CENTRES, np.asarray(semivariance))


def simulated(model, fields, count=100, nugget=0.2, range_=20, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (2, count))

    def covariance(h):
        return 2 * SHAPES[model](h / range_) + nugget * (h == 0)

    values = 7 + gaussian_fields(x, y, covariance, fields, rng)
    return empirical_variogram(x, y, values, distance="planar", bins=10, max_distance=60)


@pytest.mark.parametrize(
    ("model", "method", "range_km"),
    [
        ("exponential", "wls", 101.7),
        ("gaussian", "wls", 113.4),
        ("exponential", "ols", 110.0),
        ("gaussian", "ols", 110.5),
    ],
)
def test_table_1_of_the_paper(model, method, range_km):
    """With pairs in proportion to distance, since the paper does not print them."""
    fitted = fit_variogram(binned(TABLE_1), model, method=method, nugget=0, sill=1)
    assert fitted.range == pytest.approx(range_km, abs=0.05)


def test_practical_ranges():
    assert Variogram(model="exponential", range=10).practical_range == pytest.approx(
        29.957, abs=1e-3
    )
    assert Variogram(model="gaussian", range=10).practical_range == pytest.approx(17.308, abs=1e-3)
    assert Variogram(model="spherical", range=10, nugget=0.5)([0, 1e-9, 20]).round(6).tolist() == [
        0,
        0.5,
        1.5,
    ]


@pytest.mark.parametrize("fixed", [{}, {"nugget": 0.3}, {"sill": 2.3}, {"range": 70}])
@pytest.mark.parametrize("model", SHAPES)
def test_least_squares_finds_an_exact_curve(model, fixed):
    fitted = fit_variogram(binned(2.3 - 2 * SHAPES[model](CENTRES / 70)), model, **fixed)
    assert (fitted.range, fitted.nugget, fitted.sill) == pytest.approx((70, 0.3, 2.3), rel=1e-3)
    assert fitted.smoothness == (pytest.approx(1.5, rel=1e-3) if model == "matern" else None)


@pytest.mark.parametrize("method", ["ols", "wls", "ml"])
@pytest.mark.parametrize("model", SHAPES)
def test_known_variograms_are_recovered(model, method):
    # 400 fields of about 10 independent patches give the sill to sqrt(2 / 4000) = 2%, and the
    # range to about twice that. The tolerances are three such errors.
    range_ = 10 if model == "matern" else 20
    options = {"smoothness": 1.5} if model == "matern" else {}
    fitted = fit_variogram(
        simulated(model, 400, 60, range_=range_), model, method=method, **options
    )
    assert fitted.range == pytest.approx(range_, rel=0.12)
    assert fitted.sill == pytest.approx(2.2, rel=0.06)
    assert fitted.nugget == pytest.approx(0.2, abs=0.13)


def test_the_likelihood_is_scipys_at_the_best_mean():
    sample = simulated("exponential", 2, 30).sample
    sample.values[0, :5] = np.nan
    covariance = 2 * np.exp(-cdist(sample.points, sample.points) / 15) + 0.3 * np.eye(30)
    fields = (sample.values[0, 5:], covariance[5:, 5:]), (sample.values[1], covariance)
    means = np.linspace(5, 9, 801)[:, None]
    best = sum(multivariate_normal(cov=cov).logpdf(values - means) for values, cov in fields).max()
    variogram = Variogram(model="exponential", range=15, nugget=0.3, partial_sill=2)
    assert likelihood.Likelihood(sample)(variogram) == pytest.approx(best, abs=1e-3)


def test_the_approximate_likelihood_gives_the_exact_fit(monkeypatch):
    empirical = simulated("exponential", 5, 150)
    exact = fit_variogram(empirical, method="ml")
    monkeypatch.setattr(likelihood, "_MOST_EXACT", 10)
    approximate = fit_variogram(empirical, method="ml")
    # The sampling error of the range is about 20% here.
    assert (approximate.range, approximate.sill) == pytest.approx(
        (exact.range, exact.sill), rel=0.05
    )


def test_envelopes_tell_correlation_from_none():
    correlated = simulated("exponential", 3)
    truth = Variogram(model="exponential", range=20, nugget=0.2, partial_sill=2)
    shuffled = permutation_envelope(correlated)
    assert (shuffled.observed[:2] < shuffled.lower[:2]).all()
    # Under its own model a bin is outside 99 simulations with the chance 0.02.
    assert model_envelope(correlated, truth).inside >= 9
    assert permutation_envelope(simulated("exponential", 3, range_=1e-6)).inside >= 9


@pytest.mark.parametrize("model", ["exponential", "gaussian"])
def test_envelopes_choose_the_true_model(model):
    empirical = simulated(model, 20, nugget=0)
    choice = choose_variogram(empirical, ["exponential", "gaussian"], simulations=39, nugget=0)
    assert choice.best.model == choice.table()["model"][0] == model


def test_a_variogram_without_a_sill_is_reported():
    with pytest.warns(CatmodWarning, match="did not converge"):
        fit_variogram(binned(CENTRES**1.2))


@pytest.mark.parametrize(
    ("semivariance", "options", "message"),
    [
        (TABLE_1, {"model": "linear"}, "is one of"),
        (TABLE_1, {"nugget": 2, "sill": 1}, "includes the nugget"),
        (TABLE_1, {"range": -1}, "positive"),
        (TABLE_1, {"smoothness": 1}, "matern"),
        (TABLE_1, {"method": "ml"}, "needs the data"),
        (np.zeros(10), {}, "same everywhere"),
    ],
)
def test_bad_fits_are_refused(semivariance, options, message):
    with pytest.raises(CatmodError, match=message):
        fit_variogram(binned(semivariance), **options)
