"""The correlation of normal scores with gaps, by expectation-maximisation."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from catmod import Array, warn

_MOST_ROUNDS = 60
_SETTLED = 2e-3  # the largest change of any correlation in a round
_RIDGE = 1e-3


def fill_gaps(scores: Array) -> tuple[Array, Array]:
    """The scores with each gap's conditional mean, and their correlation matrix.

    The matrix includes the variance that those means lack. Unlike correlations taken pair by
    pair it is positive definite, and speaks for sites whose records never overlap.
    """
    missing = np.isnan(scores)
    filled = np.where(missing, 0.0, scores)
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    groups = [(np.flatnonzero(p), np.flatnonzero(pattern_of == i)) for i, p in enumerate(patterns)]
    correlation = _normalised(filled.T @ filled)
    for _ in range(_MOST_ROUNDS):
        precision = np.linalg.inv(correlation + _RIDGE * np.eye(len(correlation)))
        pull = np.where(missing, 0.0, scores) @ precision
        unexplained = np.zeros_like(correlation)
        for gaps, rows in groups:
            if gaps.size:
                block = np.ix_(gaps, gaps)
                factor = cho_factor(precision[block], check_finite=False)
                covariance = cho_solve(factor, np.eye(gaps.size), check_finite=False)
                filled[np.ix_(rows, gaps)] = -pull[np.ix_(rows, gaps)] @ covariance
                unexplained[block] += rows.size * covariance
        before, correlation = correlation, _normalised(filled.T @ filled + unexplained)
        if np.abs(correlation - before).max() < _SETTLED:
            break
    else:
        warn(
            "The empirical correlation did not converge, as some sites have very few data. "
            "Leave those sites out."
        )
    apart = (~missing).T.astype(np.float32) @ ~missing == 0
    return filled, _bridged(correlation, apart)


def _bridged(correlation: Array, apart: Array) -> Array:
    """Sites that are never observed together get just the correlation that the others imply.

    The data say nothing about such a pair, so the rounds leave it near where it started.
    """
    bridged = correlation + _RIDGE * np.eye(len(correlation))
    precision = np.linalg.inv(bridged)
    for site in np.flatnonzero(apart.any(axis=1)):
        others = np.flatnonzero(apart[site])
        group = np.r_[site, others]
        before = precision[np.ix_(group, group)]
        conditional = np.linalg.inv(before)
        residuals = conditional @ precision[group]
        bridged[site, others] -= conditional[0, 1:]
        bridged[others, site] -= conditional[0, 1:]
        conditional[0, 1:] = conditional[1:, 0] = 0
        precision += residuals.T @ (np.linalg.inv(conditional) - before) @ residuals
    return _normalised(bridged) if apart.any() else correlation


def _normalised(covariance: Array) -> Array:
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)
