"""A simulator that can also give the real events of its record, for `catmod historical`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.hazard import Hazard
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.component import Fitted
from catmod.core.interfaces.dependence import FieldSampler
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.real_event import RealEvent
from catmod.core.interfaces.simulator import Setting, Simulator
from catmod.core.interfaces.tags import Tags


class HistoricalSimulator(Simulator, ABC):
    """A simulator whose record holds real events, such as storm tracks, that it can model."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(history=True)

    @abstractmethod
    def history(
        self, setting: Setting, margins: Margins, stored: Any
    ) -> tuple[int, Iterable[tuple[int, Event]]]:
        """Model the real events of the record.

        Args:
            setting: The hazard, the sites and their thresholds.
            margins: The marginal at those sites.
            stored: As in `fit`, which is not called.

        Returns:
            The length of the record in years, and its events in order, each after its year from 1.
            Besides the simulator's `columns`, each event has a `name` and an ISO `date`.
        """

    def members(
        self, setting: Setting, margins: Margins, stored: Any, sampler: FieldSampler
    ) -> tuple[int, Callable[[np.random.Generator], Iterable[tuple[int, Event]]]]:
        """As `history`, but with the random part that simulated events have. It is optional.

        Args:
            setting: The hazard, the sites and their thresholds.
            margins: The marginal at those sites.
            stored: As in `fit`, which is not called.
            sampler: The dependence's sampler at those sites, for events of one step.

        Returns:
            The length of the record in years, and a function that draws its events once.
        """
        raise CatmodError(f"Simulator '{self.name}' cannot draw members. Leave out --members.")

    def fit_years(self, years: Array, length: int) -> Fitted:
        """As `fit`, but to some years of the record alone. `catmod score` needs it, and `members`.

        Args:
            years: Those years, from 1 as in `history`.
            length: The length of the record that they were chosen from, which must be this one's.

        Returns:
            A record that can be the stage's `state`.
        """
        raise CatmodError(f"Simulator '{self.name}' cannot hold years out, and so is not scored.")

    def real_events(
        self, setting: Setting, margins: Margins, stored: Any, observed: Hazard, stations: Margins
    ) -> tuple[int, list[RealEvent]]:
        """As `history`, but to be conditioned on observations. Implementing it is optional.

        Args:
            setting: The hazard, the sites and their thresholds.
            margins: The marginal at those sites.
            stored: As in `fit`, which is not called.
            observed: What the stations measure.
            stations: The marginal at the observed sites.

        Returns:
            The length of the record in years, and its events.
        """
        raise CatmodError(f"Simulator '{self.name}' cannot condition its events on observations.")

    @classmethod
    def recipe_for(
        cls, paths: Sequence[Path], like: Mapping[str, Any] | None
    ) -> dict[str, Any] | None:
        """Make a recipe that models the events of some files.

        Args:
            paths: The files that `catmod historical` was given.
            like: The [simulator] table of an event set whose model and sites will be used, or None.

        Returns:
            A recipe with the tables [hazard], [marginal] and [simulator], or with `like` only the
            last. It is None if the files are not of this simulator's kind.
        """
        return None
