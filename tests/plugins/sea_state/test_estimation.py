"""The likelihood against dense formulas, and the recovery of known parameters."""

import warnings

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import catmod
from catmod_sea_state.spde.coupling import pointwise_log_likelihood
from catmod_sea_state.spde.dependence import Spde
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.likelihood import Approximation, FieldLikelihood, PairLikelihood
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.normal_scores import complete_blocks, thinned_rows
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.sampling import MeshSampler
from tests.plugins.sea_state import seas

FIELDS = [seas.wavy_field(1, 1, 600, 3.66, 0.01), seas.wavy_field(2, 1, 500, 1.7, 0.05)]


@pytest.fixture(scope="module")
def small():
    """A coast, a pair of fields, and 60 draws of them with two patterns of gaps."""
    sites = seas.sea_cells(-14, 50, 1.2, 6, 6)
    mesh, box, rho = Mesh.around(sites, 133, 500), Box.around(sites), seas.wavy(3, 1, 2.0)
    sampler = MeshSampler(mesh, box, FIELDS, rho, sites)
    scores = seas.draw(sampler, 60)
    scores[:, :20, 3:9] = np.nan
    every = np.arange(len(sites))
    dense = np.block([[sampler.correlation(every, a, b) for b in (0, 1)] for a in (0, 1)])
    blocks = complete_blocks(scores, mesh.node_at(sites), len(mesh))
    return Elements(mesh, box), blocks, scores, dense, box.surface(rho, mesh.lon, mesh.lat)


def dense_deviance(rows, covariance):
    covariance = (covariance + covariance.T).astype(float) / 2
    return -2 * sum(
        multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(rows, np.isfinite(rows), strict=True)
    )


@pytest.fixture(scope="module")
def gappy_blocks(small):
    """Blocks that hold every value."""
    elements, _, scores, _, _ = small
    nodes = elements.mesh.node_at(seas.sea_cells(-14, 50, 1.2, 6, 6))
    parts = (scores[:, :20], scores[:, 20:])
    return [block for part in parts for block in complete_blocks(part, nodes, 1)]


def test_the_likelihoods_are_the_dense_gaussian_ones(small, gappy_blocks):
    elements, _, scores, dense, rho = small
    count = scores.shape[2]
    # The likelihood's rational function is within 0.5% here. Its errors have either sign and
    # mostly cancel in the deviance, which sums about 2,000 terms for each variable.
    for index, field in enumerate(FIELDS):
        own = slice(index * count, (index + 1) * count)
        likelihood = FieldLikelihood(elements, gappy_blocks, index)
        found = likelihood.deviance(field, Approximation(elements, field))[0]
        assert found == pytest.approx(dense_deviance(scores[index], dense[own, own]), abs=0.5)
    found = PairLikelihood(elements, gappy_blocks, FIELDS).deviance(rho)[0]
    assert found == pytest.approx(dense_deviance(np.hstack(scores), dense), abs=1)


@pytest.mark.parametrize(("index", "blur"), [(0, 0.0), (1, 0.3)])
def test_the_gradient_matches_differences(small, gappy_blocks, index, blur):
    elements, field = small[0], FIELDS[index]
    likelihood = FieldLikelihood(elements, gappy_blocks, index, blur)
    near = Approximation(elements, field)
    slopes = likelihood.deviance(field, near)[1]
    way = np.random.default_rng(1).normal(size=field.deformation.shape)
    for name, direction, slope in [
        ("deformation", way, slopes.deformation.ravel() @ way.ravel()),
        ("alpha", 1, slopes.alpha),
        ("nugget", 0.1, 0.1 * slopes.nugget),
        ("barrier", field.barrier, slopes.log_barrier),
    ]:
        moved = [{name: getattr(field, name) + step * direction} for step in (1e-4, -1e-4)]
        up, down = (likelihood.deviance(field.model_copy(update=m), near)[0] for m in moved)
        assert slope == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=0.01), name


