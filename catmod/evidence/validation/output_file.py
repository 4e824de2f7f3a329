"""Where results go. A file is only ever replaced by another of its own kind."""

from pathlib import Path

from catmod.core.errors import CatmodError
from catmod.store.eventset.folder import Folder

_HEAD_BYTES = 400


class OutputFile:
    """The file `out`, or else `name` in `folder`. Files of its kind hold `mark` near their start.

    It is refused at once if something else is there, so that no work is wasted.
    """

    def __init__(self, out: str | Path | None, folder: Folder, name: str, mark: str, kind: str):
        self.shown = f"{folder.shown.rstrip('/')}/{name}" if out is None else str(out)
        if out is not None and "://" in self.shown:
            parent, _, name = self.shown.rpartition("/")
            folder = Folder(parent)
        elif out is not None:
            path = Path(out).expanduser().resolve()
            folder, name = Folder(path.parent), path.name
        self._folder, self._name, self._mark, self._kind = folder, name, mark.encode(), kind
        self._check()

    def write(self, text: str) -> None:
        self._check()
        try:
            self._folder.write(self._name, text.encode(errors="replace"))
        except OSError as error:
            raise CatmodError(
                f"{self.shown}: cannot write it ({error.strerror or error}). Choose another --out."
            ) from None

    def _check(self) -> None:
        if not self._folder.exists(self._name):
            return
        try:
            with self._folder.open(self._name) as file:
                head = file.read(_HEAD_BYTES)
        except OSError:
            head = None
        if head is None or (head and self._mark not in head):
            raise CatmodError(
                f"{self.shown} already exists and is not {self._kind}, so it is left as it is. "
                "Name another file with --out."
            )
