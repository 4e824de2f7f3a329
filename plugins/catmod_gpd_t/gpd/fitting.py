"""The steps of a fit to one variable: threshold, rate, excesses and body."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from catmod import Array, CatmodError, Observations, warn
from catmod_gpd_t.gpd.basis import Design
from catmod_gpd_t.gpd.body import Body
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.excess import Excesses, choose_excess_smoothing, fit_excesses
from catmod_gpd_t.gpd.fitted import Tail
from catmod_gpd_t.gpd.margins import HIGHEST_RATE
from catmod_gpd_t.gpd.penalised import at_stations
from catmod_gpd_t.gpd.rate import Counts, RateSlopes, fit_rate, rate_at_quantile
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.smoothing import Smoothing
from catmod_gpd_t.gpd.surface import Surface
from catmod_gpd_t.gpd.threshold import fit_threshold
from catmod_gpd_t.gpd.timing import Blocks, Timing

if TYPE_CHECKING:
    from catmod_gpd_t.gpd.options import Gpd

_FEWEST_EXCEEDANCES, _FEWEST_AT_A_STATION, _FEWEST_SPELLS = 30, 5, 20
_HIGHEST_TAIL_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class TailFitter:
    """Fits one variable of observations at the stations of `domain`.

    `infilled` holds values for the gaps, with shape (time, site). They count toward the
    threshold, its rate and the body, and never as excesses.
    """

    options: "Gpd"
    observations: Observations
    variable: int
    domain: Domain
    timing: Timing
    infilled: Array | None = None

    def fit(self) -> Tail:
        threshold = self._threshold()
        tail = self._above(threshold, None)
        self._warn_of_doubts(tail)
        return tail

    def refit(self, earlier: Tail) -> Tail:
        """Fit again with the threshold and the smoothing of an earlier fit."""
        return self._above(earlier.threshold, earlier)

    @cached_property
    def _design(self) -> Design:
        return self.domain.design()

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self.observations)

    @cached_property
    def _unrounded(self) -> Unrounded:
        values = self.observations.values[self.variable]
        return Unrounded.of(values, self.observations.year, self.options.resolution)

    @cached_property
    def _complete(self) -> Array:
        spread = self._unrounded.spread
        return (
            spread if self.infilled is None else np.where(np.isnan(spread), self.infilled, spread)
        )

    @property
    def _name(self) -> str:
        return self.observations.hazard.variables[self.variable]

    def _threshold(self) -> Surface:
        options, design = self.options, self._design
        if options.threshold is not None:
            level = np.full(len(design.columns), options.threshold)
            return Surface.of(design.to_weights[:, 0] * options.threshold, level, level)
        expected = np.isfinite(self._unrounded.recorded).sum() * options.tail_share
        self._check_enough(round(expected))
        fitted = fit_threshold(
            self._complete, 1 - options.tail_share, design, self._blocks, options.site_effects
        )
        level, recorded = fitted.at_stations, self._unrounded.recorded
        if options.site_effects:
            level = self._unrounded.between_steps(level)
        # Where zeros are the lowest values, as with rain, they must never count as exceedances.
        least = recorded[recorded > 0].min() / 2 if np.nanmin(recorded) == 0 else -np.inf
        return Surface.of(
            fitted.weights, np.maximum([fitted.low, fitted.high], least), np.maximum(level, least)
        )

    def _above(self, threshold: Surface, earlier: Tail | None) -> Tail:
        level, terms = threshold.at_stations, self.timing.by_row(self.observations)
        row, site = np.nonzero(self._unrounded.spread > level)
        self._check_enough(row.size)
        seen, above = np.isfinite(self._complete), self._complete > level
        counts = Counts(self._blocks.counts(seen), self._blocks.counts(above), self._blocks)
        if above.sum() > _HIGHEST_TAIL_SHARE * seen.sum() and self.options.threshold is not None:
            raise CatmodError(
                f"[marginal] threshold: {above.sum() / seen.sum():.0%} of the values of "
                f"'{self._name}' exceed {self.options.threshold:g}, so it marks no tail. Raise it; "
                f"it is in {self.observations.hazard.units[self.variable]}."
            )
        logit_rate = self._rate(counts, earlier)
        body = None
        if self.options.body or len(self.observations.values) > 1:
            body = Body.fit(self._complete, level, expit(logit_rate.at_stations))
        logit_rate, rate_slopes = self._rate_in_time(logit_rate, counts, terms, earlier)
        excesses = Excesses(
            size=self._unrounded.spread[row, site] - level[site],
            site=site,
            group=self._blocks.group_of_row[row],
            terms=terms[row],
            sites=level.size,
            limits=self.options.shape_limits,
        )
        shape, log_scale, *scale_slopes = self._excess_surfaces(excesses, threshold, earlier)
        parameters = at_stations([shape, log_scale, *scale_slopes])
        reach = np.zeros(level.size) if earlier is None else np.array(earlier.least_reach)
        if earlier is None:
            largest = np.maximum(excesses.size, self._unrounded.recorded[row, site] - level[site])
            time_factor = np.exp(excesses.log_scale(parameters) - log_scale.at_stations[site])
            np.maximum.at(reach, site, _rounded_up(largest / time_factor))
        shape = self._held(shape, np.exp(log_scale.at_stations), reach)
        return Tail(
            threshold=threshold,
            logit_rate=logit_rate,
            log_scale=log_scale,
            shape=shape,
            rate_slopes=tuple(rate_slopes),
            scale_slopes=tuple(scale_slopes),
            body=body,
            least_reach=reach,
            exceedances=int(above.sum()) if self.infilled is not None else row.size,
            values_seen=int(seen.sum()),
            log_likelihood=excesses.log_likelihood(at_stations([shape, log_scale, *scale_slopes])),
        )

    def _rate(self, counts: Counts, earlier: Tail | None) -> Surface:
        options = self.options
        if options.threshold is not None:
            smoothing = earlier.logit_rate.smoothing if earlier else None
            return fit_rate(counts, self._design, options.site_effects, smoothing)
        rate = options.tail_share
        if earlier:
            # A resample exceeds the threshold more or less often than the record, everywhere.
            before = earlier.exceedances / earlier.values_seen
            rate = min(rate * counts.above.sum() / counts.seen.sum() / before, HIGHEST_RATE)
        return rate_at_quantile(counts, rate, self._design, options.site_effects)

    def _rate_in_time(
        self, logit_rate: Surface, counts: Counts, terms: Array, earlier: Tail | None
    ) -> tuple[Surface, list[Surface]]:
        """The slopes of the log rate, and each station's rate had it seen the whole period."""
        if not terms.size:
            return logit_rate, []
        likelihood = RateSlopes(counts, self._blocks.means(terms))
        smoothings = _smoothings(earlier.rate_slopes) if earlier else None
        slopes = likelihood.fit(self._design, self.timing, self.options.site_effects, smoothings)
        if self.options.site_effects:
            own = at_stations(slopes)
            unseen = np.exp(self.timing.log_mean(own) - likelihood.log_mean(own))
            rate = np.minimum(expit(logit_rate.at_stations) * unseen, HIGHEST_RATE)
            logit_rate = logit_rate.model_copy(update={"at_stations": logit(rate)})
        return logit_rate, slopes

    def _excess_surfaces(
        self, excesses: Excesses, threshold: Surface, earlier: Tail | None
    ) -> list[Surface]:
        options, design = self.options, self._design
        if options.site_effects and options.threshold is None:
            # An exposed station has both a higher threshold and larger excesses.
            smooth = self.domain.evaluate(self.domain.stations, threshold.weights[:, None])[:, 0]
            design = design.with_site_covariate(threshold.at_stations - smooth)
        if earlier:
            smoothings = _smoothings([earlier.shape, earlier.log_scale, *earlier.scale_slopes])
        else:
            smoothings = choose_excess_smoothing(
                excesses, design, self.timing.orders, options.site_effects, options.constant_shape
            )
        return fit_excesses(excesses, design, smoothings)

    def _held(self, shape: Surface, scale: Array, reach: Array) -> Surface:
        """The shape within its limits, and high enough for every station to reach its record."""
        limits = self.options.shape_limits
        least = -scale / np.maximum(reach, 1e-9 * scale)
        values = np.maximum(shape.at_stations.clip(*limits), least)
        return Surface.of(
            shape.weights, np.clip([shape.low, shape.high], *limits), values, shape.smoothing
        )

    def _check_enough(self, count: int) -> None:
        if count < _FEWEST_EXCEEDANCES:
            key = "quantile" if self.options.threshold is None else "threshold"
            largest = np.nanmax(self._unrounded.recorded)
            units = self.observations.hazard.units[self.variable]
            raise CatmodError(
                f"[marginal] {key}: too few exceedances of '{self._name}' to fit a tail: {count}, "
                f"where {_FEWEST_EXCEEDANCES} are needed. The largest value is {largest:g} "
                f"{units}. Lower `{key}`, or give more observations."
            )

    def _warn_of_doubts(self, tail: Tail) -> None:
        names, level = self.domain.stations.name, tail.threshold.at_stations
        above = self._unrounded.spread > level
        if (few := above.sum(axis=0) < _FEWEST_AT_A_STATION).any():
            warn(
                f"marginal 'gpd': {few.sum():,} station(s), such as {names[few][0]}, have under "
                f"{_FEWEST_AT_A_STATION} exceedances of '{self._name}'. Their tails rest on the "
                "other stations."
            )
        if (spells := self._blocks.counts(above).any(axis=1).sum()) < _FEWEST_SPELLS:
            warn(
                f"marginal 'gpd': the exceedances of '{self._name}' fall in only {spells} spell(s) "
                "of ten days, too few for a trustworthy tail. Give a longer record."
            )
        for limit in self.options.shape_limits:
            if (held := tail.shape.at_stations == limit).any():
                warn(
                    f"marginal 'gpd': the shape of '{self._name}' is held at its limit of "
                    f"{limit:g} at {held.sum():,} station(s), such as {names[held][0]}. Look for "
                    "faulty or capped values there; if they are sound, widen `shape_limits`."
                )
        recorded = np.sum(self._unrounded.recorded > level) / above.sum()
        if self.options.threshold is not None and abs(recorded - 1) > 0.1:
            warn(
                f"[marginal] threshold: {level[0]:g} lies within a rounding step of the records, "
                f"which so exceed it {recorded:.2f} times as often as the true values that are "
                "simulated. For the two to agree, set it midway between two recorded values."
            )


def _smoothings(surfaces: Sequence[Surface]) -> list[Smoothing]:
    return [surface.smoothing for surface in surfaces if surface.smoothing]


def _rounded_up(values: Array) -> Array:
    """Positive values raised to the next number with two significant digits."""
    unit = 10 ** (np.floor(np.log10(values)) - 1)
    return (np.floor(values / unit) + 1) * unit
