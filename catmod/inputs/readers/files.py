"""The bytes and the text of a user's file, in any usual compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from catmod.core.errors import CatmodError

MAX_TEXT_BYTES = 2_000_000_000
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_NESTING = 3
# What downloads hold beside their data: notes, and lists of stations.
_NOTES = re.compile(r"readme|licen[cs]e|citation|metadat|provenance|manifest|sources|elements|\.")
_NOTE_SUFFIXES = (".pdf", ".html", ".htm", ".md", ".png", ".json", ".xml", ".doc", ".docx")
_STATION_LIST = re.compile(r"(stations|sites)\.\w+$|.*_beschreibung_stationen")
_OR_WINDOWS_1252 = "catmod-windows-1252"  # a file edited twice may mix it with UTF-8


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS_1252, _as_windows_1252)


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
                if magic.startswith(_OLD_WORKBOOK) or (archive and _is_workbook(archive)):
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


def archive_members(path: Path, station_lists: bool = False) -> list[Path]:
    """The data files of a zip archive that has several, or else the path itself.

    With `station_lists`, the lists of stations that it holds beside its data, if any.
    """
    try:
        with path.open("rb") as file:
            archive = zipfile.ZipFile(file) if file.read(4) == _ZIP else None
            data, lists = _contents(archive) if archive and not _is_workbook(archive) else ([], [])
    except (OSError, zipfile.BadZipFile):
        data = lists = []  # reading the file will say what is wrong with it
    if station_lists:
        return [path / name for name in lists if data]
    return [path / name for name in data] if len(data) > 1 else [path]


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def _contents(archive: zipfile.ZipFile) -> tuple[list[str], list[str]]:
    """The names of an archive's data files, and of its lists of stations."""
    members = {
        name: member.name.lower()
        for name in sorted(archive.namelist())
        if str(member := PurePosixPath(name)) == name and not member.is_absolute()
        if not {"..", "__MACOSX"} & set(member.parts)
    }
    lists = [name for name, own in members.items() if _STATION_LIST.match(own)]
    data = [
        name
        for name, own in members.items()
        if not (name in lists or _NOTES.match(own) or own.endswith(_NOTE_SUFFIXES))
    ]
    return [name for name in data if members[name].startswith("produkt_")] or data, lists  # DWD's


def _open_member(path: Path, archive: zipfile.ZipFile, name: str | None = None) -> IO[bytes]:
    """The named member of an archive, or else its only table."""
    data, lists = _contents(archive)
    names = [name] if name else data or lists or archive.namelist()
    if len(names) != 1:
        raise CatmodError(f"{path}: the archive holds {len(names)} files. Unpack it first.")
    try:
        return archive.open(names[0])
    except (KeyError, RuntimeError) as error:  # a password, or an unusual compression
        raise CatmodError(f"{path}: cannot open it ({error}). Unpack it first.") from None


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
    wide = _wide_encoding(read_bytes(Path(path), 200))
    with unpacked(Path(path)) as file:
        yield io.TextIOWrapper(file, wide or "utf-8-sig", "replace" if wide else _OR_WINDOWS_1252)


def first_lines(path: Path) -> str:
    """The first lines of a text file, by which to recognise its format; empty if unreadable.

    Of an archive, those of its first data file.
    """
    try:
        return read_text(archive_members(path)[0], 1 << 15)
    except CatmodError:
        return ""
