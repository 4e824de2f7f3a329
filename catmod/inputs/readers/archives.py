"""What a zip archive holds: data, lists of stations, and notes that are passed over."""

import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import NamedTuple

_NOTES = re.compile(
    r"(readme|licen[cs]e|citation|provenance|manifest|sources|elements)(?![a-z])|metadat|\."
)
_DOCUMENTS = (".pdf", ".html", ".htm", ".md", ".png", ".jpg", ".json", ".xml", ".doc", ".docx")
_STATION_LIST = re.compile(r"(stations|sites)\.\w+$|.*_beschreibung_stationen")
_DWD_NOTES = re.compile("metadat|beschreibung|histor")
_SAMPLE_BYTES = 1 << 14


class Contents(NamedTuple):
    """The names of an archive's members, by what they are."""

    data: list[str]
    lists: list[str]
    others: list[str]

    def doubtful(self) -> list[str]:
        """The members that are passed over, although they are named like the data."""
        stems = set(map(_stem, self.data))
        return [name for name in self.others if _stem(name) in stems]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def contents(archive: zipfile.ZipFile) -> Contents:
    """A member that is named like a note is data all the same if it is laid out like the data."""
    every = [n for n in sorted(archive.namelist()) if not re.search(r"/$|(^|/)(__MACOSX|\._)", n)]
    members = {
        name: member.name.lower()
        for name in every
        if str(member := PurePosixPath(name)) == name and not member.is_absolute()
        if ".." not in member.parts and not name.lower().endswith(_DOCUMENTS)
    }
    lists = [name for name, own in members.items() if _STATION_LIST.match(own)]
    dwd = any(own.startswith("produkt_") for own in members.values())
    notes = [
        n for n, own in members.items() if _NOTES.match(own) or (dwd and _DWD_NOTES.search(own))
    ]
    data = [name for name in members if name not in (*lists, *notes)]
    if data and notes and not dwd:
        layouts = {_layout(archive, name) for name in (data[0], data[-1])} - {None}
        data = sorted([*data, *(name for name in notes if _layout(archive, name) in layouts)])
    elif not data:
        data = [name for name in notes if _layout(archive, name)]
    return Contents(data, lists, sorted(set(every) - {*data, *lists}))


def _stem(name: str) -> str:
    return re.sub(r"[\W\d_]", "", PurePosixPath(name).name.lstrip(".").split(".")[0].lower())


def _layout(archive: zipfile.ZipFile, name: str) -> object:
    """The mark of a binary format, or the separators and first kinds of cell in a dated row."""
    try:
        with archive.open(name) as file:
            start = file.read(_SAMPLE_BYTES)
    except (OSError, RuntimeError, EOFError, zlib.error, zipfile.BadZipFile):
        return None
    if start.startswith((b"CDF", b"\x89HDF", b"PAR1", b"GRIB", b"\x1f\x8b", b"PK")):
        return start[:2]
    lines = start.replace(b"\0", b"").strip().splitlines()
    row = lines[-1 - (len(start) == _SAMPLE_BYTES)] if len(lines) > 1 else b""
    if not re.search(rb"(18|19|20)\d\d", row) or not re.search(rb"[,;\t|]", row):
        return None
    return PurePosixPath(name).suffix.lower(), *map(row.count, (b",", b";", b"\t", b"|"))
