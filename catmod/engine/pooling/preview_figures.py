"""An event's severity and metrics, as far as a coarse preview of its field shows them."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import ndtri

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.interfaces.preview import Preview
from catmod.core.interfaces.simulator import Setting
from catmod.engine.metrics.cubic import cubic_excess
from catmod.store.eventset.meter import Meter
from catmod.toolkit.neighbours import nearest

_RATIOS = 1 + np.array([-0.5, -0.25, 0, 0.04, 0.1, 0.17, 0.27, 0.4, 0.6, 0.85, 1.2, 1.7, 2.5, 4, 7])
"""The multiples of the threshold at which each cell's share of a metric is measured."""
_FINE_STEP = 0.004
_DETAIL = ndtri((np.arange(21) + 0.5) / 21)


class PreviewFigures:
    """For any preview at the same sites, which are `shown`. Each site's `cell` is the nearest."""

    def __init__(self, preview: Preview, setting: Setting, meter: Meter) -> None:
        self._setting, self.shown, sites = setting, preview.sites, setting.sites
        self.cell = nearest(sites.take(preview.sites), sites.lon, sites.lat)[0]
        self._tables = self._tabulate(preview, meter)

    def __call__(
        self, preview: Preview, rngs: Sequence[np.random.Generator], regions: Array
    ) -> tuple[Array, Array]:
        """Each event's year, and its severity in the `regions` followed by its metrics."""
        from catmod.toolkit._ladders import first_and_totals

        year, peaks = preview.years(rngs)
        order = np.argsort(year, kind="stable")
        per_step = (1 / (_FINE_STEP * self._setting.threshold[preview.sites])).astype("f4")
        severities, metrics = first_and_totals(self._tables, peaks * per_step)
        return year[order], np.hstack([severities @ regions, metrics])[order]

    def _tabulate(self, preview: Preview, meter: Meter) -> Array:
        """What each cell adds to the severity and to each metric, by its peak's multiple of the
        threshold and averaged over the detail that the preview lacks: (cell, multiple, figure).

        A metric is measured on an event in that cell alone, so any that adds over sites is met.
        """
        setting = self._setting
        fine = np.arange(0.5, _RATIOS[-1] / _FINE_STEP) * _FINE_STEP
        spread = preview.spread / np.median(setting.threshold[preview.sites])
        blurred = fine[:, None] + spread * _DETAIL
        shares = np.eye(_RATIOS.size)
        mix = np.array([np.interp(blurred, _RATIOS, each).mean(axis=1) for each in shares])
        measured = np.zeros((len(meter.types), preview.sites.size, _RATIOS.size))
        counts = np.bincount(self.cell, minlength=preview.sites.size)
        members = np.split(np.argsort(self.cell, kind="stable"), np.cumsum(counts)[:-1])
        for (cell, site), (rung, ratio) in product(enumerate(members), enumerate(_RATIOS)):
            values = (ratio * setting.threshold[site]).astype(np.float32)
            kept = values > setting.floor[site]
            if kept.any():
                every = np.tile(values[kept], (len(setting.hazard.variables), 1))
                event = Event(0, 1, 0 * site[kept], site[kept], every)
                measured[:, cell, rung] = list(meter(event).values())
        severities = np.outer(counts, cubic_excess(blurred).mean(axis=1))
        return np.stack([severities, *(measured @ mix)], axis=-1, dtype=np.float32)
