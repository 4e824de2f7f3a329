"""The interface by which the core and plugins add checks to `validate` and pages to `report`."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

from catmod.core.data.event import Event
from catmod.core.data.observations import Observations
from catmod.core.data.sites import Sites
from catmod.core.interfaces.component import Component
from catmod.store.eventset.reading import EventSet
from catmod.toolkit.significance import DOUBT_LEVEL, FAIL_LEVEL, LARGE_MISS_LEVEL, RatioTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a diagnostic is given to judge.

    Attributes:
        event_set: The finished event set.
        observations: The record to judge it by, or None if there is none at hand.
    """

    event_set: EventSet
    observations: Observations | None
    shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)
    """Where diagnostics keep work that several of them need, under a key of their own."""


@dataclass(frozen=True, eq=False)
class Check:
    """One verdict of `catmod.validate`. `from_test` makes one by the usual rules.

    Attributes:
        name: The check's name, such as "storm-counts".
        verdict: "pass", "fail" or "skip".
        detail: A sentence with the figures, or with the reason why the check was skipped.
        table: The figures behind the verdict.
        doubtful: Whether it passes with a miss that is large or nearly significant.
        ratio: The main figure, simulated over observed.
        lower: The lower end of that ratio's 95% interval.
        upper: The upper end.
        too_short: Whether the record is so short that a miss that matters could hide in the
            interval.
    """

    name: str
    verdict: Literal["pass", "fail", "skip"]
    detail: str
    table: "DataFrame | None" = None
    _: KW_ONLY
    doubtful: bool = False
    ratio: float | None = None
    lower: float | None = None
    upper: float | None = None
    too_short: bool = False

    @classmethod
    def from_test(
        cls,
        name: str,
        detail: str,
        test: RatioTest,
        *,
        tolerance: float = 1.25,
        negligible: float = 1.0,
        table: "DataFrame | None" = None,
    ) -> Self:
        """The verdict on a test of `catmod.toolkit.significance`, by the rules of every check.

        The check fails at p ≤ 0.001. It is doubtful at p ≤ 0.005, and at p ≤ 0.01 if the ratio is
        beyond the tolerance. The record is too short if the interval is wider than the tolerance
        either way.

        Args:
            name: The check's name.
            detail: Words that name the figure and give its two values. The ratio, its interval and
                the p-value are added to them.
            test: The result of the test.
            tolerance: The factor, either way, from which a miss matters. It is about 1.05 for a
                wind speed, 1.25 for a rate and 1.5 for a loss.
            negligible: A miss within this factor passes however significant it is, for records so
                long that every miss is.
            table: The figures behind the verdict.

        Returns:
            The check.
        """
        ratio, lower, upper, p = test.ratio, test.lower, test.upper, test.p
        slight = 1 / negligible < ratio < negligible
        failed = p <= FAIL_LEVEL and not slight
        large = ratio > tolerance or ratio < 1 / tolerance
        doubtful = not (failed or slight) and p <= (LARGE_MISS_LEVEL if large else DOUBT_LEVEL)
        too_short = not (failed or doubtful or upper <= lower * tolerance**2 < math.inf)
        chance = f"p <= {FAIL_LEVEL}" if p <= FAIL_LEVEL else f"p = {p:.{3 if p < 0.1 else 2}f}"
        size = "The record holds none"
        if math.isfinite(ratio):
            size = f"Simulated over observed: {_ratio(ratio)} ({_ratio(lower)} to {_ratio(upper)})"
        detail = f"{detail.rstrip('. ')}. {size}, {chance}."
        if slight and p <= DOUBT_LEVEL:
            detail += " The miss is real, but too small to matter."
        elif too_short:
            detail += f" The record is too short to tell a factor of {tolerance:g}."
        return cls(
            name,
            "fail" if failed else "pass",
            detail,
            table,
            doubtful=bool(doubtful),
            ratio=ratio,
            lower=lower,
            upper=upper,
            too_short=too_short,
        )


def _ratio(value: float) -> str:
    if not math.isfinite(value):
        return "no limit"
    return f"{value:.2f}" if value < 10 else f"{value:,.0f}"


@dataclass(frozen=True, eq=False)
class Section:
    """One part of the report.

    Attributes:
        title: Its heading.
        text: Plain text, which comes first.
        draw: A function that fills the empty Matplotlib figure that it is given.
        table: A table, which comes last.
    """

    title: str
    text: str = ""
    draw: "Callable[[Figure], None] | None" = None
    table: "DataFrame | None" = None


class Diagnostic(Component):
    """Checks and report sections. Each is offered every event set, and gives nothing for one
    that is not its business."""

    kind = "diagnostic"

    def checks(self, evidence: Evidence) -> Iterable[Check]:
        """The verdicts on `evidence` for `catmod validate`, or none if it is another model's."""
        return ()

    def sections(self, evidence: Evidence) -> Iterable[Section]:
        """The parts that it adds to `catmod report` for `evidence`, or none."""
        return ()

    def past_events(self, event_set: EventSet, sites: Sites) -> Sequence[Sequence[Event]] | None:
        """Give the real events by which the core's checks judge a set of peak footprints.

        Args:
            event_set: The set to be judged.
            sites: Some of its sites.

        Returns:
            The events of each year of the record at those sites, such as past hurricanes through
            the set's wind field. It is None if the set is not this diagnostic's, or the record is
            not at hand.
        """
        return None


class NotApplicable(Exception):
    """A built-in check does not apply. The message says why."""
