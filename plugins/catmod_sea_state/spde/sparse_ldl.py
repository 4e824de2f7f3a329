"""LDLᵀ factors of one sparse matrix under several shifts of its diagonal, all at once.

Every step of a kernel acts on several shifts or right-hand sides, which lie side by side in
memory, so the processor's vector units do the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from catmod import Array
from catmod.toolkit.jit import compiled
from catmod_sea_state.spde.simd import (
    LANES,
    SHIFTS,
    gather_multiples,
    scatter_multiples,
    subtract_product,
)


@dataclass(frozen=True, eq=False)
class Factor:
    """LDLᵀ by columns, each of which opens with its entry of D."""

    starts: Array
    rows: Array
    values: Array

    def solve(self, sides: Array) -> None:
        """Solve in place for `sides` with shape (node, LANES), its rows in elimination order."""
        assert sides.shape == (self.starts.size - 1, LANES) and sides.flags.c_contiguous
        assert self.values.dtype == sides.dtype
        _solve(self.starts, self.rows, self.values, sides)


class Elimination:
    """A fill-reducing order for a symmetric pattern, and the factors of matrices that have it."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        size = pattern.shape[0]
        # No entry of an M-matrix's factor cancels, so its factor shows the whole pattern.
        laplacian = sparse.diags_array(np.diff(pattern.indptr) + 1e-3) - pattern
        factor = splu(
            laplacian.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        lower = factor.L
        lower.sort_indices()
        self._starts, self._rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int32)
        rank = factor.perm_c.astype(np.int64)
        self.order = np.argsort(rank)
        entries = pattern.tocoo()
        one, other = rank[entries.row], rank[entries.col]
        keys = np.repeat(np.arange(size), np.diff(lower.indptr)) * size + lower.indices
        self._place = np.searchsorted(keys, np.minimum(one, other) * size + np.maximum(one, other))

    def factors(self, entries: Array, shifts: Array, least: Array, dtype: type) -> list[Factor]:
        """The factors of matrix + shift · I, each without its multipliers under `least` in size.

        `entries` are the matrix's, in the pattern's order. Most of a large shift's multipliers are
        negligible, since they fall off exponentially with distance.
        """
        found = []
        each = (column for values in self._factorised(entries, shifts) for column in values.T)
        for bound, values in zip(least, each, strict=False):
            kept = np.abs(values) >= bound
            kept[self._starts[:-1]] = True
            starts = np.r_[0, np.cumsum(kept)][self._starts]
            found.append(Factor(starts, self._rows[kept], values[kept].astype(dtype)))
        return found

    def inverses(self, entries: Array, shifts: Array) -> tuple[Array, Array]:
        """Each inverse on the pattern, with shape (entry, shift), and each log-determinant."""
        inverses, logs = [], []
        for values in self._factorised(entries, shifts):
            logs.append(np.log(values[self._starts[:-1]]).sum(axis=0))
            _invert(self._starts, self._rows, values)
            inverses.append(values.take(self._place, axis=0))
        return np.hstack(inverses)[:, : shifts.size], np.hstack(logs)[: shifts.size]

    def _factorised(self, entries: Array, shifts: Array) -> Iterator[Array]:
        pivots = self._starts[:-1]
        for start in range(0, shifts.size, SHIFTS):
            values = np.zeros((self._rows.size, SHIFTS))
            values[self._place] = entries[:, None]
            values[pivots] += np.resize(shifts[start : start + SHIFTS], SHIFTS)
            _factorise(self._starts, self._rows, values)
            if not (values[pivots] > 0).all():
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            yield values


def sampled_product(pattern: sparse.csr_array, left: Array, right: Array) -> sparse.csr_array:
    """left @ right.T at the pattern's entries alone."""
    entries = np.empty(pattern.nnz)
    _sample(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64), left, right, entries)
    return sparse.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


@compiled(error_model="numpy")
def _factorise(starts: Array, rows: Array, values: Array) -> None:
    multiplier = np.empty((1, SHIFTS))
    for column in range(starts.size - 1):
        pivot, end = starts[column], starts[column + 1]
        for entry in range(pivot + 1, end):
            for shift in range(SHIFTS):
                multiplier[0, shift] = values[entry, shift] / values[pivot, shift]
            target = starts[rows[entry]]
            for below in range(entry, end):
                while rows[target] != rows[below]:
                    target += 1
                subtract_product(values, target, values, below, multiplier, 0)
            for shift in range(SHIFTS):
                values[entry, shift] = multiplier[0, shift]


@compiled(error_model="numpy")
def _invert(starts: Array, rows: Array, values: Array) -> None:
    """Overwrite the factor with the inverse by Takahashi's recursion, last column first."""
    factor = np.empty((starts.size, SHIFTS))
    for column in range(starts.size - 2, -1, -1):
        pivot, end = starts[column], starts[column + 1]
        for entry in range(pivot, end):
            for shift in range(SHIFTS):
                factor[entry - pivot, shift] = values[entry, shift]
                values[entry, shift] = 1 / values[entry, shift] if entry == pivot else 0.0
        for entry in range(pivot + 1, end):
            known = starts[rows[entry]]
            subtract_product(values, entry, values, known, factor, entry - pivot)
            for below in range(entry + 1, end):
                while rows[known] != rows[below]:
                    known += 1
                subtract_product(values, entry, values, known, factor, below - pivot)
                subtract_product(values, below, values, known, factor, entry - pivot)
            subtract_product(values, pivot, values, entry, factor, entry - pivot)


@compiled(error_model="numpy")
def _solve(starts: Array, rows: Array, factor: Array, sides: Array) -> None:
    for column in range(starts.size - 1):
        scatter_multiples(sides, column, rows, factor, starts[column] + 1, starts[column + 1])
    for column in range(starts.size - 2, -1, -1):
        pivot = factor[starts[column]]
        for lane in range(LANES):
            sides[column, lane] /= pivot
        gather_multiples(sides, column, rows, factor, starts[column] + 1, starts[column + 1])


@compiled(fastmath=True)
def _sample(starts: Array, columns: Array, left: Array, right: Array, entries: Array) -> None:
    for row in range(starts.size - 1):
        for entry in range(starts[row], starts[row + 1]):
            column, total = columns[entry], 0.0
            for k in range(left.shape[1]):
                total += left[row, k] * right[column, k]
            entries[entry] = total
