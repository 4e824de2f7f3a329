"""Gaps that stand for calm weather, as where gusts are reported only on gusty days.

A model that takes such gaps for chance has far too many storms a year, and yet matches every
share of the values reported.
"""

import numpy as np

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.toolkit.geometry import great_circle_km

_LONGEST_DAYS = 45  # a longer gap is an outage
_LEAST_SHARE, _LEAST_SHARE_BY_SHAPE = 0.15, 1 / 3
_FEWEST_VALUES = 30
_ODDS, _STANDARD_ERRORS = 1.5, 4.0


def calm_gaps(observations: Observations) -> Array:
    """A mask, with shape (time, site), of the gaps that are calm weather.

    These are the short gaps of the sites that have many, if those sites report more often when
    the weather is rough a step before or at the nearest site. Where that says nothing of a site's
    own weather, it is if their values are cut off from below.
    """
    values, sites = observations.values[0], observations.sites
    present, short = np.isfinite(values), _short_gaps(observations)
    count = present.sum(axis=0)
    share = short.sum(axis=0) / np.maximum(short.sum(axis=0) + count, 1)
    gappy = (share > _LEAST_SHARE) & (count >= _FEWEST_VALUES)
    if not gappy.any():
        return short & gappy
    own, working = values[:, gappy], (present | short)[:, gappy]
    distance = great_circle_km(sites.lon[gappy, None], sites.lat[gappy, None], sites.lon, sites.lat)
    distance[np.arange(len(distance)), np.flatnonzero(gappy)] = np.inf
    signs = [np.roll(own, 1, axis=0)]
    if len(sites) > 1:
        signs.append(values[:, distance.argmin(axis=1)])
    reported, high = np.isfinite(own), own > np.nanmedian(own, axis=0)
    if any(_foretells(sign, reported, working) for sign in signs):
        return short & gappy
    if not any(_foretells(sign, high, reported) for sign in signs):
        gappy[gappy] = _truncated(own) & (share[gappy] > _LEAST_SHARE_BY_SHAPE)
        return short & gappy
    return np.zeros_like(short)


def _short_gaps(observations: Observations) -> Array:
    """The missing steps that lie in short runs, in seasons in which their site reports."""
    short = np.zeros(observations.values[0].shape, bool)
    longest = _LONGEST_DAYS * observations.hazard.season.steps_per_day
    for year in range(observations.years):
        rows = observations.year == year
        present = np.isfinite(observations.values[0][rows])
        step = np.arange(len(present), dtype=np.int32)[:, None]
        before = np.maximum.accumulate(np.where(present, step, -1))
        after = np.minimum.accumulate(np.where(present, step, len(present))[::-1])[::-1]
        short[rows] = ~present & (after - before <= longest) & present.any(axis=0)
    return short


def _foretells(sign: Array, outcome: Array, counted: Array) -> bool:
    """Whether `outcome` is plainly likelier when `sign` is in the top quarter of its column than
    when it is in the bottom half, by the odds ratio over all columns."""
    low, high = np.nanquantile(sign, [0.5, 0.75], axis=0)
    groups = (sign > high) & counted, (sign <= low) & counted
    cells = 0.5 + np.array([[(g & outcome).sum(), (g & ~outcome).sum()] for g in groups])
    log_odds = np.log(cells[0, 0] * cells[1, 1] / (cells[0, 1] * cells[1, 0]))
    return bool(log_odds > max(np.log(_ODDS), _STANDARD_ERRORS * np.sqrt((1 / cells).sum())))


def _truncated(values: Array) -> Array:
    """Whether each column's values are densest at their lowest, which is above zero."""
    lowest, low, middle, high = np.nanquantile(values, [0, 0.15, 0.3, 0.45], axis=0)
    return (lowest > 0) & (low - lowest <= 1.2 * (high - middle))
