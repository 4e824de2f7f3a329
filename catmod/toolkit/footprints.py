"""From latent fields to sparse footprints, transforming only the rows that are kept."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.marginal import Distribution
from catmod.core.interfaces.simulator import Stage
from catmod.toolkit._floors import SITES_A_BLOCK, Floors

__all__ = ["Footprinter"]

_ROWS_AT_ONCE = 100_000  # fewer would fit the cache, but the calls cost more than that saves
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
        events = footprinter.events(sampler.draw(rng, windows), windows)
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
        self._least = np.nextafter(stage.floor.astype(np.float32), np.float32(np.inf))
        self._floors = Floors(stage, latent)

    def latent_level(self, level: Array, window: range) -> Array:
        """Carry a level of the hazard to the latent scale.

        Args:
            level: One value for each site, in the hazard's units.
            window: The steps of the season for which it is wanted.

        Returns:
            The latent levels, with shape (step, site), or (1, site) if nothing is seasonal.
        """
        return self._floors.in_window(window, level)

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
        return next(self.events([field], [window]))

    def events(self, fields: Iterable[Array], windows: Iterable[range]) -> Iterator[Event]:
        """Make the events of several latent fields, which is quicker than one `event` at a time.

        Args:
            fields: A `field` for each event, such as a sampler's `draw` gives.
            windows: The `window` of each.

        Returns:
            The events, in order.
        """
        from catmod.toolkit._scanning import above

        words = np.zeros(SITES_A_BLOCK // 8, np.uint64)
        flags = words.view(np.uint8), words, np.empty(words.size + 1, np.uintp)
        waiting: list[range] = []
        stops, rows = [0], _room(np.empty((1, 0)))
        for window, field in zip(windows, fields, strict=True):
            floor, lowest = self._floors.bound(window)
            if field.shape[2:] != floor.shape[1:] or len(floor) not in (1, field.shape[1]):
                raise ValueError(f"a field of shape {field.shape} is not of these steps and sites")
            if field.size // len(field) + _ROWS_AT_ONCE > rows[0].size:
                yield from self._together(waiting, stops, rows)
                waiting, stops, rows = [], [0], _room(field)
            whole = np.ascontiguousarray(field)
            stops.append(above(whole, floor, lowest, *flags, *rows, stops[-1]))
            waiting.append(window)
            if stops[-1] >= _ROWS_AT_ONCE:
                yield from self._together(waiting, stops, rows)
                waiting, stops = [], [0]
        yield from self._together(waiting, stops, rows)

    def _together(
        self, windows: list[range], stops: list[int], rows: tuple[Array, ...]
    ) -> Iterator[Event]:
        """The events whose rows are listed, each up to its stop."""
        if not windows:
            return
        step, site, latent = (each[..., : stops[-1]].copy() for each in rows)
        starts = np.array([window.start for window in windows])
        day = self._days.take(
            starts.repeat(np.diff(stops)) + step if self._floors.seasonal else starts[:1]
        )
        if not self._floors.exact:
            kept = np.flatnonzero(latent[0] > self._floors.own(site, day))
            step, site, day, latent = (each[..., kept] for each in (step, site, day, latent))
            stops = np.searchsorted(kept, stops).tolist()
        values = self.values(latent, site, day)
        # Rounding to float32 must not put a row back on the floor.
        np.maximum(values[0], self._least.take(site), out=values[0])
        for window, (start, stop) in zip(windows, pairwise(stops), strict=True):
            own = np.ascontiguousarray(values[:, start:stop])
            yield Event(window.start, len(window), step[start:stop], site[start:stop], own)

    def rows_per_step(self) -> float:
        """The expected number of rows in one step, averaged over the season."""
        floor = self._stage.floor
        finite = np.isfinite(floor)
        rate = self._stage.margins.season_exceedance(np.where(finite, floor, 0))
        return float(np.where(finite, rate, 1).sum())


def _room(field: Array) -> tuple[Array, Array, Array]:
    """For the steps, sites and values of all such a field, after the rows that may be waiting."""
    size = field[0].size + _ROWS_AT_ONCE
    return (
        np.empty(size, np.intp),
        np.empty(size, np.intp),
        np.empty((len(field), size), field.dtype),
    )
