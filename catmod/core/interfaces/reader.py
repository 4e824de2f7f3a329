"""From files to observations."""

import glob
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, ValidationInfo, WrapValidator

from catmod.core.data.hazard import WHOLE_YEAR, Months
from catmod.core.data.held import hold, recognised
from catmod.core.data.observations import Observations
from catmod.core.interfaces.component import Component, InputPath, is_stored, recipe_folder


def expand_paths(patterns: Any, folder: Path, argument: str | None = "path") -> tuple[Path, ...]:
    """The files that a path, a glob, a table in memory or a list of these names."""
    found: dict[Path, None] = {}
    for given in patterns if isinstance(patterns, list | tuple) else [patterns]:
        pattern = hold(given, argument)
        if not isinstance(pattern, str | Path):
            raise ValueError("give a file, a glob or a list of them, in quotes")
        path = (folder / Path(pattern).expanduser()).resolve()
        names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder)  # noqa: PTH207
        matches = [path] if path.exists() else sorted((folder / n).resolve() for n in names)
        if not any(match.is_file() for match in matches):
            raise ValueError(f"no file matches {path}. Paths are relative to the recipe")
        found.update(dict.fromkeys(recognised(match) for match in matches if match.is_file()))
    if not found:
        raise ValueError("name at least one file")
    return tuple(found)


def _expanded(patterns: Any, validate: Callable[[Any], Any], info: ValidationInfo) -> Any:
    if is_stored(info):
        return validate(patterns)
    paths = expand_paths(patterns, recipe_folder(info), info.field_name)
    return tuple(map(recognised, validate(paths)))


InputPaths = Annotated[tuple[Path, ...], WrapValidator(_expanded)]
"""An option that names a file, a glob or a list of either; from Python, also a DataFrame."""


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
        """Whether the file `path` is in this reader's format, so that a recipe needs no `use`."""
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
