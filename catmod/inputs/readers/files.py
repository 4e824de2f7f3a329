"""The bytes and the text of a user's file, in any usual compression and encoding."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers import archives
from catmod.inputs.readers.encodings import codec_of, format_name
from catmod.inputs.readers.encodings import decode as decode
from catmod.inputs.readers.messages import listed
from catmod.toolkit.accounting import note_unused

MAX_TEXT_BYTES = 2_000_000_000
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_NESTING = 3


def read_bytes(
    path: Path, limit: int | None = None, max_bytes: int | None = None, workbook: bool = False
) -> bytes:
    """The content of a file, unpacked if it is compressed; only its start if `limit` is given."""
    most, blocks, size = max_bytes or MAX_TEXT_BYTES, [], 0
    with unpacked(path, workbook) as file:
        if limit:
            return file.read(limit)
        while block := file.read(1 << 24):
            blocks.append(block)
            size += len(block)
            if max(size, path.stat().st_size if path.is_file() else 0) > most:
                raise CatmodError(
                    f"{path}: more than {most / 1e9:g} GB of text. Split it into several files"
                    f"{'' if max_bytes else ', or save it as Parquet'}."
                )
    return b"".join(blocks)


class Workbook(CatmodError):
    """A spreadsheet where text was expected."""


@contextmanager
def unpacked(path: Path, workbook: bool = False) -> Iterator[IO[bytes]]:
    """The bytes of a file, or of a member such as `download.zip/gusts.csv`, uncompressed.

    A spreadsheet is refused unless `workbook` is set, and is then given as it is stored.
    """
    try:
        with ExitStack() as stack:
            outer = path if path.exists() else next((p for p in path.parents if p.is_file()), path)
            file: IO[bytes] = stack.enter_context(outer.open("rb"))
            if outer != path:
                member = path.relative_to(outer).as_posix()
                file = stack.enter_context(_open_member(path, zipfile.ZipFile(file), member))
            for _ in range(_MOST_NESTING):
                magic = file.read(8)
                file.seek(0)
                archive = zipfile.ZipFile(file) if magic.startswith(_ZIP) else None
                if magic.startswith(_OLD_WORKBOOK) or (archive and archives.is_workbook(archive)):
                    if not workbook:
                        raise Workbook(f"{path}: this is a workbook. Save the sheet as CSV.")
                    file.seek(0)
                    break
                if archive:
                    file = stack.enter_context(_open_member(path, archive))
                elif packer := next((p for m, p in _PACKERS.items() if magic.startswith(m)), None):
                    file = stack.enter_context(packer.open(file))
                else:
                    break
            yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"{error}; it may be cut short"
        raise CatmodError(f"{path}: cannot read the file ({cause}).") from None


def _contents(path: Path) -> archives.Contents:
    try:
        with path.open("rb") as file:
            archive = zipfile.ZipFile(file) if file.read(4) == _ZIP else None
            if archive and not archives.is_workbook(archive):
                return archives.contents(archive)
    except (OSError, zipfile.BadZipFile):
        pass  # reading the file will say what is wrong with it
    return archives.Contents([], [], [])


def archive_members(path: Path, station_lists: bool = False) -> list[Path]:
    """The data files of a zip archive that has several, or else the path itself.

    With `station_lists`, the lists of stations that it holds beside its data, if any.
    """
    data, lists, _ = _contents(path)
    if station_lists:
        return [path / name for name in lists if data]
    return [path / name for name in data] if len(data) > 1 else [path]


def account_for_members(path: Path, station_lists: bool) -> None:
    """Note what a zip archive holds beside its data and, if they are read, its lists."""
    held = _contents(path)
    note_unused(path, "member", held.others + ([] if station_lists else held.lists))
    if doubtful := held.doubtful():
        warn(
            f"{path}: {listed(doubtful)} is not read, although it is named like {held.data[0]}. "
            "If it holds data, unpack it, save it in the same format, and add it to `path`."
        )


def _open_member(path: Path, archive: zipfile.ZipFile, name: str | None = None) -> IO[bytes]:
    """The named member of an archive, or else its only table."""
    data, lists, others = archives.contents(archive)
    names = [name] if name else data or lists or archive.namelist()
    if len(names) != 1:
        raise CatmodError(f"{path}: the archive holds {len(names)} files. Unpack it first.")
    if not name:
        note_unused(path, "member", set(others) - set(names))
    try:
        return archive.open(names[0])
    except (KeyError, RuntimeError) as error:  # a password, or an unusual compression
        raise CatmodError(f"{path}: cannot open it ({error}). Unpack it first.") from None


def read_text(path: str | Path, limit: int | None = None, *, max_bytes: int | None = None) -> str:
    """Read the text of a file in any usual encoding and compression.

    Args:
        path: The file.
        limit: Read only so many bytes from its start.
        max_bytes: A file that unpacks to more is refused before the rest of it is read. By default
            this is 2 GB.

    Returns:
        The text, with plain line ends and none after the last line.
    """
    return decode(read_bytes(Path(path), limit, max_bytes))[0]


@contextmanager
def open_text(path: str | Path) -> Iterator[IO[str]]:
    """As `read_text`, but a stream, for a file of any size: `with open_text(path) as lines`."""
    codec, errors, _ = codec_of(read_bytes(Path(path), 1 << 18))
    with unpacked(Path(path)) as file:
        yield io.TextIOWrapper(file, codec, errors)


def inferred_encoding(path: Path) -> str:
    """The name of a text file's encoding if that has to be inferred, and otherwise ""."""
    try:
        start = read_bytes(path, 1 << 18)
    except CatmodError:
        return ""
    return "" if b"\0" in start else codec_of(start)[2]


def refuse_other_format(path: Path, wanted: str) -> None:
    """Refuse a file by the name of its format, if that is a known one and not a table."""
    if name := format_name(read_bytes(path, 512, workbook=True)):
        fix = "Unpack it" if name.endswith("archive") else f"Convert it to {wanted}"
        raise CatmodError(f"{path}: this is {name}, which is not read here. {fix}.")


def first_lines(path: Path) -> str:
    """The first lines of a text file, by which to recognise its format; empty if unreadable.

    Of an archive, those of its first data file.
    """
    try:
        return read_text(archive_members(path)[0], 1 << 15)
    except CatmodError:
        return ""
