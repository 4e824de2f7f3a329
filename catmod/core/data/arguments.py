"""Arguments that take one value or several."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from catmod.core.errors import CatmodError


def return_periods(periods: Any) -> list[Any]:
    """One return period or several, in years, as a list."""
    listed = _listed(periods)
    if wrong := [each for each in listed if not (isinstance(each, Real) and float(each) > 0)]:
        raise CatmodError(f"A return period is a number of years, such as 200, not {wrong[0]!r}.")
    return listed


def one_period(period: Any) -> float:
    """One return period, in years."""
    if len(periods := return_periods(period)) != 1 or not isinstance(period, Real):
        raise CatmodError("A map shows one return period. Give a number of years, such as 200.")
    return periods[0]


def event_ids(ids: Any) -> list[int]:
    """One event id or several, as a list. A row of the events table holds its id as a float."""
    listed = _listed(ids)
    for each in listed:
        if not (isinstance(each, Real) and float(each).is_integer() and abs(float(each)) < 2**31):
            raise CatmodError(f"An event id is a whole number from the events table, not {each!r}.")
    return [int(each) for each in listed]


def _listed(given: Any) -> list[Any]:
    if getattr(given, "ndim", None) == 0:
        return [given.item()]
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
