"""The figures by which a pool's years are compared: severity by region, the metrics, and the losses
of made-up portfolios.

They come from the simulator's preview where it has one, and else from the damaging events
themselves.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from catmod.data.record import Array
from catmod.errors import CatmodWarning
from catmod.eventset.parts import Meter
from catmod.interfaces.metric import LossMetric
from catmod.interfaces.simulator import Setting, Simulation
from catmod.runner import trial_portfolios as trial
from catmod.runner.likely_value import likely_value
from catmod.runner.preview_figures import PreviewFigures, severity
from catmod.runner.selection import Balance

_ALWAYS_MEASURED = ("ssi", "exceedance_area", "exceedance_area_km2")


class Screen:
    """Gives the figures of years, with shape (year, figure), and their `balance`.

    The severities, of the whole domain first, and the metrics each give two figures: a year's worst
    event and its total. Then come the made-up portfolios, which give the one or the other in turn.
    A preview is too coarse to show towns, so with one there are none.
    """

    def __init__(
        self, simulation: Simulation, setting: Setting, metrics: Sequence[LossMetric]
    ) -> None:
        self._threshold, self._meter = setting.threshold, Meter(metrics, setting)
        self._last, sites = (simulation, preview := simulation.preview()), setting.sites
        self._coarse = coarse = PreviewFigures(preview, setting, self._meter) if preview else None
        self._value = np.ones(len(sites)) if coarse else likely_value(sites)
        self._cell, shown = (
            (coarse.cell, coarse.shown) if coarse else trial.compact_cells(sites, self._value)
        )
        self._regions = trial.regions(sites.take(shown))
        self._shares = [] if coarse else list(trial.market_shares(sites.take(shown)))
        portfolios = sum(shares.shape[1] for shares in self._shares)
        asked = 4 + portfolios  # so that made-up portfolios do not drown it
        columns = [4 if name in _ALWAYS_MEASURED else asked for name in self._meter.types]
        both_ways = np.repeat(np.r_[16, np.ones(self._regions.shape[1] - 1), columns], 2)
        self.balance = Balance(np.r_[both_ways, np.full(portfolios, 4)], portfolios)

    def __call__(self, simulation: Simulation, rngs: Sequence[np.random.Generator]) -> Array:
        """For the simulation that the screen was made with, or one of a refit of its model."""
        if self._coarse and self._last[0] is not simulation:
            self._last = simulation, simulation.preview()
        preview = self._last[1]
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):
            if self._coarse and preview and np.array_equal(preview.sites, self._coarse.shown):
                year, events = self._coarse(preview, rngs, self._regions)
            else:
                year, events = self._measured(simulation, rngs)
        figures = np.zeros((len(rngs), self.balance.weights.size), np.float32)
        if year.size:
            years, starts = np.unique(year, return_index=True)
            twice = events.shape[1] - self.balance.portfolios
            events = np.hstack([events[:, :twice].repeat(2, axis=1), events[:, twice:]])
            figures[years, 0::2] = np.maximum.reduceat(events[:, 0::2], starts)
            figures[years, 1::2] = np.add.reduceat(events[:, 1::2], starts)
        return figures

    def _measured(
        self, simulation: Simulation, rngs: Sequence[np.random.Generator]
    ) -> tuple[Array, Array]:
        """Each event's year, and its figures."""
        years, figures = [], []
        for year, rng in enumerate(rngs):
            for event in simulation.damaging(rng):
                ratio = event.values[0] / self._threshold[event.site]
                by_place = self._by_place(event.site[ratio > 1], ratio[ratio > 1])
                figures.append(
                    np.hstack([by_place[0], *self._meter(event).values(), *by_place[1:]])
                )
                years.append(year)
        return np.array(years), np.array(figures, np.float32)

    def _by_place(self, site: Array, ratio: Array) -> list[Array]:
        """The severity in each region, and then the made-up portfolios' losses by each curve."""
        cell = self._cell[site]
        hit = np.bincount(cell).nonzero()[0]
        amounts = [severity(ratio), *trial.damage_ratios(ratio) * self._value[site]]
        return [
            np.bincount(cell, amount)[hit].astype(np.float32) @ weights[hit]
            for amount, weights in zip(amounts, [self._regions, *self._shares], strict=False)
        ]
