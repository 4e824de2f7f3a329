"""Observations that were given in memory."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from catmod.core.data import held
from catmod.core.data.hazard import WHOLE_YEAR
from catmod.core.data.in_memory import read_archive
from catmod.core.data.observations import Observations
from catmod.core.errors import CatmodError
from catmod.core.interfaces.reader import Reader
from catmod.inputs.readers import columns
from catmod.inputs.readers.exclusions import apply_flags, check_plausible, without_empty_sites
from catmod.toolkit.units import is_known


class HeldReader(Reader):
    """The copy of `Observations` from Python that is kept beside a model fitted to them."""

    name = "held"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(re.fullmatch(held.NAME, path.name)) and path.suffix == ".npz"

    @model_validator(mode="after")
    def _as_they_are(self) -> Self:
        for key, field in Reader.model_fields.items():
            if key not in ("path", "months") and getattr(self, key) != field.default:
                raise ValueError(f"these observations are already read, so leave out `{key}`")
        if len(self.path) > 1:
            raise ValueError("give one set of observations")
        return self

    def read(self) -> Observations:
        name = f"{self.path[0]}"
        try:
            observations = read_archive(self.path[0])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise CatmodError(
                f"{name}: not observations that catmod has kept. Restore the file, or remove `use`."
            ) from None
        if self.months not in (WHOLE_YEAR, observations.hazard.season.months):
            raise CatmodError(f"{name}: these are already read, so leave out `months`.")
        if np.isinf(observations.values).any():
            raise CatmodError(f"{name}: some values are infinite. Give NaN for a gap.")
        apply_flags(observations, (), name)
        observations = without_empty_sites(observations, name)
        check_plausible(observations, name)
        return observations


def stations_as_table(data: Any) -> Any:
    """An xarray object as a table, if it is of named stations or has no positions of its own.

    The NetCDF reader, which has all others, would number the stations, and needs positions.
    """
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="value" if data.name is None else data.name)
    positions = [n for n in data.variables if columns.plain(str(n)) in (*columns.LON, *columns.LAT)]
    untimed = [d for d in data.dims if d in data.coords and data[d].dtype.kind != "M"]
    timed = [d for d in data.dims if d in data.coords and d not in untimed]
    named = len(untimed) == 1 and untimed[0] not in positions
    if len(timed) != 1 or len(data.dims) != 1 + named or (positions and not named):
        return data
    units = {name: own.attrs.get("units") for name, own in data.data_vars.items()}
    headings = {
        n: f"{n} ({u})" for n, u in units.items() if is_known(str(u)) and n not in positions
    }
    headings |= {timed[0]: "date", **dict.fromkeys(untimed, "station")}
    others = [name for name in data.coords if name not in (*data.dims, *positions)]
    kept = [name for name in others if columns.plain(str(name)) in columns.ELEVATION]
    table = data.drop_vars(set(others) - set(kept)).to_dataframe()
    return table.reset_index().rename(columns=headings)
