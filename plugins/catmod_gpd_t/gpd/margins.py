"""Generalised Pareto margins at particular sites: what a simulation calls for every event."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from catmod import Array, Margins, Season, Sites
from catmod_gpd_t.gpd.body import BodyCurves

HIGHEST_RATE = 0.99
_FEWEST_ROWS = 500  # that are worth a compiled loop
_NEARLY_ZERO = 1e-12
"""Stands in for a shape of 0. With expm1 and log1p, that gives the exponential tail."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """The log rate and log scale through the year: slopes (site, term) on terms (day, term)."""

    terms: Array
    rate_slopes: Array
    scale_slopes: Array

    def factor(self, slopes: Array, site: Array, day: Array) -> Array:
        """The factor that some of these slopes give at each site and day."""
        terms = self.terms.take(np.asarray(day).astype(np.intp), axis=0, mode="wrap")
        own = slopes.take(site, axis=0)
        if own.ndim == 2 and terms.shape[-2:-1] in ((), (1,)):  # every site on each day
            return np.exp(terms @ own.T).reshape(*terms.shape[:-2], len(own))
        return np.exp(np.einsum("...k,...k->...", own, terms))


@dataclass(frozen=True, eq=False)
class SiteTails:
    """The distribution of one variable at each site."""

    threshold: Array
    rate: Array
    scale: Array
    shape: Array
    cycle: Cycle | None = None
    body: BodyCurves | None = None

    def exceedance(self, value: Array, site: Array, day: Array) -> Array:
        stored = self.threshold.take(site).astype(np.float32)
        if np.shape(value) == stored.shape and (np.float32(value) == stored).all():
            return _one_a_site(self._rate(np.asarray(site, np.intp), day), site)  # a run's floor
        threshold, rate, scale, shape = self.parameters(site, day)
        growth = np.maximum(shape / scale * np.maximum(value - threshold, 0), -1)
        with np.errstate(divide="ignore"):
            result = rate * np.exp(np.log1p(growth) / -shape)
        if self.body is not None:
            result = np.where(value < threshold, self.body.exceedance(value, rate, site), result)
        return _one_a_site(result, site)

    def level(self, probability: Array, site: Array, day: Array) -> Array:
        threshold, rate, scale, shape = self.parameters(site, day)
        with np.errstate(divide="ignore"):
            rarity = np.log(np.maximum(rate / probability, 1.0))
            result = threshold + scale / shape * np.expm1(shape * rarity)
            if self.body is not None and np.any(probability > rate):
                below = self.body.level(probability, rate, site)
                result = np.where(probability > rate, below, result)
        return _one_a_site(result, site)

    def row_levels(self, probability: Array, site: Array, day: Array) -> Array:
        """As `level`, and quicker for a long list of rows that each have their own day."""
        listed = np.shape(probability) == np.shape(site) == np.shape(day) == (np.size(site),)
        if not (self.cycle and listed and site.size >= _FEWEST_ROWS):
            return self.level(probability, site, day)
        from catmod_gpd_t.gpd.level_kernel import tail_levels

        work, own = np.empty((4, site.size)), (np.asarray(x, np.intp) for x in (site, day))
        with np.errstate(divide="ignore"):
            np.log(probability, out=work[0])
        tail_levels(*own, self._table, self.cycle.terms, np.log(HIGHEST_RATE), work)
        if (left := np.isnan(levels := work[0]).nonzero()[0]).size:
            levels[left] = self.level(probability[left], site[left], day[left])
        return levels

    @cached_property
    def _table(self) -> Array:
        assert self.cycle
        threshold, rate, scale, shape = self._compact
        pairs = zip(self.cycle.rate_slopes.T, self.cycle.scale_slopes.T, strict=True)
        with np.errstate(divide="ignore"):
            columns = threshold, np.log(rate), scale / shape, shape, *chain.from_iterable(pairs)
        return np.stack(np.broadcast_arrays(*columns), axis=1, dtype=float)

    def parameters(self, site: Array, day: Array) -> tuple[Array, Array, Array, Array]:
        """The threshold, rate, scale and shape, each broadcasting against `site` and `day`."""
        site = np.asarray(site, np.intp)
        threshold, _, scale, shape = self._compact
        threshold, scale, shape = (x.take(site) if x.ndim else x for x in (threshold, scale, shape))
        if self.cycle is not None:
            scale = scale * self.cycle.factor(self.cycle.scale_slopes, site, day)
        return threshold, self._rate(site, day), scale, shape

    def _rate(self, site: Array, day: Array) -> Array:
        rate = self._compact[1]
        rate = rate.take(site) if rate.ndim else rate
        if self.cycle is None:
            return rate
        return np.minimum(rate * self.cycle.factor(self.cycle.rate_slopes, site, day), HIGHEST_RATE)

    @cached_property
    def _compact(self) -> list[Array]:
        """A parameter that is the same everywhere is one number, which saves looking it up."""
        shape = np.where(np.abs(self.shape) < _NEARLY_ZERO, _NEARLY_ZERO, self.shape)
        parameters = self.threshold, self.rate, self.scale, shape
        return [x if np.ptp(x) else x[0] for x in parameters]


def _one_a_site(result: Array, site: Array) -> Array:
    """The result with the dimensions of `site`, which it lacks if all sites are alike."""
    same = np.shape(result) == np.shape(site)
    return result if same else result + np.zeros(np.shape(site))


class GpdMargins(Margins):
    """A threshold, its rate and a generalised Pareto excess, for each site and variable.

    `tails` gives each variable's under some conditions.
    `unobserved` marks the sites that are no station. `error_covariance` gives, for a variable,
    that of the errors there: of the threshold over the scale, the logit rate and the log scale.
    """

    def __init__(
        self,
        sites: Sites,
        season: Season,
        tails: Callable[[Mapping[str, float]], Sequence[SiteTails]],
        extrapolated: Array,
        unobserved: Array,
        error_covariance: Callable[[int], Array],
    ) -> None:
        super().__init__(sites, season)
        self._tails_under, self._tails = tails, tails({})
        self._extrapolated = extrapolated
        self._unobserved = unobserved
        self._error_covariance = error_covariance
        self._covariances: dict[int, Array] = {}
        self.seasonal = self._tails[0].cycle is not None
        self.whole = self._tails[0].body is not None

    @cached_property
    def threshold(self) -> Array:
        return self._tails[0].threshold

    def under(self, conditions: Mapping[str, float]) -> Margins:
        margins = copy(self)
        margins._tails = self._tails_under(conditions)
        return margins

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._tails[variable].exceedance(value, site, day)

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._tails[variable].level(probability, site, day)

    def joint_levels(self, probability: Array, site: Array, day: Array) -> Array:
        pairs = zip(self._tails, probability, strict=False)
        return np.stack([tails.row_levels(chance, site, day) for tails, chance in pairs])

    def prediction_sd(self, value: Array, site: Array, variable: int = 0) -> Array:
        """By the delta method. Below the threshold it is that at the threshold."""
        if not self._unobserved.any():
            return np.zeros(np.broadcast_shapes(np.shape(value), np.shape(site)))
        if variable not in self._covariances:
            self._covariances[variable] = self._error_covariance(variable)
        tails = self._tails[variable]
        scale, excess = tails.scale[site], np.maximum(value - tails.threshold[site], 0)
        by_rate = (1 - tails.rate[site]) * np.maximum(scale + tails.shape[site] * excess, 0)
        slopes = np.stack(np.broadcast_arrays(scale, by_rate, excess), axis=-1)
        variance = np.vecdot(slopes @ self._covariances[variable], slopes)
        return np.sqrt(np.maximum(variance, 0)) * self._unobserved[site]

    def parameters(self) -> dict[str, Array]:
        """Those of the first variable. A seasonal rate or log scale is its mean over the season."""
        first = self._tails[0]
        return {
            "threshold": first.threshold,
            "rate": self.season_exceedance(first.threshold),
            "scale": first.scale,
            "shape": first.shape,
            "extrapolated": self._extrapolated,
        }
