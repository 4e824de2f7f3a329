"""A folder on a disk or behind an fsspec URL, whose files appear whole or not at all."""

import copy
import hashlib
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec

from catmod.core.data.record import Record
from catmod.core.errors import CatmodError
from catmod.store.eventset.remote import Guarded, Lease, StoreFault

_LOCK = ".lock"


class Checksum(Record):
    """A file's size and SHA-256."""

    size: int
    sha256: str

    @classmethod
    def of(cls, content: bytes) -> "Checksum":
        return cls(size=len(content), sha256=hashlib.sha256(content).hexdigest())


class HashingWriter(io.RawIOBase):
    """Passes bytes on to a file, and keeps their checksum."""

    def __init__(self, file: Any) -> None:
        self._file, self._hash, self._size = file, hashlib.sha256(), 0

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        size = memoryview(content).nbytes
        self._file.write(content)
        self._hash.update(content)
        self._size += size
        return size

    def checksum(self) -> Checksum:
        return Checksum(size=self._size, sha256=self._hash.hexdigest())


def subfolders(names: Iterable[str]) -> set[str]:
    """The subfolders that some files are in."""
    return {name.partition("/")[0] for name in names if re.fullmatch(r"\w+/[^/]+", name)}


class Folder:
    """Files by their names relative to the folder, with forward slashes."""

    def __init__(self, location: str | Path) -> None:
        self.shown = str(location)
        try:
            if "://" in self.shown:
                self._fs, self._root = fsspec.url_to_fs(self.shown)
            else:
                self._fs = fsspec.filesystem("file")
                self._root = Path(location).expanduser().resolve().as_posix()
        except (ValueError, ImportError) as error:
            raise CatmodError(
                f"{location}: cannot use this URL ({error}). Check it, or install its driver."
            ) from None
        self.local = Path(self._root) if "file" in self._fs.protocol else None
        self.location = str(self.local) if self.local else self.shown
        if self.local is None:
            self._fs = Guarded(self._fs, self.shown)
        # The drivers of object stores (S3, Google Cloud, Azure) split a bucket from a key.
        self._bucket = self._root.split("/")[0] if hasattr(self._fs, "split_path") else None
        self._lease: Lease | None = None

    def path(self, name: str) -> str:
        return f"{self._root}/{name}"

    def exists(self, name: str) -> bool:
        self._fs.invalidate_cache()
        return self._fs.exists(self.path(name))

    def is_file(self) -> bool:
        self._fs.invalidate_cache()
        try:
            return self._fs.info(self._root)["type"] == "file"
        except (FileNotFoundError, NotADirectoryError):
            return False

    def listing(self, subfolder: str = "") -> dict[str, int]:
        """The names and sizes of what a subfolder holds."""
        self._fs.invalidate_cache()
        place = self.path(subfolder).rstrip("/")
        try:
            entries = self._fs.ls(place, detail=True)
        except (FileNotFoundError, NotADirectoryError):
            self._require_bucket()
            return {}
        if self._bucket:  # a store's console marks an empty folder with an object of its name
            entries = [entry for entry in entries if entry["name"].rstrip("/") != place]
        sizes = {entry["name"].rstrip("/").rsplit("/", 1)[-1]: entry["size"] for entry in entries}
        return {f"{subfolder}/{n}".lstrip("/"): size for n, size in sizes.items() if n != _LOCK}

    def open(self, name: str) -> Any:
        return self._fs.open(self.path(name), "rb")

    def read(self, name: str) -> bytes:
        return self._fs.cat_file(self.path(name))

    def matches(self, name: str, expected: Checksum) -> bool:
        """Whether the file is there, with this checksum."""
        digest = hashlib.sha256()
        try:
            with self.open(name) as file:
                while block := file.read(1 << 22):
                    digest.update(block)
        except FileNotFoundError:
            return False
        return digest.hexdigest() == expected.sha256

    @contextmanager
    def create(self, name: str, durable: bool = False) -> Iterator[HashingWriter]:
        """Write under a hidden name that no Parquet reader picks up, then rename.

        Only a `durable` file waits for the disk. Any other is checked against its checksum when a
        run resumes, and goes through `sync` before a set is called complete.
        """
        parent, _, base = self.path(name).rpartition("/")
        scratch = f"{parent}/.{base}.{uuid.uuid4().hex}.tmp"
        if self._lease:
            self._lease.confirm()
        self._make(parent)
        try:
            with self._fs.open(scratch, "wb") as file:
                yield HashingWriter(file)
                if self.local and durable:
                    file.flush()
                    os.fsync(file.fileno())
            self._rename(scratch, self.path(name))
        except BaseException:
            with suppress(OSError, StoreFault):
                self._fs.rm_file(scratch)
            raise

    def _rename(self, source: str, target: str) -> None:
        if self.local:
            Path(source).replace(target)
        elif self._bucket:  # `mv` would take brackets in a name for a pattern
            self._fs.cp_file(source, target)
            self._fs.rm_file(source)
        else:
            self._fs.mv(source, target)

    def inside(self, name: str) -> "Folder":
        """A subfolder, which this one's lock covers too."""
        inner = copy.copy(self)
        inner._root, inner.local = self.path(name), self.local and self.local / name
        return inner

    def move(self, name: str, to: str) -> None:
        self._make(self.path(to).rpartition("/")[0])
        self._rename(self.path(name), self.path(to))

    def remove_subfolder(self, name: str) -> None:
        if self.local:
            shutil.rmtree(self.path(name), ignore_errors=True)
            return
        self._fs.invalidate_cache()
        for file in self._fs.find(self.path(name)):
            self._fs.rm_file(file)

    def write(self, name: str, content: bytes) -> None:
        with self.create(name, durable=True) as file:
            file.write(content)

    def sync(self, names: Iterable[str]) -> None:
        """Wait until these files would survive a power cut."""
        for name in names if self.local else ():
            with Path(self.path(name)).open("ab") as file:
                os.fsync(file.fileno())

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.rm_file(self.path(name))

    def free_bytes(self) -> float:
        if self.local is None:
            return float("inf")
        return shutil.disk_usage(
            next(p for p in (self.local, *self.local.parents) if p.exists())
        ).free

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The claim of a run that was killed lapses by itself."""
        self._make(self._root)
        with self._file_lock() if self.local else self._leased():
            yield

    def _make(self, folder: str) -> None:
        """Object stores need no folders, and their drivers would create a misspelt bucket."""
        if not self._bucket:
            self._fs.makedirs(folder, exist_ok=True)

    def _require_bucket(self) -> None:
        if not self._bucket or self._fs.exists(self._bucket):
            return
        try:
            self._fs.ls(self._bucket)
        except FileNotFoundError:
            raise CatmodError(
                f"{self.shown}: there is no bucket '{self._bucket}'. Check its name, or create it."
            ) from None
        except StoreFault:
            pass  # the credentials may reach only a part of the bucket

    @contextmanager
    def _file_lock(self) -> Iterator[None]:
        import filelock

        lock = filelock.FileLock(self.path(_LOCK))
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise self._busy("") from None
        try:
            yield
        finally:
            with suppress(OSError):
                self.remove(_LOCK)
            lock.release()

    @contextmanager
    def _leased(self) -> Iterator[None]:
        self._lease = Lease(self._fs, self.path(_LOCK), self._busy)
        try:
            with self._lease.held():
                yield
        finally:
            self._lease = None

    def _busy(self, detail: str) -> CatmodError:
        return CatmodError(
            f"{self.shown}: another run is writing here{detail}. Let it finish, or choose "
            "another --out."
        )
