"""The observed correlation in time: of whole series, of storms, and between sites."""

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Self

import numpy as np
from scipy import fft
from scipy.special import ndtri, owens_t, softmax

from catmod import Array, Observations, Probabilities

_FEWEST_SEASONS = 5
_FEWEST_EXCEEDANCES = 100
_LAGS_AN_OCTAVE = 2.5
_CORRELATIONS = 1 - np.r_[np.geomspace(1e-7, 0.1, 150), np.linspace(0.11, 1.6, 150)]
_USUAL_YEARLY_SHARE = 0.015  # the mean of its exponential prior


@dataclass(frozen=True, eq=False)
class Lags:
    """Bins of lags, in steps, that are single lags at first and then ever wider.

    `seasons` holds the rows of each season. No lag spans two seasons, as no simulated one does.
    """

    edges: Array
    step_hours: float
    seasons: list[slice]

    @classmethod
    def of(cls, observations: Observations) -> Self:
        """Up to half a season, and a quarter of the record."""
        bounds = np.searchsorted(observations.year, np.arange(observations.years + 1))
        present = np.isfinite(observations.values[0]).any(axis=1)
        seasons = [rows for rows in starmap(slice, pairwise(bounds)) if present[rows].any()]
        longest = max(min(np.diff(bounds).max() // 2, present.sum() // 4), 1)
        edges = np.geomspace(1, longest + 1, int(_LAGS_AN_OCTAVE * np.log2(longest + 1)) + 1)
        step_hours = observations.hazard.season.step_hours
        return cls(np.unique(edges.round().astype(int)), step_hours, seasons)

    @property
    def hours(self) -> Array:
        """The middle of each bin."""
        return self.step_hours * (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def many_seasons(self) -> bool:
        """Whether seasons are enough to show how one differs from the next."""
        return len(self.seasons) >= _FEWEST_SEASONS

    def sums(self, series: Array) -> Array:
        """Sums of x y and of (x² + y²) / 2 over the pairs in each bin that have no gap.

        `series` has shape (time, site), and the result (2, season, bin).
        """
        found = []
        for rows in self.seasons:
            present = np.isfinite(series[rows]).T
            values = np.where(present, series[rows].T, 0.0).astype(float)
            size = fft.next_fast_len(values.shape[1] + int(self.edges[-1]), real=True)
            first, square, known = fft.rfft([values, values**2, present], size)
            spectra = np.array([np.abs(first) ** 2, (square * known.conj()).real]).sum(axis=1)
            by_lag = fft.irfft(spectra, size)[:, : self.edges[-1]]
            found.append(np.add.reduceat(by_lag, self.edges[:-1], axis=1))
        return np.stack(found, axis=1)


def correlogram(lags: Lags, scores: Array) -> Array:
    """The correlation of scores (time, site) in each bin; NaN where no pair has such a lag."""
    count = np.maximum(np.isfinite(scores).sum(axis=0), 1)
    return _ratio(*lags.sums(scores - np.nansum(scores, axis=0) / count).sum(axis=1))


class Exceedances:
    """Where a record is above its threshold, and the Gaussian process that is so in the same way.

    High seas come and go at another pace than common ones, and they set the yearly figures.
    `above` has the chance `rate`, which is NaN in gaps. Both have shape (time, site).
    """

    def __init__(self, lags: Lags, above: Array, rate: Array) -> None:
        self._lags = lags
        rate = rate * np.nan_to_num(_ratio(above.sum(axis=0), np.nansum(rate, axis=0)), nan=1)
        rate = rate.clip(1e-9, 0.9)
        self.above, self.rate, level = above, rate, -ndtri(rate)
        self._anomalies, self._variance = above - rate, np.nansum(rate * (1 - rate))
        # Storms that are months apart need the threshold to be within reach at both times.
        self._reach = np.exp(-(level**2) / 2)
        self._overlap = lags.sums(self._reach)
        counts, edges = np.histogram(level[np.isfinite(level)], 60)
        middles = (edges[:-1] + edges[1:])[:, None] / 2
        apart = counts @ owens_t(middles, np.sqrt((1 - _CORRELATIONS) / (1 + _CORRELATIONS)))
        self._variogram = apart / (counts @ owens_t(middles, 1))
        """One less the correlation of exceedances, at each of the process's `_CORRELATIONS`."""

    @classmethod
    def of(cls, data: Probabilities, lags: Lags, sites: Array) -> Self | None:
        """Those of the first variable at some sites; None where the record holds too few."""
        exceedance, rate = data.exceedance[0][:, sites], data.rate[0][:, sites]
        if not lags.many_seasons or (exceedance < rate).sum() < _FEWEST_EXCEEDANCES:
            return None
        return cls(lags, exceedance < rate, np.where(np.isnan(exceedance), np.nan, rate))

    def correlogram(self, common: Array) -> Array:
        """The tetrachoric correlation in each bin, drawn towards that of `common` seas as far as
        its standard error calls for. That error comes from leaving out each season in turn."""
        sums = np.concatenate([self._lags.sums(self._anomalies), self._overlap])
        total = sums.sum(axis=1, keepdims=True)
        sums = np.concatenate([total, total - sums], axis=1)
        variogram = 1 - _ratio(_ratio(*sums[:2]), _ratio(*sums[2:]))
        of_storms, *without_one = np.interp(variogram, self._variogram, _CORRELATIONS)
        variance = (len(without_one) - 1) * np.var(without_one, axis=0)
        plausible = ((1 - common) * (0.5 * common.clip(min=0) + 0.02)) ** 2
        trust = _ratio(plausible, plausible + variance)
        return common + np.nan_to_num((of_storms - common) * trust)

    def yearly_share(self, correlation: Array) -> float:
        """The share of variance to move into an offset for each year, from a process with this
        correlation in each bin, so that a year's time in storms varies as the record's does.

        A few decades fix that spread only roughly, so this is a posterior median.
        """
        seasons = self._lags.seasons
        totals, reach = (
            np.array([np.nansum(series[rows], axis=0) for rows in seasons])
            for series in (self._anomalies, self._reach)
        )
        own, pairs = np.nansum(self._reach**2), 2 * self._overlap[0].sum(axis=0)
        pairs[-1] += np.sum(reach**2) - own - pairs.sum()  # the lags beyond the last bin
        shares = np.linspace(0, 0.5, 1001)
        moved = shares[:, None] + (1 - shares[:, None]) * correlation
        of_storms = 1 - np.interp(-moved, -_CORRELATIONS, self._variogram)
        variance = self._variance * (1 + of_storms.clip(min=0) @ pairs / own) / len(seasons)
        deviance = (len(seasons) - 1) * np.log(variance) + np.sum(totals**2) / variance
        posterior = np.cumsum(softmax(-deviance / 2 - shares / _USUAL_YEARLY_SHARE))
        return float(shares[np.searchsorted(posterior, 0.5)])


def lead(lags: Lags, scores: Array, one: Array, other: Array, steps: int) -> Array:
    """Half of how much better site `one` foretells site `other` than the reverse, `steps` ahead.

    The result, a difference of correlations, has shape (2, pair): for each half of the record.
    """
    rows = np.concatenate([np.arange(s.start, s.stop - steps) for s in lags.seasons])
    halves = []
    for half in np.array_split(rows, 2):
        now, then = scores[half], scores[half + steps]
        known = (np.isfinite(now) & np.isfinite(then)).astype(float)
        products = (known * np.nan_to_num(now)).T @ (known * np.nan_to_num(then))
        found = _ratio(products - products.T, 2 * known.T @ known)
        halves.append(np.nan_to_num(found[one, other]))
    return np.array(halves)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 1e-9, bottom, np.nan)
