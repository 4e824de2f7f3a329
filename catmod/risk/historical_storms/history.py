"""What every source of historical events is given, and gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from catmod.core.data.event import Event
from catmod.core.interfaces.component import Options
from catmod.core.interfaces.metric import LossMetric
from catmod.core.interfaces.simulator import Setting


class HistoryOptions(Options):
    """The options of `catmod historical`; None where they are not given."""

    years: int | None = Field(ge=1, le=100_000, strict=True)
    days: int | None = Field(ge=1, le=365, strict=True)
    threshold: float | None
    keep: float | None
    members: int | None = Field(default=None, ge=1, le=100_000, strict=True)


@dataclass(frozen=True, eq=False)
class History:
    """Events with their years, from 1 and in order, and what the manifest says of them.

    `tables` are those of a recipe. `columns` are the events' facts besides their name and date,
    and `further` describes their `Event.tables`.
    """

    setting: Setting
    years: int
    events: Iterable[tuple[int, Event]]
    footprint: str
    keep: str | float
    metrics: Sequence[LossMetric]
    tables: dict[str, Any]
    inputs: list[Path]
    columns: Mapping[str, type] = field(default_factory=dict)
    further: Mapping[str, Mapping[str, type]] = field(default_factory=dict)
