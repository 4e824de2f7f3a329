"""Penalised maximum likelihood for several parameters a site, each a surface with site effects."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from catmod import Array, warn
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.smoothing import FLAT, Smoothing
from catmod_gpd_t.gpd.surface import Surface

MOST_STEPS = 200
_MOST_HALVINGS = 40


class SiteLikelihood(Protocol):
    """A log-likelihood that is a sum over sites, of parameters with shape (site, parameter)."""

    def value(self, parameters: Array) -> float:
        """The log-likelihood; -inf where the data are impossible."""

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Each site's gradient, and its negated Hessian or a positive stand-in for that."""


def maximise(
    likelihood: SiteLikelihood,
    design: Design,
    smoothings: Sequence[Smoothing],
    start: Array,
    what: str | None = None,
    marginal: str = "gpd",
) -> list[Surface]:
    """Newton's method from `start`. Warns, naming `marginal` and `what`, unless it converges.

    `start` holds a constant for each parameter, or an earlier fit with shape (site, parameter).
    Site effects are eliminated site by site, so a step costs time in proportion to the sites.
    """
    columns, to_weights = zip(*(each.scaled(design) for each in smoothings), strict=True)
    ends = np.cumsum([each.shape[1] for each in columns])
    site_size = np.sqrt([each.site for each in smoothings])

    def smooth(coefficients: Array) -> Array:
        parts = np.split(coefficients, ends[:-1])
        return np.column_stack([x @ part for x, part in zip(columns, parts, strict=True)])

    def objective(coefficients: Array, effects: Array) -> float:
        penalty = (coefficients @ coefficients + np.sum(effects**2)) / 2
        return likelihood.value(smooth(coefficients) + site_size * effects) - penalty

    coefficients = np.zeros(ends[-1])
    effects = np.zeros((len(design.columns), len(smoothings)))
    if start.ndim == 1:
        coefficients[np.r_[0, ends[:-1]]] = start / np.array([x[0, 0] for x in columns])
    else:
        known = np.full(len(start), FLAT)
        hats = (each.hat(design, known) for each in smoothings)
        coefficients = np.concatenate([hat @ x for hat, x in zip(hats, start.T, strict=True)])
        np.divide(start - smooth(coefficients), site_size, out=effects, where=site_size > 0)
    best, converged = objective(coefficients, effects), False
    for _ in range(MOST_STEPS):
        gradient, curvature = likelihood.derivatives(smooth(coefficients) + site_size * effects)
        coupling = curvature * site_size
        own = np.linalg.inv(site_size[:, None] * coupling + np.eye(len(smoothings)))
        pull = site_size * gradient - effects
        passed_on = coupling @ own
        reduced = curvature - passed_on @ coupling.mT
        slope = _project(columns, gradient - np.matvec(passed_on, pull)) - coefficients
        step = np.linalg.solve(_normal_matrix(columns, reduced), slope)
        effect_step = np.matvec(own, pull - np.matvec(coupling.mT, smooth(step)))
        gain = slope @ step + np.sum(pull * np.matvec(own, pull))
        if converged := bool(gain < 1e-7 + 1e-10 * abs(best)):
            break
        # Where the likelihood is flat the step is huge, and all parameters are of order 1.
        farthest = np.abs(smooth(step) + site_size * effect_step).max()
        for length in 0.5 ** np.arange(_MOST_HALVINGS) / max(farthest, 1):
            trial = coefficients + length * step, effects + length * effect_step
            if (value := objective(*trial)) > best + 0.1 * length * gain:
                (coefficients, effects), best = trial, value
                break
        else:
            break
    if what and not converged:
        warn(
            f"marginal '{marginal}': the fit of {what} did not converge, so the tail may be wrong. "
            "Look for faulty values among the largest, or use more exceedances or fewer covariates."
        )
    surfaces = smooth(coefficients)
    at_stations = surfaces + site_size * effects
    return [
        Surface.of(to_weights[k] @ part, surfaces[:, k], at_stations[:, k], smoothings[k])
        for k, part in enumerate(np.split(coefficients, ends[:-1]))
    ]


def at_stations(surfaces: Sequence[Surface]) -> Array:
    """The parameters with shape (site, parameter)."""
    return np.column_stack([surface.at_stations for surface in surfaces])


def _project(columns: Sequence[Array], by_site: Array) -> Array:
    return np.concatenate([x.T @ by_site[:, k] for k, x in enumerate(columns)])


def _normal_matrix(columns: Sequence[Array], curvature: Array) -> Array:
    blocks = [
        [left.T @ (curvature[:, i, j, None] * right) for j, right in enumerate(columns)]
        for i, left in enumerate(columns)
    ]
    matrix = np.block(blocks)
    return matrix + np.eye(len(matrix))
