"""The bytes and the text of a user's file, in any usual compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from catmod.errors import CatmodError

MAX_TEXT_BYTES = 2_000_000_000
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOK = "this is a spreadsheet workbook. Save the sheet as CSV."
_OR_WINDOWS_1252 = "catmod-windows-1252"  # a file edited twice may mix it with UTF-8


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS_1252, _as_windows_1252)


def read_bytes(path: Path, limit: int | None = None, max_bytes: int | None = None) -> bytes:
    """The content of a file, unpacked if it is compressed; only its start if `limit` is given."""
    most, blocks, size = max_bytes or MAX_TEXT_BYTES, [], 0
    with _unpacked(path) as file:
        if limit:
            return file.read(limit)
        while block := file.read(1 << 24):
            blocks.append(block)
            size += len(block)
            if max(size, path.stat().st_size) > most:
                raise CatmodError(
                    f"{path}: more than {most / 1e9:g} GB of text. Split it into several files"
                    f"{'' if max_bytes else ', or save it as Parquet'}."
                )
    return b"".join(blocks)


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            magic = file.read(8)
            file.seek(0)
            if magic.startswith(b"\xd0\xcf\x11\xe0"):
                raise CatmodError(f"{path}: {_WORKBOOK}")
            if magic.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(file) as zipped, zipped.open(_member(path, zipped)) as inner:
                    yield inner
            elif packer := next((p for m, p in _PACKERS.items() if magic.startswith(m)), None):
                with packer.open(file) as inner:
                    yield inner
            else:
                yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"{error}; it may be cut short"
        raise CatmodError(f"{path}: cannot read the file ({cause}).") from None


def _member(path: Path, archive: zipfile.ZipFile) -> str:
    """The one table of an archive. DWD packs its `produkt` file among files of metadata."""
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if {"[Content_Types].xml", "content.xml"} & set(names):
        raise CatmodError(f"{path}: {_WORKBOOK}")
    names = [name for name in names if name.startswith("produkt_")] or names
    if len(names) != 1:
        raise CatmodError(f"{path}: the archive holds {len(names)} files. Unpack it first.")
    return names[0]


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the many zeros show it."""
    encoding = next((name for mark, name in _BOMS.items() if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) / 3:
        return "utf-16-le" if start[0] else "utf-16-be"
    return encoding


def decode(raw: bytes) -> tuple[str, bool]:
    """The text, with plain line ends, and whether its code page had to be assumed."""
    encoding, assumed = _wide_encoding(raw[:200]), False
    try:
        text = raw.decode(encoding, "replace") if encoding else raw.decode("utf-8")
    except UnicodeDecodeError:
        text, assumed = raw.decode("utf-8", _OR_WINDOWS_1252), True
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\0\n"), assumed


def read_text(path: str | Path, limit: int | None = None, *, max_bytes: int | None = None) -> str:
    """The text of a file in any usual encoding and compression, with plain line ends and none
    after the last line. With `limit`, only that of its first so many bytes. A file that unpacks
    to more than `max_bytes`, by default 2 GB, is refused before the rest of it is read."""
    return decode(read_bytes(Path(path), limit, max_bytes))[0]


@contextmanager
def open_text(path: str | Path) -> Iterator[IO[str]]:
    """As `read_text`, but a stream, for a file of any size: `with open_text(path) as lines`."""
    wide = _wide_encoding(read_bytes(Path(path), 200))
    with _unpacked(Path(path)) as file:
        yield io.TextIOWrapper(file, wide or "utf-8-sig", "replace" if wide else _OR_WINDOWS_1252)


def first_lines(path: Path) -> str:
    """The first lines of a text file, by which to recognise its format; empty if unreadable."""
    try:
        return read_text(path, 1 << 15)
    except CatmodError:
        return ""
