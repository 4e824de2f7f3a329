"""The steps of a fit to one variable: threshold, rate, excesses and body."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from catmod import Array, CatmodError, Observations
from catmod_gpd_t.gpd import fit_warnings
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.body import Body
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.excess import LOG_SCALE, Excesses, choose_excess_smoothing, fit_excesses
from catmod_gpd_t.gpd.fitted import Tail
from catmod_gpd_t.gpd.margins import HIGHEST_RATE
from catmod_gpd_t.gpd.options import GpdOptions
from catmod_gpd_t.gpd.penalised_likelihood import at_stations
from catmod_gpd_t.gpd.rate import Counts, RateSlopes, fit_rate, rate_at_quantile
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.smoothing import Smoothing
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.threshold import fit_threshold
from catmod_gpd_t.gpd.time_terms import Blocks, TimeTerms

_FEWEST_EXCEEDANCES = 30
_HIGHEST_TAIL_SHARE = 0.5
_PLAUSIBLE_WARP = 0.01
"""How much the log scale plausibly bends with position, once it follows the threshold. Regional
patterns in it are mostly those of a few storms, and do not return in other years."""


@dataclass(frozen=True, eq=False)
class TailFitter:
    """Fits one variable of observations at the stations of `domain`.

    `infilled` holds values for the gaps, with shape (time, site). They count toward the
    threshold, its rate and the body, and never as excesses.
    """

    options: GpdOptions
    observations: Observations
    variable: int
    domain: Domain
    timing: TimeTerms
    unrounded: Unrounded
    infilled: Array | None

    def fit(self) -> Tail:
        threshold = self._threshold()
        excesses = self._excesses(threshold)
        tail = self._tail(threshold, excesses, None)
        above = self.unrounded.spread > threshold.at_stations
        fit_warnings.warn_of_thin_data(self.observations, self.variable, above)
        fit_warnings.warn_of_odd_tail(self.observations, self.variable, tail, excesses)
        if (fixed := self.options.threshold) is not None:
            fit_warnings.warn_of_poor_threshold(
                self.domain.stations.name, fixed, tail, self.unrounded
            )
        return tail

    def refit(self, earlier: Tail) -> Tail:
        """Fit again with the threshold and the smoothing of an earlier fit."""
        return self._tail(earlier.threshold, self._excesses(earlier.threshold), earlier)

    @cached_property
    def _design(self) -> Design:
        return self.domain.design()

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self.observations)

    @cached_property
    def _complete(self) -> Array:
        spread = self.unrounded.spread
        return (
            spread if self.infilled is None else np.where(np.isnan(spread), self.infilled, spread)
        )

    @cached_property
    def _terms(self) -> Array:
        return self.timing.by_row(self.observations)

    def _threshold(self) -> Surface:
        options, design = self.options, self._design
        if options.threshold is not None:
            level = np.full(len(design.columns), options.threshold)
            return Surface.of(design.to_weights[:, 0] * options.threshold, level, level)
        expected = np.isfinite(self.unrounded.recorded).sum() * options.tail_share
        self._check_count(round(expected))
        fitted = fit_threshold(
            self._complete, 1 - options.tail_share, design, self._blocks, options.site_effects
        )
        level, recorded = fitted.at_stations, self.unrounded.recorded
        if options.site_effects:
            level = self.unrounded.between_steps(level)
        # Where zeros are the lowest values, as with rain, they must never count as exceedances.
        least = recorded[recorded > 0].min() / 2 if np.nanmin(recorded) == 0 else -np.inf
        return Surface.of(
            fitted.weights, np.maximum([fitted.low, fitted.high], least), np.maximum(level, least)
        ).beside(fitted.observed)

    def _excesses(self, threshold: Surface) -> Excesses:
        level = threshold.at_stations
        row, site = np.nonzero(self.unrounded.spread > level)
        self._check_count(row.size)
        return Excesses(
            size=self.unrounded.spread[row, site] - level[site],
            row=row,
            site=site,
            group=self._blocks.group_of_row[row],
            terms=self._terms[row],
            sites=level.size,
            limits=self.options.shape_limits,
        )

    def _tail(self, threshold: Surface, excesses: Excesses, earlier: Tail | None) -> Tail:
        level, blocks = threshold.at_stations, self._blocks
        seen, above = np.isfinite(self._complete), self._complete > level
        counts = Counts(blocks.counts(seen), blocks.counts(above), blocks)
        logit_rate, rate_slopes = self._rate_in_time(self._rate(counts, earlier), counts, earlier)
        body = None
        if self.options.body or len(self.observations.values) > 1:
            rates = self._block_rates(logit_rate, rate_slopes)
            body = Body.fit(self._complete, level, rates, counts.seen)
        shape, log_scale, *slopes = surfaces = self._excess_surfaces(excesses, threshold, earlier)
        reach = earlier.least_reach if earlier else self._reach(excesses, level, surfaces)
        shape = self._held(shape, np.exp(log_scale.at_stations), reach)
        return Tail(
            threshold=threshold,
            logit_rate=logit_rate,
            log_scale=log_scale,
            shape=shape,
            rate_slopes=tuple(rate_slopes),
            scale_slopes=tuple(slopes),
            body=body,
            least_reach=reach,
            exceedances=excesses.size.size,
            share_above=float(above.sum() / seen.sum()),
            log_likelihood=excesses.log_likelihood(at_stations([shape, log_scale, *slopes])),
        )

    def _rate(self, counts: Counts, earlier: Tail | None) -> Surface:
        options = self.options
        if options.threshold is not None:
            smoothing = earlier.logit_rate.smoothing if earlier else None
            return fit_rate(counts, self._design, options.site_effects, smoothing)
        rate = options.tail_share
        if earlier:
            # A resample exceeds the threshold more or less often than the record, everywhere.
            change = counts.above.sum() / counts.seen.sum() / earlier.share_above
            rate = min(rate * change, HIGHEST_RATE)
        return rate_at_quantile(counts, rate, self._design, options.site_effects)

    def _rate_in_time(
        self, logit_rate: Surface, counts: Counts, earlier: Tail | None
    ) -> tuple[Surface, list[Surface]]:
        """The slopes of the log rate, and each station's rate had it seen the whole period."""
        if not self._terms.size:
            return logit_rate, []
        likelihood = RateSlopes(counts, self._blocks.means(self._terms))
        smoothings = _smoothings(earlier.rate_slopes) if earlier else None
        slopes = likelihood.fit(self._design, self.timing, self.options.site_effects, smoothings)
        if self.options.site_effects:
            own = at_stations(slopes)
            unseen = np.exp(self.timing.log_mean(own) - likelihood.log_mean(own))
            rate = np.minimum(expit(logit_rate.at_stations) * unseen, HIGHEST_RATE)
            logit_rate = logit_rate.model_copy(update={"at_stations": logit(rate)})
        return logit_rate, slopes

    def _block_rates(self, logit_rate: Surface, slopes: Sequence[Surface]) -> Array:
        """The fitted rate with shape (block, site)."""
        own = at_stations(slopes) if slopes else np.empty((logit_rate.at_stations.size, 0))
        change = np.exp(self._blocks.means(self._terms) @ own.T - self.timing.log_mean(own))
        return np.minimum(expit(logit_rate.at_stations) * change, HIGHEST_RATE)

    def _excess_surfaces(
        self, excesses: Excesses, threshold: Surface, earlier: Tail | None
    ) -> list[Surface]:
        options, design = self.options, self._design
        if self.domain.derived and options.threshold is None:
            # The threshold has measured each place's exposure far better than the excesses can.
            mean, weights = threshold.at_stations.mean(), threshold.weights.copy()
            weights[0] -= mean
            design = design.with_slope(threshold.at_stations - mean, weights)
            design = replace(design, most_warp=_PLAUSIBLE_WARP)
        elif options.site_effects and options.threshold is None:
            # An exposed station has both a higher threshold and larger excesses.
            smooth = self.domain.evaluate(self.domain.stations, threshold.weights[:, None])[:, 0]
            design = design.with_slope(threshold.at_stations - smooth)
        if earlier:
            smoothings = _smoothings(earlier.excess_surfaces())
        else:
            smoothings = choose_excess_smoothing(
                excesses, design, self.timing.orders, options.site_effects, options.constant_shape
            )
        return fit_excesses(excesses, design, smoothings)

    def _reach(self, excesses: Excesses, level: Array, surfaces: Sequence[Surface]) -> Array:
        """Each station's largest excess, with the effect of time taken out, rounded up."""
        site = excesses.site
        largest = np.maximum(
            excesses.size, self.unrounded.recorded[excesses.row, site] - level[site]
        )
        effect_of_time = np.vecdot(at_stations(surfaces)[site, LOG_SCALE + 1 :], excesses.terms)
        reach = np.zeros(level.size)
        np.maximum.at(reach, site, _rounded_up(largest * np.exp(-effect_of_time)))
        return reach

    def _held(self, shape: Surface, scale: Array, reach: Array) -> Surface:
        """The shape within its limits, and high enough for every station to reach its record."""
        limits = self.options.shape_limits
        least = -scale / np.maximum(reach, 1e-9 * scale)
        values = np.maximum(shape.at_stations.clip(*limits), least)
        return Surface.of(
            shape.weights, np.clip([shape.low, shape.high], *limits), values, shape.smoothing
        )

    def _check_count(self, exceedances: int) -> None:
        hazard, fixed = self.observations.hazard, self.options.threshold
        name, units = hazard.variables[self.variable], hazard.units[self.variable]
        if exceedances < _FEWEST_EXCEEDANCES:
            key = "quantile" if fixed is None else "threshold"
            raise CatmodError(
                f"[marginal] {key}: too few exceedances of '{name}' to fit a tail: {exceedances}, "
                f"where {_FEWEST_EXCEEDANCES} are needed. The largest value is "
                f"{np.nanmax(self.unrounded.recorded):g} {units}. Lower `{key}`, or give more "
                "observations."
            )
        share = exceedances / np.isfinite(self.unrounded.recorded).sum()
        if fixed is not None and share > _HIGHEST_TAIL_SHARE:
            raise CatmodError(
                f"[marginal] threshold: {share:.0%} of the values of '{name}' exceed {fixed:g} "
                f"{units}, so it marks no tail. Raise it."
            )


def _smoothings(surfaces: Sequence[Surface]) -> list[Smoothing]:
    return [surface.smoothing for surface in surfaces if surface.smoothing]


def _rounded_up(values: Array) -> Array:
    """Positive values raised to the next number with two significant digits."""
    unit = 10 ** (np.floor(np.log10(values)) - 1)
    return (np.floor(values / unit) + 1) * unit
