"""Compiling loops with Numba. Import this only where it is needed, since Numba is slow to load.

A first run waits for the compiler, and what it takes longest over is NumPy. Assigning one array to
a slice of another costs it seconds, and `max`, `interp` or a new kind of array a good part of one.
So write plain loops, and make arrays outside them where that is easy.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numba

__all__ = ["compiled", "plain_at_first"]


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit`, with the same `options`, that keeps its code on disk.

    Where no cache folder can be written, as on a read-only install without a home, each process
    compiles for itself.

    Example:
        ```python
        @compiled(fastmath=True)
        def total(values):
            return values.sum()
        ```
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)
        with suppress(AttributeError, ImportError):  # another Numba loads it in its own time
            _load_without_compiler(dispatcher._cache)
        return dispatcher

    return decorate


def plain_at_first(plain: Callable[..., Any], values: float) -> Callable[[Any], Any]:
    """Let a NumPy function stand in for a compiled loop, so that a short run need not compile it.

    Args:
        plain: Takes the loop's arguments. The two must agree to the last bit, or the rows would
            depend on the workers.
        values: The loop takes over once its first arguments have held so many in this process.

    Returns:
        A decorator for the loop.
    """

    def decorate(loop: Any) -> Any:
        left = values

        @wraps(loop, updated=())
        def either(first: Any, *others: Any) -> Any:
            nonlocal left
            left -= first.size
            return (plain if left > 0 else loop)(first, *others)

        return either

    return decorate


def _load_without_compiler(cache: Any) -> None:
    """Before it reads stored code, Numba imports all that it knows how to compile, which takes a
    third of a second. That code needs only its run-time library and the secret of its hashes."""
    from numba.core.runtime import rtsys

    read, guard, start = (
        cache._load_overload,
        cache._guard_against_spurious_io_errors,
        rtsys.initialize,
    )

    def load(signature: Any, context: Any) -> Any:
        import numba.cpython.hashing  # noqa: F401

        start(context)
        with guard():
            return read(signature, context)

    cache.load_overload = load
