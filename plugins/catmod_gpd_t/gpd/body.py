"""The distribution below the threshold, as a curve for each site.

A value's place in the body is log(its exceedance probability) / log(the threshold's rate): 0 at
the lowest value and 1 at the threshold. The curve of value against place stays fixed when the
rate changes with time. For a Weibull body that is exactly a change of scale.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from catmod import Array, Record, Sites
from catmod.toolkit.neighbours import inverse_distance_weights

_PIECES = 32
_NEIGHBOURS = 6
_POOLED_VALUES = 20


class Body(Record):
    """Each station's `curve` (station, knot) rises from `lowest`, at 0, to its threshold, at 1.

    Places under `dry` are values of exactly `lowest`, such as days without rain. The knots lie at
    squares of equal steps through the other places.
    """

    lowest: float
    dry: Array
    curve: Array

    @classmethod
    def fit(cls, values: Array, threshold: Array, rates: Array, seen: Array) -> Self:
        """From values with shape (time, site). A short record is drawn toward the others.

        `rates` and `seen` are the threshold's rate and the steps observed, by (block, site).
        """
        lowest = min(float(np.floor(np.nanmin(values))), 0.0)
        knots = np.linspace(0, 1, _PIECES + 1) ** 2
        curve, dry = np.tile(knots, (threshold.size, 1)), np.zeros(threshold.size)
        wet_count, count = np.zeros((2, threshold.size))
        for site, level in enumerate(threshold):
            below = values[values[:, site] <= level, site]
            wet = below[below > lowest]
            wet_count[site], count[site] = wet.size, below.size
            dry_share = (below.size - wet.size) / (below.size + 1e-3)
            shares = _share_below(knots, rates[:, site], seen[:, site])
            dry[site] = np.interp(dry_share, shares, knots)
            if wet.size:
                places = dry[site] + (1 - dry[site]) * knots[:-1]
                shares = _share_below(places, rates[:, site], seen[:, site])
                quantiles = np.quantile(wet, (shares - shares[0]) / (1 - shares[0]))
                curve[site, :-1] = (quantiles - lowest) / (level - lowest)
        return cls(
            lowest=lowest,
            dry=_pooled(dry[:, None], count)[:, 0],
            curve=_pooled(curve, wet_count).astype(np.float32),
        )

    def at(self, stations: Sites, sites: Sites, station: Array, threshold: Array) -> "BodyCurves":
        """The body at sites, where `station` is each one's index among the stations, or -1.

        New sites take the curves of the nearest stations, weighted by inverse square distance.
        """
        return BodyCurves(self, stations, sites, station, threshold)


@dataclass(frozen=True, eq=False)
class BodyCurves:
    """The body at particular sites. It is worked out when needed, which for most runs is never."""

    body: Body
    stations: Sites
    sites: Sites
    station: Array
    threshold: Array

    @property
    def lowest(self) -> float:
        return self.body.lowest

    @cached_property
    def dry(self) -> Array:
        return self._weights @ self.body.dry

    @cached_property
    def values(self) -> Array:
        """With shape (site, knot)."""
        curve = self._weights @ self.body.curve
        values = self.lowest + np.maximum(self.threshold - self.lowest, 0)[:, None] * curve
        values[:, -1] = self.threshold
        return values

    @cached_property
    def _weights(self) -> Any:
        lon, lat = self.sites.lon, self.sites.lat
        return inverse_distance_weights(
            self.stations, lon, lat, _NEIGHBOURS, taper="linear", softening_km=1, own=self.station
        )

    def level(self, probability: Array, rate: Array, site: Array) -> Array:
        """The value exceeded with a probability of at least `rate`."""
        dry = self.dry[site]
        place = (np.log(probability) / np.log(rate) - dry) / (1 - dry)
        along = np.sqrt(place.clip(0, 1)) * _PIECES
        knot = np.fmin(along, _PIECES - 1).astype(np.intp)
        low, high = self.values[site, knot], self.values[site, knot + 1]
        return np.where((place <= 0) & (dry > 0), self.lowest, low + (along - knot) * (high - low))

    def exceedance(self, value: Array, rate: Array, site: Array) -> Array:
        """The probability of exceeding a value that is at most the threshold."""
        knot = np.zeros(np.broadcast_shapes(np.shape(value), np.shape(site)), np.intp)
        for stride in _PIECES >> np.arange(1, _PIECES.bit_length()):
            knot += stride * (self.values[site, knot + stride] <= value)
        low, high = self.values[site, knot], self.values[site, knot + 1]
        within = np.where(
            value >= high, 1, (value - low) / np.where(high > low, high - low, np.inf)
        )
        dry = self.dry[site]
        place = dry + (1 - dry) * ((knot + within.clip(0, 1)) / _PIECES) ** 2
        return np.where(value < self.lowest, 1.0, rate**place)


def _share_below(places: Array, rates: Array, seen: Array) -> Array:
    """The share of a site's body that lies below each place, over blocks with these rates."""
    weights = seen + 1e-9
    return (1 - rates ** places[:, None]) @ weights / ((1 - rates) @ weights)


def _pooled(own: Array, count: Array) -> Array:
    share = (count / (count + _POOLED_VALUES))[:, None]
    return share * own + (1 - share) * np.average(own, axis=0, weights=count + 1e-9)
