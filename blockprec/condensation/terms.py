"""The cells' share of a condensed matrix, the sum of W^T W: applying it and assembling it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.cells import Incidence
from blockprec.kernels.groups import Groups, grouped, pattern
from blockprec.kernels.jit import kernel
from blockprec.kernels.panels import Panels, locate_blocks, store_scaled
from blockprec.kernels.simd import gemm, gemv, prefetch, row_dots, sparse_dot
from blockprec.kernels.threads import split

_AHEAD = 3  # groups by which an assembly prefetches the factors of their cells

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
    shares: Groups  # for each unknown, where it stands in incidence.trace

    def apply(self, K: sp.csr_array, sign: float, x: np.ndarray) -> np.ndarray:
        """(K + sign * sum of W^T W) x."""
        parts, y = np.empty(self.incidence.trace.size), np.empty(x.size)
        split(_apply_cells, self.factors.rank.size, self.factors.data.nbytes,
              self.factors, self.incidence, sign, x, parts)  # fmt: skip
        split(_collect, x.size, 12 * K.nnz + 32 * parts.size, arrays(K), self.shares, parts, x, y)
        return y

    def graph(self, K: sp.csr_array, rows: slice, columns: slice) -> sp.csr_array:
        """Which of the groups `rows` are coupled to which of the groups `columns`."""
        bounds = rows.start, rows.stop, columns.start, columns.stop
        indptr, indices = _neighbours(*bounds, K.indptr, K.indices, self.groups, self.incidence)
        return pattern(indptr, indices, (rows.stop - rows.start, columns.stop - columns.start))

    def assemble(
        self, K: sp.csr_array, sign: float, rows: np.ndarray, columns: np.ndarray, out: Panels,
        scaling: tuple[Panels, np.ndarray] | None,
    ) -> None:  # fmt: skip
        """Fill the blocks of `out`, which stand for the groups `rows` and `columns`.

        With `scaling` = (S, norms), fill it with S A S^T, and `norms` with that of each block.
        """
        place = np.full(self.groups.ptr.size, columns.size)
        place[columns] = np.arange(columns.size)
        source = rows.astype(np.int64), place, arrays(K), sign, *self[:3]
        if out.data.dtype == np.float64:
            split(_assemble, rows.size, 8 * out.cost(), out[:6], out.data, np.int64(0), source)
        else:
            S, norms = scaling or (out, np.empty(0))
            split(_assemble_rounded, rows.size, 8 * out.cost(), out, S, norms, source)


def no_cells(groups: Groups) -> CellTerms:
    """An empty sum, for a matrix that is only sparse."""
    zero, narrow, wide = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.int64)
    incidence = Incidence(np.zeros_like(groups.ptr), narrow, wide, zero, narrow, zero, narrow)
    size = groups.of.size
    factors = Factors(wide, wide, np.empty(0))
    return CellTerms(groups, incidence, factors, np.zeros(size), grouped(narrow, size))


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
    lo: int, hi: int, K: Csr, shares: Groups, parts: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    (indptr, indices, data), (ptr, members, _, _) = K, shares
    for i in range(np.uint64(lo), np.uint64(hi)):
        after = i + np.uint64(1)
        own = sparse_dot(indptr[i], indptr[after], data, indices, x)
        y[i] = own + sparse_dot(ptr[i], ptr[after], None, members, parts)


@kernel
def _neighbours(
    lo: int, hi: int, first: int, end: int, K_indptr: np.ndarray, K_indices: np.ndarray,
    groups: Groups, incidence: Incidence,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    ptr, members, of, _ = groups
    cell, group_ptr, group = incidence.cell, incidence.group_ptr, incidence.group
    most = K_indices.size + 1
    for k in range(incidence.ptr[lo], incidence.ptr[hi]):
        most += group_ptr[cell[k] + 1] - group_ptr[cell[k]]
    indptr, indices = np.empty(hi - lo + 1, np.int32), np.empty(most, np.int32)
    seen = np.full(ptr.size, -1)
    indptr[0] = n = 0
    for g in range(lo, hi):
        for k in range(incidence.ptr[g], incidence.ptr[g + 1]):
            for l in range(np.uint64(group_ptr[cell[k]]), np.uint64(group_ptr[cell[k] + 1])):
                h = np.uint32(group[l])
                indices[np.uint64(n)] = h - first
                n += (seen[h] != g) & (first <= h) & (h < end)
                seen[h] = g
        for i in range(ptr[g], ptr[g + 1]):
            for l in range(np.uint64(K_indptr[members[i]]), np.uint64(K_indptr[members[i] + 1])):
                h = np.uint32(of[np.uint32(K_indices[l])])
                if seen[h] != g and first <= h < end:
                    seen[h], indices[n] = g, h - first
                    n += 1
        indptr[g - lo + 1] = n
    return indptr, indices[:n]


@kernel
def _assemble(lo: int, hi: int, layout: Any, out: np.ndarray, shift: int, source: Any) -> None:
    """Add panels lo..hi of a matrix with the given layout to `out`, `shift` entries early."""
    _, cptr, block_ptr, blocks, _, offset = layout
    rows, place, (indptr, indices, values), sign, groups, incidence, factors = source
    ptr, members, of, local = groups
    W, group_ptr, group = factors.data, incidence.group_ptr, incidence.group
    where = np.full(cptr.size, -1)
    for I in range(lo, hi):
        g = rows[min(I + _AHEAD, rows.size - 1)]
        for e in range(incidence.ptr[g], incidence.ptr[g + 1]):
            cell = incidence.cell[e]
            n_t = incidence.trace_ptr[cell + 1] - incidence.trace_ptr[cell]
            prefetch(W, factors.start[cell], n_t * factors.rank[cell])
        g, first = rows[I], offset[I] - shift
        m = ptr[g + 1] - ptr[g]
        locate_blocks(blocks, block_ptr[I], block_ptr[I + 1], cptr, m, first, where)
        for i in range(m):
            row = members[ptr[g] + i]
            for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                j = np.uint32(indices[k])
                a = where[np.uint64(place[np.uint32(of[j])])]
                if a >= first:
                    out[np.uint64(a + local[j] * m + i)] += values[k]
        for e in range(incidence.ptr[g], incidence.ptr[g + 1]):
            cell = incidence.cell[e]
            n_t = incidence.trace_ptr[cell + 1] - incidence.trace_ptr[cell]
            column, rank = factors.start[cell], factors.rank[cell]
            own = column + incidence.slot[e]
            for l in range(group_ptr[cell], group_ptr[cell + 1]):
                h = group[l]
                a, n = where[place[h]], ptr[h + 1] - ptr[h]
                if a >= first:
                    gemm(out, a, m, n, 1.0, sign, W, own, n_t, rank, W, column, n_t, 1)
                column += n


@kernel
def _assemble_rounded(
    lo: int, hi: int, out: Panels, S: Panels, norms: np.ndarray, source: Any
) -> None:
    """Assemble in float64 a batch at a time, so that the whole matrix is never held that way."""
    offset, data = out.offset, out.data
    layout = out.rptr, out.cptr, out.indptr, out.indices, out.start, offset
    widest = 0
    for I in range(lo, hi):
        widest = max(widest, offset[I + 1] - offset[I])
    batch, work = np.empty(max(widest, 4 * out.cptr.size)), np.empty(widest)
    while lo < hi:
        end, shift = lo, offset[lo]
        while end < hi and offset[end + 1] - shift <= batch.size:
            end += 1
        for i in range(offset[end] - shift):
            batch[i] = 0.0
        _assemble(lo, end, layout, batch, shift, source)
        if norms.size:
            for I in range(lo, end):
                store_scaled(batch, offset[I] - shift, I, S, out, norms, work)
        else:
            for i in range(offset[end] - shift):
                data[np.uint64(shift + i)] = batch[i]
        lo = end
