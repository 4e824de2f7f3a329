"""Opening the text files of the weather agencies."""

import codecs
import gzip
import zlib
from pathlib import Path

from catmod import CatmodError


def read_text(path: Path, limit: int = -1) -> str:
    """A file's text, or its first `limit` bytes. It may be gzipped."""
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
            raw = file.read(limit)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise CatmodError(f"{path}: cannot read it ({cause}). Check or fetch it again.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"
