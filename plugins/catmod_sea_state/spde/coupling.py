"""Estimating ρ(s), which ties the second field's noise to the first's, given the two fields."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from catmod import Array, Sites, warn
from catmod.toolkit.geometry import great_circle_km
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.estimation import descend
from catmod_sea_state.spde.likelihood import PairLikelihood
from catmod_sea_state.spde.normal_scores import Block
from catmod_sea_state.spde.parameters import MaternField
from catmod_sea_state.spde.smoothing import Smoother
from catmod_sea_state.time_series import correlation

_MOST_SITES = 1000  # neighbours add nothing to a product of pointwise likelihoods
_RIDGE = 1e-4  # keeps ρ finite where the data's correlation is more than the fields allow
_PRIOR_SD = 3.0
_ITERATIONS = 60


def pointwise_log_likelihood(modelled: Array, observed: Array) -> Array:
    """The mean log density of standardised pairs whose sample correlation is `observed`."""
    rest = 1 - modelled**2
    return -np.log(2 * np.pi) - np.log(rest) / 2 - (1 - modelled * observed) / rest


def fit_pointwise(
    elements: Elements,
    fields: Sequence[MaternField],
    scores: Array,
    sites: Sites,
    order: int,
    shift_km: float | None,
) -> Array:
    """ρ's coefficients by the product of each site's own likelihood.

    With `shift_km`, a site's sample correlation gives way to the largest within that distance.
    """
    centres = np.arange(0, len(sites), len(sites) // _MOST_SITES + 1)
    observed = correlation(scores[0][:, centres], scores[1][:, centres])
    for index, centre in enumerate(centres if shift_km else ()):
        distance_km = great_circle_km(sites.lon[centre], sites.lat[centre], sites.lon, sites.lat)
        nearby = scores[1][:, distance_km <= shift_km]
        observed[index] = np.fmax.reduce(correlation(scores[0][:, [centre]], nearby))
    centres, observed = centres[np.isfinite(observed)], observed[np.isfinite(observed)]
    weights = np.isfinite(scores[0][:, centres]).sum(axis=0)
    weights = weights / weights.sum()

    mesh, order_of_noise = elements.mesh, elements.elimination.order
    projector = mesh.projector(sites.take(centres))
    overlap = np.ones((len(mesh), centres.size))
    for field in fields:
        overlap *= Smoother(elements, field, projector).kernels(np.arange(centres.size))
        overlap *= np.sqrt(1 - max(field.nugget, 1e-4))
    basis = elements.box.cosines(mesh.lon, mesh.lat, order)[order_of_noise]

    def objective(coefficients: Array) -> tuple[float, Array]:
        rho = basis @ coefficients
        gamma = rho / np.sqrt(1 + rho**2) @ overlap
        rest = 1 - gamma**2
        by_gamma = (gamma + observed) / rest - 2 * gamma * (1 - gamma * observed) / rest**2
        by_rho = overlap @ (weights * by_gamma) * (1 + rho**2) ** -1.5
        value = weights @ pointwise_log_likelihood(gamma, observed)
        return (
            _RIDGE * coefficients @ coefficients - value,
            2 * _RIDGE * coefficients - by_rho @ basis,
        )

    found = minimize(objective, np.zeros(basis.shape[1]), jac=True, method="L-BFGS-B")
    if not found.success:
        warn("The `spde` fit of ρ did not converge. Try a lower `order`.")
    return found.x.reshape(order + 1, order + 1)


def fit_jointly(
    elements: Elements, fields: Sequence[MaternField], blocks: Sequence[Block], order: int
) -> Array:
    """ρ's coefficients by the likelihood of both whole fields."""
    likelihood = PairLikelihood(elements, blocks, fields)
    basis = elements.box.cosines(elements.mesh.lon, elements.mesh.lat, order)

    def objective(coefficients: Array) -> tuple[float, Array]:
        deviance, slope = likelihood.deviance(basis @ coefficients)
        pull = coefficients / _PRIOR_SD**2
        return deviance + float(pull @ coefficients), slope @ basis + 2 * pull

    curvature = sum(b.count * basis[b.nodes].T @ basis[b.nodes] for b in blocks)
    curvature = curvature + 2 / _PRIOR_SD**2 * np.eye(basis.shape[1])
    found = descend(objective, np.zeros(basis.shape[1]), curvature, _ITERATIONS, "ρ")
    if not found.settled:
        warn('The `spde` fit of ρ did not converge. Try a lower `order` or coupling = "pointwise".')
    return found.point.reshape(order + 1, order + 1)
