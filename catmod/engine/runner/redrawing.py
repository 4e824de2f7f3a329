"""`catmod.redraw`: the footprints of stored years, drawn again from each year's own stream."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from threading import Lock

import numpy as np
import pandas as pd
import pyarrow as pa

from catmod.core.data import arguments
from catmod.core.errors import CatmodError, unwarned
from catmod.engine.fitting import single_threaded
from catmod.engine.runner.engine import Engine, Job
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.pool import origins
from catmod.store.eventset.reading import EventSet

_SSI_SHARE, _SSI_AMOUNT = 1e-3, 1e-7  # another processor rounds otherwise


class Redrawn(EventSet):
    """An event set whose footprints are drawn again as they are read, and checked on the way."""

    def __init__(self, location: str | Path | EventSet) -> None:
        super().__init__(location)
        self._lock = Lock()

    def years_rows(self, events: pd.DataFrame) -> Iterator[pa.Table]:
        """The footprints of some rows of the events table, a year at a time."""
        engine, whole = self._engine, self._whole
        for shown, own in events.groupby("year"):
            year = int(self.choice.years[shown - 1] if self.choice else shown)
            span = range(year, year + 1)
            with self._lock, single_threaded():
                drawn = {key: x for key, _, x in engine.events(span, origins(whole.pool, span))}
            found = [(key, drawn[key]) for key in own["event_id"].tolist() if key in drawn]
            facts = pd.DataFrame(
                {"first_step": x.start, **engine.writer.meter(x)} for _, x in found
            )
            if len(found) < len(own) or not np.allclose(
                facts, own[facts.columns], _SSI_SHARE, _SSI_AMOUNT
            ):
                raise CatmodError(
                    f"{self.folder.shown}: year {shown:,} now comes out otherwise than it was "
                    "stored, so catmod, a plugin or a library has changed. Restore the versions in "
                    "its manifest.json, or run the recipe again."
                )
            yield engine.writer.rows(found)

    def _require_footprints(self, what: str = "") -> None:
        """It has them all."""

    def _batches(self, part: Part, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        for table in self.years_rows(self._events(part).to_pandas()):
            if len(table):
                yield table.select(columns or table.column_names)

    @cached_property
    def _whole(self) -> EventSet:
        return EventSet(self.folder.location)

    @cached_property
    def _engine(self) -> Engine:
        options = self.options
        if self.model is None or options.simulator is None or self.manifest.seed is None:
            raise CatmodError(
                f"{self.folder.shown}: it holds real storms, which are not drawn from a seed. Read "
                "its folder of footprints."
            )
        severities = tuple(options.usable(x) for x in options.metrics if x.name == "ssi")
        job = Job(options.simulator, severities, options.uncertainty.mix)
        with unwarned():  # the run said it
            return Engine(job, self.model, self.setting)


def redraw(
    event_set: str | Path | EventSet,
    *,
    years: int | Iterable[int] | None = None,
    event_ids: int | Iterable[int] | None = None,
) -> pd.DataFrame:
    """Draw some years or events of a set again, in full. The set is left as it is.

    This is how to see the footprints of a set that was run with `keep = "none"`. Each event is
    checked against its stored SSI.

    Args:
        event_set: The event set, or its folder or URL.
        years: One year or several, from 1.
        event_ids: One event or several, beside those of the `years`.

    Returns:
        Their footprint rows, as `EventSet.footprints` gives them.

    Example:
        ```python
        catmod.redraw(events, event_ids=events.worst(1).event_id)
        ```
    """
    redrawn = Redrawn(event_set)
    if years is None and event_ids is None:
        raise CatmodError("Say what to draw again, with --year or --event.")
    numbers = list(years) if isinstance(years, Iterable) else [] if years is None else [years]
    ids = [] if event_ids is None else arguments.event_ids(event_ids)
    events, shown = redrawn.events(), redrawn.folder.shown
    for year in numbers:
        if year not in range(1, redrawn.years + 1):
            raise CatmodError(f"{shown}: there is no year {year}. Give 1 to {redrawn.years:,}.")
    for key in np.setdiff1d(ids, events["event_id"])[:1]:
        raise CatmodError(f"{shown}: there is no event {key}. Take an id from its events table.")
    chosen = events[events["year"].isin(numbers) | events["event_id"].isin(ids)]
    tables = [redrawn._engine.writer.rows([]), *redrawn.years_rows(chosen)]
    return pa.concat_tables(tables).to_pandas()