def test_the_gradient_in_rho_matches_differences(small):
    elements, blocks, _, _, rho = small
    likelihood = PairLikelihood(elements, blocks, FIELDS)
    way = np.random.default_rng(1).normal(size=rho.size)
    up, down = (likelihood.deviance(rho + step * way)[0] for step in (1e-3, -1e-3))
    assert likelihood.deviance(rho)[1] @ way == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_the_pointwise_likelihood_is_the_bivariate_normal_one():
    pairs = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 50)
    pairs = (pairs - pairs.mean(axis=0)) / pairs.std(axis=0)
    expected = multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).logpdf(pairs).mean()
    assert pointwise_log_likelihood(0.7, np.corrcoef(pairs.T)[0, 1]) == pytest.approx(expected)


def test_blocks_cover_seasonal_ice_and_thinning_finds_the_hour_with_data():
    scores = np.ones((1, 90, 20))
    scores[:, :40, :12] = np.nan
    blocks = complete_blocks(scores, np.arange(20), 100)
    assert [block.scores.shape for block in blocks] == [(1, 20, 50), (1, 8, 40)]
    step = np.arange(40)
    np.testing.assert_array_equal(thinned_rows(step, step[:, None] % 4 == 2, 6, 24), step[2::4])


@pytest.mark.integration
def test_a_non_stationary_field_is_recovered_and_its_order_found():
    sites = seas.sea_cells(172, 30, 1.0, 14, 11)
    truth = seas.wavy_field(4, 1, 600, 3.3, 0.01, amplitude=1.0)
    data = seas.probabilities(sites, seas.draw(seas.sampler(sites, [truth]), 300))
    with warnings.catch_warnings():
        warnings.simplefilter("error", catmod.CatmodWarning)
        fitted = Spde().fit(data)
    (field,) = fitted.fields
    true, found = (f.ellipses(fitted.box, sites.lon, sites.lat)[:2] for f in (truth, field))
    assert (field.order, fitted.blurs) == (1, (0.0,))
    # Three standard errors by the Fisher information, which gives 0.05 in α, 2.5% in the nugget
    # and 2.3% in a range at a corner.
    assert field.alpha == pytest.approx(3.3, abs=0.15)
    assert field.nugget == pytest.approx(0.01, rel=0.075)
    np.testing.assert_allclose(found, true, rtol=0.07)


@pytest.mark.parametrize("coupling", ["pointwise", "shifted", "full"])
def test_a_varying_rho_is_recovered(coupling):
    sites = seas.sea_cells(-40, 20, 1.0, 8, 6)
    fields = [MaternField.stationary(km, 1.9, 0.02, 1) for km in (400, 500)]
    truth = seas.sampler(sites, fields, np.array([[0.9, 0.0], [0.5, 0.0]]))
    options = Spde(
        order=1, coupling=coupling, range_km=(400, 500), alpha=1.9, nugget=0.02, mesh_km=111
    )
    fitted = options.fit(seas.probabilities(sites, seas.draw(truth, 1500)))
    every = np.arange(len(sites))
    found = fitted.in_space(sites).cross_correlation(every)
    assert np.ptp(truth.cross_correlation(every)) > 0.25
    # Three standard errors of one site's correlation, (1 - γ²) / √n at γ = 0.4.
    np.testing.assert_allclose(found, truth.cross_correlation(every), atol=0.065)


def test_the_shifted_variant_follows_a_displaced_maximum():
    wide = seas.sea_cells(-40, 20, 1.0, 9, 5)
    scores = seas.draw(seas.sampler(wide, [MaternField.stationary(500, 3, 0.02, 1)]), 300)[0]
    sites = wide.take(wide.lon > -39)
    pair = np.array([scores[:, wide.lon > -39], scores[:, wide.lon < -33]])
    data = seas.probabilities(sites, pair)
    pointwise, shifted = (
        Spde(order=0, coupling=coupling, range_km=500, mesh_km=111).fit(data).rho[0, 0]
        for coupling in ("pointwise", "shifted")
    )
    assert 0.5 < pointwise < 1 and shifted > 1.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
