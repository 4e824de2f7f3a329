"""From files to observations."""

import glob
from abc import ABC, abstractmethod
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, ValidationInfo

from catmod.data.hazard import WHOLE_YEAR, Months
from catmod.data.observations import Observations
from catmod.interfaces.component import Component, InputPath, recipe_folder


def expand_paths(patterns: Any, folder: Path) -> tuple[Path, ...]:
    """The files that a path, a glob or a list of either names."""
    found: dict[Path, None] = {}
    for pattern in patterns if isinstance(patterns, list | tuple) else [patterns]:
        if not isinstance(pattern, str | Path):
            raise ValueError("give a file, a glob or a list of them, in quotes")
        path = (folder / Path(pattern).expanduser()).resolve()
        names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder)  # noqa: PTH207
        matches = [path] if path.exists() else sorted((folder / n).resolve() for n in names)
        if not any(match.is_file() for match in matches):
            raise ValueError(f"no file matches {path}. Paths are relative to the recipe")
        found.update(dict.fromkeys(match for match in matches if match.is_file()))
    if not found:
        raise ValueError("name at least one file")
    return tuple(found)


InputPaths = Annotated[
    tuple[Path, ...], BeforeValidator(lambda paths, info: expand_paths(paths, recipe_folder(info)))
]
"""An option that names a file, a glob or a list of either."""


class Reader(Component, ABC):
    """The [observations] table of a recipe. The options here are common to all formats."""

    kind = "reader"

    path: InputPaths
    """A file, a glob or a list."""
    sites: InputPath | None = None
    """A table of station, lon, lat, then covariates; not needed where the files carry positions."""
    units: str | dict[str, str] | None = None
    """The units of the values in the files, or of each variable; needed where files don't say."""
    variables: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The variables to model, where the files hold several."""
    months: Months = WHOLE_YEAR
    """The months of the season, which may span the new year."""
    start: date | None = None
    """The first day to use."""
    end: date | None = None
    """The last day to use."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Whether the file is in this reader's format, so that a recipe needs no `use`."""
        return False

    @abstractmethod
    def read(self) -> Observations:
        """Read the files."""


def _reader(table: Any, info: ValidationInfo) -> Any:
    if isinstance(table, Reader) or not info.context:
        return table
    return info.context["reader"](table, info)


ObservationSource = Annotated[Reader, BeforeValidator(_reader), PlainSerializer(Reader.table)]
"""An option that is a whole table with the keys of [observations]."""
