"""Metric `portfolio-loss`."""

import numpy as np
from pydantic import Field

from catmod.data.event import Event
from catmod.data.record import Array
from catmod.errors import warn
from catmod.interfaces.component import InputPath
from catmod.interfaces.metric import LossMetric, Measure
from catmod.interfaces.simulator import Setting
from catmod.losses.exposure import read_portfolio
from catmod.losses.peaks import largest_by_key
from catmod.losses.perils import Peril
from catmod.losses.vulnerability import BinEdges, Bins, Curve


class PortfolioLoss(LossMetric):
    """A portfolio's ground-up loss: each location's value times its damage ratio, added up.

    The damage ratio is the vulnerability curve at the event's peak at that location's site.
    """

    name = "portfolio-loss"

    exposure: InputPath
    """An OED location file, or a table of lon, lat and value."""
    vulnerability: InputPath
    """A table of intensity and damage_ratio (0 to 1). The curve runs straight between its rows."""
    peril: Peril | None = None
    """The OED code, such as WEC or WTC, that a location's LocPerilsCovered must take in."""
    max_distance_km: float | None = Field(default=None, ge=0)
    """A location in no simulated cell uses the nearest site within this distance.
    By default 0 on a grid, and twice the usual spacing among scattered sites."""
    bins: BinEdges | None = None
    """Use the middle of each intensity's bin, as Oasis does: the edges, or a table of them."""

    def prepare(self, setting: Setting) -> Measure:
        return Valuation(self, setting).event_loss


class Valuation:
    """A portfolio and its curve, made ready for one setting."""

    def __init__(self, options: PortfolioLoss, setting: Setting) -> None:
        self._units = units = setting.hazard.units[0]
        self.portfolio = read_portfolio(
            options.exposure, setting.sites, units, options.peril, options.max_distance_km
        )
        self.exposed = self.portfolio.values > 0
        self._curve = Curve.read(options.vulnerability, setting.hazard)
        self._curve.warn_if_unstored(setting.floor[self.exposed], units)
        self._warned_short = False
        self._bins = Bins.given(options.bins, units) if options.bins else None
        if self._bins and self._bins.edges[0] > max(self._curve.onset, setting.floor.min()):
            warn(
                f"`bins` begin at {self._bins.edges[0]:g} {units}, but the curve gives damage from "
                f"{self._curve.onset:g}. Values below the first bin give no loss."
            )
        self._bin_ratios = np.r_[0, self._curve(self._bins.middles) if self._bins else []]

    def site_losses(self, site: Array, intensity: Array) -> Array:
        """The loss at each of some sites, from its peak."""
        if site.size and not self._warned_short:
            self._warned_short = self._curve.warn_if_short(intensity.max(), self._units)
        if self._bins is None:
            return self.portfolio.values[site] * self._curve(intensity)
        return self.portfolio.values[site] * self._bin_ratios[self._bins.index(intensity)]

    def event_loss(self, event: Event) -> float:
        rows = np.flatnonzero(self.exposed.take(event.site))
        peaks = largest_by_key(event.site.take(rows), event.values[0].take(rows))
        return float(self.site_losses(*peaks).sum())
