"""The file that stands for each kind of object that a user may give in place of a path."""

import io
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from catmod.core.data.hazard import Hazard
from catmod.core.data.observations import Instruments, Observations
from catmod.core.data.sites import Sites

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

TableLike: TypeAlias = "str | Path | pd.DataFrame | pd.Series | pa.Table | Sites"
"""A table, or the path of its file."""
ROW_LABELS = "__row__"
"""The column of a held table that has the number by which messages call each row."""
_SITE_ARRAYS = ("name", "lon", "lat", "cell")
_SERIES = ("times", "year", "values", "censored", "peaks")
_LINKS = ("bounds", "grid_mapping")  # attributes that xarray may have moved to `encoding`


def is_xarray(value: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray | xarray.Dataset)


def is_table(value: Any) -> bool:
    """Whether it is a table of pandas, or one that converts itself, as Arrow's and Polars' do."""
    pandas = sys.modules.get("pandas")
    native = pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)
    return native or (hasattr(value, "to_pandas") and not is_xarray(value))


def is_data(value: Any) -> bool:
    """Whether it could be a record of observations."""
    return isinstance(value, Observations) or is_table(value) or is_xarray(value)


def stored_form(value: Any) -> tuple[str, bytes | dict[str, bytes]] | None:
    """The suffix and content of an object's file, or a model's files; None for anything else."""
    if isinstance(value, Observations):
        return ".npz", _archive(value)
    if isinstance(value, Sites):
        return ".parquet", _parquet(value.to_dataframe())
    if is_xarray(value):
        return ".nc", _netcdf(value)
    if is_table(value):
        return ".parquet", _parquet(value)
    return ("", value.to_files()) if hasattr(value, "to_files") else None


def as_frame(table: Any) -> "pd.DataFrame":
    """Any table as a plain DataFrame."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame | pd.Series):
        table = table.to_pandas()
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else table.name)
    return pd.DataFrame(table)


def _parquet(table: Any) -> bytes:
    """An index is kept as columns, unless it only numbers the rows."""
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    frame = as_frame(table)
    if frame.columns.nlevels > 1:
        raise ValueError("the table has several rows of headings. Give each column one name")
    index = frame.index
    numbered = index.nlevels == 1 and index.name is None and pd.api.types.is_integer_dtype(index)
    names = ["index" if name is None else str(name) for name in index.names]
    columns = [(str(name), frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    taken = {name for name, _ in columns}
    levels = [
        (name, index.get_level_values(i).to_series())
        for i, name in enumerate(names)
        if not numbered and name not in taken
    ]
    rows = index if numbered and index.is_unique else range(len(frame))
    headings, cells = zip(*levels, *columns, (ROW_LABELS, pd.Series(rows, dtype="i8")), strict=True)
    content = io.BytesIO()
    pq.write_table(pa.table([_column(each) for each in cells], names=list(headings)), content)
    return content.getvalue()


def _column(cells: "pd.Series") -> "pa.Array":
    import pandas as pd
    import pyarrow as pa

    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, TypeError):  # numbers among words, for the readers to judge
        return pa.array(cells.astype(object).map(str, na_action="ignore"), from_pandas=True)


def _netcdf(data: Any) -> bytes:
    """The values as they now are: the packing of the file that they came from may not fit them."""
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="value" if data.name is None else str(data.name))
    data = data.copy()
    for holder in (data, *data.variables.values()):
        attributes = {k: v for k, v in holder.encoding.items() if k in _LINKS} | holder.attrs
        holder.attrs = {
            str(key): value
            for key, value in attributes.items()
            if isinstance(value, str) or np.asarray(value).dtype.kind in "iuf"
        }
        holder.encoding = {}
    with TemporaryDirectory() as folder:
        try:
            data.to_netcdf(Path(folder, "data.nc"), engine="netcdf4")
        except (TypeError, ValueError, NotImplementedError) as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise ValueError(f"it cannot be read as NetCDF would be ({cause})") from None
        return Path(folder, "data.nc").read_bytes()


def _archive(observations: Observations) -> bytes:
    sites = observations.sites
    header = {
        "hazard": observations.hazard.model_dump(),
        "grid": sites.grid and sites.grid.model_dump(),
        "covariates": list(sites.covariates),
        "extras": list(observations.extras),
        "labels": {name: values.tolist() for name, values in sites.labels.items()},
        "networks": observations.networks,
    }
    arrays: dict[str, Any] = {
        "header": np.array(json.dumps(header)),
        **{name: getattr(sites, name) for name in _SITE_ARRAYS},
        **{name: getattr(observations, name) for name in _SERIES},
        **{f"covariate_{i}": values for i, values in enumerate(sites.covariates.values())},
        **{f"extra_{i}": values for i, values in enumerate(observations.extras.values())},
    }
    content = io.BytesIO()
    present = {name: array for name, array in arrays.items() if array is not None}
    np.savez_compressed(content, allow_pickle=False, **present)
    return content.getvalue()


def read_archive(path: Path) -> Observations:
    """The observations that `stored_form` wrote."""
    with np.load(path, allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].item())
        sites = Sites(
            **{name: arrays[name] for name in _SITE_ARRAYS if name in arrays},
            grid=header["grid"],
            covariates={n: arrays[f"covariate_{i}"] for i, n in enumerate(header["covariates"])},
            labels={name: np.array(text) for name, text in header.get("labels", {}).items()},
        )
        return Observations(
            Hazard.model_validate(header["hazard"]),
            sites,
            **{name: arrays[name] for name in _SERIES if name in arrays},
            extras={name: arrays[f"extra_{i}"] for i, name in enumerate(header["extras"])},
            networks=tuple(Instruments(*each) for each in header.get("networks", ())),
        )
