"""The figures by which a pool's years are compared: severity by region, and the metrics.

Each is taken for a year's worst event and for its total. They come from the simulator's preview
where it has one, and else from the years simulated in full.
"""

import warnings
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import ndtri

from catmod.data.event import Event
from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.errors import CatmodWarning
from catmod.eventset.parts import Meter
from catmod.interfaces.metric import LossMetric
from catmod.interfaces.preview import Preview
from catmod.interfaces.simulator import Setting, Simulation
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import k_nearest, nearest, spread_out

_REGIONS = (4, 12, 32)  # how many, at each of three sizes
_CELLS = 256  # that the sites are gathered in where there is no preview
_RATIOS = 1 + np.array([-0.5, -0.25, 0, 0.04, 0.1, 0.17, 0.27, 0.4, 0.6, 0.85, 1.2, 1.7, 2.5, 4, 7])
"""The multiples of the threshold at which each cell's share of a metric is measured."""
_FINE_STEP = 0.004
_DETAIL = ndtri((np.arange(21) + 0.5) / 21)


class Screen:
    """Gives the figures of years, with shape (year, figure).

    The first two figures are the whole domain's severity, and `weights` says how much each matters.
    """

    def __init__(
        self, simulation: Simulation, setting: Setting, metrics: Sequence[LossMetric]
    ) -> None:
        self._simulation, self._setting = simulation, setting
        self._meter, self._preview = Meter(metrics, setting), simulation.preview()
        sites = setting.sites
        shown = self._preview.sites if self._preview else spread_out(sites, _CELLS)
        self._cell = nearest(sites.take(shown), sites.lon, sites.lat)[0]
        self._regions = _regions(sites.take(shown))
        regions, columns = self._regions.shape[1] - 1, len(self._meter.types)
        self.weights = np.repeat(np.r_[4, np.ones(regions), np.full(columns, 2)], 2)
        if self._preview:
            self._tables = self._tabulate(self._preview)

    def __call__(self, rngs: Sequence[np.random.Generator]) -> Array:
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):
            year, severity, metrics = self._previewed(rngs) if self._preview else self._full(rngs)
        events = np.column_stack([severity @ self._regions, metrics]).astype(np.float32)
        figures = np.zeros((len(rngs), events.shape[1], 2), np.float32)
        if year.size:
            years, starts = np.unique(year, return_index=True)
            figures[years, :, 0] = np.maximum.reduceat(events, starts)
            figures[years, :, 1] = np.add.reduceat(events, starts)
        return figures.reshape(len(rngs), -1)

    def _full(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array, Array]:
        """Each event's year, its severity in each cell, and its metrics."""
        cells, years, severities, metrics = len(self._regions), [], [], []
        for year, rng in enumerate(rngs):
            for event in self._simulation.year(rng):
                severity = _severity(event.values[0] / self._setting.threshold[event.site])
                severities.append(np.bincount(self._cell[event.site], severity, cells))
                metrics.append(list(self._meter(event).values()))
                years.append(year)
        shape = len(years), len(self._meter.types)
        return np.array(years), np.reshape(severities, (-1, cells)), np.reshape(metrics, shape)

    def _previewed(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array, Array]:
        assert self._preview
        year, peaks = self._preview.years(rngs)
        order = np.argsort(year, kind="stable")
        per_step = (1 / (_FINE_STEP * self._setting.threshold[self._preview.sites])).astype("f4")
        rungs = self._tables.shape[2]
        rung = (peaks[order] * per_step).clip(0, rungs - 1).astype(np.intp)
        rung += rungs * np.arange(per_step.size)
        metrics = [table.take(rung).sum(axis=1) for table in self._tables[1:]]
        shape = len(metrics), year.size
        return year[order], self._tables[0].take(rung), np.reshape(metrics, shape).T

    def _tabulate(self, preview: Preview) -> Array:
        """What each cell adds to the severity and to each metric, by its peak's multiple of the
        threshold and averaged over the detail that the preview lacks: (figure, cell, multiple).

        A metric is measured on an event in that cell alone, so any that adds over sites is met.
        """
        setting = self._setting
        fine = np.arange(0.5, _RATIOS[-1] / _FINE_STEP) * _FINE_STEP
        spread = preview.spread / np.median(setting.threshold[preview.sites])
        blurred = fine[:, None] + spread * _DETAIL
        shares = np.eye(_RATIOS.size)
        mix = np.array([np.interp(blurred, _RATIOS, each).mean(axis=1) for each in shares])
        measured = np.zeros((len(self._meter.types), preview.sites.size, _RATIOS.size))
        counts = np.bincount(self._cell, minlength=preview.sites.size)
        members = np.split(np.argsort(self._cell, kind="stable"), np.cumsum(counts)[:-1])
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):
            for (cell, site), (rung, ratio) in product(enumerate(members), enumerate(_RATIOS)):
                values = (ratio * setting.threshold[site]).astype(np.float32)
                kept = values > setting.floor[site]
                if kept.any():
                    every = np.tile(values[kept], (len(setting.hazard.variables), 1))
                    event = Event(0, 1, 0 * site[kept], site[kept], every)
                    measured[:, cell, rung] = list(self._meter(event).values())
        severity = np.outer(counts, _severity(blurred).mean(axis=1))
        return np.concatenate([severity[None], measured @ mix], dtype=np.float32)


def _severity(ratio: Array) -> Array:
    """Klawa and Ulbrich's cube of the relative excess."""
    return np.maximum(ratio - 1, 0) ** 3


def _regions(cells: Sites) -> Array:
    """Weights with shape (cell, region): the whole domain, then overlapping bell curves."""
    points, weights = unit_vectors(cells.lon, cells.lat), [np.ones((len(cells), 1))]
    for count in (count for count in _REGIONS if count <= len(cells)):
        centres = points[spread_out(cells, count)]
        for _ in range(10):  # Lloyd's steps draw the centres in from the edges
            own = k_nearest(centres, points, 1)[1] == np.arange(len(centres))
            centres = own.T @ points / np.maximum(own.sum(axis=0), 1)[:, None]
        squares = ((points[:, None] - centres) ** 2).sum(axis=2)
        weights.append(np.exp(-squares / max(squares.min(axis=1).mean(), 1e-18) / 2))
    return np.hstack(weights, dtype=np.float32)
