"""The rational functions and sparse factorisations, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from catmod_sea_state.spde.elements import Elements, Operator
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.multifrontal import Cholesky
from catmod_sea_state.spde.parameters import Box
from catmod_sea_state.spde.rational import Rational, ResolventSum
from catmod_sea_state.spde.smoothing import Smoother
from tests.plugins.sea_state import seas


@pytest.fixture(scope="module")
def elements():
    sites = seas.sea_cells(-14, 48, 1.0, 11, 10)  # with Ireland in it
    return Elements(Mesh.around(sites, 111, 600), Box.around(sites))


@given(exponent=st.floats(0.55, 2.99), digits=st.floats(0.7, 6))
def test_partial_fractions_give_the_power_and_resolvents_its_square(exponent, digits):
    x = np.geomspace(1, 10**digits, 777)
    rational = Rational.within(exponent, x[-1], 1e-3)
    fractions = rational.scale + (rational.residues / (x[:, None] + rational.poles)).sum(axis=1)
    np.testing.assert_allclose(fractions * x**-rational.whole, x**-exponent, rtol=1.01e-3)
    assert (rational.poles > 0).all() and (rational.residues > 0).all()

    resolvents = ResolventSum.within(rational, x[-1], 1e-6)
    square = (resolvents.weights(rational) / (x[:, None] + resolvents.shifts)).sum(axis=1)
    assert np.abs(x * (square - rational(x) ** 2)).max() < 2e-5


@pytest.mark.parametrize("alpha", [1.2, 1.6, 2, 3, 3.66, 4, 5.5])
def test_the_rational_approximation_matches_an_eigendecomposition(elements, alpha):
    field = seas.wavy_field(1, 2, 500, alpha, 0)
    values, vectors = np.linalg.eigh(elements.matrix(Operator(elements, field).entries).toarray())
    exact = (vectors * values**-alpha) @ vectors.T
    exact /= np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))

    nodes = np.arange(len(elements.mesh))
    smoother = Smoother(elements, field, sparse.eye_array(nodes.size, format="csr"))
    kernels = smoother.kernels(nodes).astype(float)
    assert values[0] == pytest.approx(1)
    # The power is within 0.001 of exact, so its square is within 0.002.
    assert np.abs(kernels.T @ kernels - exact).max() < 2e-3
    assert np.abs((kernels**2).sum(axis=0) - 1).max() < 1e-4


def test_shifted_factors_give_inverses_and_determinants(elements):
    entries = Operator(elements, seas.wavy_field(2, 1, 700, 3, 0)).entries
    shifts = np.geomspace(0.5, 200, 11) - 1
    inverses, logs = elements.elimination.inverses(entries, shifts)
    for shift, inverse, log in zip(shifts, inverses.T, logs, strict=True):
        dense = elements.matrix(entries).toarray() + shift * np.eye(len(elements.mesh))
        exact = np.linalg.inv(dense)[elements.rows, elements.columns]
        np.testing.assert_allclose(inverse, exact, atol=1e-11)
        assert log == pytest.approx(np.linalg.slogdet(dense)[1])
    with pytest.raises(np.linalg.LinAlgError):
        elements.elimination.inverses(entries, np.array([-1.5]))


def test_the_multifrontal_factor_solves_and_inverts(elements):
    matrix = elements.matrix(Operator(elements, seas.wavy_field(2, 1, 300, 3, 0)).entries)
    matrix = matrix @ matrix
    dissection = elements.dissection(2)
    factor, exact = Cholesky(dissection, matrix), np.linalg.inv(matrix.toarray())
    sides = np.random.default_rng(1).normal(size=(len(exact), 3))
    assert len(dissection.fronts) > 3
    np.testing.assert_allclose(factor.solve(sides), exact @ sides, atol=1e-10)
    on_pattern = exact * dissection.pattern.toarray()
    np.testing.assert_allclose(factor.inverse().toarray(), on_pattern, atol=1e-10)
    assert factor.log_determinant() == pytest.approx(-np.linalg.slogdet(exact)[1])
