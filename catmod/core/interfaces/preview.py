"""A cheap, coarse view of simulated years, by which a pool of them is screened."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from catmod.core.data.record import Array


class Preview(ABC):
    """The peaks, at a few sites, of the very events that a year's generator gives in full.

    It may leave out fine detail and calm events. A poor preview makes a pooled run less precise,
    and never biased.
    """

    sites: Array
    """The indices of the sites that it shows: a thousand at most, spread over the domain."""
    spread: float = 0.0
    """The standard deviation of the detail that it leaves out of a high peak."""

    @abstractmethod
    def years(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        """Look at some years without simulating them in full.

        Args:
            rngs: The generator of each year.

        Returns:
            Each event's year, as an index into `rngs`, and the first variable's peak over the
            event's steps, with shape (event, site).
        """

    def reaching(self, rngs: Sequence[np.random.Generator], levels: Array) -> tuple[Array, Array]:
        """For a sampler's preview: only the events that are not calm. Override it to save time.

        Args:
            rngs: The generator of each year.
            levels: For each window, the latent level below which an event is calm.

        Returns:
            The places of these events among all that `years` gives, in any order, and their peaks.
        """
        _, peaks = self.years(rngs)
        kept = np.flatnonzero(peaks.max(axis=1) > np.tile(levels, len(rngs)))
        return kept, peaks[kept]
