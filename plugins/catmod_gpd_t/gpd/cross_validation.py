"""How wrong the surfaces are at a place without a station, measured by leaving stations out."""

import warnings

import numpy as np

from catmod import Array, CatmodWarning
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.smoothing import FLAT, SiteEstimates, choose_smoothing
from catmod_gpd_t.gpd.surface import Surface

_FOLDS, _MOST_SITES = 12, 400
_NOISE = 0.1
"""The error of a station's own value, as a share of their spread. Site effects take the rest."""


def error_covariance(
    domain: Domain, threshold: Surface, logit_rate: Surface, log_scale: Surface
) -> Array:
    """The covariance of the errors of the threshold over the scale, the logit rate and the log
    scale. Each fold's smoothing is chosen afresh, and it is held to its own domain."""
    sample = np.random.default_rng(0).permutation(len(domain.stations))[:_MOST_SITES]
    if sample.size < 2:
        return np.zeros((3, 3))
    surfaces = threshold, logit_rate, log_scale
    values = np.array([(s.at_stations if s.observed is None else s.observed) for s in surfaces])
    stations, values = domain.stations.take(sample), values[:, sample]
    fold, predicted = np.arange(sample.size) % _FOLDS, np.empty(values.shape)
    for out in (fold == each for each in np.unique(fold)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CatmodWarning)  # the fit has said it all
            rest = Domain.around(stations.take(~out), tuple(stations.covariates), domain.derived)
        known = values[:, ~out]
        guess = rest.evaluate(stations.take(out), _weights(rest, known))
        predicted[:, out] = guess.clip(known.min(axis=1), known.max(axis=1)).T
    errors = values - predicted
    errors[0] /= np.exp(predicted[2])
    covariance = errors @ errors.T / sample.size
    # The scale's site effects are shrunken, so they vary less than the true ones.
    shared = covariance[0, 2] ** 2 / max(covariance[0, 0], 1e-12)
    own = log_scale.smoothing.site if log_scale.smoothing else 0.0
    covariance[2, 2] = max(covariance[2, 2], shared + own)
    return covariance


def _weights(domain: Domain, values: Array) -> Array:
    """The weights (function, surface) of surfaces through `values` (surface, station)."""
    design = domain.design()
    weights = np.outer(design.to_weights[:, 0], values.mean(axis=1))
    for k, value in enumerate(values - values.mean(axis=1, keepdims=True)):
        if (spread := float(value.std())) > 1e-6:
            information = np.full(value.size, (_NOISE * spread) ** -2)
            estimates = SiteEstimates(value, information, np.zeros((1, value.size)))
            smoothing = choose_smoothing(design, estimates, spread, True, FLAT * spread**2)
            smoothing = smoothing.keeping_slopes(design)
            weights[:, k] += (
                smoothing.scaled(design)[1] @ smoothing.hat(design, information) @ value
            )
    return weights
