"""The floor of the stored values on the latent scale, for every day and site of a stage."""

import numpy as np

from catmod.core.data.record import Array
from catmod.core.interfaces.marginal import Distribution
from catmod.core.interfaces.simulator import Stage

SITES_A_BLOCK = 256
_CACHE_BYTES = 200e6
_FEW_CELLS = 200_000  # of steps by sites, which each set of conditions may keep for itself
_DAYS_COMPARED, _SLACK, _SLACK_SHARE = 25, 0.01, 0.1


class Floors:
    """Seasonal floors cost more than a year's fields, and years may have dozens of conditions.

    So only the first conditions keep theirs. Others scan by those, moved at each site to lie below
    their own on every day, and then try the few values that are found against their `own`.
    """

    def __init__(self, stage: Stage, latent: Distribution) -> None:
        self._stage, self._latent = stage, latent
        self.seasonal = stage.margins.seasonal or latent.seasonal
        self._days, self._site = stage.hazard.season.days, np.arange(len(stage.sites))
        self._kept: dict[range, tuple[Array, Array]] = {}
        self._first, self._moved = self, np.zeros(0, np.float32)
        large = self.seasonal and self._days.size * self._site.size > _FEW_CELLS
        if stage.conditions and large and np.isfinite(stage.floor).all():
            self._first = stage.once("floors", lambda: self, latent, stage.floor)
        if not self.exact:
            day = self._days[np.linspace(0, self._days.size - 1, _DAYS_COMPARED).astype(int), None]
            gap = self.own(self._site, day) - self._first.own(self._site, day)
            self._moved = gap.min(axis=0) - _SLACK_SHARE * np.ptp(gap, axis=0) - _SLACK
            self._most_moved = _lowest(self._moved)

    @property
    def exact(self) -> bool:
        """Whether every value that is above its `bound` is above its own floor."""
        return self._first is self

    def own(self, site: Array, day: Array, level: Array | None = None) -> Array:
        """The latent floor at some sites and days, or another `level` of the hazard by site."""
        level = (self._stage.floor if level is None else level)[site]
        finite = np.isfinite(level)
        rate = self._stage.margins.exceedance(np.where(finite, level, 0), site, day)
        rate = np.broadcast_to(rate, np.broadcast_shapes(site.shape, day.shape))
        return np.where(finite, self._latent.level(rate, site, day), level).astype(np.float32)

    def in_window(self, window: range, level: Array | None = None) -> Array:
        """With shape (step, site), or (1, site) if nothing is seasonal."""
        return self.own(self._site, self._days[window if self.seasonal else [0]][:, None], level)

    def bound(self, window: range) -> tuple[Array, Array]:
        """In the same shape, the floor or a little less, and no more than the least of it in each
        block of sites."""
        if not self.exact:
            floor, lowest = self._first.bound(window)
            return floor + self._moved, lowest + self._most_moved
        key = window if self.seasonal else range(1)
        if (found := self._kept.get(key)) is None:
            floor = np.ascontiguousarray(self.in_window(window))
            found = floor, _lowest(floor)
            if not self._kept or (len(self._kept) + 1) * floor.nbytes < _CACHE_BYTES:
                self._kept[key] = found
        return found


def _lowest(values: Array) -> Array:
    return np.minimum.reduceat(values, np.arange(0, values.shape[-1], SITES_A_BLOCK), axis=-1)
