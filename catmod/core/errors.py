"""How catmod tells the user that something is wrong, or only doubtful."""

import difflib
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger("catmod")
"""Progress notes, at INFO. The command line shows them."""


class CatmodError(Exception):
    """A fault the user can mend. The message names the file, the place, the cause and the fix."""


class NoFootprints(CatmodError):
    """What was asked for needs footprints, and the event set has stored none."""


class CatmodWarning(UserWarning):
    """A result that stands but deserves a look, such as a fit that did not converge."""


def warn(message: str) -> None:
    """Warn the user with `message`. A warning raised while fitting is also kept with the model."""
    warnings.warn(message, CatmodWarning, stacklevel=users_level())


def unwarned() -> warnings.catch_warnings:
    """Hold back catmod's warnings, where they were given already or are of a sample of sites."""
    return warnings.catch_warnings(action="ignore", category=CatmodWarning)


@contextmanager
def silently() -> Iterator[None]:
    """Hold back catmod's notes as well as its warnings, for work that repeats what was said."""

    def shown(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(shown)
    try:
        with unwarned():
            yield
    finally:
        log.removeFilter(shown)


def users_level() -> int:
    """The `stacklevel` at which the caller's warning names the user's own line of code."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("catmod", "contextlib")):
        level, frame = level + 1, frame.f_back
    return level


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, if one is close, and lists them all."""
    known = sorted(choices)
    close = difflib.get_close_matches(name.lower(), known, n=1)
    hint = f"Did you mean '{close[0]}'? " if close else ""
    return f"{hint}Choose from: {', '.join(known)}." if known else "There are none to choose from."


def on_disk(out: str | Path) -> Path:
    """The path of an output that cannot be a URL."""
    if "://" in str(out):
        raise CatmodError(f"{out}: --out must be on a disk. Write it there, and then upload it.")
    return Path(out)
