"""The threshold, by penalised quantile regression with the true pinball loss.

All values of a site share one design row, so their loss is a convex broken line in the site's
threshold, with a corner at each sorted value. The alternating direction method of multipliers
needs only a binary search along that line for each site, and one small linear solve a step.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from catmod import Array, CatmodError, warn
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.rounding import mean_excess
from catmod_gpd_t.gpd.smoothing import FLAT, SiteEstimates, Smoothing, choose_smoothing
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.time_terms import Blocks

MOST_STEPS = 5000
_TOLERANCE = 2e-3  # standard errors of a site's quantile
_FEWEST_EXCEEDANCES = 3
_POOLED_EXCEEDANCES = 20
_LEAST_SITE_EFFECT = 0.7
"""In mean excesses. Stations keep their own exposure even where the network looks uniform."""


@dataclass(frozen=True, eq=False)
class Pinball:
    """Each site's pinball loss, times `weight`. `ordered` has shape (site, rank), NaN last."""

    ordered: Array
    count: Array
    quantile: Array | float
    weight: Array

    def nearest(self, target: Array, stiffness: Array | float) -> Array:
        """The thresholds u that minimise the loss plus stiffness · (u - target)² / 2."""
        site, reach = np.arange(len(target)), self.weight / stiffness
        balance = self.quantile * self.count
        # Search for the number of values at or below the answer.
        low, high = np.zeros_like(self.count), self.count
        while (unsettled := low < high).any():
            middle = np.minimum((low + high) // 2, self.count - 1)
            below = self.ordered[site, middle] + reach * (middle - balance) <= target
            low = np.where(unsettled & below, middle + 1, low)
            high = np.where(unsettled & ~below, middle, high)
        corner = np.where(low > 0, self.ordered[site, low - 1], -np.inf)
        return np.maximum(corner, target - reach * (low - balance))


@dataclass(frozen=True, eq=False)
class SiteQuantiles:
    """A quantile estimated at each site alone, with its loss and the site's mean excess."""

    loss: Pinball
    scale: Array
    information: Array
    estimates: SiteEstimates

    @classmethod
    def of(cls, values: Array, quantile: Array | float, blocks: Blocks) -> Self:
        """From values with shape (time, site). Every site has some, and its own quantile."""
        ordered = values.T.copy()
        ordered.sort(axis=1)
        count, rate = np.isfinite(ordered).sum(axis=1), 1 - quantile
        scale = _tail_scale(ordered, count, rate)
        own = ordered[np.arange(count.size), np.ceil(quantile * count).astype(int) - 1].astype(
            float
        )
        # In an exponential tail the density at the quantile is rate / scale.
        information = count * rate / (quantile * scale**2)
        seen, above = (
            blocks.grouped(blocks.counts(x)) for x in (np.isfinite(values), values > own)
        )
        errors = (above - seen * above.sum(axis=0) / count) * scale / (count * rate)
        estimates = SiteEstimates(own, information * (count * rate >= _FEWEST_EXCEEDANCES), errors)
        loss = Pinball(ordered, count, quantile, 1 / (quantile * scale))
        return cls(loss, scale, information, estimates)

    def smoothing(self, design: Design) -> Smoothing:
        plausible = float(np.median(self.scale) + self.estimates.value.std())
        chosen = choose_smoothing(design, self.estimates, plausible, True, FLAT * plausible**2)
        return chosen.keeping_slopes(design)


def fit_threshold(
    values: Array, quantile: Array | float, design: Design, blocks: Blocks, site_effects: bool
) -> Surface:
    """The surface of a quantile of values with shape (time, site). Every site has some."""
    sites = SiteQuantiles.of(values, quantile, blocks)
    loss, information, smoothing = sites.loss, sites.information, sites.smoothing(design)
    if not site_effects:
        # Exposure is still there. Unless it counts as noise, the surface bends to every station.
        trust = 1 / (1 + information * smoothing.site)
        loss, information = replace(loss, weight=loss.weight * trust), information * trust
        smoothing = Smoothing(columns=smoothing.columns, site=0.0)
    weights, smooth = minimise_pinball(loss, design, smoothing, sites.estimates.value, information)
    variance = np.maximum(smoothing.site, (_LEAST_SITE_EFFECT * sites.scale) ** 2)
    if not site_effects:
        return Surface.of(weights, smooth, smooth).beside(sites.estimates.value)
    return Surface.of(weights, smooth, loss.nearest(smooth, 1 / variance))


def minimise_pinball(
    loss: Pinball, design: Design, smoothing: Smoothing, start: Array, stiffness: Array
) -> tuple[Array, Array]:
    """The weights of the penalised fit, and its values at the sites without their effects.

    `start` holds a first guess at each site and `stiffness` the rough curvature of its loss.
    They affect only the speed.
    """
    columns, to_weights = smoothing.scaled(design)
    centre = np.median(start)
    kept = 1 / (1 + stiffness * smoothing.site)
    weighted = columns.T * (stiffness * kept)
    solver = scipy.linalg.cho_solve(
        scipy.linalg.cho_factor(weighted @ columns + np.eye(columns.shape[1])), weighted
    )
    free, dual = start, np.zeros(start.size)
    for _ in range(MOST_STEPS):
        target = free + dual - centre
        coefficients = solver @ target
        smooth = centre + columns @ coefficients
        fitted = kept * smooth + (1 - kept) * (centre + target)
        previous, free = free, loss.nearest(fitted - dual, stiffness)
        dual = dual + free - fitted
        if np.max(np.hypot(free - fitted, free - previous) * np.sqrt(stiffness)) < _TOLERANCE:
            break
    else:
        warn(
            "marginal 'gpd': the fit of the threshold did not converge, so it may miss `quantile`. "
            "Use fewer covariates, or a fixed `threshold`."
        )
    weights = to_weights @ coefficients
    weights[0] += centre
    return weights, smooth


def _tail_scale(ordered: Array, count: Array, rate: Array | float) -> Array:
    """Each site's mean excess, drawn toward the median where it rests on few values."""
    sites = zip(ordered, count, np.broadcast_to(rate, count.shape), strict=True)
    own = np.array([mean_excess(row[:n], share) for row, n, share in sites])
    if not (own > 0).any():
        raise CatmodError(
            "marginal 'gpd': too few exceedances, since at every site the largest values are all "
            "the same or number under six. Check the observations, or lower `quantile`."
        )
    typical = np.median(own[own > 0])
    # One faulty value must not make a site's quantile look unknown.
    own, share = np.minimum(own, 5 * typical), count * rate / (count * rate + _POOLED_EXCEEDANCES)
    return share * own + (1 - share) * typical
