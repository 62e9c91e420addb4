"""The cells' share of a condensed matrix, the sum of W^T W: applying it and assembling it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.cells import Incidence
from blockprec.kernels.groups import Groups, grouped, pattern
from blockprec.kernels.jit import kernel
from blockprec.kernels.panels import Panels, locate_blocks, store_scaled
from blockprec.kernels.simd import GRAM_LENGTH, gemm, gemv, gram, prefetch, row_dots, sparse_dot
from blockprec.kernels.threads import split

_SLICES, _CELLS_PER_SLICE = 24, 2000  # at least, and at most; 24 suits many numbers of threads
_BATCH = 2  # cells gathered at once, so that a vector load does not wait for its scalar stores
_AHEAD = 3  # groups by which an assembly prefetches the factors of their cells

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]


def arrays(A: sp.csr_array) -> Csr:
    return A.indptr, A.indices, A.data


class Factors(NamedTuple):
    """W of cell K has rank[K] rows, which lie one after another from data[start[K]]."""

    start: np.ndarray
    rank: np.ndarray
    data: np.ndarray


class _Slices(NamedTuple):
    """The cells in ranges that threads can apply at once. Range s begins with cell cuts[s].

    Each unknown belongs to one range. What another range has for it goes to an entry beyond the
    end of the result, and is added last, so the sum does not depend on the number of threads.
    """

    cuts: np.ndarray
    owned: Groups
    target: np.ndarray  # where each entry of incidence.trace is added
    lent: np.ndarray  # the unknown for each entry beyond the end
    lent_ptr: np.ndarray


class CellTerms(NamedTuple):
    """The sum of W^T W, and its diagonal. Each method adds a sparse matrix K to it."""

    groups: Groups
    incidence: Incidence
    factors: Factors
    diagonal: np.ndarray
    slices: _Slices

    def apply(self, K: sp.csr_array, sign: float, x: np.ndarray) -> np.ndarray:
        """(K + sign * sum of W^T W) x."""
        slices = self.slices
        y = np.empty(x.size + slices.lent.size)
        split(_apply, slices.cuts.size - 1, self.factors.data.nbytes + 12 * K.nnz,
              arrays(K), self.factors, self.incidence, slices, sign, x, y)  # fmt: skip
        _return_lent(slices.lent, x.size, y)
        return y[: x.size]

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


def cell_terms(
    groups: Groups, incidence: Incidence, factors: Factors, squares: np.ndarray
) -> CellTerms:
    """`squares` has the sum of squares of each column of each W."""
    cells, size = factors.rank.size, groups.of.size
    count = _SLICES * (1 + cells // (_SLICES * _CELLS_PER_SLICE))
    cuts = cells * np.arange(count + 1) // count
    diagonal, owner, target, lent, lent_ptr = _share_out(incidence, cuts, squares, size)
    slices = _Slices(cuts, grouped(owner, count), target, lent, lent_ptr)
    return CellTerms(groups, incidence, factors, diagonal, slices)


def no_cells(groups: Groups) -> CellTerms:
    """An empty sum, for a matrix that is only sparse."""
    zero, narrow, wide = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.int64)
    incidence = Incidence(np.zeros_like(groups.ptr), narrow, wide, zero, narrow, zero, narrow)
    return cell_terms(groups, incidence, Factors(wide, wide, np.empty(0)), np.empty(0))


@kernel
def _share_out(
    incidence: Incidence, cuts: np.ndarray, squares: np.ndarray, size: int
) -> tuple[np.ndarray, ...]:
    """An unknown belongs to the first range that touches it. Those that none does are dealt out."""
    trace, count = incidence.trace, cuts.size - 1
    diagonal, owner, lent_ptr = np.zeros(size), np.full(size, -1, np.int32), np.zeros_like(cuts)
    target, lent, n = np.empty_like(trace), np.empty_like(trace), 0
    for s in range(count):
        for k in range(incidence.trace_ptr[cuts[s]], incidence.trace_ptr[cuts[s + 1]]):
            target[k] = i = trace[k]
            diagonal[i] += squares[k]
            if owner[i] < 0:
                owner[i] = s
            elif owner[i] != s:
                target[k], lent[n] = size + n, i
                n += 1
        lent_ptr[s + 1] = n
    for i in range(size):
        if owner[i] < 0:
            owner[i] = i * count // size
    return diagonal, owner, target, lent[:n].copy(), lent_ptr


@kernel
def _apply(
    lo: int, hi: int, K: Csr, factors: Factors, incidence: Incidence, slices: _Slices,
    sign: float, x: np.ndarray, y: np.ndarray,
) -> None:  # fmt: skip
    (indptr, indices, data), (start, rank, W) = K, factors
    cuts, (ptr, members, _, _), target, _, lent_ptr = slices
    trace_ptr, trace = incidence.trace_ptr, incidence.trace
    most = 0
    for cell in range(cuts[lo], cuts[hi]):
        most = max(most, rank[cell], trace_ptr[cell + 1] - trace_ptr[cell])
    z, part = np.empty(most + 3), np.empty(_BATCH * most)
    for s in range(lo, hi):
        for k in range(np.uint64(ptr[s]), np.uint64(ptr[s + 1])):
            i = np.uint32(members[k])
            y[i] = sparse_dot(indptr[i], indptr[i + np.uint32(1)], data, indices, x)
        for j in range(lent_ptr[s], lent_ptr[s + 1]):
            y[x.size + j] = 0.0
        for first in range(cuts[s], cuts[s + 1], _BATCH):
            end = min(first + _BATCH, cuts[s + 1])
            t0, count = trace_ptr[first], trace_ptr[end] - trace_ptr[first]
            for j in range(count):
                part[j] = x[np.uint32(trace[np.uint64(t0 + j)])]
            for cell in range(first, end):
                t, n_t = trace_ptr[cell] - t0, trace_ptr[cell + 1] - trace_ptr[cell]
                if n_t <= GRAM_LENGTH:
                    gram(part, t, n_t, W, start[cell], rank[cell])
                else:
                    row_dots(z, rank[cell], W, start[cell], n_t, n_t, part, t)
                    gemv(part, t, n_t, 0.0, 1.0, W, start[cell], n_t, rank[cell], z, 0, 1)
            for j in range(count):
                y[np.uint32(target[np.uint64(t0 + j)])] += sign * part[j]


@kernel
def _return_lent(lent: np.ndarray, size: int, y: np.ndarray) -> None:
    for k in range(lent.size):
        y[np.uint32(lent[k])] += y[np.uint64(size + k)]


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
