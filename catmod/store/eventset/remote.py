"""What a folder behind a URL needs and a disk does not: faults in one form, and a lock."""

import json
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from catmod.core.data.nesting import load_json
from catmod.core.errors import CatmodError

_LEASE_SECONDS = 60.0
_SETTLE_SECONDS = 1.0


class StoreFault(CatmodError):
    """A store that does not answer, or refuses."""


class Guarded:
    """A driver's file system or open file. Drivers have exceptions of their own, which become
    `StoreFault`; those that only say a name is absent pass through."""

    def __init__(self, target: Any, url: str) -> None:
        self._target, self._url = target, url

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._target, name)
        if not callable(found):
            return found

        def call(*arguments: Any, **named: Any) -> Any:
            try:
                result = found(*arguments, **named)
            except (FileNotFoundError, NotADirectoryError, MemoryError):
                raise
            except Exception as error:
                cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
                raise StoreFault(
                    f"{self._url}: cannot use the store ({cause}). Check the URL, the connection "
                    "and the credentials, and repeat the command."
                ) from error
            return Guarded(result, self._url) if name == "open" else result

        return call

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Lease:
    """A dated claim, kept in the file `path` and renewed. `busy` makes the error for a refusal."""

    def __init__(self, fs: Any, path: str, busy: Callable[[str], CatmodError]) -> None:
        self._fs, self._path, self._busy = fs, path, busy
        self._run = uuid.uuid4().hex

    @contextmanager
    def held(self) -> Iterator[None]:
        self._renew()
        if "memory" not in self._fs.protocol:
            time.sleep(_SETTLE_SECONDS)  # of runs that claim at once, the last to write wins
        self.confirm()
        done = threading.Event()

        def keep_renewing() -> None:
            while not done.wait(_LEASE_SECONDS / 4):
                with suppress(OSError, CatmodError):
                    self._renew()

        keeper = threading.Thread(target=keep_renewing, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            with suppress(OSError, CatmodError):  # a claim that stays lapses by itself
                self.confirm()
                self._fs.rm_file(self._path)

    def confirm(self) -> None:
        """Refuse to go on if another run has a live claim, as it may after this one stalled."""
        try:
            claim = load_json(self._fs.cat_file(self._path))
            live, host = time.time() - claim["time"] < _LEASE_SECONDS, claim["host"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return
        if live and claim.get("run") != self._run:
            raise self._busy(f" (on {host}; if it was killed, wait a minute)")

    def _renew(self) -> None:
        self.confirm()
        claim = {"host": socket.gethostname(), "time": time.time(), "run": self._run}
        self._fs.pipe_file(self._path, json.dumps(claim).encode())
