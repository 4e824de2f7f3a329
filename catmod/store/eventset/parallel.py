"""Reading an event set's parts on every core, in order, with a progress bar."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from catmod.core.errors import CatmodError
from catmod.core.progress import bar
from catmod.store.eventset.manifest import Part
from catmod.store.eventset.tables import StoredTables

Result = TypeVar("Result")
_MOST_THREADS = 16  # each holds a part or two in memory, and more would only wait for the disk
_current: ContextVar[tuple[int | None, bool | None]] = ContextVar("pool", default=(None, False))


@contextmanager
def parallel(workers: int | None, progress: bool | None) -> Iterator[None]:
    """Within the block, `map_parts` uses so many threads, and shows a bar if `progress`."""
    if workers is not None and workers < 1:
        raise CatmodError("Give --workers as 1 or more.")
    token = _current.set((workers, progress))
    try:
        yield
    finally:
        _current.reset(token)


def map_parts(
    event_set: StoredTables, function: Callable[[Part], Result], label: str = "Reading years"
) -> Iterator[Result]:
    """The function's result for each part, in order. Only a few are computed ahead."""
    from loky import cpu_count

    asked, progress = _current.get()
    workers = asked or min(cpu_count(), _MOST_THREADS)
    pool = ThreadPoolExecutor(workers)
    try:
        jobs = ((part, pool.submit(function, part)) for part in event_set.manifest.parts)
        ahead = deque(islice(jobs, workers + 1))
        with bar(label, 0, event_set.years, progress) as advance:
            while ahead:
                part, job = ahead.popleft()
                result = job.result()
                ahead.extend(islice(jobs, 1))
                advance(len(part.years))
                yield result
    finally:
        pool.shutdown(cancel_futures=True)
