"""pool.parquet: which years of a pool a set has kept, and how much precision that gains."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy

from catmod.core.data.nesting import load_json
from catmod.core.data.record import Array

POOL = "pool.parquet"
_NEARBY_PERIODS = 2.0 ** np.linspace(-2, 1, 7)
_GUIDED_PERIODS = 100 * 2.0 ** np.linspace(0, 3, 7)
_GUIDE_PREFIX, _IMBALANCE = "screened_", b"imbalance"


class Guide(NamedTuple):
    """A metric as the screening saw it in each kept year, by `rank` in the pool from the worst.

    `imbalance` is the variance of its count of rare years from one catalogue of the pool to the
    next, over that in a plain run.
    """

    rank: Array
    imbalance: float

    @classmethod
    def of(cls, figure: Array, catalogues: Array, kept: Array) -> Self:
        """From the `figure` of every row of the pool. `catalogues` has a column of rows each."""
        rank = figure.size - np.searchsorted(np.sort(figure), figure)  # ties share the last
        periods = np.minimum(_GUIDED_PERIODS, len(catalogues))
        counts = (rank[catalogues, None] <= rank.size / periods).sum(axis=0)
        return cls(rank[kept], float(np.mean(counts.var(axis=0) * periods / len(catalogues))))


@dataclass(frozen=True, eq=False)
class Pool:
    """For each year of a set, from the first: its `year` in the pool of `size` years, and its
    `stratum`, from 1 for the most severe. `guides` are by metric and curve, if it has any."""

    size: int
    year: Array
    stratum: Array
    guides: Mapping[str, Guide] = field(default_factory=dict)

    @classmethod
    def of(cls, size: int, rows: Array) -> Self:
        """From the kept rows of the pool, by stratum. Years keep the pool's random order."""
        order = np.argsort(rows)
        return cls(size, rows[order] + 1, order + 1)

    @classmethod
    def from_table(cls, size: int, table: pa.Table) -> Self:
        imbalances = load_json((table.schema.metadata or {}).get(_IMBALANCE, "{}"))
        guides = {k: Guide(table[_GUIDE_PREFIX + k].to_numpy(), v) for k, v in imbalances.items()}
        return cls(size, table["pool_year"].to_numpy(), table["stratum"].to_numpy(), guides)

    def to_file(self) -> bytes:
        columns = {"year": np.arange(self.year.size) + 1, "pool_year": self.year}
        columns["stratum"] = self.stratum
        columns |= {_GUIDE_PREFIX + name: guide.rank for name, guide in self.guides.items()}
        imbalances = json.dumps({name: guide.imbalance for name, guide in self.guides.items()})
        table = {name: values.astype(np.int32) for name, values in columns.items()}
        content = io.BytesIO()
        pq.write_table(
            pa.table(table, metadata={_IMBALANCE: imbalances}), content, compression="zstd"
        )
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
        return float(scipy.special.erf(scipy.special.erfinv(wanted) * np.sqrt(ratio)))

    def level_variance_ratio(self, annual: Array, period: float) -> float:
        """The same for a return level. Few years pass one, so the levels near it are pooled.

        A figure that is close to one of the `guides` errs as little as that does, plus the error
        of the years on which the two disagree.
        """
        levels = np.quantile(annual, 1 - 1 / np.maximum(period * _NEARBY_PERIODS, 1.25))
        ratios = [np.mean([self.variance_ratio(annual > level) for level in levels])]
        above = annual[:, None] > levels[_NEARBY_PERIODS >= 0.5]
        count = above.sum(axis=0)
        if _GUIDED_PERIODS[0] <= period <= _GUIDED_PERIODS[-1] and count.all():
            kept = annual.size / self.size
            for rank, imbalance in self.guides.values():
                disagree = (above != (rank[:, None] <= np.sort(rank)[count - 1])).sum(axis=0)
                ratios.append(kept + imbalance + (1 - kept) * np.mean(disagree / count))
        return float(min(ratios))


def origins(pool: Pool | None, years: range) -> list[int]:
    """The years whose random streams these years of a set are drawn from."""
    return list(years) if pool is None else pool.year[years.start - 1 : years.stop - 1].tolist()
