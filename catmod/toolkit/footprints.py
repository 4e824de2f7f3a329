"""From latent fields to sparse footprints, transforming only the rows that are kept."""

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.marginal import Distribution
from catmod.core.interfaces.simulator import Stage

__all__ = ["Footprinter"]

_CACHE_BYTES = 200e6
_TINY, _NEARLY_ONE = 1e-300, 1 - 1e-16


class Footprinter:
    """Turns latent fields into events.

    It carries the floor of the stored values to the latent scale once, and carries back only the
    latent values that are above it.

    Args:
        stage: The sites, margins and floor that a simulator was given.
        latent: The distribution of the latent field, which is the sampler's `latent`.

    Example:
        ```python
        footprinter = Footprinter(stage, sampler.latent)
        for window, field in zip(windows, sampler.draw(rng, windows)):
            event = footprinter.event(field, window)
        ```
    """

    def __init__(self, stage: Stage, latent: Distribution) -> None:
        if not stage.margins.whole and (stage.floor < stage.threshold).any():
            raise CatmodError(
                "[output] keep asks for values below the threshold, where this marginal has no "
                "distribution. Give it one (`body = true`, if it has that key), or remove `keep`."
            )
        self._stage = stage
        self._latent = latent
        self._days = stage.hazard.season.days
        self._site = np.arange(len(stage.sites))
        self._seasonal = stage.margins.seasonal or latent.seasonal
        self._least = np.nextafter(stage.floor.astype(np.float32), np.float32(np.inf))
        self._floors: dict[range, Array] = {}

    def latent_level(self, level: Array, window: range) -> Array:
        """Carry a level of the hazard to the latent scale.

        Args:
            level: One value for each site, in the hazard's units.
            window: The steps of the season for which it is wanted.

        Returns:
            The latent levels, with shape (step, site), or (1, site) if nothing is seasonal.
        """
        day = self._days[window if self._seasonal else [0]][:, None]
        finite = np.isfinite(level)
        rate = self._stage.margins.exceedance(np.where(finite, level, 0), self._site, day)
        latent = self._latent.level(np.broadcast_to(rate, (len(day), level.size)), self._site, day)
        return np.where(finite, latent, level).astype(np.float32)

    def values(self, latent: Array, site: Array, day: Array) -> Array:
        """Carry latent values to the hazard's scale.

        Args:
            latent: Values with shape (variable, ...).
            site: The index of each value's site.
            day: Its day of the year, from 0.

        Returns:
            Values in the hazard's units, as float32 in the shape of `latent`.
        """
        probability = np.empty(latent.shape)
        for variable, series in enumerate(latent):
            probability[variable] = self._latent.exceedance(series, site, day, variable)
        probability.clip(_TINY, _NEARLY_ONE, out=probability)
        values = np.empty(latent.shape, np.float32)
        values[...] = self._stage.margins.joint_levels(probability, site, day)
        return values

    def event(self, field: Array, window: range) -> Event:
        """Make the event of a latent field.

        Args:
            field: Latent values with shape (variable, step, site).
            window: The steps of the season that the field covers.

        Returns:
            The event, with a row wherever the first variable is above the floor.
        """
        from catmod.toolkit._scanning import above

        floor = self._floor(window)
        if field.shape[2:] != floor.shape[1:] or len(floor) not in (1, field.shape[1]):
            raise ValueError(f"a field of shape {field.shape} is not of these steps and sites")
        step, site, latent = above(np.ascontiguousarray(field), floor)
        day = self._days[window.start + step if self._seasonal else np.array([window.start])]
        values = self.values(latent, site, day)
        # Rounding to float32 must not put a row back on the floor.
        np.maximum(values[0], self._least.take(site), out=values[0])
        return Event(window.start, len(window), step, site, values)

    def rows_per_step(self) -> float:
        """The expected number of rows in one step, averaged over the season."""
        floor = self._stage.floor
        finite = np.isfinite(floor)
        rate = self._stage.margins.season_exceedance(np.where(finite, floor, 0))
        return float(np.where(finite, rate, 1).sum())

    def _floor(self, window: range) -> Array:
        key = window if self._seasonal else range(1)
        floor = self._floors.get(key)
        if floor is None:
            floor = np.ascontiguousarray(self.latent_level(self._stage.floor, window))
            if not self._floors or (len(self._floors) + 1) * floor.nbytes < _CACHE_BYTES:
                self._floors[key] = floor
        return floor
