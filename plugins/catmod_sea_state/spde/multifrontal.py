"""Multifrontal Cholesky factors, for the wide stencils of the likelihood.

Nested dissection keeps the cost at N^1.5, and leaves all the arithmetic to dense BLAS.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from catmod import Array

_LEAF = 160


@dataclass(eq=False)
class _Front:
    """The unknowns `own`, eliminated together, and the later ones (`border`) that they touch."""

    own: slice
    children: list[int]
    border: Array = field(init=False)
    in_parent: Array = field(init=False)
    entries: Array = field(init=False)
    rows: Array = field(init=False)
    columns: Array = field(init=False)

    @property
    def size(self) -> int:
        return self.own.stop - self.own.start


class Dissection:
    """The elimination tree of a symmetric pattern whose unknowns lie at `points`."""

    def __init__(self, pattern: sparse.csr_array, points: Array) -> None:
        self.pattern = pattern
        self.fronts: list[_Front] = []
        pieces: list[Array] = []
        self._split(np.arange(pattern.shape[0]), points, pieces)
        self.order = np.concatenate(pieces)
        self.entries = pattern.tocoo().coords
        numbered = sparse.csr_array(
            (np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr), shape=pattern.shape
        )
        self.mirror = numbered.T.tocsr().data - 1
        upper = sparse.triu(numbered[self.order][:, self.order], format="csr")
        for front in self.fronts:
            block = upper[front.own].tocoo()
            children = [self.fronts[child] for child in front.children]
            touched = np.unique(np.concatenate([block.col, *(c.border for c in children)]))
            front.border = touched[touched >= front.own.stop]
            members = np.r_[front.own, front.border]
            front.entries, front.columns = block.data - 1, block.row
            front.rows = np.searchsorted(members, block.col)
            for child in children:
                child.in_parent = np.searchsorted(members, child.border)

    def _split(self, nodes: Array, points: Array, pieces: list[Array]) -> list[int]:
        """Order `nodes`, separator last, and return the fronts at the top of their trees."""
        children: list[int] = []
        if nodes.size > _LEAF:
            centred = points[nodes] - points[nodes].mean(axis=0)
            axes = np.linalg.eigh(centred.T @ centred)[1].T[1:]
            cuts = [self._cut(nodes[np.argsort(centred @ axis, kind="stable")]) for axis in axes]
            *halves, nodes = min(cuts, key=lambda cut: cut[2].size)
            children = [top for half in halves for top in self._split(half, points, pieces)]
        if not nodes.size:
            return children
        start = self.fronts[-1].own.stop if self.fronts else 0
        pieces.append(nodes)
        self.fronts.append(_Front(slice(start, start + nodes.size), children))
        return [len(self.fronts) - 1]

    def _cut(self, nodes: Array) -> tuple[Array, Array, Array]:
        """Two halves that do not touch, and the separator, for nodes sorted along an axis."""
        place = np.full(self.pattern.shape[0], -1)
        place[nodes] = np.arange(nodes.size)
        block = self.pattern[nodes]
        reach = np.maximum.reduceat(place[block.indices], block.indptr[:-1])
        middle = nodes.size // 2
        middle += int((reach[:middle] >= middle).sum()) // 2
        touching = reach[:middle] >= middle
        return nodes[:middle][~touching], nodes[middle:], nodes[:middle][touching]


class Cholesky:
    """The factor of a positive definite matrix that lies within a dissection's pattern."""

    def __init__(self, dissection: Dissection, matrix: sparse.csr_array) -> None:
        self._dissection = dissection
        self._blocks: list[tuple[Array, Array]] = []
        matrix.sort_indices()
        values = matrix[dissection.entries]
        updates: dict[int, Array] = {}
        for index, front in enumerate(dissection.fronts):
            own, total = front.size, front.size + front.border.size
            dense = np.zeros((total, total), order="F")
            dense[front.rows, front.columns] = values[front.entries]
            for child in front.children:
                place = dissection.fronts[child].in_parent
                dense.T[place[:, None], place] += updates.pop(child).T
            top, failed = lapack.dpotrf(dense[:own, :own], lower=True)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            below, update = dense[own:, :own], dense[own:, own:]
            if front.border.size:
                below = blas.dtrsm(1.0, top, below, side=1, lower=True, trans_a=True)
                update = blas.dsyrk(-1.0, below, beta=1.0, c=update, lower=True)
            updates[index] = update
            self._blocks.append((top, below))

    def log_determinant(self) -> float:
        return 2 * sum(float(np.log(top.diagonal()).sum()) for top, _ in self._blocks)

    def solve(self, sides: Array) -> Array:
        """The solution for right-hand sides with shape (unknown, side)."""
        steps = list(zip(self._dissection.fronts, self._blocks, strict=True))
        work = sides[self._dissection.order]
        for front, (top, below) in steps:
            own = blas.dtrsm(1.0, top, work[front.own].T, side=1, lower=True, trans_a=True).T
            work[front.own] = own
            work[front.border] -= below @ own
        for front, (top, below) in reversed(steps):
            own = work[front.own] - below.T @ work[front.border]
            work[front.own] = blas.dtrsm(1.0, top, own.T, side=1, lower=True).T
        solution = np.empty_like(work)
        solution[self._dissection.order] = work
        return solution

    def inverse(self) -> sparse.csr_array:
        """The inverse at the pattern's entries alone.

        Each front passes down rows of L⁻ᵀ, which are zero outside its ancestors' columns. The
        usual recursion on the inverse itself (Takahashi's) loses twice as many digits, and on
        these wide stencils that is all of them.
        """
        dissection, pattern = self._dissection, self._dissection.pattern
        values = np.empty(pattern.nnz)
        inherited: dict[int, Array] = {}
        for index in reversed(range(len(dissection.fronts))):
            front, (top, below) = dissection.fronts[index], self._blocks[index]
            own, outer = front.size, inherited.pop(index, np.empty((0, 0)))
            roots = np.zeros((own + len(outer), own + outer.shape[1]))
            roots[own:, own:] = outer
            sides = np.hstack([np.eye(own), -below.T @ outer])
            roots[:own] = blas.dtrsm(1.0, top, sides.T, side=1, lower=True, overwrite_b=True).T
            found = (roots @ roots[:own].T)[front.rows, front.columns]
            values[front.entries] = values[dissection.mirror[front.entries]] = found
            for child in front.children:
                inherited[child] = roots[dissection.fronts[child].in_parent]
        return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
