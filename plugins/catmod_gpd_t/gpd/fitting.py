"""The steps of a fit to one variable: threshold, rate, excesses and body."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from catmod import Array, CatmodError, Observations
from catmod_gpd_t.gpd import fit_warnings
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.body import Body
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.excess import LOG_SCALE, Excesses, choose_excess_smoothing, fit_excesses
from catmod_gpd_t.gpd.fitted import Tail
from catmod_gpd_t.gpd.margins import HIGHEST_RATE
from catmod_gpd_t.gpd.offsets import Offset, factors
from catmod_gpd_t.gpd.options import GpdOptions
from catmod_gpd_t.gpd.penalised_likelihood import at_stations
from catmod_gpd_t.gpd.rate import Counts, RateSlopes, fit_rate, rate_at_quantile
from catmod_gpd_t.gpd.reference import Departure, Reference
from catmod_gpd_t.gpd.regions import Region, assembled
from catmod_gpd_t.gpd.rounding import Unrounded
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
    reference: Reference
    variable: int
    domain: Domain
    as_read: Unrounded
    infilled: Array | None
    offsets: tuple[Offset, ...]
    regions: tuple[Region, ...]

    @property
    def observations(self) -> Observations:
        return self.reference.observations

    @cached_property
    def unrounded(self) -> Unrounded:
        """The values as the reference network's instruments would have read them."""
        return self.as_read.over(self._factors[0])

    @property
    def timing(self) -> TimeTerms:
        return self.reference.timing

    def fit(self, quantile: Array) -> Tail:
        """`quantile` is that of each station's own values which is the reference period's."""
        threshold = self._threshold(quantile)
        departure = self.reference.departure(self._complete, threshold.at_stations)
        excesses = self._excesses(threshold, departure)
        tail = self._tail(threshold, excesses, departure, None)
        above = self.unrounded.spread > threshold.at_stations
        fit_warnings.warn_of_thin_data(self.observations, self.variable, above)
        fit_warnings.warn_of_odd_tail(self.observations, self.variable, tail, excesses)
        fit_warnings.note_departures(self.observations, self.reference.period, departure)
        if (fixed := self.options.threshold) is not None:
            fit_warnings.warn_of_poor_threshold(
                self.domain.stations.name, fixed, tail, self.unrounded
            )
        return tail

    def refit(self, earlier: Tail) -> Tail:
        """Fit again with the threshold and the smoothing of an earlier fit."""
        threshold = earlier.threshold
        departure = self.reference.departure(self._complete, threshold.at_stations)
        return self._tail(threshold, self._excesses(threshold, departure), departure, earlier)

    @cached_property
    def _design(self) -> Design:
        return self.domain.design()

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self.observations)

    @cached_property
    def _complete(self) -> Array:
        infilled = None if self.infilled is None else self.infilled / self._factors[0]
        return self.unrounded.filled(infilled)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return factors(self.offsets, self.domain.stations.name)

    @cached_property
    def _terms(self) -> Array:
        return self.timing.by_row(self.observations)

    def _threshold(self, quantile: Array) -> Surface:
        options, design = self.options, self._design
        if options.threshold is not None:
            level = np.full(len(design.columns), options.threshold)
            return Surface.of(design.to_weights[:, 0] * options.threshold, level, level)
        expected = np.isfinite(self.unrounded.recorded).sum() * options.tail_share
        self._check_count(round(expected))
        fitted = fit_threshold(self._complete, quantile, design, self._blocks, options.site_effects)
        level, recorded = fitted.at_stations, self.unrounded.recorded
        if options.site_effects:
            level = self.unrounded.between_steps(level)
        # Where zeros are the lowest values, as with rain, they must never count as exceedances.
        least = recorded[recorded > 0].min() / 2 if np.nanmin(recorded) == 0 else -np.inf
        return Surface.of(
            fitted.weights, np.maximum([fitted.low, fitted.high], least), np.maximum(level, least)
        ).beside(fitted.observed)

    def _excesses(self, threshold: Surface, departure: Departure) -> Excesses:
        level = threshold.at_stations
        row, site = np.nonzero(self.unrounded.spread > level)
        self._check_count(row.size)
        return Excesses(
            size=(self.unrounded.spread[row, site] - level[site])
            / (departure.scale * self._factors[1])[site],
            row=row,
            site=site,
            group=self._blocks.group_of_row[row],
            terms=self._terms[row],
            sites=level.size,
            limits=self.options.shape_limits,
        )

    def _tail(
        self, threshold: Surface, excesses: Excesses, departure: Departure, earlier: Tail | None
    ) -> Tail:
        level, blocks = threshold.at_stations, self._blocks
        seen = blocks.counts(np.isfinite(self._complete))
        above = blocks.counts(self._complete > level)
        # A step of a stormy record counts for more than one of the reference period.
        worth = np.maximum(departure.rate, above.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        counts = Counts(seen * worth, above, blocks)
        (log_scale, shape, *both), regions = self._surfaces(threshold, counts, excesses, earlier)
        rate_slopes, slopes = both[: len(both) // 2], both[len(both) // 2 :]
        logit_rate = self._over_the_period(self._rate(counts, earlier), counts, rate_slopes)
        body = None
        if self.options.body or len(self.observations.values) > 1:
            rates = self._block_rates(logit_rate, rate_slopes)
            body = Body.fit(self._complete, level, np.minimum(rates * worth, HIGHEST_RATE), seen)
        surfaces = [shape, log_scale, *slopes]
        reach = earlier.least_reach if earlier else self._reach(excesses, level, surfaces)
        shape = self._held(shape, np.exp(log_scale.at_stations), reach)
        departures = np.array([worth, departure.scale])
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
            share_above=float(above.sum() / counts.seen.sum()),
            offsets=self.offsets,
            regions=regions,
            departures=departures if (departures != 1).any() else None,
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

    def _over_the_period(
        self, logit_rate: Surface, counts: Counts, slopes: Sequence[Surface]
    ) -> Surface:
        """Each station's rate had it seen every value of the terms of time."""
        if not (slopes and self.options.site_effects):
            return logit_rate
        own, likelihood = at_stations(slopes), RateSlopes(counts, self._blocks.means(self._terms))
        unseen = np.exp(self.timing.log_mean(own) - likelihood.log_mean(own))
        rate = np.minimum(scipy.special.expit(logit_rate.at_stations) * unseen, HIGHEST_RATE)
        return logit_rate.model_copy(update={"at_stations": scipy.special.logit(rate)})

    def _block_rates(self, logit_rate: Surface, slopes: Sequence[Surface]) -> Array:
        """The fitted rate with shape (block, site)."""
        own = at_stations(slopes) if slopes else np.empty((logit_rate.at_stations.size, 0))
        change = np.exp(self._blocks.means(self._terms) @ own.T - self.timing.log_mean(own))
        return np.minimum(scipy.special.expit(logit_rate.at_stations) * change, HIGHEST_RATE)

    def _surfaces(
        self, threshold: Surface, counts: Counts, excesses: Excesses, earlier: Tail | None
    ) -> tuple[list[Surface], tuple[Region, ...]]:
        """The log scale, the shape, the rate's slopes and the scale's, and the regions' own."""
        level, weights = threshold.at_stations, threshold.weights
        exposure = level - self.domain.evaluate(self.domain.stations, weights[:, None])[:, 0]
        if not self.regions:
            with_slope = self._following(self._design, level, weights, exposure)
            kept = earlier.surfaces()[2:] if earlier else ()
            return self._fitted(self._design, with_slope, counts, excesses, kept), ()
        regions = []
        for region in self.regions:
            index, design = region.index, region.domain.design()
            design = replace(design, to_weights=np.pad(design.to_weights, ((0, 1), (0, 0))))
            itself = np.eye(len(design.to_weights))[-1]
            with_slope = self._following(design, level[index], itself, exposure[index])
            own = Counts(counts.seen[:, index], counts.above[:, index], counts.blocks)
            surfaces, sample = list(region.surfaces), excesses.at_sites(index)
            if not surfaces or sample.size.size >= _FEWEST_EXCEEDANCES:  # a resample may miss it
                surfaces = self._fitted(design, with_slope, own, sample, surfaces)
            regions.append(region.model_copy(update={"surfaces": tuple(surfaces)}))
        return assembled(regions, self.domain, weights.size), tuple(regions)

    def _following(self, design: Design, level: Array, weights: Array, exposure: Array) -> Design:
        """The design of the excesses, which follow the threshold, a surface with these `weights`.

        `exposure` is the site effect in each station's threshold.
        """
        if self.options.threshold is not None:
            return design
        if self.domain.derived:
            # The threshold has measured each place's exposure far better than the excesses can.
            centred = weights - level.mean() * np.eye(1, weights.size)[0]
            design = design.with_slope(level - level.mean(), centred)
            return replace(design, most_warp=_PLAUSIBLE_WARP)
        # An exposed station has both a higher threshold and larger excesses.
        return design.with_slope(exposure) if self.options.site_effects else design

    def _fitted(
        self,
        of_rate: Design,
        of_excesses: Design,
        counts: Counts,
        excesses: Excesses,
        earlier: Sequence[Surface],
    ) -> list[Surface]:
        """The surfaces of one region, with the smoothing of any `earlier` ones."""
        options, orders, rate_slopes = self.options, self.timing.orders, []
        kept = [surface.smoothing for surface in earlier if surface.smoothing]
        if orders.size:
            rate_slopes = RateSlopes(counts, self._blocks.means(self._terms)).fit(
                of_rate, self.timing, options.site_effects, kept[2 : 2 + orders.size] or None
            )
        smoothings = kept[1::-1] + kept[2 + orders.size :] or choose_excess_smoothing(
            excesses, of_excesses, orders, options.site_effects, options.constant_shape
        )
        shape, log_scale, *scale_slopes = fit_excesses(excesses, of_excesses, smoothings)
        return [log_scale, shape, *rate_slopes, *scale_slopes]

    def _reach(self, excesses: Excesses, level: Array, surfaces: Sequence[Surface]) -> Array:
        """Each station's largest excess, with the effect of time taken out, rounded up."""
        site = excesses.site
        recorded, spread = self.unrounded.recorded, self.unrounded.spread
        highest = np.maximum(recorded[excesses.row, site], spread[excesses.row, site])
        largest = np.maximum(excesses.size, (highest - level[site]) / self._factors[1][site])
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


def _rounded_up(values: Array) -> Array:
    """Positive values raised to the next number with two significant digits."""
    unit = 10 ** (np.floor(np.log10(values)) - 1)
    return (np.floor(values / unit) + 1) * unit
