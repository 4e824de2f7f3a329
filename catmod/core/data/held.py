"""Inputs that are given in memory, held as files so that they are read and checked as files are.

A table, an array or a model is written to a scratch folder, under its argument's name and a digest
of its content. A stored recipe calls it `held:NAME`. Models and event sets keep a copy of those
that they name, and `offer` it when they are opened, so the name also serves in a later process.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from catmod.core.data import in_memory
from catmod.core.errors import CatmodError

PREFIX = "held:"
NAME = r"[a-z0-9_]+-[0-9a-f]{16}\.(?:parquet|nc|npz)"
"""A pattern for the name of a held file."""
_offers: dict[str, list[Callable[[], bytes]]] = {}

if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # before Python 3.12, `Path` itself cannot be subclassed


class HeldPath(_Path):
    """A held file. A message shows it as the argument that it was given for."""

    def __format__(self, spec: str) -> str:
        return format(f"`{self.name.partition('-')[0]}`", spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (str(self),)


def hold(value: Any, argument: str | None) -> Any:
    """The file for something in memory or for a `held:` name. Anything else is given back."""
    if isinstance(value, str) and re.fullmatch(PREFIX + NAME, value):
        if (path := find(value)) is None:
            raise ValueError(
                f"{value} was given in memory, and its copy beside the model is gone. Restore it"
            )
        return path
    if (stored := in_memory.stored_form(value)) is None:
        return value
    suffix, content = stored
    stem = re.sub(r"[^a-z0-9_]", "_", (argument or "table").lower())
    if isinstance(content, bytes):
        return _written(f"{stem}-{_digest(content)}{suffix}", content)
    folder = f"{stem}-{_digest(b''.join(content.values()))}"
    for name, own in content.items():
        _written(f"{folder}/{name}", own)
    return HeldPath(_scratch() / folder)


def input_path(source: Any, argument: str) -> Path:
    """The path of a function's argument, which may be a table in memory."""
    try:
        path = hold(source, argument)
    except ValueError as error:
        raise CatmodError(f"`{argument}`: {error}.") from None
    if not isinstance(path, str | os.PathLike):
        raise CatmodError(f"`{argument}`: give a file or a DataFrame, not {type(path).__name__}.")
    return path if isinstance(path, Path) else Path(path)


def recognised(path: Path) -> Path:
    """The path, as a `HeldPath` if it is that of a held file."""
    return HeldPath(path) if portable(str(path)) != str(path) else path


def offer(name: str, read: Callable[[], bytes]) -> None:
    """Say where a copy of a held file can be had, should it be needed. Other names are ignored."""
    if re.fullmatch(NAME, name):
        _offers[name] = [read, *_offers.get(name, ())][:8]


def find(text: str) -> Path | None:
    """The file that a `held:` name stands for, if this process has it or has been offered it."""
    name = text.removeprefix(PREFIX)
    if not re.fullmatch(NAME, name):
        return None
    if (_scratch() / name).exists():
        return HeldPath(_scratch() / name)
    for read in _offers.get(name, ()):
        try:
            content = read()
        except (OSError, CatmodError):
            continue  # that copy has been moved or replaced since
        if f"-{_digest(content)}." in name:
            return _written(name, content)
    return None


def portable(value: Any) -> Any:
    """A recipe's table, or a text, with the paths of held files replaced by their `held:` names."""
    if isinstance(value, dict):
        return {key: portable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [portable(item) for item in value]
    if isinstance(value, str) and _scratch.cache_info().currsize:
        inside = value.removeprefix(f"{_scratch()}{os.sep}")
        return value if inside == value else PREFIX + inside.replace(os.sep, "/")
    return value


def names_in(tables: Any) -> Iterator[str]:
    """The `held:` names of files in a stored recipe."""
    if isinstance(tables, str) and re.fullmatch(PREFIX + NAME, tables):
        yield tables
    elif isinstance(tables, Mapping | list):
        for item in tables.values() if isinstance(tables, Mapping) else tables:
            yield from names_in(item)


def copies(tables: Any) -> dict[str, bytes]:
    """The content of the held files that a stored recipe names, by file name."""
    return {path.name: path.read_bytes() for path in map(find, names_in(tables)) if path}


def _arrived(text: str) -> Path:
    """In a worker, the sender's own file if it is on this machine, and else the event set's."""
    path = HeldPath(text)
    return path if path.exists() else find(path.name) or path


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _written(name: str, content: bytes) -> HeldPath:
    path = _scratch() / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = _scratch() / f".{uuid.uuid4().hex}"
        draft.write_bytes(content)
        draft.replace(path)
    return HeldPath(path)


@cache
def _scratch() -> Path:
    folder, owner = Path(tempfile.mkdtemp(prefix="catmod-held-")).resolve(), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return folder
