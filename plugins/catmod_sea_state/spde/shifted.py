"""LDLᵀ factors of one sparse matrix under several shifts of its diagonal, all at once.

The innermost loop of every kernel runs over the shifts or over right-hand sides, which lie side
by side in memory, so the processor's vector units do the work.
"""

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import splu

from catmod import Array

LANES = 32
"""The number of right-hand sides that are solved together."""


class Elimination:
    """A fill-reducing order for a symmetric pattern, and the pattern of its factor."""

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
        self.starts, self.rows = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
        self.rank = factor.perm_c.astype(np.int64)
        self.order = np.argsort(self.rank)
        entries = pattern.tocoo()
        one, other = self.rank[entries.row], self.rank[entries.col]
        keys = np.repeat(np.arange(size), np.diff(lower.indptr)) * size + lower.indices
        self.place = np.searchsorted(keys, np.minimum(one, other) * size + np.maximum(one, other))


class ShiftedFactors:
    """The factors of matrix + shift · I for each shift; `entries` follow the pattern's order."""

    def __init__(self, elimination: Elimination, entries: Array, shifts: Array) -> None:
        self._elimination = elimination
        self._pivots = elimination.starts[:-1]
        self._values = np.zeros((elimination.rows.size, shifts.size))
        self._values[elimination.place] = entries[:, None]
        self._values[self._pivots] += shifts
        _factorise(elimination.starts, elimination.rows, self._values)
        if not (self._values[self._pivots] > 0).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def log_determinants(self) -> Array:
        return np.log(self._values[self._pivots]).sum(axis=0)

    def inverses(self) -> Array:
        """The entries of each inverse on the matrix's own pattern, with shape (entry, shift)."""
        inverse = np.zeros_like(self._values)
        _invert(self._elimination.starts, self._elimination.rows, self._values, inverse)
        return inverse[self._elimination.place]

    def by_shift(self, dtype: type) -> Array:
        """The factors with shape (shift, entry), as `solve` takes them."""
        return np.ascontiguousarray(self._values.T, dtype=dtype)


def solve(elimination: Elimination, factor: Array, sides: Array) -> None:
    """Solve in place for `sides` with shape (node, LANES), its rows in elimination order."""
    _solve(elimination.starts, elimination.rows, factor, sides)


def sampled_product(pattern: sparse.csr_array, left: Array, right: Array) -> sparse.csr_array:
    """left @ right.T at the pattern's entries alone."""
    entries = np.empty(pattern.nnz)
    _sample(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64), left, right, entries)
    return sparse.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)


@njit(cache=True, fastmath=True, error_model="numpy")
def _factorise(starts: Array, rows: Array, values: Array) -> None:
    shifts = values.shape[1]
    multiplier = np.empty(shifts)
    for column in range(starts.size - 1):
        pivot, end = np.int64(starts[column]), np.int64(starts[column + 1])
        for entry in range(pivot + 1, end):
            for s in range(shifts):
                multiplier[s] = values[entry, s] / values[pivot, s]
            target = np.int64(starts[rows[entry]])
            for below in range(entry, end):
                while rows[target] != rows[below]:
                    target += 1
                for s in range(shifts):
                    values[target, s] -= multiplier[s] * values[below, s]
            for s in range(shifts):
                values[entry, s] = multiplier[s]


@njit(cache=True, fastmath=True, error_model="numpy")
def _invert(starts: Array, rows: Array, values: Array, inverse: Array) -> None:
    """Takahashi's recursion, from the last column to the first."""
    shifts = values.shape[1]
    total = np.empty(shifts)
    for column in range(starts.size - 2, -1, -1):
        pivot, end = np.int64(starts[column]), np.int64(starts[column + 1])
        for entry in range(pivot + 1, end):
            known = np.int64(starts[rows[entry]])
            for s in range(shifts):
                total[s] = inverse[known, s] * values[entry, s]
            for below in range(entry + 1, end):
                while rows[known] != rows[below]:
                    known += 1
                for s in range(shifts):
                    total[s] += inverse[known, s] * values[below, s]
                for s in range(shifts):
                    inverse[below, s] -= inverse[known, s] * values[entry, s]
            for s in range(shifts):
                inverse[entry, s] -= total[s]
                inverse[pivot, s] -= inverse[entry, s] * values[entry, s]
        for s in range(shifts):
            inverse[pivot, s] += 1 / values[pivot, s]


@njit(cache=True, fastmath=True, error_model="numpy")
def _solve(starts: Array, rows: Array, factor: Array, sides: Array) -> None:
    held = np.empty(LANES, sides.dtype)
    for column in range(starts.size - 1):
        pivot, end = np.int64(starts[column]), np.int64(starts[column + 1])
        for lane in range(LANES):
            held[lane] = sides[column, lane]
        for entry in range(pivot + 1, end):
            row, multiplier = rows[entry], factor[entry]
            for lane in range(LANES):
                sides[row, lane] -= multiplier * held[lane]
    for column in range(starts.size - 2, -1, -1):
        pivot, end = np.int64(starts[column]), np.int64(starts[column + 1])
        for lane in range(LANES):
            held[lane] = sides[column, lane] / factor[pivot]
        for entry in range(pivot + 1, end):
            row, multiplier = rows[entry], factor[entry]
            for lane in range(LANES):
                held[lane] -= multiplier * sides[row, lane]
        for lane in range(LANES):
            sides[column, lane] = held[lane]


@njit(cache=True, fastmath=True)
def _sample(starts: Array, columns: Array, left: Array, right: Array, entries: Array) -> None:
    for row in range(starts.size - 1):
        for entry in range(starts[row], starts[row + 1]):
            column, total = columns[entry], 0.0
            for k in range(left.shape[1]):
                total += left[row, k] * right[column, k]
            entries[entry] = total
