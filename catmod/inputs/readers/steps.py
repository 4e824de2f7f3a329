"""Steps in a station's record, as from a new instrument or a move, and what to do about them.

A month's strength is the log of the cubic mean of its values, less the station's usual one for
that calendar month. A station's series is set against the median of its neighbours', from which
their own steps have been taken out, and is cut by binary segmentation.
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PositiveFloat

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import warn
from catmod.core.interfaces.component import Options
from catmod.inputs.readers.messages import listed
from catmod.toolkit.geometry import arc_km, unit_vectors
from catmod.toolkit.neighbours import k_nearest

NEIGHBOURS, ALONE, SHARED = "neighbours", "own record", "nothing: it may be climate"
"""What a step was found against."""
_NEIGHBOURS, _FEWEST_NEIGHBOURS, _NEIGHBOUR_KM = 12, 3, 400.0
_LEAST_STEP = {NEIGHBOURS: 0.07, ALONE: 0.1, SHARED: 0.05}
_TRIED, _CLEAR = 3.0, 5.0  # standard errors
_FEWEST_SEASONS, _LEAST_COVER, _PASSES = 6, 2 / 3, 5
_COLUMNS = ["station", "date", "before_percent", "error_percent", "factor", "against"]
_UNKNOWABLE = "A step or drift that a whole network shares cannot be told from climate."


class KnownStep(Options):
    """A step that the user states."""

    station: Annotated[str, BeforeValidator(str)]
    """The station's id."""
    date: datetime.date
    """The first day after the step."""
    factor: PositiveFloat
    """What all the earlier values are multiplied by."""


def find_steps(observations: Observations) -> pd.DataFrame:
    """The steps in the first variable, at stations and in whole networks.

    The values before `date` are `before_percent` higher than those after it, and `factor` makes
    them alike. Grids, and variables that can be negative, are not searched.
    """
    months, strength = _strengths(observations)
    sites, rows = observations.sites, []
    per_season = len(observations.hazard.season.months)
    if np.isfinite(strength).sum(axis=0).max(initial=0) < _FEWEST_SEASONS * per_season:
        return pd.DataFrame([], columns=_COLUMNS)
    points = unit_vectors(sites.lon, sites.lat)
    chord, near = k_nearest(points, points, np.arange(1, min(_NEIGHBOURS + 1, len(sites)) + 1))
    within = (arc_km(chord) < _NEIGHBOUR_KM) & (near != np.arange(len(sites))[:, None])
    steady, found = strength.copy(), {}
    for _ in range(_PASSES):
        for site, own in enumerate(strength.T):
            contrast = own - _median(steady[:, near[site, within[site]]])
            if np.isfinite(contrast).sum() > np.isfinite(own).sum() / 2:
                found[site] = _Series(contrast, per_season), NEIGHBOURS
                steady[:, site] = own - found[site][0].levels()
            else:
                found[site] = _Series(own, per_season), ALONE
    named = [(str(sites.name[site]), *each) for site, each in found.items()]
    network = np.full(len(sites), "") if sites.network is None else sites.network
    for name in dict.fromkeys(network.tolist()):
        shared = _Series(_median(steady[:, network == name]), per_season)
        named.append((f"all of {name or 'them'}", shared, SHARED))
    for name, series, against in named:
        for month, size, error in series.steps(_LEAST_STEP[against]):
            percent = np.round(100 * np.array([np.expm1(size), error * np.exp(size)]), 1)
            date = months[month].astype("datetime64[D]").item()
            rows.append((name, date, *percent, round(np.exp(-size), 3), against))
    return pd.DataFrame(rows, columns=_COLUMNS)


def warn_of_steps(observations: Observations) -> None:
    """Warn of the steps that are in the record as it is fitted."""
    steps = find_steps(observations)
    steps = steps.iloc[np.argsort(-np.abs(np.log(steps.factor.to_numpy(float))), kind="stable")]
    if len(own := steps[steps.against != SHARED]):
        alone = " It has no neighbours to check by." * (own.against.iloc[0] == ALONE)
        warn(
            f"{own.station.nunique():,} station(s) have a step in their record, as from a new "
            f"instrument or a move. The largest is at {_in_words(own.iloc[0])}.{alone} `catmod "
            'inspect` lists them. In [observations], `steps = "adjust"` scales the earlier values '
            f'and `steps = "drop"` leaves them out. {_UNKNOWABLE}'
        )
    if len(shared := steps[steps.against == SHARED].drop_duplicates("station")):
        warn(
            f"The stations change together: {listed(_in_words(r) for _, r in shared.iterrows())}. "
            f"{_UNKNOWABLE} If the instruments changed, leave the earlier years out with `start`."
        )


