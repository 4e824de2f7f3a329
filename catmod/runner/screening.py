"""The figures by which a pool's years are compared: severity by region, the losses of made-up
portfolios, and the metrics.

Each is taken for a year's worst event and for its total. They come from the simulator's preview
where it has one, and else from the damaging events themselves.
"""

import warnings
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import ndtri

from catmod.data.event import Event
from catmod.data.record import Array
from catmod.errors import CatmodWarning
from catmod.eventset.parts import Meter
from catmod.interfaces.metric import LossMetric
from catmod.interfaces.preview import Preview
from catmod.interfaces.simulator import Setting, Simulation
from catmod.runner import trial_portfolios as trial
from catmod.toolkit.neighbours import nearest

_ALWAYS_MEASURED = ("ssi", "exceedance_area", "exceedance_area_km2")
_RATIOS = 1 + np.array([-0.5, -0.25, 0, 0.04, 0.1, 0.17, 0.27, 0.4, 0.6, 0.85, 1.2, 1.7, 2.5, 4, 7])
"""The multiples of the threshold at which each cell's share of a metric is measured."""
_FINE_STEP = 0.004
_DETAIL = ndtri((np.arange(21) + 0.5) / 21)


class Screen:
    """Gives the figures of years, with shape (year, figure).

    The first two figures are the whole domain's severity, and `weights` says how much each matters.
    A preview is too coarse to show towns, so with one there are no made-up portfolios.
    """

    def __init__(
        self, simulation: Simulation, setting: Setting, metrics: Sequence[LossMetric]
    ) -> None:
        self._setting, self._meter, sites = setting, Meter(metrics, setting), setting.sites
        self._last = simulation, (preview := simulation.preview())
        if preview:
            self._shown, self._value = preview.sites, np.ones(len(sites))
            self._cell = nearest(sites.take(preview.sites), sites.lon, sites.lat)[0]
            self._tables = self._tabulate(preview)
        else:
            self._cell, self._shown = trial.compact_cells(sites)
            self._value = trial.likely_value(sites)
        self._regions, self._previews = trial.regions(sites.take(self._shown)), preview is not None
        self._shares = self._regions[:, :0] if preview else trial.market_shares(self._shown.size)
        portfolios = self._shares.shape[1]
        asked = 2 * np.sqrt(1 + portfolios / 2)  # so that made-up portfolios do not drown it
        columns = [2 if name in _ALWAYS_MEASURED else asked for name in self._meter.types]
        regions = np.ones(self._regions.shape[1] - 1)
        self.weights = np.repeat(np.r_[4, regions, np.full(portfolios, 2), columns], 2)

    def __call__(self, simulation: Simulation, rngs: Sequence[np.random.Generator]) -> Array:
        """For the simulation that the screen was made with, or one of a refit of its model."""
        if self._previews and self._last[0] is not simulation:
            self._last = simulation, simulation.preview()
        preview = self._last[1]
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):
            if preview and np.array_equal(preview.sites, self._shown):
                year, events = self._previewed(preview, rngs)
            else:
                year, events = self._measured(simulation, rngs)
        figures = np.zeros((len(rngs), events.shape[1], 2), np.float32)
        if year.size:
            years, starts = np.unique(year, return_index=True)
            figures[years, :, 0] = np.maximum.reduceat(events, starts)
            figures[years, :, 1] = np.add.reduceat(events, starts)
        return figures.reshape(len(rngs), -1)

    def _measured(
        self, simulation: Simulation, rngs: Sequence[np.random.Generator]
    ) -> tuple[Array, Array]:
        """Each event's year, and its figures."""
        years, figures = [], []
        for year, rng in enumerate(rngs):
            for event in simulation.damaging(rng):
                ratio = event.values[0] / self._setting.threshold[event.site]
                cell, severity = self._cell[event.site], _severity(ratio)
                loss = np.bincount(cell, trial.damage_ratio(ratio) * self._value[event.site])
                hit = loss.nonzero()[0]
                by_region = np.bincount(cell, severity)[hit].astype("f4") @ self._regions[hit]
                by_portfolio = loss[hit].astype("f4") @ self._shares[hit]
                figures.append(np.hstack([by_region, by_portfolio, *self._meter(event).values()]))
                years.append(year)
        return np.array(years), np.reshape(figures, (-1, self.weights.size // 2)).astype("f4")

    def _previewed(
        self, preview: Preview, rngs: Sequence[np.random.Generator]
    ) -> tuple[Array, Array]:
        year, peaks = preview.years(rngs)
        order = np.argsort(year, kind="stable")
        per_step = (1 / (_FINE_STEP * self._setting.threshold[preview.sites])).astype("f4")
        rungs = self._tables.shape[2]
        rung = (peaks[order] * per_step).clip(0, rungs - 1).astype(np.intp)
        rung += rungs * np.arange(per_step.size)
        metrics = [table.take(rung).sum(axis=1) for table in self._tables[1:]]
        by_region = self._tables[0].take(rung) @ self._regions
        return year[order], np.column_stack([by_region, *metrics])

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
