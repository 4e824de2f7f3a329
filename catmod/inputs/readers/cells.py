"""A column of unparsed cells, and the columns of a Parquet file."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from catmod.core.data.arrow import arrow_reader
from catmod.core.data.in_memory import ROW_LABELS
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers import files


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as its distinct texts and an index into them, so that each is parsed once."""

    distinct: Any
    index: Array

    @classmethod
    def of(cls, column: Any) -> Self:
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        coded = pc.dictionary_encode(column, null_encoding="encode")
        distinct = pc.cast(coded.dictionary, pa.string()).fill_null("")
        return cls(pc.utf8_trim_whitespace(distinct), coded.indices.to_numpy())

    def take(self, rows: Array) -> Self:
        index = self.index[rows]
        used = np.bincount(index, minlength=len(self.distinct)) > 0
        return type(self)(self.distinct.filter(used), (used.cumsum(dtype=np.int32) - 1)[index])

    @property
    def all_blank(self) -> bool:
        return not pc.any(pc.not_equal(self.distinct, "")).as_py()

    def first_row(self, among: Array) -> int:
        """The first row that holds one of the distinct texts picked by a mask."""
        return int(among[self.index].argmax())

    def __getitem__(self, row: int) -> str:
        return self.distinct[self.index[row]].as_py()


def is_parquet(path: Path) -> bool:
    return files.read_bytes(path, 4, workbook=True) == b"PAR1"


def parquet_columns(path: Path) -> tuple[list[str], list[Cells], Array, list[str]]:
    """The headings, their cells, the rows' numbers, and the headings that cannot be read."""
    import pyarrow.parquet as pq

    try:
        packed = not path.is_file() or zipfile.is_zipfile(path)
        file = arrow_reader(files.read_bytes(path)) if packed else path
        table = pq.ParquetFile(file).read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise CatmodError(f"{path}: cannot read this Parquet file ({error}).") from None
    lines = np.arange(len(table)) + 1
    if ROW_LABELS in table.column_names:
        lines, table = table[ROW_LABELS].to_numpy(), table.drop_columns(ROW_LABELS)
    headings: list[str] = []
    cells: list[Cells] = []
    unreadable = []
    for heading, column in zip(table.column_names, table.columns, strict=True):
        # pandas stores an unnamed index last. In CSV it is first, with a blank heading.
        at, name = (0, "") if heading == "__index_level_0__" else (len(cells), heading.strip())
        try:
            cells.insert(at, Cells.of(column))
        except pa.ArrowException:
            unreadable.append(name)  # geometry, lists and the like are neither text nor numbers
            continue
        headings.insert(at, name)
    return headings, cells, lines, unreadable
