"""Parts of the readers' messages."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from catmod.core.errors import CatmodError


class MissingKey(CatmodError):
    """A refusal that one more key of the recipe would settle.

    `trials` are settings with which the files can be inspected meanwhile, but not fitted to.
    """

    def __init__(self, message: str, trials: Sequence[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.trials = trials


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few of some names."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def format_time(time: np.datetime64) -> str:
    """A time, or only the date at midnight."""
    return str(time).removesuffix("T00:00:00")
