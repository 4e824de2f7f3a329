"""Ctrl-C, which must stop a run wherever it falls, and must not reach the workers."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def ignoring_ctrl_c() -> Iterator[None]:
    """Processes started in this brief block ignore Ctrl-C from birth, and so while they import."""
    with _handled_by(signal.SIG_IGN):
        yield


@contextmanager
def heeding_ctrl_c() -> Iterator[Callable[[], None]]:
    """Gives a check that raises KeyboardInterrupt if a Ctrl-C in this block has been lost.

    Python drops one that falls in a finaliser, and Numba turns one into a SystemError. A program's
    own handler is left alone.
    """
    pressed, usual = False, sys.unraisablehook

    def press(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        pressed, sys.unraisablehook = True, lambda _: None
        raise KeyboardInterrupt

    def check() -> None:
        if pressed:
            raise KeyboardInterrupt from None

    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield check
        return
    try:
        with _handled_by(press):
            yield check
    except Exception:
        check()
        raise
    finally:
        if pressed:
            sys.unraisablehook = usual
    check()


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
