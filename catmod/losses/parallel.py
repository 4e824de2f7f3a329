"""Reading an event set's parts on every core, in order, with a progress bar."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from catmod.errors import CatmodError
from catmod.eventset.manifest import Part
from catmod.eventset.reading import EventSet

Result = TypeVar("Result")
_MOST_THREADS = 16  # each holds a part or two in memory, and more would only wait for the disk
_current: ContextVar[tuple[int | None, Progress | None]] = ContextVar("pool", default=(None, None))


@contextmanager
def parallel(workers: int | None, progress: bool) -> Iterator[None]:
    """Within the block, `map_parts` uses so many threads, and shows a bar if `progress`."""
    if workers is not None and workers < 1:
        raise CatmodError("Give --workers as 1 or more.")
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=Console(stderr=True)) if progress else None
    token = _current.set((workers, bar))
    try:
        yield
    finally:
        _current.reset(token)
        if bar and bar.tasks:
            bar.stop()


def map_parts(
    event_set: EventSet, function: Callable[[Part], Result], label: str = "Reading years"
) -> Iterator[Result]:
    """The function's result for each part, in order. Only a few are computed ahead."""
    from loky import cpu_count

    asked, bar = _current.get()
    workers = asked or min(cpu_count(), _MOST_THREADS)
    if bar:
        task = bar.add_task(label, total=event_set.years)
        bar.start()
    pool = ThreadPoolExecutor(workers)
    try:
        jobs = ((part, pool.submit(function, part)) for part in event_set.manifest.parts)
        ahead = deque(islice(jobs, workers + 1))
        while ahead:
            part, job = ahead.popleft()
            result = job.result()
            ahead.extend(islice(jobs, 1))
            if bar:
                bar.advance(task, len(part.years))
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
