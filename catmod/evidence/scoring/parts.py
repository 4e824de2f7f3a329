"""What is scored in each held-out season: the sites' peaks, the events and the season's total."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from catmod.core.data.record import Array
from catmod.evidence.scoring.brier import Ladder

PARTS = ("sites", "events", "regions", "season")
Damage: TypeAlias = Callable[[Array, Array], Array]
"""The loss at some sites from their peaks."""

_PER_SEASON = 2.0 ** np.arange(3, -6, -1)  # how often a ladder's levels are passed
_SEASON_CHANCES = np.array([0.9, 0.75, 0.5, 0.25, 0.1, 0.04])
_MOST_CHANCE = 0.5
_WEIGHTS = np.array([1, 1, 1, 2])  # the events count twice already: in all and by region
_LEAST_COVERAGE = 0.7


@dataclass(frozen=True, eq=False)
class Forecast:
    """Simulated `peaks` with shape (year, window, site), and -inf below `threshold`."""

    peaks: Array
    threshold: Array


class Judge:
    """Scores seasons against the forecasts of one fold.

    An event is measured in two ways: by its `damage`, and by the share of the sites that are above
    the `floor`. `regions` is a mask with shape (site, region).
    """

    def __init__(
        self, forecasts: Sequence[Forecast], floor: Array, damage: Damage, regions: Array
    ) -> None:
        self._floor = np.max([floor, *(each.threshold for each in forecasts)], axis=0)
        self._peaks = [np.maximum(each.peaks, self._floor, dtype=np.float32) for each in forecasts]
        self._damage, self._regions = damage, np.column_stack([np.ones(len(regions)), regions])
        self._measured = [self._measures(peaks) for peaks in self._peaks]
        self._ladder = np.minimum(_PER_SEASON / self._peaks[0].shape[1], _MOST_CHANCE)
        self._ladders: dict[bytes, list[Ladder]] = {}

    def __call__(self, observed: Array) -> Array:
        """Each part's `errors_product`, for a season's peaks (window, site) with NaN in gaps.

        The simulated events are measured at the same sites, and their totals in the same windows.
        """
        present = np.isfinite(observed)
        observed = np.maximum(observed, self._floor, dtype=np.float32)
        reporting = present.sum(axis=0) >= _LEAST_COVERAGE * present.any(axis=1).sum()
        weights = (self._regions * reporting[:, None]).astype(np.float32)
        seen = present @ weights / weights.sum(axis=0).clip(min=1)
        seen[seen < _LEAST_COVERAGE] = np.nan
        events = self._measures(observed) @ weights / seen
        windows = np.isfinite(seen[:, 0])
        if not windows.any():
            return np.zeros((len(PARTS), len(self._peaks), len(self._peaks)))
        if (key := windows.tobytes() + reporting.tobytes()) not in self._ladders:
            drawn = [_outcomes(each[:, :, windows] @ weights) for each in self._measured]
            sites = [np.concatenate(each[:, windows]) for each in self._peaks]
            chances = [self._ladder] * 3 + [_SEASON_CHANCES]
            samples = [sites, *zip(*drawn, strict=True)]
            self._ladders[key] = [Ladder(*pair) for pair in zip(samples, chances, strict=True)]
        outcomes = [observed[windows], *_outcomes(events[:, None, windows])]
        pairs = zip(self._ladders[key], outcomes, strict=True)
        return _WEIGHTS[:, None, None] * np.array([x.errors_product(y) for x, y in pairs])

    def _measures(self, peaks: Array) -> Array:
        """The damage at each site and whether it is above the floor, along a new first axis."""
        above = peaks > self._floor.astype(np.float32)
        damage = np.zeros(peaks.shape, np.float32)
        damage[above] = self._damage(above.nonzero()[-1], peaks[above])
        return np.stack([damage, above])


def _outcomes(measured: Array) -> list[Array]:
    """From (measure, year, window, region), the events in all, the events by region and the
    seasons' totals, each with shape (case, quantity)."""
    moved = np.moveaxis(measured, 0, -1)
    events = moved.reshape(-1, *moved.shape[2:])
    return [events[:, 0], events[:, 1:].reshape(len(events), -1), moved[:, :, 0].sum(axis=1)]
