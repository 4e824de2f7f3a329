"""Vulnerability curves as Oasis's damage bins and vulnerability table.

Each damage bin is a single ratio. A damage that lies between two of them is shared between the
two so as to keep its mean.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.special import betainc, lambertw

from catmod.core.data.record import Array
from catmod.risk.exporters.oasis import layouts
from catmod.risk.exporters.oasis.layouts import records
from catmod.risk.losses.bins import Bins
from catmod.risk.losses.vulnerability import Curve

_MOST_DAMAGE_BINS = 200  # Oasis's run time grows with their number
_RELATIVE_DAMAGE = 1
_LEAST_RATIO = 1e-6
_LEAST_PROBABILITY = 3e-7  # Oasis adds up probabilities as float32, which loses smaller ones
_MOST_BINS, _FEWEST_BINS, _BINS_OF_ALL_CURVES = 10_000, 200, 240_000
_UNCERTAIN_COST = 8


def affordable_bins(curves: Mapping[int, Curve]) -> int:
    """How many intensity bins keep the vulnerability table to about a hundred megabytes."""
    cost = sum(1 if curve.sd is None else _UNCERTAIN_COST for curve in curves.values())
    return int(np.clip(_BINS_OF_ALL_CURVES // cost, _FEWEST_BINS, _MOST_BINS))


def write_vulnerability(folder: Path, curves: Mapping[int, Curve], bins: Bins) -> None:
    """Write the files that give each intensity bin the mean and spread of the curve's middle."""
    means = {id_: curve(bins.middles).astype(np.float32) for id_, curve in sorted(curves.items())}
    certain = all(curve.sd is None for curve in curves.values())
    points = _among(np.concatenate(list(means.values()))) if certain else _ladder()
    with (folder / layouts.VULNERABILITY).open("wb") as file:
        file.write(np.array([points.size], layouts.INT).data)
        for id_, mean in means.items():
            chances = damage_probabilities(mean, curves[id_].spread(bins.middles), points)
            place, damage = np.nonzero(chances.astype(np.float32))
            columns = (id_, bins.numbers[place], damage + 1, chances[place, damage])
            file.write(records(layouts.VULNERABILITY_ROW, *columns).data)
    index = np.arange(1, points.size + 1)
    rows = records(layouts.DAMAGE_BIN_ROW, index, points, points, points, _RELATIVE_DAMAGE)
    (folder / layouts.DAMAGE_BINS).write_bytes(rows.tobytes())


def damage_probabilities(mean: Array, sd: Array, points: Array) -> Array:
    """For each mean and sd of a beta distribution, probabilities of `points` with the same mean.

    The chance of a point or more is then the distribution's mean survival over the gap below
    that point, which is the fall of its stop-loss transform E[max(X - t, 0)] over the gap's width.
    """
    mean, points = mean.astype(float)[:, None], points.astype(float)
    gaps = np.diff(points)
    survival = np.clip((mean - points[:-1]) / gaps, 0, 1)
    most = mean[:, 0] * (1 - mean[:, 0])
    rows = np.flatnonzero((sd > 1e-3 * mean[:, 0]) & (most > _LEAST_RATIO))
    mean, size = mean[rows], np.maximum(most[rows] / sd[rows] ** 2 - 1, 1e-3)[:, None]
    a, b = mean * size, (1 - mean) * size
    stop_loss = mean * betainc(b, a + 1, 1 - points) - points * betainc(b, a, 1 - points)
    spread = -np.diff(stop_loss) / gaps
    spread[spread < _LEAST_PROBABILITY] = 0
    spread[spread > 1 - _LEAST_PROBABILITY] = 1
    spread = np.minimum.accumulate(spread, axis=1)
    survival[rows] = np.minimum(spread * mean / (spread @ gaps)[:, None], 1)
    return -np.diff(survival, prepend=1, append=0)


def _among(ratios: Array) -> Array:
    """Every ratio that occurs, or else an even choice of them, with 0 and 1."""
    points = np.unique(np.r_[ratios, np.float32(0), np.float32(1)])
    if points.size <= _MOST_DAMAGE_BINS:
        return points
    picks = np.linspace(0, points.size - 2, _MOST_DAMAGE_BINS - 1).round().astype(int)
    return points[np.r_[picks, -1]]


def _ladder() -> Array:
    """Ratios evenly spaced in log(x) + 5x: 10% apart where small, and 0.016 apart near 1.

    Sharing a damage between two of them adds up to 0.25% of its mean square to the variance.
    """
    even = np.linspace(np.log(_LEAST_RATIO), 5, _MOST_DAMAGE_BINS - 1)
    return np.r_[0, lambertw(5 * np.exp(even)).real / 5].astype(np.float32)
