"""The interface by which the core and plugins add checks to `validate` and pages to `report`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from catmod.data.observations import Observations
from catmod.eventset.reading import EventSet
from catmod.interfaces.component import Component

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Evidence:
    """An event set and the observations to judge it by, if there are any."""

    event_set: EventSet
    observations: Observations | None


@dataclass(frozen=True, eq=False)
class Check:
    """One verdict. `detail` is a sentence with the figures, or why the check was skipped."""

    name: str
    verdict: Literal["pass", "fail", "skip"]
    detail: str
    table: "DataFrame | None" = None


@dataclass(frozen=True, eq=False)
class Section:
    """One part of the report: plain text, then a figure that `draw` fills, then a table."""

    title: str
    text: str = ""
    draw: "Callable[[Figure], None] | None" = None
    table: "DataFrame | None" = None


class Diagnostic(Component):
    """Checks and report sections. Each is offered every event set, and gives nothing for one
    that is not its business."""

    kind = "diagnostic"

    def checks(self, evidence: Evidence) -> Iterable[Check]:
        return ()

    def sections(self, evidence: Evidence) -> Iterable[Section]:
        return ()
