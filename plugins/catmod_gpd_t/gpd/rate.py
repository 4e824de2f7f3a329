"""How often the threshold is exceeded: on the whole, and through the year and the record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from catmod import Array, warn
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.penalised_likelihood import at_stations, maximise
from catmod_gpd_t.gpd.smoothing import SiteEstimates, Smoothing, choose_smoothing
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.time_terms import Blocks, TimeTerms

_PRIOR_EXCEEDANCES = 3.0
_PLAUSIBLE_LOGIT, _PLAUSIBLE_SLOPE_CHANGE = 2.0, 0.1
_FIRST_SLOPE_SD = 1.0


@dataclass(frozen=True, eq=False)
class Counts:
    """The steps `seen`, and those `above` the threshold, with shape (block, site)."""

    seen: Array
    above: Array
    blocks: Blocks

    def totals(self) -> tuple[Array, Array]:
        """The steps seen and above at each site."""
        return self.seen.sum(axis=0), self.above.sum(axis=0)


def rate_at_quantile(counts: Counts, rate: float, design: Design, site_effects: bool) -> Surface:
    """The logit of `rate` everywhere, but with site effects each station's own rate.

    Ties and shrinkage keep a station's threshold from being exceeded at exactly the rate meant.
    """
    seen, above = counts.totals()
    own = (above + _PRIOR_EXCEEDANCES) / (seen + _PRIOR_EXCEEDANCES / rate)
    smooth = np.full(seen.size, scipy.special.logit(rate))
    weights = design.to_weights[:, 0] * scipy.special.logit(rate)
    return Surface.of(weights, smooth, scipy.special.logit(own) if site_effects else smooth)


def fit_rate(
    counts: Counts, design: Design, site_effects: bool, smoothing: Smoothing | None = None
) -> Surface:
    """The logit of the rate of a fixed threshold, as a logistic GAM with site effects."""
    seen, above = counts.totals()
    own = (above + 0.5) / (seen + 1)
    information = seen * own * (1 - own)
    if smoothing is None:
        errors = counts.blocks.grouped(counts.above - counts.seen * above / np.maximum(seen, 1))
        estimates = SiteEstimates(scipy.special.logit(own), information, errors / information)
        smoothing = choose_smoothing(design, estimates, _PLAUSIBLE_LOGIT, site_effects)
    columns, to_weights = smoothing.scaled(design)
    # Site effects act on the surface as overdispersion, which is a weight for each site.
    rough = scipy.special.expit(
        columns @ (smoothing.hat(design, information) @ scipy.special.logit(own))
    )
    weight = 1 / (1 + seen * rough * (1 - rough) * smoothing.site)
    coefficients = _logistic_gam(columns, above * weight, (seen - above) * weight)
    smooth = columns @ coefficients
    effects = _site_effects(smooth, seen, above, smoothing.site)
    surface = Surface.of(to_weights @ coefficients, smooth, smooth + effects, smoothing)
    return surface if site_effects else surface.beside(scipy.special.logit(own))


def _logistic_gam(columns: Array, hits: Array, misses: Array) -> Array:
    """The coefficients under a unit ridge penalty. Column 0 is constant, and is not penalised."""
    if columns.shape[1] == 1:
        return np.log(hits.sum() / misses.sum()) / columns[0]
    import contextlib
    import io

    from pygam import LogisticGAM
    from pygam.terms import LinearTerm, TermList

    terms = TermList(*(LinearTerm(k, lam=1.0, penalties="l2") for k in range(columns.shape[1] - 1)))
    gam = LogisticGAM(terms, tol=1e-6, callbacks=["diffs"])
    weights = np.r_[hits, misses]
    rows = np.flatnonzero(weights)
    # pygam prints its complaints, and divides by zero in statistics that are not used here.
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        gam.fit(columns[rows % hits.size, 1:], rows < hits.size, weights=weights[rows])
    if gam.logs_["diffs"][-1] >= gam.tol:
        warn(
            "marginal 'gpd': the fit of the rate did not converge, so the tail may be wrong. "
            "Choose a `threshold` that most sites exceed, or use `quantile`."
        )
    return np.r_[gam.coef_[-1] / columns[0, 0], gam.coef_[:-1]]


def _site_effects(smooth: Array, seen: Array, above: Array, variance: float) -> Array:
    """The most probable effect on each site's logit, by bisection."""
    effect = np.zeros(smooth.size)
    for step in 10 * 0.5 ** np.arange(40 if variance else 0):
        effect += step * np.sign(
            above - seen * scipy.special.expit(smooth + effect) - effect / variance
        )
    return effect


@dataclass(frozen=True, eq=False)
class RateSlopes:
    """When each site's exceedances fall, given their number: the log rate is linear in `terms`."""

    counts: Counts
    terms: Array

    def fit(
        self,
        design: Design,
        timing: TimeTerms,
        site_effects: bool,
        smoothings: Sequence[Smoothing] | None = None,
    ) -> list[Surface]:
        """A surface for the slope on each term."""
        levels = (_FIRST_SLOPE_SD / timing.orders) ** 2
        start = np.zeros(levels.size)
        if smoothings is None:
            common = [Smoothing.constant(design, level=level) for level in levels]
            estimates = self._estimates(at_stations(maximise(self, design, common, start)))
            smoothings = [
                choose_smoothing(design, each, _PLAUSIBLE_SLOPE_CHANGE, site_effects, level)
                for each, level in zip(estimates, levels, strict=True)
            ]
        return maximise(self, design, smoothings, start, "the rate's change with time")

    def log_mean(self, slopes: Array) -> Array:
        """The log of the mean of exp(slopes · terms) over the steps that each site saw."""
        return np.log(self._exposure(slopes).sum(axis=0) / self._seen().sum(axis=0))

    def value(self, parameters: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            fit = np.sum(self.counts.above.T @ self.terms * parameters)
            value = fit - self.counts.above.sum(axis=0) @ self.log_mean(parameters)
        return float(value) if np.isfinite(value) else -np.inf

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        share, total = self._share(parameters), self.counts.above.sum(axis=0)
        mean = share.T @ self.terms
        square = np.tensordot(share.T, self.terms[:, :, None] * self.terms[:, None, :], axes=1)
        gradient = self.counts.above.T @ self.terms - total[:, None] * mean
        return gradient, total[:, None, None] * (square - mean[:, :, None] * mean[:, None, :])

    def _estimates(self, parameters: Array) -> list[SiteEstimates]:
        share, grouped = self._share(parameters), self.counts.blocks.grouped
        expected = share * self.counts.above.sum(axis=0)
        estimates = []
        for term, slope in zip(self.terms.T, parameters.T, strict=True):
            centred = term[:, None] - term @ share
            scores = grouped((self.counts.above - expected) * centred)
            information = grouped(expected * centred**2)
            estimates.append(SiteEstimates.from_scores(slope, scores, information, fewest=1))
        return estimates

    def _seen(self) -> Array:
        """The steps seen; a site that saw none, as in some resamples, counts as seeing all."""
        return self.counts.seen + ~self.counts.seen.any(axis=0)

    def _exposure(self, slopes: Array) -> Array:
        return self._seen() * np.exp(self.terms @ slopes.T)

    def _share(self, slopes: Array) -> Array:
        exposure = self._exposure(slopes)
        return exposure / exposure.sum(axis=0)
