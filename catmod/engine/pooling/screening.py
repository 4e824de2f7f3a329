"""The figures by which a pool's years are compared: severity by region, the metrics, and the losses
of made-up portfolios.

They come from the simulator's preview where it has one, and else from the damaging events
themselves. The years that a preview shows to be the worst get a second look, in full.
"""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import unwarned
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.preview import Preview
from catmod.core.interfaces.simulator import Setting, Simulation
from catmod.engine.metrics.cubic import cubic_excess
from catmod.engine.metrics.severity import ExceedanceArea, StormSeverityIndex
from catmod.engine.pooling import trial_portfolios as trial
from catmod.engine.pooling.likely_value import likely_value
from catmod.engine.pooling.preview_figures import PreviewFigures
from catmod.engine.pooling.selection import Balance
from catmod.store.eventset.meter import Batch, Meter

_PORTFOLIOS, _PORTFOLIOS_AT_A_SECOND_LOOK = 1500, 150
_FEW_CELLS = 0.2  # the share of the cells up to which it is quicker to pick out their weights
_NEGLIGIBLE_SHARE = 0.005  # of the severity of the year's worst event


class Screen:
    """Gives the figures of years, with shape (year, figure), and their `balance`.

    The severities, of the whole domain first, and the metrics each give two figures: a year's worst
    event and its total. Then come any made-up portfolios, which give the one or the other in turn.

    `leading` lists the figures whose worst years need a second look, and `metrics` gives the place
    of each metric's figures. Each site belongs to a `cell`, for which a site is `shown`.
    """

    leading: Array = np.empty(0, int)

    def __init__(
        self, setting: Setting, meter: Meter, cell: Array, shown: Array, shares: Sequence[Array]
    ) -> None:
        self._threshold, self._meter, self._cell = setting.threshold, meter, cell
        self._regions, self._shares = trial.regions(setting.sites.take(shown)), shares
        portfolios = sum(each.shape[1] for each in shares)
        usual = Meter([StormSeverityIndex(), ExceedanceArea()], setting).types
        self._asked = np.array([name not in usual for name in meter.types], bool)
        others = np.ones(self._regions.shape[1] - 1)
        # A metric that the recipe asks for must not be drowned by the made-up portfolios.
        both_ways = np.repeat(np.r_[16, others, 4 + portfolios * self._asked], 2)
        curves = [f"{name}_{curve}" for name in meter.types for curve in ("oep", "aep")]
        self.metrics = {name: at for at, name in enumerate(curves, 2 * self._regions.shape[1])}
        exact = meter.portfolios if shares else ()  # a preview has no shares
        own = tuple(self.metrics[f"{name}_{curve}"] for name in exact for curve in ("oep", "aep"))
        self.balance = Balance(np.r_[both_ways, np.full(portfolios, 4)], portfolios, own)

    def __call__(
        self, simulation: Simulation, preview: Preview | None, rngs: Sequence[np.random.Generator]
    ) -> Array:
        """For years of any one member of the plan, and its preview if the screen uses one."""
        with unwarned():
            year, events = self._events(simulation, preview, rngs)
        figures = np.zeros((len(rngs), self.balance.weights.size), np.float32)
        if year.size:
            years, starts = np.unique(year, return_index=True)
            twice = events.shape[1] - self.balance.portfolios
            events = np.hstack([events[:, :twice].repeat(2, axis=1), events[:, twice:]])
            figures[years, 0::2] = np.maximum.reduceat(events[:, 0::2], starts)
            figures[years, 1::2] = np.add.reduceat(events[:, 1::2], starts)
        return figures

    def _events(
        self, simulation: Simulation, preview: Preview | None, rngs: Sequence[np.random.Generator]
    ) -> tuple[Array, Array]:
        """Each event's year, and its figures."""
        years, figures = [], []
        for year, rng in enumerate(rngs):
            for event in self._chosen(simulation.damaging(rng)):
                by_place = self._by_place(*self._peaks(event))
                figures.append(
                    np.hstack([by_place[0], *self._meter(event).values(), *by_place[1:]])
                )
                years.append(year)
        return np.array(years), np.array(figures, np.float32)

    def _chosen(self, events: Iterable[Event]) -> Iterable[Event]:
        return events

    def _damage(self, site: Array, peak: Array) -> Iterable[Array]:
        """The damage at some sites by each curve of the made-up portfolios."""
        return ()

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
        cells, hit = len(self._regions), np.bincount(cell).nonzero()[0]
        rows = hit if hit.size < _FEW_CELLS * cells else slice(None)
        amounts = [cubic_excess(peak, self._threshold[site]), *self._damage(site, peak)]
        return [
            np.bincount(cell, amount, cells)[rows].astype(np.float32) @ weights[rows]
            for amount, weights in zip(amounts, [self._regions, *self._shares], strict=False)
        ]


class PreviewScreen(Screen):
    """Screens on previews, which are too coarse to show towns, and so has no made-up portfolios.

    A member without a preview at the same sites is screened on its events.
    """

    def __init__(self, preview: Preview, setting: Setting, metrics: Sequence[LossMetric]) -> None:
        meter = Meter(metrics, setting)
        self._coarse = PreviewFigures(preview, setting, meter)
        super().__init__(setting, meter, self._coarse.cell, self._coarse.shown, [])
        others = np.zeros(self._regions.shape[1] - 1)
        self.leading = np.flatnonzero(np.r_[1, others, self._asked].repeat(2))

    def _events(
        self, simulation: Simulation, preview: Preview | None, rngs: Sequence[np.random.Generator]
    ) -> tuple[Array, Array]:
        if preview and np.array_equal(preview.sites, self._coarse.shown):
            return self._coarse(preview, rngs, self._regions)
        return super()._events(simulation, preview, rngs)


class EventScreen(Screen):
    """Screens on the damaging events in full. A `second_look` has fewer made-up portfolios, and
    leaves out events that add next to nothing to their year."""

    def __init__(self, setting: Setting, metrics: Sequence[LossMetric], second_look: bool) -> None:
        self._second_look, self._curves = second_look, trial.DamageCurves(setting.threshold)
        self._value = likely_value(setting.sites)
        cell, shown = trial.compact_cells(setting.sites, self._value)
        most = _PORTFOLIOS_AT_A_SECOND_LOOK if second_look else _PORTFOLIOS
        shares = list(trial.market_shares(setting.sites.take(shown), most))
        super().__init__(setting, Meter(metrics, setting), cell, shown, shares)

    def _chosen(self, events: Iterable[Event]) -> Iterable[Event]:
        if not self._second_look:
            return events
        if not (stormy := [each for each in events if each.site.size]):
            return ()
        batch = Batch(stormy)
        sizes = batch.sums(cubic_excess(batch.value, self._threshold.take(batch.site)))
        return compress(stormy, sizes >= _NEGLIGIBLE_SHARE * sizes.max())

    def _damage(self, site: Array, peak: Array) -> Iterable[Array]:
        return self._curves(site, peak) * self._value[site]
