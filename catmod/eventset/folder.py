"""A folder on a disk or behind an fsspec URL, whose files appear whole or not at all."""

import hashlib
import io
import json
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import fsspec

from catmod.data.record import Record
from catmod.errors import CatmodError

_LOCK = ".lock"
_LEASE_SECONDS = 60.0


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

    def path(self, name: str) -> str:
        return f"{self._root}/{name}"

    def exists(self, name: str) -> bool:
        self._fs.invalidate_cache()
        return self._fs.exists(self.path(name))

    def is_file(self) -> bool:
        return self._fs.isfile(self._root)

    def listing(self, subfolder: str = "") -> dict[str, int]:
        """The names and sizes of what a subfolder holds."""
        self._fs.invalidate_cache()
        try:
            entries = self._fs.ls(self.path(subfolder).rstrip("/"), detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return {}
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
    def create(self, name: str) -> Iterator[HashingWriter]:
        """Write under a hidden name that no Parquet reader picks up, then rename."""
        parent, _, base = self.path(name).rpartition("/")
        scratch = f"{parent}/.{base}.{uuid.uuid4().hex}.tmp"
        self._fs.makedirs(parent, exist_ok=True)
        try:
            with self._fs.open(scratch, "wb") as file:
                yield HashingWriter(file)
                if self.local:
                    file.flush()
                    os.fsync(file.fileno())
            if self.local:
                Path(scratch).replace(self.path(name))
            else:
                self._fs.mv(scratch, self.path(name))
        except BaseException:
            with suppress(OSError):
                self._fs.rm_file(scratch)
            raise

    def write(self, name: str, content: bytes) -> None:
        with self.create(name) as file:
            file.write(content)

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
        self._fs.makedirs(self._root, exist_ok=True)
        with self._file_lock() if self.local else self._lease():
            yield

    @contextmanager
    def _file_lock(self) -> Iterator[None]:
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
    def _lease(self) -> Iterator[None]:
        """Object stores have no locks, so the run keeps renewing a dated claim."""
        if self.exists(_LOCK):
            claim = json.loads(self.read(_LOCK))
            if time.time() - claim["time"] < _LEASE_SECONDS:
                raise self._busy(f" (on {claim['host']}; if it was killed, wait a minute)")
        done = threading.Event()

        def renew() -> None:
            claim = {"host": socket.gethostname(), "time": time.time()}
            self._fs.pipe_file(self.path(_LOCK), json.dumps(claim).encode())

        def keep_renewing() -> None:
            while not done.wait(_LEASE_SECONDS / 4):
                with suppress(OSError):
                    renew()

        renew()
        keeper = threading.Thread(target=keep_renewing, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            self.remove(_LOCK)

    def _busy(self, detail: str) -> CatmodError:
        return CatmodError(
            f"{self.shown}: another run is writing here{detail}. Let it finish, or choose "
            "another --out."
        )
