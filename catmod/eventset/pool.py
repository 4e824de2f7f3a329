"""pool.parquet: which years of a pool a set has kept, and how much precision that gains."""

import io
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import erf, erfinv

from catmod.data.record import Array

POOL = "pool.parquet"
_NEARBY_PERIODS = 2.0 ** np.linspace(-2, 1, 7)


@dataclass(frozen=True, eq=False)
class Pool:
    """For each year of a set, from the first: its `year` in the pool of `size` years, and its
    `stratum`, from 1 for the most severe."""

    size: int
    year: Array
    stratum: Array

    @classmethod
    def of(cls, size: int, rows: Array) -> Self:
        """From the kept rows of the pool, by stratum. Years keep the pool's random order."""
        order = np.argsort(rows)
        return cls(size, rows[order] + 1, order + 1)

    @classmethod
    def from_table(cls, size: int, table: pa.Table) -> Self:
        return cls(size, table["pool_year"].to_numpy(), table["stratum"].to_numpy())

    def to_file(self) -> bytes:
        columns = {"year": np.arange(self.year.size) + 1, "pool_year": self.year}
        table = {k: v.astype(np.int32) for k, v in (columns | {"stratum": self.stratum}).items()}
        content = io.BytesIO()
        pq.write_table(pa.table(table), content, compression="zstd")
        return content.getvalue()

    def variance_ratio(self, annual: Array) -> float:
        """The sampling variance of the mean of a yearly figure, over that in a plain run.

        The pool has an error of its own. That of the choice is judged from the differences
        between years of neighbouring strata. This gives no credit for the balance between regions,
        so it is on the safe side for a regional portfolio.
        """
        ordered = np.asarray(annual, dtype=float)[np.argsort(self.stratum)]
        if not ordered.var():
            return 1.0
        kept, within = ordered.size / self.size, (np.diff(ordered) ** 2).sum() / (2 * ordered.size)
        return float(min(kept + (1 - kept) * within / ordered.var(), 1))

    def confidence(self, wanted: float, annual: Array, period: float | None = None) -> float:
        """The confidence at which a plain run's interval has the `wanted` one in this set: for
        the mean of a yearly figure, or for its level at a return `period`."""
        ratio = self.level_variance_ratio(annual, period) if period else self.variance_ratio(annual)
        return float(erf(erfinv(wanted) * np.sqrt(ratio)))

    def level_variance_ratio(self, annual: Array, period: float) -> float:
        """The same for a return level. Few years pass one, so the levels near it are pooled."""
        levels = np.quantile(annual, 1 - 1 / np.maximum(period * _NEARBY_PERIODS, 1.25))
        return float(np.mean([self.variance_ratio(annual > level) for level in levels]))


def origins(pool: Pool | None, years: range) -> list[int]:
    """The years whose random streams these years of a set are drawn from."""
    return list(years) if pool is None else pool.year[years.start - 1 : years.stop - 1].tolist()
