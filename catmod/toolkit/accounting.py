"""The account of what readers pass over in a user's files, which `catmod inspect` lists."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from catmod.core.errors import warn
from catmod.toolkit.resemblance import lookalikes

__all__ = ["note_unused"]

Account = dict[tuple[str, str], dict[Path, None]]
"""The files in which each thing is unused, by its kind and name."""

_OPEN: ContextVar[Account | None] = ContextVar("account", default=None)


def note_unused(
    path: Path, kind: str, names: Iterable[str], lacking: Mapping[str, Iterable[str]] | None = None
) -> None:
    """Record what a reader does not use, and warn of any of it that resembles what is missing.

    Args:
        path: The file.
        kind: What the things are, such as "column" or "variable".
        names: Their names, as the file has them.
        lacking: What happens for want of something, such as "winds come from the pressure", each
            with the names that would have been read for it, the best first.
    """
    unused = list(names)
    if (account := _OPEN.get()) is not None:
        for name in unused:
            account.setdefault((kind, name), {})[path] = None
    for outcome, spellings in (lacking or {}).items():
        wanted = list(spellings)
        if alike := lookalikes(unused, wanted):
            warn(
                f"{path}: the {kind} '{next(iter(alike))}' is not used, and {outcome}. If it is "
                f"meant for that, name it '{wanted[0]}'."
            )


@contextmanager
def account_of_unused() -> Iterator[Account]:
    """Collects what `note_unused` is told meanwhile."""
    account: Account = {}
    token = _OPEN.set(account)
    try:
        yield account
    finally:
        _OPEN.reset(token)