def mended(
    observations: Observations, steps: Sequence[KnownStep], drop: bool = False
) -> Observations:
    """With the values before each step scaled by its factor, or else left out."""
    values = observations.values.astype(np.result_type(observations.values, 1.0))
    peaks = None if observations.peaks is None else observations.peaks.astype(values.dtype)
    names = observations.sites.name.tolist()
    for step in steps:
        before = observations.times < np.datetime64(step.date), names.index(step.station)
        for series in (*values[: None if drop else 1], *([] if peaks is None else [peaks])):
            series[before] *= np.nan if drop else step.factor
    censored = observations.censored
    censored = None if censored is None else censored & np.isfinite(values[0])
    return replace(observations, values=values, peaks=peaks, censored=censored)


def _in_words(step: pd.Series) -> str:
    side = "higher" if step.before_percent > 0 else "lower"
    return (
        f"{step.station}, where the values before {step.date:%B %Y} are "
        f"{abs(step.before_percent):.0f}% {side}"
    )


def _strengths(observations: Observations) -> tuple[Array, Array]:
    """The months, and each one's strength by (month, site), where most of it was measured."""
    values = observations.values[0]
    months, first = np.unique(observations.times.astype("datetime64[M]"), return_index=True)
    measured = values >= 0
    if observations.sites.grid or np.sum(values < 0) > 0.01 * measured.sum():
        return months, np.empty((months.size, 0))
    if observations.censored is not None:
        measured &= ~observations.censored
    count = np.add.reduceat(measured, first, dtype=np.int32)
    cubes = np.add.reduceat(np.where(measured, values, 0) ** 3, first, dtype=float)
    usable = (count >= _LEAST_COVER * 30 * observations.hazard.season.steps_per_day) & (cubes > 0)
    strength = pd.DataFrame(np.log(np.where(usable, cubes, np.nan) / np.maximum(count, 1)) / 3)
    usual = strength.groupby(months.astype(int) % 12).transform("mean")
    return months, (strength - usual).to_numpy()


def _median(series: Array) -> Array:
    """That of each row, where it has enough values."""
    count = np.isfinite(series).sum(axis=1)
    if not series.shape[1]:
        return np.full(len(series), np.nan)
    ordered, row = np.sort(series, axis=1), np.arange(len(series))
    middle = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
    return np.where(count >= _FEWEST_NEIGHBOURS, middle, np.nan)


@dataclass(eq=False)
class _Series:
    """Monthly values with gaps, cut where their mean clearly changes."""

    values: Array
    per_season: int

    def __post_init__(self) -> None:
        self._month = np.flatnonzero(np.isfinite(self.values))
        known = self.values[self._month]
        self._sums, self._edges = np.r_[0, np.cumsum(known)], [0, known.size]
        if (seasons := known.size // self.per_season) < _FEWEST_SEASONS:
            return
        # Months of one season go together, so the noise is measured on whole seasons too.
        means = known[: seasons * self.per_season].reshape(seasons, -1).mean(axis=1)
        self._noise = max(_jitter(known), _jitter(means) * np.sqrt(self.per_season), 1e-6)
        self._edges = self._pruned([0, *self._cuts(0, known.size), known.size], 0.0)

    def levels(self) -> Array:
        """The mean of each month's segment."""
        means = np.diff(self._sums[self._edges]) / np.diff(self._edges)
        starts = self._month[self._edges[1:-1]]
        return means[np.searchsorted(starts, np.arange(self.values.size), side="right")]

    def steps(self, least: float) -> Iterator[tuple[int, float, float]]:
        """The first month after each step of at least this size, the size, and its error."""
        edges = self._pruned(self._edges, least)
        if edges[2:]:
            yield from zip(self._month[edges[1:-1]], *self._changes(edges), strict=True)

    def _cuts(self, start: int, stop: int) -> list[int]:
        shortest = max(2 * self.per_season, 6)
        if not (cut := np.arange(start + shortest, stop - shortest + 1)).size:
            return []
        before, after = cut - start, stop - cut
        sums = self._sums
        change = (sums[cut] - sums[start]) / before - (sums[stop] - sums[cut]) / after
        score = np.abs(change) / np.sqrt(1 / before + 1 / after) / self._noise
        best = int(cut[score.argmax()])
        if score.max() < _TRIED:
            return []
        return [*self._cuts(start, best), best, *self._cuts(best, stop)]

    def _changes(self, edges: list[int]) -> tuple[Array, Array]:
        length = np.diff(edges)
        errors = [self._noise * np.sqrt(1 / a + 1 / b) for a, b in pairwise(length)]
        return -np.diff(np.diff(self._sums[edges]) / length), np.array(errors)

    def _pruned(self, edges: list[int], least: float) -> list[int]:
        """Without the cuts that are unclear or under the `least` size, the weakest first."""
        edges = list(edges)
        while edges[2:]:
            size, error = self._changes(edges)
            strength = np.abs(size) / np.maximum(_CLEAR * error, least)
            if strength.min() >= 1:
                break
            del edges[strength.argmin() + 1]
        return edges


def _jitter(values: Array) -> float:
    """A standard deviation that a few steps hardly raise, from the changes between neighbours."""
    changes = np.sort(np.abs(np.diff(values)))
    # The lowest nine tenths of a half-normal variable have a mean of 0.657.
    return float(changes[: round(0.9 * changes.size)].mean() / 0.657 / np.sqrt(2))
