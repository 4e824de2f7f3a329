"""years.parquet: the member that drew each year of a set, and the year's conditions."""

import io

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

YEARS = "years.parquet"
YEAR, MEMBER = "year", "member"


def years_file(table: pd.DataFrame) -> bytes:
    """The file's content, from a table of `year`, `member` and a column for each condition."""
    table, content = table.astype({YEAR: "int32", MEMBER: "int32"}), io.BytesIO()
    pq.write_table(pa.table(dict(table.items())), content, compression="zstd")
    return content.getvalue()