def test_blurring_keeps_the_regional_correlation_of_two_scales():
    sites = seas.sea_cells(-40, 10, 1.0, 10, 10)
    near, far = (
        seas.draw(seas.sampler(sites, [MaternField.stationary(km, 5, 0, 1)]), 300, seed=km)
        for km in (400, 2000)
    )
    scores = np.sqrt(0.4) * near + np.sqrt(0.6) * far
    data, every = seas.probabilities(sites, scores), np.arange(len(sites))
    with pytest.warns(catmod.CatmodWarning, match="vary too little"):
        plain = Spde(order=0, blur=0).fit(data)
    chosen = Spde(order=0).fit(data)
    observed = np.corrcoef(scores[0].T).mean()
    means = [fit.in_space(sites).correlation(every).mean() for fit in (plain, chosen)]
    milder = Spde(order=0, blur=0.3).fit(data).in_space(sites).correlation(every).mean()
    assert chosen.blurs == (0.6,) and abs(means[1] - observed) < abs(milder - observed)
    assert means[0] < 0.6 * observed and means[1] > 0.8 * observed


def test_stated_values_are_kept_and_a_refit_keeps_the_mesh():
    sites = seas.sea_cells(-40, 20, 1.0, 6, 6)
    scores = seas.draw(seas.sampler(sites, [MaternField.stationary(600, 2, 0.05, 1)]), 400)
    options = Spde(order=0, alpha=2, nugget=0.05)
    fitted = options.fit(seas.probabilities(sites, scores[:, :200]))
    held_out = seas.probabilities(sites, scores[:, 200:])
    again = options.refit(fitted, held_out)
    assert again.mesh is fitted.mesh and (again.fields[0].alpha, again.fields[0].nugget) == (
        2,
        0.05,
    )
    assert again.fields[0].typical_range_km == pytest.approx(600, rel=0.05)  # 3 standard errors
    assert again.log_likelihoods(held_out)["swh"] > fitted.log_likelihoods(held_out)["swh"]


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("catmod_sea_state.spde.estimation._ITERATIONS_BY_ROUND", (1,))
    sites = seas.sea_cells(-40, 20, 1.0, 6, 6)
    scores = seas.draw(seas.sampler(sites, [seas.wavy_field(1, 1, 600, 4.5, 1e-4)]), 300)
    with pytest.warns(catmod.CatmodWarning) as caught:
        Spde(order=1, blur=0).fit(seas.probabilities(sites, scores))
    assert any("did not converge" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((1, 5, 4), {}, "too few"),
        ((1, 50, 1), {"persistence_hours": 48, "drift_km_h": (9, 0)}, "needs `range_km`"),
        ((1, 50, 4), {"rho": 1}, "for two variables"),
        ((1, 50, 4), {"alpha": (2, 3)}, "single number"),
    ],
)
def test_what_cannot_be_fitted_is_refused(shape, options, message):
    sites = seas.sea_cells(-40, 20, 1.0, shape[2], 1)
    data = seas.probabilities(sites, np.random.default_rng(1).normal(size=shape))
    with pytest.raises(catmod.CatmodError, match=message):
        Spde(**options).fit(data)


def test_the_gradient_survives_a_long_range_on_a_fine_mesh():
    """The posterior precision has a condition number of about 1e11 here."""
    sites, field = seas.sea_cells(-30, 55, 0.75, 14, 12), seas.wavy_field(2, 1, 2200, 2.6, 5e-3)
    mesh = Mesh.around(sites, 83, 1500)
    elements, scores = (
        Elements(mesh, Box.around(sites)),
        seas.draw(seas.sampler(sites, [field]), 32),
    )
    likelihood = FieldLikelihood(elements, complete_blocks(scores, mesh.node_at(sites), 1), 0)
    near = Approximation(elements, field)
    low, middle, high = (
        likelihood.deviance(field.model_copy(update={"alpha": alpha}), near)
        for alpha in (2.28, 2.3, 2.32)
    )
    assert middle[1].alpha == pytest.approx((high[0] - low[0]) / 0.04, rel=0.01)
