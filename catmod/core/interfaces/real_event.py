"""A real event whose simulator gives the distribution of its peaks, for `catmod reconstruct`."""

from abc import ABC, abstractmethod

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.interfaces.marginal import Distribution


class RealEvent(ABC):
    """One event of a record, such as a hurricane on its best track, before any wind is observed.

    The model's dependence joins the distributions of its peaks at the sites and at the stations.
    """

    year: int
    """Its year of the record, from 1."""
    name: str

    @abstractmethod
    def at_stations(self) -> tuple[Distribution, Array]:
        """The distribution of each station's peak, as the station measures it, and the time at
        which the event passes it: NaT where what it measures is not the event's doing."""

    @abstractmethod
    def at_sites(self) -> tuple[Distribution | None, Event]:
        """The distribution of each site's peak, or None if no row could be stored; and the event
        with its start, columns and tables, but no rows."""
