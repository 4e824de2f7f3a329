"""The figures by which a pool's years are compared: severity by region, the metrics, and the losses
of made-up portfolios.

They come from the simulator's preview where it has one, and else from the damaging events
themselves. The years that a preview shows to be the worst get a second look, in full.
"""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodWarning
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.simulator import Setting, Simulation
from catmod.engine.pooling import trial_portfolios as trial
from catmod.engine.pooling.likely_value import likely_value
from catmod.engine.pooling.preview_figures import PreviewFigures, severity
from catmod.engine.pooling.selection import Balance
from catmod.store.eventset.parts import Meter

_ALWAYS_MEASURED = ("ssi", "exceedance_area", "exceedance_area_km2")
_PORTFOLIOS, _PORTFOLIOS_AT_A_SECOND_LOOK = 1500, 150
_NEGLIGIBLE_SHARE = 0.005  # of the severity of the year's worst event


class Screen:
    """Gives the figures of years, with shape (year, figure), and their `balance`.

    The severities, of the whole domain first, and the metrics each give two figures: a year's worst
    event and its total. Then come the made-up portfolios, which give the one or the other in turn.
    A preview is too coarse to show towns, so with one there are none.

    A `second_look` uses no preview, and leaves out events that add next to nothing to their year.
    `leading` lists the figures whose worst years need one, and is empty without a preview.
    `metrics` gives the place of each metric's figures.
    """

    def __init__(
        self,
        simulation: Simulation,
        setting: Setting,
        metrics: Sequence[LossMetric],
        second_look: bool = False,
    ) -> None:
        self._threshold, self._meter = setting.threshold, Meter(metrics, setting)
        self._second_look, self._curves = second_look, trial.DamageCurves(setting.threshold)
        preview, sites = None if second_look else simulation.preview(), setting.sites
        self._last = simulation, preview
        self._coarse = coarse = PreviewFigures(preview, setting, self._meter) if preview else None
        self._value = np.ones(len(sites)) if coarse else likely_value(sites)
        self._cell, shown = (
            (coarse.cell, coarse.shown) if coarse else trial.compact_cells(sites, self._value)
        )
        self._regions = trial.regions(sites.take(shown))
        most = _PORTFOLIOS_AT_A_SECOND_LOOK if second_look else _PORTFOLIOS
        self._shares = [] if coarse else list(trial.market_shares(sites.take(shown), most))
        portfolios = sum(shares.shape[1] for shares in self._shares)
        asked = np.array([name not in _ALWAYS_MEASURED for name in self._meter.types], bool)
        others = np.zeros(self._regions.shape[1] - 1)
        # A metric that the recipe asks for must not be drowned by the made-up portfolios.
        both_ways = np.repeat(np.r_[16, others + 1, 4 + portfolios * asked], 2)
        self.balance = Balance(np.r_[both_ways, np.full(portfolios, 4)], portfolios)
        curves = [f"{name}_{curve}" for name in self._meter.types for curve in ("oep", "aep")]
        self.metrics = {name: at for at, name in enumerate(curves, 2 * self._regions.shape[1])}
        self.leading = np.flatnonzero(np.r_[1, others, asked].repeat(2) * bool(coarse))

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
            events = simulation.damaging(rng)
            for event in self._worst(events) if self._second_look else events:
                by_place = self._by_place(*self._peaks(event))
                figures.append(
                    np.hstack([by_place[0], *self._meter(event).values(), *by_place[1:]])
                )
                years.append(year)
        return np.array(years), np.array(figures, np.float32)

    def _worst(self, events: Iterable[Event]) -> list[Event]:
        sized = [
            (severity(each.values[0] / self._threshold.take(each.site)).sum(), each)
            for each in events
            if each.site.size
        ]
        least = _NEGLIGIBLE_SHARE * max((size for size, _ in sized), default=0)
        return [event for size, event in sized if size >= least]

    def _peaks(self, event: Event) -> tuple[Array, Array]:
        """The sites at which an event is above the threshold, and its highest value at each."""
        site, value = event.site, event.values[0]
        if event.steps > 1:
            site, value = (
                np.arange(self._threshold.size),
                np.zeros_like(self._threshold, value.dtype),
            )
            np.maximum.at(value, event.site, event.values[0])
        above = value > self._threshold[site]
        return site[above], value[above]

    def _by_place(self, site: Array, peak: Array) -> list[Array]:
        """The severity in each region, and then the made-up portfolios' losses by each curve."""
        cell = self._cell[site]
        hit = np.bincount(cell).nonzero()[0]
        damage = self._curves(site, peak) * self._value[site]
        amounts = [severity(peak / self._threshold[site]), *damage]
        return [
            np.bincount(cell, amount)[hit].astype(np.float32) @ weights[hit]
            for amount, weights in zip(amounts, [self._regions, *self._shares], strict=False)
        ]
