"""How catmod tells the user that something is wrong, or only doubtful."""

import difflib
import logging
import warnings
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger("catmod")
"""Progress notes, at INFO. The command line shows them."""


class CatmodError(Exception):
    """A fault the user can mend. The message names the file, the place, the cause and the fix."""


class CatmodWarning(UserWarning):
    """A result that stands but deserves a look, such as a fit that did not converge."""


def warn(message: str) -> None:
    """Warn the user. A warning raised while fitting is also kept with the model."""
    warnings.warn(message, CatmodWarning, stacklevel=2)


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
