"""Showing how far long work has got, in a terminal or in a notebook.

`shown` is None by default, which shows progress in a notebook and nowhere else.
"""

import html
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from catmod.core.errors import log

_SECONDS_BETWEEN_UPDATES = 0.2


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def bar(title: str, done: int, total: int, shown: bool | None) -> Iterator[Callable[[int], None]]:
    """A bar from `done` to `total`, and the function that advances it by so many."""
    if shown is not False and in_notebook():
        yield from _notebook_bar(title, done, total)
        return
    if not (shown and sys.stderr and sys.stderr.isatty()):  # a log gets one plain line
        counts: list[int] = []
        yield counts.append
        if shown:
            print(f"{title}: {done + sum(counts):,} of {total:,}", file=sys.stderr)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True, force_jupyter=False)
    with Progress(*columns, console=console) as progress:
        task = progress.add_task(title, total=total, completed=done)
        yield lambda count: progress.advance(task, count)


@contextmanager
def stages(shown: bool | None) -> Iterator[None]:
    """Show catmod's notes on what it is doing: in a notebook the latest, and elsewhere all.

    Nothing is added for a program that already shows them through `logging`.
    """
    if not (in_notebook() if shown is None else shown) or log.isEnabledFor(logging.INFO):
        yield
        return
    line = _Line() if in_notebook() else None
    handler, level = _Notes(line) if line else logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if line:
            line.show("", "")


class _Line:
    """One line of a cell's output that can be rewritten. It needs no widgets."""

    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, text: str, markup: str) -> None:
        self._handle.update({"text/plain": text, "text/html": markup + html.escape(text)}, raw=True)


class _Notes(logging.Handler):
    def __init__(self, line: _Line) -> None:
        super().__init__()
        self._line = line

    def emit(self, record: logging.LogRecord) -> None:
        self._line.show(f"{record.getMessage()} …", "")


def _notebook_bar(title: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    line, first, start, last = _Line(), done, time.monotonic(), -float("inf")

    def advance(count: int) -> None:
        nonlocal done, last
        done, now = done + count, time.monotonic()
        if now - last < _SECONDS_BETWEEN_UPDATES and done < total:
            return
        last, text = now, f" {title}: {done:,} of {total:,}"
        if first < done < total:
            text += f", about {(now - start) * (total - done) / (done - first):,.0f} s left"
        line.show(text, f'<progress value="{done}" max="{total}"></progress>')

    advance(0)
    yield advance
