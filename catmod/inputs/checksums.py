"""Knowing input files by their content."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from catmod.core.data.held import portable


def checksums(paths: Iterable[Path]) -> dict[str, str]:
    """The SHA-256 of each file, by its path."""
    digests = {}
    for path in paths:
        with path.open("rb") as file:
            digests[portable(str(path))] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests
