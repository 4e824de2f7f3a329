"""Compiling loops with Numba. Import this only where it is needed, since Numba is slow to load."""

from collections.abc import Callable
from typing import Any

import numba

__all__ = ["compiled"]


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
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)

    return decorate
