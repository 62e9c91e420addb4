"""The cells' share of a condensed matrix, the sum of W^T W: applying it and assembling it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.cells import Incidence
from blockprec.kernels.groups import Groups, pattern
from blockprec.kernels.jit import kernel
from blockprec.kernels.panels import Panels, locate_blocks
from blockprec.kernels.simd import gemv, row_dots
from blockprec.kernels.threads import split

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]


def arrays(A: sp.csr_array) -> Csr:
    return A.indptr, A.indices, A.data


class Factors(NamedTuple):
    """W of cell K has rank[K] rows, which lie one after another from data[start[K]]."""

    start: np.ndarray
    rank: np.ndarray
    data: np.ndarray


class CellTerms(NamedTuple):
    """The sum of W^T W, and its diagonal. Each method adds a sparse matrix K to it."""

    groups: Groups
    incidence: Incidence
    factors: Factors
    diagonal: np.ndarray

    def apply(self, K: sp.csr_array, sign: float, x: np.ndarray) -> np.ndarray:
        """(K + sign * sum of W^T W) x."""
        parts, y = np.empty(self.incidence.trace.size), np.empty(x.size)
        split(_apply_cells, self.factors.rank.size, self.factors.data.nbytes,
              self.factors, self.incidence, sign, x, parts)  # fmt: skip
        split(_collect, self.groups.ptr.size - 1, 12 * K.nnz + 32 * parts.size,
              arrays(K), self.groups, self.incidence, parts, x, y)  # fmt: skip
        return y

    def graph(self, K: sp.csr_array, rows: slice, columns: slice) -> sp.csr_array:
        """Which of the groups `rows` are coupled to which of the groups `columns`."""
        count = self.groups.ptr.size - 1
        cells = pattern(self.incidence.ptr, self.incidence.cell, (count, self.factors.rank.size))
        indptr, indices = np.zeros(rows.stop - rows.start + 1, np.int64), np.empty(K.nnz, np.int32)
        _collapse(rows.start, rows.stop, K.indptr, K.indices, self.groups, indptr, indices)
        sparse = pattern(indptr, indices[: indptr[-1]], (indptr.size - 1, count))
        return (cells[rows] @ cells[columns].T + sparse[:, columns]).tocsr()

    def assemble(
        self, K: sp.csr_array, sign: float, rows: np.ndarray, columns: np.ndarray, out: Panels
    ) -> None:
        """Fill the blocks of `out`, which stand for the groups `rows` and `columns`."""
        place = np.full(self.groups.ptr.size, columns.size)
        place[columns] = np.arange(columns.size)
        split(_assemble, rows.size, 8 * out.cost(), out, rows.astype(np.int64), place,
              arrays(K), sign, self.groups, self.incidence, self.factors)  # fmt: skip


def no_cells(groups: Groups) -> CellTerms:
    """An empty sum, for a matrix that is only sparse."""
    zero, narrow, wide = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.int64)
    incidence = Incidence(np.zeros_like(groups.ptr), narrow, wide, zero, narrow, zero, narrow)
    return CellTerms(groups, incidence, Factors(wide, wide, np.empty(0)), np.zeros(groups.of.size))


@kernel
def _apply_cells(
    lo: int, hi: int, factors: Factors, incidence: Incidence,
    sign: float, x: np.ndarray, parts: np.ndarray,
) -> None:  # fmt: skip
    start, rank, W = factors
    trace_ptr, trace = incidence.trace_ptr, incidence.trace
    most = 0
    for K in range(lo, hi):
        most = max(most, rank[K])
    z = np.empty(most + 3)
    for K in range(lo, hi):
        t0, n_t = trace_ptr[K], trace_ptr[K + 1] - trace_ptr[K]
        for j in range(n_t):
            k = np.uint64(t0 + j)
            parts[k] = x[np.uint32(trace[k])]
        row_dots(z, rank[K], W, start[K], n_t, n_t, parts, t0)
        gemv(parts, t0, n_t, 0.0, sign, W, start[K], n_t, rank[K], z, 0, 1)


@kernel
def _collect(
    lo: int, hi: int, K: Csr, groups: Groups, incidence: Incidence,
    parts: np.ndarray, x: np.ndarray, y: np.ndarray,
) -> None:  # fmt: skip
    indptr, indices, data = K
    group_ptr, members = groups.ptr, groups.members
    ptr, cell, slot, _, _, trace_ptr, _ = incidence
    for g in range(lo, hi):
        m0, m = group_ptr[g], group_ptr[g + 1] - group_ptr[g]
        for i in range(m):
            row, total = np.uint32(members[np.uint64(m0 + i)]), 0.0
            for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                total += data[k] * x[np.uint32(indices[k])]
            y[row] = total
        for k in range(ptr[g], ptr[g + 1]):
            first = trace_ptr[cell[k]] + slot[k]
            for i in range(m):
                y[np.uint32(members[np.uint64(m0 + i)])] += parts[np.uint64(first + i)]


@kernel
def _collapse(
    lo: int, hi: int, K_indptr: np.ndarray, K_indices: np.ndarray, groups: Groups,
    indptr: np.ndarray, indices: np.ndarray,
) -> None:  # fmt: skip
    ptr, members, of, _ = groups
    seen = np.full(ptr.size, -1)
    n = 0
    for g in range(lo, hi):
        for i in range(ptr[g], ptr[g + 1]):
            for k in range(K_indptr[members[i]], K_indptr[members[i] + 1]):
                h = of[K_indices[k]]
                if seen[h] != g:
                    seen[h] = g
                    indices[n] = h
                    n += 1
        indptr[g - lo + 1] = n


@kernel
def _assemble(
    lo: int, hi: int, A: Panels, rows: np.ndarray, place: np.ndarray, K: Csr, sign: float,
    groups: Groups, incidence: Incidence, factors: Factors,
) -> None:  # fmt: skip
    indptr, indices, values = K
    ptr, members, of, local = groups
    out, W = A.data, factors.data
    where = np.full(A.cptr.size, -1)
    for I in range(lo, hi):
        locate_blocks(A, I, where)
        g, first = rows[I], A.offset[I]
        m = ptr[g + 1] - ptr[g]
        for i in range(m):
            row = members[ptr[g] + i]
            for k in range(indptr[row], indptr[row + 1]):
                a = where[place[of[indices[k]]]]
                if a >= first:
                    out[a + local[indices[k]] * m + i] += values[k]
        for k in range(incidence.ptr[g], incidence.ptr[g + 1]):
            cell = incidence.cell[k]
            n_t = incidence.trace_ptr[cell + 1] - incidence.trace_ptr[cell]
            column, rank = factors.start[cell], factors.rank[cell]
            own = column + incidence.slot[k]
            for l in range(incidence.group_ptr[cell], incidence.group_ptr[cell + 1]):
                h = incidence.group[l]
                a, n = where[place[h]], ptr[h + 1] - ptr[h]
                if a >= first:
                    for j in range(n):
                        gemv(out, a + j * m, m, 1.0, sign, W, own, n_t, rank, W, column + j, n_t)
                column += n
